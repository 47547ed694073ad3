//! A limit that starts under the rate at which a link was congested, returns to it and then opens.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, kbps, millis};

use super::Bound;
use crate::Reason;

/// A tenth less drains what the last try queued, and hardly shows in the picture.
pub(super) const BACK_OFF: f64 = 0.9;
/// The way back to the level, as a cubic curve. Each try costs a little delay or loss, so tries are
/// seconds apart. After twice this time the link has room, and the ceiling doubles ever faster.
const RETURN: TimeDelta = millis(2500);
/// The same in doubt: long enough for a few round trips to show whether the trouble is back.
const QUICK_RETURN: TimeDelta = millis(875);
/// Added per second. It is the same for every call, so calls on one link converge to equal rates.
const GAIN: Bitrate = kbps(14.0);
/// On a long path the way back takes this many round trips, or it would outrun TCP's.
const ROUNDS: f64 = 10.0;
/// What the window grows by in a round trip: a little over the 0.53 segments with which a flow that
/// cuts to 70% is as fast as Reno (RFC 9438, 4.3), since a call also yields while it tests the queue.
const GROWTH: DataSize = bytes(1000);
/// The gain grows as the inverse square of the round trip, and an encoder follows no faster than this.
const SHORTEST_ROUND: TimeDelta = millis(100);
/// Per second, over the level. On a slow link a packet more in each round trip would undo every cut.
const MOST_GAIN: f64 = 0.5;

#[derive(Clone, Copy, Debug)]
pub(super) struct Ceiling {
    /// When it starts from.
    pub(super) hit: Timestamp,
    pub(super) reason: Reason,
    level: Bitrate,
    /// The share of the level that it starts at.
    kept: f64,
    returns_in: TimeDelta,
    /// Per second.
    gain: Bitrate,
}

impl Ceiling {
    /// Only `passed` got through a link that may carry as much as `level`.
    pub(super) fn new(now: Timestamp, passed: Bitrate, level: Bitrate, reason: Reason) -> Self {
        let level = level.max(passed);
        Self {
            hit: now,
            reason,
            level,
            kept: BACK_OFF * (passed / level),
            gain: GAIN,
            returns_in: RETURN,
        }
    }

    /// Keeps the share `kept` of `level`, and grows by a fixed window in each round trip as TCP does.
    pub(super) fn aimd(
        now: Timestamp,
        level: Bitrate,
        kept: f64,
        rtt: TimeDelta,
        reason: Reason,
    ) -> Self {
        let rtt = rtt.max(SHORTEST_ROUND);
        Self {
            hit: now,
            reason,
            level,
            kept,
            gain: (GROWTH / rtt / rtt.secs()).min(level * MOST_GAIN),
            returns_in: RETURN.max(rtt * ROUNDS),
        }
    }

    /// The same, for a congestion that may have been chance: it is back and open much sooner.
    pub(super) fn in_doubt(self) -> Self {
        Self {
            returns_in: QUICK_RETURN,
            ..self
        }
    }

    pub(super) fn bound(self, now: Timestamp) -> Bound {
        Bound::new(self.rate(now), self.reason)
    }

    fn rate(self, now: Timestamp) -> Bitrate {
        let since = now - self.hit;
        let phase = since / self.returns_in - 1.0;
        let curve = self.level * (1.0 + (1.0 - self.kept) * phase.min(1.0).powi(3));
        // The first doubling is gentle, and in four times as long there are eight.
        let open_for = (since - self.returns_in * 2.0).max(TimeDelta::ZERO);
        (curve + self.gain * since.secs())
            * (open_for / RETURN.min(self.returns_in)).powf(1.5).exp2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    #[test]
    fn it_starts_under_what_passed_lingers_at_the_level_and_then_opens() {
        let ceiling = Ceiling::new(at(0), kbps(800.0), mbps(1.0), Reason::Loss);
        assert_eq!(ceiling.rate(at(0)), kbps(720.0));
        assert_within!(ceiling.rate(at(2000)), kbps(1020.0)..kbps(1030.0));
        assert_within!(ceiling.rate(at(3000)), kbps(1040.0)..kbps(1050.0));
        assert_within!(ceiling.rate(at(10_000)), mbps(9.0)..mbps(11.0));
    }

    #[test]
    fn like_tcp_it_grows_more_slowly_on_a_longer_path() {
        let rates = |rtt| {
            let ceiling = Ceiling::aimd(at(0), mbps(1.0), 0.7, millis(rtt), Reason::Competing);
            [0, 2500].map(|time| ceiling.rate(at(time)))
        };
        assert_eq!(rates(100), [700.0, 2250.0].map(kbps));
        assert_eq!(rates(200), [700.0, 1500.0].map(kbps));
    }
}
