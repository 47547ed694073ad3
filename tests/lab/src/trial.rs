//! One test of a videophone, from the clip to the recording of its screen.

use fastrand::Rng;
use vtrate_units::{Share, bytes, kbps};

use crate::{Clip, Concealment, Encoder, Encoding, Playout, Transfer};

/// A stream, and a recording of what a device made of it.
pub struct Trial {
    /// The stream.
    pub transfer: Transfer,
    /// The screen, scaled, shifted in level and compressed again.
    pub recording: Clip,
    /// The frame that each picture of the recording is.
    pub truth: Vec<Option<usize>>,
    /// Whether each picture is visibly damaged: 1% of its luma is over 10 levels from a decode
    /// without loss.
    pub damaged: Vec<bool>,
    /// The settings that were drawn.
    pub label: String,
}

impl Trial {
    /// Draws the bit rate, IDR period, slices, losses, playout and recorder from `seed`.
    pub fn new(
        clip: &Clip,
        encoder: Encoder,
        loss: Share,
        concealment: Concealment,
        seed: u64,
    ) -> Self {
        Self::with_period(clip, encoder, None, loss, concealment, seed)
    }

    /// The same with this IDR period, if one is given.
    pub fn with_period(
        clip: &Clip,
        encoder: Encoder,
        period: Option<u32>,
        loss: Share,
        concealment: Concealment,
        seed: u64,
    ) -> Self {
        let mut rng = Rng::with_seed(seed);
        let encoding = Encoding {
            encoder,
            rate: kbps((clip.size.pixels() as f64).powf(0.75) * (0.05 + 0.1 * rng.f64())),
            period: period.unwrap_or(rng.u32(25..=75)),
            slice: [None, Some(bytes(500)), Some(bytes(1100))][rng.usize(..3)],
        };
        let transfer = Transfer::new(encoding.encode(clip)).losing(loss, rng.u64(..));
        let (clean, decoded) = (
            transfer.coded.decode(concealment),
            transfer.received().decode(concealment),
        );
        let rate = [clip.rate, clip.rate, clip.rate, clip.rate * 5 / 6][rng.usize(..4)];
        let screen = Playout::random(clip.pictures.len(), rng.u64(..))
            .screen(&transfer.coded, &decoded)
            .sampled(rate);
        let is_damaged = |frame: usize| {
            let luma = clean[&frame]
                .iter()
                .zip(&decoded[&frame])
                .take(clip.size.pixels() as usize);
            luma.filter(|(a, b)| a.abs_diff(**b) > 10).count() as u64 * 100 >= clip.size.pixels()
        };
        let (scale, crf, contrast) = (
            0.7 + 0.7 * rng.f64(),
            rng.u32(20..=28),
            0.85 + 0.3 * rng.f64(),
        );
        let [width, height] =
            [clip.size.width, clip.size.height].map(|side| (f64::from(side) * scale) as u32 & !1);
        let file = tempfile::Builder::new().suffix(".mp4").tempfile().unwrap();
        screen.clip.compress(
            &format!("scale={width}:{height},eq=contrast={contrast:.2}:brightness=0.03"),
            crf,
            file.path(),
        );
        Self {
            label: format!(
                "{encoder:?} at {}, IDR every {}, slices of {:?}, {loss} lost, {concealment:?}; recorded at {width}x{height}, {rate}/s, crf {crf}",
                encoding.rate,
                encoding.period,
                encoding.slice.map(|slice| slice.bytes()),
            ),
            transfer,
            recording: Clip::read(file.path(), "null"),
            damaged: screen
                .frames
                .iter()
                .map(|frame| frame.is_some_and(is_damaged))
                .collect(),
            truth: screen.frames,
        }
    }
}
