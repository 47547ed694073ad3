//! A videophone: ffmpeg's decoder, with a delay, freezes and skips.

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::tools::{ffmpeg, output_of};
use crate::{Clip, Coded};

/// What ffmpeg's decoder puts in place of lost macroblocks.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Concealment {
    /// Its default: guessed motion, and smoothed edges.
    Motion = 3,
    /// The same place in the picture before.
    Copy = 256,
    /// Whatever an older picture left in the buffer.
    Stale = 0,
}

impl Coded {
    /// The stream in an IVF file, where each frame's time is its index.
    pub fn to_ivf(&self) -> Vec<u8> {
        let sides = [self.size.width, self.size.height].map(|side| (side as u16).to_le_bytes());
        let counts = [self.rate, 1, self.frames.len() as u32, 0].map(u32::to_le_bytes);
        // The start code of a keyframe (RFC 6386, 9.1).
        let first = self.frames.iter().flatten().next();
        let is_vp8 = first.is_some_and(|unit| unit.get(3..6) == Some(&[0x9d, 0x01, 0x2a]));
        let mut file = [
            b"DKIF\0\0\x20\0".as_slice(),
            if is_vp8 { b"VP80" } else { b"H264" },
            sides.as_flattened(),
            counts.as_flattened(),
        ]
        .concat();
        for index in (0..self.frames.len()).filter(|index| !self.frames[*index].is_empty()) {
            let frame = match is_vp8 {
                true => self.frames[index].concat(),
                false => self.annex_b(index),
            };
            file.extend((frame.len() as u32).to_le_bytes());
            file.extend((index as u64).to_le_bytes());
            file.extend(frame);
        }
        file
    }

    /// The pictures that ffmpeg makes of the stream, by the index of their frames.
    pub fn decode(&self, concealment: Concealment) -> BTreeMap<usize, Vec<u8>> {
        let times = tempfile::NamedTempFile::new().unwrap();
        let mut command = ffmpeg(&format!(
            "-ec {} -max_error_rate 1 -f ivf -i - -vsync passthrough -f rawvideo - -f framecrc",
            concealment as u32
        ));
        let samples = output_of(command.arg(times.path()), &self.to_ivf());
        let times = std::fs::read_to_string(times).unwrap();
        let rows = times.lines().filter(|line| !line.starts_with('#'));
        let frames = rows.map(|row| row.split(',').nth(2).unwrap().trim().parse().unwrap());
        frames
            .zip(
                samples
                    .chunks(self.size.pixels() as usize * 3 / 2)
                    .map(<[u8]>::to_vec),
            )
            .collect()
    }
}

/// Which frame is due on the screen at each tick of the frame rate; `None` for a black screen.
#[derive(Clone, Debug)]
pub struct Playout(pub Vec<Option<usize>>);

impl Playout {
    /// A black screen for up to a second, or a late start of the recording. Then every two seconds
    /// or so a skip of 1 to 5 frames or a freeze of 3 to 20, which is caught up half of the time.
    pub fn random(frames: usize, seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (mut due, mut frame) = match rng.bool() {
            true => (vec![None; rng.usize(..30)], 0),
            false => (Vec::new(), rng.usize(..frames / 5)),
        };
        while frame < frames {
            due.push(Some(frame));
            let held = rng.usize(3..=20);
            frame += match rng.u32(..240) {
                0 | 1 => 1 + rng.usize(1..=5),
                event @ (2 | 3) => {
                    due.extend(vec![Some(frame); held]);
                    if event == 2 { 1 + held } else { 1 }
                }
                _ => 1,
            };
        }
        Self(due)
    }

    /// What the screen shows, given the `decoded` pictures of `coded`. A frame without a picture
    /// leaves the one before it standing.
    pub fn screen(&self, coded: &Coded, decoded: &BTreeMap<usize, Vec<u8>>) -> Screen {
        let luma = coded.size.pixels() as usize;
        let black = [vec![16; luma], vec![128; luma / 2]].concat();
        let show = |due: &Option<usize>| match due.and_then(|due| decoded.range(..=due).next_back())
        {
            Some((frame, picture)) => (Some(*frame), picture.clone()),
            None => (None, black.clone()),
        };
        let (frames, pictures) = self.0.iter().map(show).unzip();
        Screen {
            clip: Clip {
                size: coded.size,
                rate: coded.rate,
                pictures,
            },
            frames,
        }
    }
}

/// What a device showed.
#[derive(Clone)]
pub struct Screen {
    /// The pictures.
    pub clip: Clip,
    /// The frame that each one is.
    pub frames: Vec<Option<usize>>,
}

impl Screen {
    /// As seen by a recorder that takes `rate` pictures a second.
    pub fn sampled(self, rate: u32) -> Self {
        let ticks = || {
            (0..)
                .map(|index| (index * self.clip.rate / rate) as usize)
                .take_while(|tick| *tick < self.frames.len())
        };
        let pictures = ticks()
            .map(|tick| self.clip.pictures[tick].clone())
            .collect();
        Self {
            frames: ticks().map(|tick| self.frames[tick]).collect(),
            clip: Clip {
                size: self.clip.size,
                rate,
                pictures,
            },
        }
    }
}
