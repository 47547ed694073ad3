//! The aligner, on frames of any timing, loss and content: each picture gets one match, in order.

use vtrate_align::{Aligner, Config, Method, StreamFrame, Summary};
use vtrate_h264::{Encoder, Picture};
use vtrate_monitor::Frame;
use vtrate_units::{FrameRate, Resolution, TimeDelta, bytes, millis};

use crate::Outcome;

const SIZE: Resolution = Resolution::new(32, 32);
const PICTURES: usize = 4;

fn picture(index: usize) -> Picture {
    let samples = (0..SIZE.pixels() as usize * 3 / 2)
        .map(|place| ((place % 32 + index) % 9 * 12 + place / 32 * 3) as u8);
    Picture::from_i420(SIZE, samples.collect()).unwrap()
}

/// The input is the method, then for each frame: a step in time, its losses, a length and its data.
pub(crate) fn check(mut input: &[u8]) -> Outcome {
    let mut config = Config::new(FrameRate::DEFAULT);
    config.method = input
        .split_off_first()
        .map(|it| [Method::Pixels, Method::ErrorMap, Method::Headers][usize::from(it % 3)]);
    let (mut frames, mut at) = (Vec::new(), TimeDelta::ZERO);
    while let Some(&[step, losses, high, low]) = input.split_off(..4).filter(|_| frames.len() < 12)
    {
        let data = input
            .split_off(..usize::from(u16::from_be_bytes([high, low])).min(input.len()))
            .unwrap();
        let mut frame = Frame::default();
        at += millis(i64::from(step as i8).pow(3));
        (frame.at, frame.size, frame.intra) = (at, bytes(data.len()), losses >= 128);
        (frame.packets, frame.lost_packets) = (u32::from(!data.is_empty()), u32::from(losses % 4));
        frames.push(StreamFrame::new(frame, data.to_vec()));
    }
    // Large pictures are the decoder's own target, and would only slow this one down.
    let mut small = vtrate_h264::Decoder::new().with_max_size(Resolution::new(96, 96));
    let mut units = frames
        .iter()
        .flat_map(|it| vtrate_h264::nal_units(&it.data));
    if units.any(|unit| {
        matches!(
            small.push(unit),
            Err(vtrate_h264::DecodeError::TooLarge { .. })
        )
    }) {
        return Outcome::Refused;
    }
    let Ok(mut aligner) = Aligner::new(config, || frames.iter().cloned()) else {
        return Outcome::Refused;
    };
    let mut matches = Vec::new();
    (0..PICTURES)
        .for_each(|index| matches.extend_from_slice(aligner.push(&picture(index)).unwrap()));
    matches.extend(aligner.finish());
    assert!(matches.iter().map(|it| it.shown).eq(0..PICTURES as u64));
    let mut summary = Summary::default();
    matches.iter().for_each(|it| summary.add(it));
    assert!(summary.frames_skipped <= frames.len() as u64);
    assert_eq!(summary.is_match(), summary.doubt().is_none());
    assert!(summary.score().is_none_or(|it| (0.0..=100.0).contains(&it)));
    Outcome::Accepted
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let mut encoder = Encoder::new(FrameRate::DEFAULT);
    encoder.set_max_slice(bytes(40));
    let frame = |index| {
        let data = encoder.encode(&picture(index), bytes(150)).data;
        [&[3, 0], &(data.len() as u16).to_be_bytes(), &data[..]].concat()
    };
    let frames: Vec<_> = (0..PICTURES).flat_map(frame).collect();
    (0..3)
        .map(|method| [&[method], &frames[..]].concat())
        .collect()
}
