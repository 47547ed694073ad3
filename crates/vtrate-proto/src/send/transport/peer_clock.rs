//! Keeps a wrong time of arrival, or a step of the peer's clock, from passing for a change of the delay.
//!
//! A packet arrives after it has left and before its report is back. That bounds the offset between the
//! two clocks from both sides, whatever the path does. A time that fits no such offset is of another clock.

use vtrate_units::{TimeDelta, Timestamp, millis};

/// Coarse timers at both ends, and the feedback's resolution.
const SLACK: TimeDelta = millis(20);
/// The bounds widen by this share of the time, which is far more than any clock drifts.
const DRIFT: f64 = 0.02;

#[derive(Clone, Copy, Debug)]
struct Offset {
    at: Timestamp,
    least: TimeDelta,
    most: TimeDelta,
    /// The latest packet's delay, across the two clocks.
    delay: TimeDelta,
}

#[derive(Debug, Default)]
pub(super) struct PeerClock {
    offset: Option<Offset>,
    /// The sum of its steps so far, which is taken off every time.
    steps: TimeDelta,
}

impl PeerClock {
    /// The time on a steady clock at which a packet `arrived` that left at `sent` and is reported `now`.
    pub(super) fn read(
        &mut self,
        now: Timestamp,
        sent: Timestamp,
        arrived: Timestamp,
    ) -> Timestamp {
        let arrived = self.steady(arrived);
        let (least, most) = (arrived - now, arrived - sent);
        let known = self.offset.get_or_insert(Offset {
            at: now,
            least,
            most,
            delay: most,
        });
        let drift = (now - std::mem::replace(&mut known.at, now)) * DRIFT;
        (known.least, known.most) = (known.least - drift, known.most + drift);
        if most < known.least - SLACK || least > known.most + SLACK {
            self.steps += most - known.delay;
            return sent + known.delay;
        }
        (known.least, known.most) = (known.least.max(least), known.most.min(most));
        known.delay = most;
        arrived
    }

    /// The same for a time that cannot be checked.
    pub(super) fn steady(&self, time: Timestamp) -> Timestamp {
        time - self.steps
    }
}
