//! Whether the bottleneck had room for a packet. One that is lost even so was not lost to congestion.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis, secs};

use crate::least::Least;

/// The path's own delay is the least of one or two of these periods.
const BASE_PERIOD: TimeDelta = secs(5);
/// A queue stands if the delay stays this far above that for one or two of these periods. Jitter and
/// the call's own bursts come and go faster.
const STANDING: (TimeDelta, TimeDelta) = (millis(15), millis(40));
/// A single packet shows a queue by this much.
const QUEUED: TimeDelta = millis(40);
/// The rate that gets through is measured over this long.
const RATE_PERIOD: TimeDelta = millis(250);
/// The link may have slowed since, so only this much of it is counted on.
const RATE_KEPT: f64 = 0.8;
/// An idle queue or policer takes at least a packet, and this long at its rate.
const LEAST_DEPTH: TimeDelta = millis(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Room {
    /// The pause before it made room, even in a shallow queue or a policer.
    Certain,
    /// It came behind others, though no queue showed.
    Unknown,
    /// It met a queue.
    Queued,
}

/// Follows the packets in the order they were sent.
#[derive(Debug)]
pub(super) struct Bottleneck {
    base: Least,
    recent: Least,
    latest_delay: TimeDelta,
    /// The bottleneck makes room at least this fast.
    rate: Bitrate,
    /// When this period began, and what has got through in it.
    period: (Timestamp, DataSize),
    free: DataSize,
    last_sent: Timestamp,
}

impl Default for Bottleneck {
    fn default() -> Self {
        Self {
            base: Least::new(BASE_PERIOD),
            recent: Least::new(STANDING.1),
            latest_delay: TimeDelta::ZERO,
            rate: Bitrate::ZERO,
            period: Default::default(),
            free: DataSize::ZERO,
            last_sent: Timestamp::ZERO,
        }
    }
}

impl Bottleneck {
    /// Judges the next packet by those before it alone, so that its own fate cannot bias the answer.
    pub(super) fn room_for(&mut self, sent: Timestamp, size: DataSize) -> Room {
        let (since, through) = self.period;
        if sent - since >= RATE_PERIOD {
            (self.rate, self.period) =
                (through / (sent - since) * RATE_KEPT, (sent, DataSize::ZERO));
        }
        let pause = sent - std::mem::replace(&mut self.last_sent, sent);
        self.free = (self.free + self.rate * pause).min(size.max(self.rate * LEAST_DEPTH));
        let is_queued = (self.base.get().zip(self.recent.get())).is_some_and(|(base, recent)| {
            recent - base > STANDING.0 || self.latest_delay - base - pause > QUEUED
        });
        match (is_queued, self.free >= size) {
            (true, _) => Room::Queued,
            (false, true) => Room::Certain,
            (false, false) => Room::Unknown,
        }
    }

    /// That packet got through, at `arrived` on the peer's clock.
    pub(super) fn on_passed(&mut self, size: DataSize, arrived: Option<Timestamp>) {
        self.free -= size;
        self.period.1 += size;
        if let Some(arrived) = arrived {
            self.latest_delay = arrived - self.last_sent;
            self.base.add(self.last_sent, self.latest_delay);
            self.recent.add(self.last_sent, self.latest_delay);
        }
    }
}
