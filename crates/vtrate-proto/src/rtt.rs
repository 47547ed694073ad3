//! The round-trip time, from whichever reports show it.

use vtrate_units::{TimeDelta, Timestamp, millis, secs};

use crate::base_rtt::BaseRtt;

/// Stands in until the first sample: a call across a continent.
const GUESS: TimeDelta = millis(100);
/// More delay than this over the base is a queue, and a loss in it is congestion.
const CONGESTED: TimeDelta = millis(80);
/// A little over a frame interval, with empty queues.
const SHORT: TimeDelta = millis(38);
/// More than the call's own bursts add.
const STANDING: TimeDelta = millis(40);
/// No queue holds a packet for this long: such a sample comes from a host that slept, or a wrong DLSR.
const IMPOSSIBLE: TimeDelta = secs(20);
/// Timers run on the mean, so one sample counts for no more than the last one, the mean, and this.
const LARGEST_STEP: TimeDelta = secs(1);
/// Reordering is allowed a tenth of the round trip, up to this.
const MOST_REORDERING: TimeDelta = millis(10);
/// RFC 6298 expects a sample with each round trip. With a report every 5 s, its weights would keep
/// a queue in the mean for most of a minute, so no sample counts for longer than this.
const MEMORY: TimeDelta = secs(4);
/// That holds once two gaps in a row are this long. A single one is an outage.
const RARE: TimeDelta = secs(1);

/// Smoothed as in RFC 6298.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Rtt {
    smoothed: Option<TimeDelta>,
    deviation: TimeDelta,
    latest: TimeDelta,
    /// The time before the latest sample.
    last_gap: TimeDelta,
    sampled: Timestamp,
    base: BaseRtt,
    /// What left up to this time took another route.
    since: Option<Timestamp>,
}

impl Rtt {
    /// For a route that packets take from `now` on.
    pub(crate) fn of_new_route(now: Timestamp) -> Self {
        Self {
            since: Some(now),
            ..Self::default()
        }
    }

    /// Whether something that left at `sent` took the present route.
    pub(crate) fn is_of_route(&self, sent: Timestamp) -> bool {
        self.since.is_none_or(|since| sent > since)
    }

    /// Returns whether the sample can be true.
    pub(crate) fn update(&mut self, now: Timestamp, sample: TimeDelta) -> bool {
        let is_possible = sample < IMPOSSIBLE;
        if is_possible {
            self.add(now, sample);
        }
        is_possible
    }

    fn add(&mut self, now: Timestamp, sample: TimeDelta) {
        let elapsed = now - std::mem::replace(&mut self.sampled, now);
        self.base.update(now, sample, elapsed);
        let usual_gap = elapsed.min(std::mem::replace(&mut self.last_gap, elapsed));
        let sample = sample.min(self.latest + self.or_guess() + LARGEST_STEP);
        self.latest = sample;
        let Some(smoothed) = &mut self.smoothed else {
            (self.smoothed, self.deviation) = (Some(sample), sample / 2.0);
            return;
        };
        let stale = if usual_gap >= RARE {
            (usual_gap / MEMORY).min(1.0)
        } else {
            0.0
        };
        self.deviation += ((sample - *smoothed).abs() - self.deviation) * stale.max(0.25);
        *smoothed += (sample - *smoothed) * stale.max(0.125);
    }

    pub(crate) fn get(&self) -> Option<TimeDelta> {
        self.smoothed
    }

    pub(crate) fn or_guess(&self) -> TimeDelta {
        self.smoothed.unwrap_or(GUESS)
    }

    /// Whether a resend comes hardly later than the next frame, and so is the cheapest repair.
    pub(crate) fn is_short(&self) -> bool {
        self.base.path().is_some_and(|least| least <= SHORT)
    }

    /// Whether a queue stands, which redundancy would only lengthen.
    pub(crate) fn has_queue(&self) -> bool {
        (self.base.path()).is_some_and(|least| self.or_guess() - least > STANDING)
    }

    /// A time that few round trips exceed.
    pub(crate) fn upper_bound(&self) -> TimeDelta {
        self.or_guess().max(self.latest) + self.deviation * 4.0
    }

    /// How long a packet may trail a later one before it counts as lost, on an orderly path.
    pub(crate) fn reordering(&self) -> TimeDelta {
        (self.or_guess() / 10.0).min(MOST_REORDERING)
    }

    pub(crate) fn shows_congestion(&self) -> bool {
        self.queue_delay() > CONGESTED
    }

    fn queue_delay(&self) -> TimeDelta {
        self.latest - self.base.get().unwrap_or(self.latest)
    }
}

/// How long to wait for an overtaken packet: longer on a path that has reordered before.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Reordering {
    seen: TimeDelta,
}

impl Reordering {
    /// Waiting longer would cost a repair more than a needless resend costs.
    const MOST: TimeDelta = millis(80);

    pub(crate) fn allowance(&self, rtt: &Rtt) -> TimeDelta {
        self.seen.max(rtt.reordering())
    }

    /// An overtaken packet turned up after `wait`.
    pub(crate) fn on_late(&mut self, wait: TimeDelta) {
        self.seen = self.seen.max(wait * 1.25).min(Self::MOST);
    }

    /// An overtaken packet did not turn up in time.
    pub(crate) fn on_lost(&mut self) {
        self.seen = self.seen * 0.97;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_fades_from_the_mean_with_time_however_rare_the_samples() {
        let after_a_queue = |gap: i64| {
            let mut rtt = Rtt::default();
            rtt.update(Timestamp::at(millis(gap)), millis(900));
            rtt.update(Timestamp::at(millis(gap * 2)), millis(100));
            rtt.get().unwrap()
        };
        assert_eq!(
            [250, 2000, 5000].map(after_a_queue),
            [800, 500, 100].map(millis)
        );
    }
}
