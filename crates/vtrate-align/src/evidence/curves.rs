//! The `headers` method: a curve of frame sizes against a curve of what is new in the pictures.
//!
//! Both are taken as [surprises](super::surprise).
//! That leaves out the bit rate, the content and the recorder's quality.

use vtrate_monitor::Frame;

use super::surprise::Surprise;
use crate::candidates::Candidate;
use crate::recording::Shown;

// Fitted to 100 streams of five clips from x264, OpenH264 and libvpx, recorded through x264.

/// How well the two curves correlate. Half of it is left where a size is partly a guess.
const CORRELATION: f64 = 0.25;
/// The frames after an intra frame whose sizes are rate control making up for it.
const SETTLING: u32 = 2;
/// How often a device's picture stops before a frame that lost some packets, and before any other.
const STOPS_AT_LOSS: f64 = 0.25;
const STOPS_OTHERWISE: f64 = 0.02;
/// The logarithm of how much more often it seems to stop for each deviation by which that frame is
/// small, beyond the first half.
const STOPS_IF_SMALL: f64 = 1.4;
/// How often a spike comes with an intra frame, which renews the coding noise everywhere, and with
/// any other frame.
const SPIKES_AT_INTRA: f64 = 0.7;
const SPIKES_OTHERWISE: f64 = 0.02;
/// The mean and the deviation of such a spike, and the deviation without one.
const SPIKE: (f64, f64) = (5.0, 2.0);
const CALM: f64 = 1.3;
/// How often a loss shows as bands, and by how many deviations.
const BANDS_AT_LOSS: f64 = 0.25;
const BANDS: f64 = 1.5;

/// What a frame's size and losses lead one to expect of its picture.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cue {
    surprise: f64,
    /// Frames right before it were lost whole.
    follows_gap: bool,
    /// It lost some packets.
    is_hit: bool,
    /// It is one of the [`SETTLING`] frames.
    settles: bool,
}

impl Cue {
    /// The part that follows from where the keyframes are.
    fn foreseen(self) -> Self {
        Self {
            surprise: if self.settles { self.surprise } else { 0.0 },
            ..Self::default()
        }
    }
}

#[derive(Debug, Default)]
pub(crate) struct SizeCurve {
    /// B-frames have a level of their own.
    sizes: [Surprise; 2],
    /// Frames since the latest intra frame, or the start.
    since_intra: u32,
}

impl SizeCurve {
    pub(crate) fn push(&mut self, frame: &Frame, is_b_frame: bool, lost_before: u32) -> Cue {
        let size = (frame.size.bytes() as f64 + 50.0).ln();
        self.since_intra = match frame.intra {
            true => 0,
            false => self.since_intra.saturating_add(1),
        };
        let surprise = match frame.intra {
            true => 0.0,
            false => self.sizes[usize::from(is_b_frame)].push(size),
        };
        Cue {
            surprise,
            settles: self.since_intra <= SETTLING,
            follows_gap: lost_before > 0,
            is_hit: frame.lost_packets > 0,
        }
    }
}

/// What of the headers counts.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Heed {
    All,
    /// Only what another video from an encoder with the same settings would share.
    Keyframes,
}

/// For each of `candidates`, how much likelier `shown` is if it is that one than if it is any.
pub(crate) fn odds<'a>(
    shown: &Shown,
    candidates: impl Iterator<Item = &'a Candidate>,
    heed: Heed,
) -> Vec<f64> {
    let (mut candidates, mut cases) = (candidates.peekable(), Vec::new());
    while let Some(it) = candidates.next() {
        let next = candidates.peek().map(|next| next.cue).unwrap_or_default();
        let [own, next] = [it.cue, next].map(|cue| match heed {
            Heed::All => cue,
            Heed::Keyframes => cue.foreseen(),
        });
        cases.push([if_repeated(shown, it, next), if_new(shown, it, own)]);
    }
    let [repeated, new] =
        [0, 1].map(|case| cases.iter().map(|it| it[case]).sum::<f64>() / cases.len() as f64);
    let odds = |it: &[f64; 2]| match shown.is_blank {
        true => 0.5,
        false => shown.repeat * it[0] / repeated + (1.0 - shown.repeat) * it[1] / new,
    };
    cases.iter().map(odds).collect()
}

/// The same for a picture from before or after the stream, when screens are mostly blank or still.
pub(crate) fn odds_outside(shown: &Shown) -> f64 {
    match (shown.is_blank, shown.is_new()) {
        (true, _) => 1.0,
        (false, true) => 0.75,
        (false, false) => 0.95,
    }
}

/// The leap in the amount of change from a move of `stride` times the usual. The mean square of a
/// difference grows about as the stride does.
pub(crate) fn leap_of(stride: f64) -> f64 {
    1.15 * stride.ln()
}

/// How well such a move explains a `leap`.
pub(crate) fn leap_odds(leap: f64, stride: f64) -> f64 {
    bell(leap, leap_of(stride), 0.5 + 0.2 * stride.ln().abs()) + 0.03
}

fn bell(value: f64, mean: f64, deviation: f64) -> f64 {
    (-0.5 * ((value - mean) / deviation).powi(2)).exp() / deviation
}

/// A picture that outstays its frame points to a `next` one that was lost, or had nothing new.
fn if_repeated(shown: &Shown, candidate: &Candidate, next: Cue) -> f64 {
    let due = candidate.usual_interval * 0.95;
    // One that looks new is not yet counted in the time that the screen has stood.
    let before = match shown.is_new() {
        true => shown.standing,
        false => shown.standing - shown.elapsed,
    };
    match () {
        () if before >= due || before + shown.elapsed < due => 1.0,
        () if next.follows_gap => 1.0,
        () if next.is_hit => STOPS_AT_LOSS,
        () => STOPS_OTHERWISE * (STOPS_IF_SMALL * (-next.surprise - 0.5).max(0.0)).exp(),
    }
}

fn if_new(shown: &Shown, Candidate { frame, .. }: &Candidate, cue: Cue) -> f64 {
    if shown.opens {
        // A decoder starts on an intra frame.
        return if frame.intra || frame.at.is_zero() {
            1.0
        } else {
            1e-3
        };
    }
    let spikes = match frame.intra {
        true => SPIKES_AT_INTRA,
        false => SPIKES_OTHERWISE,
    };
    let spike = shown.spike.clamp(-2.0, 6.0);
    let mut fit = (1.0 - spikes) * bell(spike, 0.0, CALM) + spikes * bell(spike, SPIKE.0, SPIKE.1);
    let correlation = CORRELATION * if cue.is_hit { 0.5 } else { 1.0 };
    fit *= shifted(shown.novelty, correlation * cue.surprise);
    if cue.is_hit || cue.follows_gap {
        fit *= 1.0 - BANDS_AT_LOSS + BANDS_AT_LOSS * shifted(shown.banding, BANDS);
    }
    match shown.standing >= shown.elapsed {
        // What piled up during a freeze says little.
        true => fit.sqrt(),
        // A frame that is lost whole should have left a repeat.
        false if cue.follows_gap => fit * 0.6,
        false => fit,
    }
}

/// How much likelier a surprise of `value` is around `mean` than around zero.
fn shifted(value: f64, mean: f64) -> f64 {
    (mean * value - mean * mean / 2.0).exp()
}
