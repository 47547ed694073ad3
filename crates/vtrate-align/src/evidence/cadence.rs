//! The beat of a recorder that is slower than the stream.
//!
//! At 25 pictures a second of 30 frames, every fifth picture moves on by two frames. The amount of
//! change shows which ones do. Left unknown, that would blur both the path and the curves.

use std::array::from_fn;

use super::curves::{leap_odds, leap_of};
use crate::path;

/// The guesses at where in a frame's time the recorder started.
const PHASES: usize = 20;
/// The chance at each picture that the beat shifts, as it does when a device's clock slips.
const SHIFTS: f64 = 0.02;

/// What the beat says about one picture.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Beat {
    /// The frames from one picture to the next on average; at least one.
    pub(crate) frames: f64,
    /// The chance that this picture moves on by more than that.
    pub(crate) long: f64,
    /// The leap in the amount of change that this explains.
    pub(crate) leap: f64,
}

impl Beat {
    /// One frame to each picture.
    pub(crate) const EVEN: Self = Self {
        frames: 1.0,
        long: 0.0,
        leap: 0.0,
    };

    /// How much likelier a move by `stride` frames is at this picture than at any.
    pub(crate) fn odds(&self, stride: usize) -> f64 {
        let usually = self.frames.fract();
        match stride.checked_sub(self.frames as usize) {
            Some(0) => (1.0 - self.long) / (1.0 - usually),
            Some(1) if usually > 0.0 => self.long / usually,
            _ => 1.0,
        }
    }
}

pub(crate) struct Cadence {
    frames: f64,
    /// The chance of each phase.
    phases: [f64; PHASES],
    /// Sums for the slope of the spikes over the leaps that the beat explains.
    products: f64,
    squares: f64,
}

impl Cadence {
    /// For a recorder that takes one picture in `frames` frames.
    pub(crate) fn new(frames: f64) -> Self {
        // Rates such as 30 and 29.97 beat too slowly to follow.
        let is_whole = (frames - frames.round()).abs() < 0.02;
        Self {
            frames: if is_whole { frames.round() } else { frames }.max(1.0),
            phases: [1.0 / PHASES as f64; PHASES],
            products: 0.0,
            squares: 1.0,
        }
    }

    /// Takes the leap of the picture with this `index`.
    pub(crate) fn push(&mut self, index: u64, leap: f64) -> Beat {
        let frames = self.frames;
        let guesses: [_; PHASES] = from_fn(|phase| {
            let frame = |later: f64| {
                ((index as f64 + later) * frames + (phase as f64 + 0.5) / PHASES as f64).floor()
            };
            let [before, own, after] = [-1.0, 0.0, 1.0].map(|it| frame(it) - frame(it - 1.0));
            (own > frames, leap_of(own / (before * after).sqrt()))
        });
        for (chance, (_, expected)) in self.phases.iter_mut().zip(guesses) {
            *chance += SHIFTS * (1.0 / PHASES as f64 - *chance);
            *chance *= leap_odds(leap - expected, 1.0);
        }
        path::normalize(&mut self.phases);
        let weighted = || self.phases.iter().zip(guesses);
        Beat {
            frames,
            long: weighted().filter(|it| it.1.0).map(|it| it.0).sum(),
            leap: weighted().map(|(chance, (_, leap))| chance * leap).sum(),
        }
    }

    /// What is left of `spike` without the part that comes with the beat.
    pub(crate) fn without_beat(&mut self, spike: f64, beat: Beat) -> f64 {
        let rest = spike - beat.leap * self.products / self.squares;
        self.products += beat.leap * spike.clamp(-1.0, 1.0);
        self.squares += beat.leap * beat.leap;
        rest
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_long_steps_of_25_in_30_are_found_through_noise() {
        let (mut cadence, mut rng) = (Cadence::new(1.2), fastrand::Rng::with_seed(1));
        for index in 0..200 {
            let leap = [0.0, -0.4, 0.8, -0.4, 0.0][index % 5] + 1.5 * (rng.f64() - 0.5);
            let beat = cadence.push(index as u64, leap);
            assert!(
                index < 15 || (beat.long > 0.5) == (index % 5 == 2),
                "{index}"
            );
        }
    }
}
