//! How much of a link to use, from how often its delay spikes.

use vtrate_units::{TimeDelta, Timestamp, millis, secs};

use super::report::Report;
use crate::throughput::decay;

/// A spike counts from this height on, which is most of a frame interval,
const NOTICED: TimeDelta = millis(20);
/// and in full once it is this much higher, where the picture visibly stops.
const FULL: TimeDelta = millis(50);
/// Each further factor of e in height adds this many. A deep fade says more than a shallow one, but
/// one outage must not cost the next minute.
const SEVERE: f64 = 0.5;
/// Spikes are remembered over several of a moving phone's fades. On recorded links, half of this gives
/// 10% more goodput and a picture that is 4% older.
const MEMORY: TimeDelta = secs(14);
/// This many are a link that changed, and not yet one that varies.
const FREE: f64 = 1.0;
/// What a spike weighs: the second takes 40% of the rate. That is where the picture on cellular
/// links gets younger than goog-cc's. Swept over 1.1 to 2.9 on recorded links, where each 1 to 3% of
/// goodput makes the picture 1% older.
const CAUTION: f64 = 1.8;

/// The trade between delay and picture quality.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias = "utilization factor")]
pub enum Tradeoff {
    /// Leaves more of a varying link unused, so that fewer frames are late.
    Delay,
    /// Between the two.
    #[default]
    Balanced,
    /// Uses more of a varying link, and accepts more late frames.
    Quality,
}

impl Tradeoff {
    /// The delay that is no spike: two frame intervals, which late frames catch up unseen, or none.
    pub(super) fn hidden_delay(self) -> TimeDelta {
        match self {
            Self::Delay => TimeDelta::ZERO,
            Self::Balanced | Self::Quality => millis(60),
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct DelaySpikes {
    tradeoff: Tradeoff,
    count: f64,
    /// How much of the running spike is counted.
    counted: f64,
    updated: Timestamp,
}

impl DelaySpikes {
    pub(super) fn new(tradeoff: Tradeoff) -> Self {
        Self {
            tradeoff,
            ..Self::default()
        }
    }

    pub(super) fn forget(&mut self) {
        *self = Self::new(self.tradeoff);
    }

    pub(super) fn on_report(&mut self, report: &Report<'_>) {
        let height = ((report.surprise - NOTICED) / FULL).max(0.0);
        let most = 1.0 + height.max(1.0).ln() * SEVERE * self.charged().min(1.0);
        let height = height.min(most).max(self.counted);
        self.count *= decay(report.now - self.updated, MEMORY);
        self.count += height - self.counted;
        let is_over = report.newest - report.allowance < NOTICED / 2.0;
        self.counted = if is_over { 0.0 } else { height };
        self.updated = report.now;
    }

    /// The utilization factor: one on a steady link, and the less the more its delay spikes.
    pub(super) fn utilization(&self) -> f64 {
        // After many spikes, each step about halves or doubles the rate.
        let caution = match self.tradeoff {
            Tradeoff::Delay => CAUTION * 4.0,
            Tradeoff::Balanced => CAUTION,
            Tradeoff::Quality => CAUTION / 5.0,
        };
        (1.0 + caution * self.charged()).sqrt().recip()
    }

    fn charged(&self) -> f64 {
        (self.count - FREE).max(0.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ack::testing::*;

    /// `count` spikes of `height`, each over three reports and with calm after it.
    fn after(tradeoff: Tradeoff, count: usize, height: i64) -> DelaySpikes {
        let mut spikes = DelaySpikes::new(tradeoff);
        for delay in [height, height, height, 0]
            .repeat(count)
            .into_iter()
            .map(millis)
        {
            spikes.on_report(&Report {
                surprise: delay,
                newest: delay,
                ..report(0, &[])
            });
        }
        spikes
    }

    #[test]
    fn each_spike_counts_once_by_its_height_and_the_first_is_free() {
        let charged = |count, height| after(Tradeoff::Balanced, count, height).charged();
        assert_eq!([charged(1, 5000), charged(9, 20)], [0.0; 2]);
        assert_eq!([charged(4, 45), charged(3, 70)], [1.0, 2.0]);
        assert_within!(charged(3, 400), 3.0..5.0);
    }

    #[test]
    fn spikes_fade_by_e_in_their_memory() {
        let mut spikes = after(Tradeoff::Balanced, 11, 70);
        spikes.on_report(&report(7000, &[]));
        assert_within!(spikes.charged(), 5.6..5.8);
    }

    #[test]
    fn spikes_cost_rate_as_the_tradeoff_says_until_they_fade() {
        let used = [Tradeoff::Delay, Tradeoff::Balanced, Tradeoff::Quality].map(|tradeoff| {
            assert_eq!(DelaySpikes::new(tradeoff).utilization(), 1.0);
            let mut spikes = after(tradeoff, 3, 70);
            let used = (spikes.utilization() * 100.0).round();
            spikes.on_report(&report(20_000, &[]));
            assert_eq!(spikes.utilization(), 1.0);
            used
        });
        assert_eq!(used, [25.0, 47.0, 76.0]);
    }
}
