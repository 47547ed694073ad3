//! What long-term references cost and save: `cargo bench -p vtrate-media --bench recovery -- VIDEO KBPS`.
//!
//! It encodes 300 frames at 30 frames/s, with confirmations 7 frames late. A recovery frame follows
//! an outage of 30 frames and has two frames' budget. Its size is the mean over 11 outages, and is
//! set beside that of a keyframe with the same PSNR.

use std::error::Error;

use vtrate_media::{Codec, Decoder, Encoder, Picture, Video, psnr_db};
use vtrate_proto::{FrameBudget, FrameKind, Retention, VideoConfig, VideoFrame};
use vtrate_units::{DataSize, FrameRate, RtpTime, Timestamp, bytes, kbps};

type Outcome<T> = Result<T, Box<dyn Error>>;

const FRAMES: usize = 300;
/// A round trip of 100 ms, and a mean wait of 125 ms for the next confirmation to go out.
const CONFIRMATION_DELAY: usize = 7;
const OUTAGE: usize = 30;

fn main() -> Outcome<()> {
    let args: Vec<_> = std::env::args().filter(|arg| arg != "--bench").collect();
    let [_, file, rate] = &args[..] else {
        println!("usage: recovery VIDEO KBPS");
        return Ok(());
    };
    let mut source = Video::File(file.into()).open()?;
    let clip = (0..FRAMES).map(|_| Ok(source.next_picture()?.ok_or("the video ended")?));
    let clip = clip.collect::<Outcome<Vec<_>>>()?;
    let budget = FrameBudget::steady(kbps(rate.parse()?), FrameRate::DEFAULT);
    for codec in [Codec::OpenH264, Codec::Builtin] {
        for (label, confirmed_frames) in [("never confirmed", 0), ("confirmed", FRAMES)] {
            let mut call = Call::new(codec, &budget)?;
            let (size, psnr) = call.run(&clip, confirmed_frames)?;
            let rate = size / FrameRate::DEFAULT.interval();
            println!("{codec:?}, {label}: {psnr:.3} dB at {rate}");
        }
        let (mut recovery, mut keyframe, mut psnrs) = (DataSize::ZERO, DataSize::ZERO, Vec::new());
        for end in (60..FRAMES).step_by(23) {
            let mut call = Call::new(codec, &budget)?;
            call.run(&clip[..end], end - OUTAGE)?;
            (call.budget.kind, call.budget.size) = (FrameKind::Recovery, budget.size * 2.0);
            let (size, psnr) = call.send(&clip[end])?;
            recovery += size;
            keyframe += keyframe_size(codec, &clip[end], psnr)?;
            psnrs.push(psnr);
        }
        let count = psnrs.len() as f64;
        println!(
            "{codec:?}, after an outage: {} bytes for {:.1} dB, where a keyframe takes {}",
            (recovery / count).bytes(),
            psnrs.iter().sum::<f64>() / count,
            (keyframe / count).bytes(),
        );
    }
    Ok(())
}

/// Interpolates between the two keyframes whose quality is nearest to `psnr`.
fn keyframe_size(codec: Codec, picture: &Picture, psnr: f64) -> Outcome<DataSize> {
    let (mut budget, mut worse) = (FrameBudget::steady(kbps(100.0), FrameRate::DEFAULT), None);
    while budget.size < bytes(picture.as_i420().len()) {
        let better = Call::new(codec, &budget)?.send(picture)?;
        if better.1 >= psnr {
            let (size, below) = worse.unwrap_or((DataSize::ZERO, 0.0));
            return Ok(size + (better.0 - size) * ((psnr - below) / (better.1 - below)));
        }
        (budget.size, worse) = (budget.size * 1.2, Some(better));
    }
    Err("no keyframe is as good".into())
}

struct Call {
    encoder: Box<dyn Encoder>,
    decoder: Box<dyn Decoder>,
    budget: FrameBudget,
    /// For each frame so far, its capture time if it is long-term.
    marks: Vec<Option<Timestamp>>,
}

impl Call {
    fn new(codec: Codec, budget: &FrameBudget) -> Outcome<Self> {
        Ok(Self {
            encoder: codec.encoder(&VideoConfig::default())?,
            decoder: codec.decoder(&VideoConfig::default())?,
            budget: budget.clone(),
            marks: Vec::new(),
        })
    }

    /// Gives the mean size and PSNR. Only marks among the first `confirmed_frames` are confirmed.
    fn run(&mut self, clip: &[Picture], confirmed_frames: usize) -> Outcome<(DataSize, f64)> {
        let (mut size, mut psnr) = (DataSize::ZERO, 0.0);
        for (index, picture) in clip.iter().enumerate() {
            let known = index
                .saturating_sub(CONFIRMATION_DELAY)
                .min(confirmed_frames);
            self.budget.confirmed = self.marks[..known].iter().rev().find_map(|mark| *mark);
            let frame = self.send(picture)?;
            (size, psnr) = (size + frame.0, psnr + frame.1);
        }
        Ok((size / clip.len() as f64, psnr / clip.len() as f64))
    }

    /// Gives the frame's size and PSNR.
    fn send(&mut self, picture: &Picture) -> Outcome<(DataSize, f64)> {
        let captured = Timestamp::at(FrameRate::DEFAULT.interval() * self.marks.len() as f64);
        let frame = self.encoder.encode(picture, captured, &self.budget)?;
        (self.marks).push((frame.retention == Retention::LongTerm).then_some(captured));
        let size = bytes(frame.data.len());
        let decoded = (self.decoder).decode(&VideoFrame::new(frame.data, frame.kind, RtpTime(0)));
        Ok((
            size,
            psnr_db(picture, &decoded.picture.ok_or("no picture")?),
        ))
    }
}
