//! Finding a queue that the measured capacity did not foretell.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis};

use super::link::Link;

/// A queue stands when it is longer than this, plus the time that `SIZE` takes at the call's
/// rate. So of two calls in one queue, the faster one backs off first.
const LENGTH: TimeDelta = millis(5);
const SIZE: DataSize = bytes(1500);
/// It must do so for this long,
const LASTS: TimeDelta = millis(80);
/// and keep this much of its length.
const KEEPS: f64 = 0.85;
/// It was foretold if the call is served at this share of the measured capacity.
const FORETOLD: f64 = 0.85;
/// Service under this share of the usual rate is a link that fell, and may be back at any time.
const FELL: f64 = 0.8;
/// The most that the link is found to give, as a multiple of the usual rate.
const ABOVE_USUAL: f64 = 1.1;
/// After a finding, packets sent within this time still show the old rate.
const REACTION: TimeDelta = millis(150);

#[derive(Clone, Copy, Debug)]
struct Onset {
    sent: Timestamp,
    queue: TimeDelta,
    capacity: Bitrate,
}

#[derive(Debug, Default)]
pub(super) struct Standing {
    onset: Option<Onset>,
    quiet_until: Timestamp,
    /// The capacity before the report at hand.
    capacity: Bitrate,
}

impl Standing {
    /// The rate that the link gives this call, if a report about packets up to `sent`, with at
    /// least `queue` of delay each, completes the signs.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        sent: Timestamp,
        queue: TimeDelta,
        link: &Link,
    ) -> Option<Bitrate> {
        let capacity = std::mem::replace(&mut self.capacity, link.capacity());
        if !link.is_calm() || queue < LENGTH + SIZE / link.usual() {
            self.onset = None;
            return None;
        }
        let onset = *self.onset.get_or_insert(Onset {
            sent,
            queue,
            capacity,
        });
        if sent - onset.sent < LASTS {
            return None;
        }
        let capacity = onset.capacity.max(capacity);
        self.onset = Some(Onset {
            sent,
            queue,
            capacity,
        });
        let found = queue >= onset.queue * KEEPS
            && (link.usual() * FELL..capacity * FORETOLD).contains(&link.service())
            && sent > self.quiet_until;
        found.then(|| {
            self.quiet_until = now + REACTION;
            // The service rate still remembers a burst that a shaper let through.
            link.service().min(link.usual() * ABOVE_USUAL)
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// When, and at what rate, a queue is found in 400 ms of reports.
    fn findings(link: &Link, queue: impl Fn(i64) -> i64) -> Vec<(i64, Bitrate)> {
        let mut standing = Standing::default();
        let report = |time| {
            let found = standing.on_report(at(time + 50), at(time), millis(queue(time)), link);
            Some((time, found?))
        };
        (20..=420).step_by(20).filter_map(report).collect()
    }

    /// Bursts pass at 4M, but only 1M gets through.
    fn shaper() -> Link {
        Link::measured(mbps(4.0), mbps(1.0), mbps(1.0))
    }

    #[test]
    fn a_lasting_queue_behind_a_shaper_is_found_and_not_again_before_the_cut_shows() {
        assert_eq!(
            findings(&shaper(), |_| 40),
            [(100, mbps(1.0)), (340, mbps(1.0))]
        );
    }

    #[test]
    fn a_queue_that_is_short_brief_or_draining_is_not() {
        assert_eq!(findings(&shaper(), |_| 16), []);
        assert_eq!(findings(&shaper(), |time| time % 80), []);
        assert_eq!(findings(&shaper(), |time| 440 - time), []);
    }

    #[test]
    fn nor_is_one_that_the_capacity_foretold_or_that_a_fall_explains() {
        let foretold = Link::measured(mbps(1.1), mbps(1.0), mbps(1.0));
        assert_eq!(findings(&foretold, |_| 40), []);
        let fallen = Link::measured(mbps(4.0), mbps(0.5), mbps(1.0));
        assert_eq!(findings(&fallen, |_| 40), []);
    }
}
