//! A limit for links whose packet spacing promises more than they carry.

use vtrate_units::{Bitrate, TimeDelta, Timestamp, kbps, millis};

use crate::Reason;

/// The ceiling starts at this share of the rate that got through,
const BACK_OFF: f64 = 0.9;
/// is back at that rate after this time, and then passes it.
const RETURN: TimeDelta = millis(1500);
/// Each hit at about the same rate makes the return this much slower,
const SLOWER: f64 = 1.5;
/// up to this.
const SLOWEST_RETURN: TimeDelta = millis(3500);
/// Rates within this factor are about the same.
const SAME: f64 = 1.25;
/// Every call also gains this much each second, so that small calls catch up.
const GAIN: Bitrate = kbps(14.0);
/// After twice the time to return, the limit is taken to be gone: the ceiling doubles in this
/// time, and then ever faster.
const DOUBLING: TimeDelta = millis(2500);

#[derive(Clone, Copy, Debug)]
pub(super) struct Ceiling {
    pub(super) hit: Timestamp,
    pub(super) reason: Reason,
    carried: Bitrate,
    returns_in: TimeDelta,
}

impl Ceiling {
    /// The link turned out to carry no more than `carried`.
    pub(super) fn new(
        now: Timestamp,
        carried: Bitrate,
        reason: Reason,
        last: Option<Self>,
    ) -> Self {
        let same =
            last.filter(|last| last.carried < carried * SAME && carried < last.carried * SAME);
        Self {
            hit: now,
            reason,
            carried,
            returns_in: same.map_or(RETURN, |last| {
                (last.returns_in * SLOWER).min(SLOWEST_RETURN)
            }),
        }
    }

    pub(super) fn rate(self, now: Timestamp) -> Bitrate {
        let since = now - self.hit;
        let phase = since / self.returns_in - 1.0;
        let curve = self.carried * (1.0 + (1.0 - BACK_OFF) * phase.min(1.0).powi(3));
        let open_for = (since - self.returns_in * 2.0).max(TimeDelta::ZERO);
        (curve + GAIN * since.secs()) * (open_for / DOUBLING).powf(1.5).exp2()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    fn hit(time: i64, carried: f64, last: Option<Ceiling>) -> Ceiling {
        Ceiling::new(at(time), kbps(carried), Reason::Loss, last)
    }

    #[test]
    fn it_backs_off_lingers_at_the_rate_that_got_through_and_then_opens() {
        let rate = |time| hit(0, 1000.0, None).rate(at(time));
        assert_eq!(rate(0), kbps(900.0));
        assert_eq!(rate(1500), kbps(1021.0));
        assert_eq!(rate(3000), kbps(1142.0));
        assert_within!(rate(5500), kbps(2300.0)..kbps(2400.0));
        assert!((0..100).all(|step| rate(step * 100) < rate(step * 100 + 100)));
    }

    #[test]
    fn each_hit_at_the_same_rate_slows_the_return_and_another_rate_resets_it() {
        let mut last = None;
        let returns = [1000.0, 1100.0, 950.0, 1000.0, 2000.0].map(|carried| {
            let next = hit(0, carried, last);
            last.insert(next).returns_in
        });
        assert_eq!(returns, [1500, 2250, 3375, 3500, 1500].map(millis));
    }
}
