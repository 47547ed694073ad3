//! Takes notes during a call, in memory that does not grow with its length.

mod histogram;
mod link;
mod score;
mod screen;
mod steps;
mod stream;
mod tally;

use std::ops::Range;

use vtrate_units::{TimeDelta, Timestamp, micros};

pub(crate) use self::histogram::Histogram;
pub(crate) use self::link::{LinkLog, Sender};
pub use self::screen::freeze_threshold;
pub use self::stream::StreamLog;
pub(crate) use self::tally::Tally;

/// The most samples that the streams of one run hold together.
const MAX_SAMPLES: i64 = 50_000;

/// How a run's time is cut into samples.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Bins {
    pub(crate) width: TimeDelta,
    pub(crate) end: Timestamp,
}

impl Bins {
    /// Bins of `wanted`, or of the least multiple of it that keeps their number within the limit.
    pub(crate) fn new(duration: TimeDelta, wanted: TimeDelta, streams: usize) -> Self {
        let room = wanted
            .micros()
            .saturating_mul(MAX_SAMPLES / streams.max(1) as i64);
        let factor = 1 + (duration.micros() - 1) / room;
        Self {
            width: micros(wanted.micros() * factor),
            end: Timestamp::at(duration),
        }
    }

    pub(crate) fn count(self) -> usize {
        (self.end.since_origin().micros() as u64).div_ceil(self.width.micros() as u64) as usize
    }

    /// `None` after the end.
    pub(crate) fn index(self, time: Timestamp) -> Option<usize> {
        (time < self.end).then(|| (time.since_origin().micros() / self.width.micros()) as usize)
    }

    pub(crate) fn span(self, index: usize) -> Range<Timestamp> {
        let start = Timestamp::at(micros(self.width.micros() * index as i64));
        start..(start + self.width).min(self.end)
    }
}
