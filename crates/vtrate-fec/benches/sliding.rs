//! How often `r` parity packets fail to repair `r` losses that an ideal code would repair.
//!
//! `cargo bench -p vtrate-fec --bench sliding`. The figures are seeded, and the same on any machine.

use std::iter;
use std::ops::Range;

use bytes::Bytes;
use fastrand::Rng;
use vtrate_fec::units::SeqNo;
use vtrate_fec::{Decoder, ParityWriter};

const TRIALS: usize = 100_000;

/// How the windows of consecutive parity packets lie.
#[derive(Clone, Copy, Debug)]
enum Windows {
    Equal,
    /// The end moves on by four sources each time, as while no acknowledgement comes.
    Growing,
    /// Both ends move on by four.
    Sliding,
}

impl Windows {
    fn nth(self, index: i64, length: i64) -> Range<i64> {
        match self {
            Self::Equal => 0..length,
            Self::Growing => 0..length + 4 * index,
            Self::Sliding => 4 * index..length + 4 * index,
        }
    }
}

/// Gives each window a loss of its own, which is just what an ideal code needs.
fn losses(windows: &[Range<i64>], random: &mut Rng) -> Vec<i64> {
    let mut lost = Vec::new();
    for window in windows {
        let mut choices = iter::repeat_with(|| random.i64(window.clone()));
        lost.extend(choices.find(|seq| !lost.contains(seq)));
    }
    lost
}

fn repairs_all(shape: Windows, count: i64, random: &mut Rng) -> bool {
    let (first, key, length) = (
        SeqNo::from(random.u16(..)),
        random.u8(..),
        random.i64(30..=45),
    );
    let windows = Vec::from_iter((0..count).map(|index| shape.nth(index, length)));
    let lost = losses(&windows, random);
    let mut decoder = Decoder::new();
    for seq in (0..shape.nth(count - 1, length).end).filter(|seq| !lost.contains(seq)) {
        decoder.add_source(first + seq, 0, Bytes::new());
    }
    for (index, window) in (0..).zip(windows) {
        let mut parity = Vec::new();
        let mut writer =
            ParityWriter::new(&mut parity, first + window.start, key.wrapping_add(index));
        window.for_each(|_| writer.add(0, &[]).unwrap());
        decoder.add_parity(first, parity.into()).unwrap();
    }
    iter::from_fn(|| decoder.poll()).count() == lost.len()
}

fn main() {
    let mut random = Rng::with_seed(1);
    println!("Failures in {TRIALS} trials, with windows of 30 to 45 sources at first");
    println!("losses    equal  growing  sliding");
    for count in [1, 2, 3, 4, 6, 8, 16] {
        print!("{count:6}");
        for shape in [Windows::Equal, Windows::Growing, Windows::Sliding] {
            let failures = (0..TRIALS).filter(|_| !repairs_all(shape, count, &mut random));
            print!("{:8.3}%", 100.0 * failures.count() as f64 / TRIALS as f64);
        }
        println!();
    }
}
