//! The packet error rate over enough packets to trust it.

use std::collections::VecDeque;

use vtrate_units::Share;

/// What became of one transmission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// It was acknowledged.
    Arrived,
    /// It was not.
    Lost,
}

/// At 20% loss, chance alone then reads above 30% less than once in a thousand windows.
const WINDOW: usize = 200;
/// A channel that comes and goes is remembered for about this many packets.
const MEMORY: f64 = 1000.0;
/// The first few packets of a call count as if this many had been sent.
const LEAST_SAMPLE: usize = 50;
/// More losses in a row than this are an outage, which says nothing about the next frame.
const LONGEST_RUN: usize = 8;

/// The share of the last 200 transmissions that were lost, or of about the last 1,000 if that is
/// higher. One frame may hold only three packets, and a lull in a fading channel does not last.
///
/// It moves packet by packet, so it passes through scheme 1 on its way between schemes 0 and 2,
/// unless that is only about a point wide.
#[derive(Clone, Debug, Default)]
#[doc(alias("PER", "loss rate"))]
pub struct ErrorRate {
    outcomes: VecDeque<Outcome>,
    lost: u64,
    run: usize,
    /// The long-run share, and how many transmissions it rests on.
    lasting: (f64, f64),
}

impl ErrorRate {
    /// Counts one transmission.
    pub fn record(&mut self, outcome: Outcome) {
        self.run = if outcome == Outcome::Lost {
            self.run + 1
        } else {
            0
        };
        if self.run > LONGEST_RUN {
            return;
        }
        if self.outcomes.len() == WINDOW && self.outcomes.pop_front() == Some(Outcome::Lost) {
            self.lost -= 1;
        }
        let (share, count) = &mut self.lasting;
        *count = MEMORY.min(*count + 1.0);
        *share += (f64::from(outcome == Outcome::Lost) - *share) / count.max(LEAST_SAMPLE as f64);
        self.outcomes.push_back(outcome);
        self.lost += u64::from(outcome == Outcome::Lost);
    }

    /// The current estimate.
    pub fn get(&self) -> Share {
        let recent = Share::of(self.lost, self.outcomes.len().max(LEAST_SAMPLE) as u64);
        Share::new(recent.get().max(self.lasting.0))
    }
}
