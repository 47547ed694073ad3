//! When the peer's next report is due, and when its reports have stopped.

use std::collections::VecDeque;

use vtrate_units::{TimeDelta, Timestamp, millis, secs};

use crate::throughput::decay;

/// The longest regular interval between reports (RFC 3550, 6.3.1).
pub(super) const LONGEST_INTERVAL: TimeDelta = millis(7500);
/// Enough gaps to outvote a lost report and an early one. The oldest goes first.
const GAPS: usize = 5;
/// Gaps this close to each other come from a plain timer, on a path with some jitter.
const PUNCTUAL: TimeDelta = millis(100);
/// The first gap also holds the time between the starts of the two ends, so it may be this far off.
const FIRST_GAP: f64 = 0.15;
/// A peer that reports less often than this cannot ask for a rate in time.
const SLOW: TimeDelta = secs(1);
/// Long enough that an outage does not make a peer slow, nor a volley of feedback quick.
const PACE_MEMORY: TimeDelta = secs(20);

/// When the next report to judge is expected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Expected {
    /// When the one before it came.
    pub(super) after: Timestamp,
    pub(super) earliest: Timestamp,
    pub(super) latest: Timestamp,
}

impl Expected {
    /// The mean time between reports.
    pub(super) fn mean(self) -> TimeDelta {
        (self.earliest - self.after + (self.latest - self.after)) / 2.0
    }
}

#[derive(Clone, Debug)]
pub(super) struct Cadence {
    started: Option<Timestamp>,
    last_report: Option<Timestamp>,
    /// The longest recent time between reports.
    interval: TimeDelta,
    /// The same, fading with time and not with each report. A volley of early feedback says nothing
    /// about how rare the regular reports are.
    regular: TimeDelta,
    /// How much of the recent time lay in slow gaps, less how much lay in others.
    slow_time: TimeDelta,
    /// The times between the reports that were judged. The first runs from the start.
    gaps: VecDeque<TimeDelta>,
    next: Option<Expected>,
}

impl Default for Cadence {
    fn default() -> Self {
        Self {
            started: None,
            last_report: None,
            interval: TimeDelta::ZERO,
            regular: LONGEST_INTERVAL,
            slow_time: TimeDelta::ZERO,
            gaps: VecDeque::new(),
            next: None,
        }
    }
}

impl Cadence {
    /// Only the first call counts.
    pub(super) fn start(&mut self, now: Timestamp) {
        self.started.get_or_insert(now);
    }

    pub(super) fn on_report(&mut self, now: Timestamp) {
        let gap = self.silent_for(now).max(TimeDelta::ZERO);
        let (elapsed, weight) = match self.timeouts(now) {
            // It may only have started late.
            None => (gap, gap.min(SLOW)),
            Some(0) => (gap, gap),
            // A silence is not the peer's usual interval.
            Some(_) => (self.interval * 2.0, TimeDelta::ZERO),
        };
        let signed = if elapsed < SLOW { -weight } else { weight };
        self.slow_time = self.slow_time * decay(weight, PACE_MEMORY) + signed;
        self.last_report = Some(now);
        self.interval = (self.interval * 0.8).max(elapsed).min(LONGEST_INTERVAL);
        self.regular = (self.regular - elapsed / 2.0).max(self.interval);
    }

    /// The report that came at `now` is judged.
    pub(super) fn on_reading(&mut self, now: Timestamp) {
        let before = self.next.map(|next| next.after).or(self.started);
        if self.gaps.len() == GAPS {
            self.gaps.pop_front();
        }
        // An outage must not push the next probes past all reports.
        let longest = self.interval * 2.0 + SLOW;
        let gap = now - before.unwrap_or(now);
        self.gaps.push_back(gap.clamp(TimeDelta::ZERO, longest));
        let [least, most] = match self.timer() {
            Some(period) => [period, period + PUNCTUAL],
            // RFC 3550 draws each gap from half to one and a half times the mean.
            None => {
                let mean = self.gaps.iter().copied().sum::<TimeDelta>() / self.gaps.len() as f64;
                [mean * 0.5, mean * 1.5]
            }
        };
        self.next = Some(Expected {
            after: now,
            earliest: now + least,
            latest: now + most,
        });
    }

    /// The period of a timer that most of the gaps agree on.
    fn timer(&self) -> Option<TimeDelta> {
        let count = self.gaps.len();
        let is_usual = |gap: &TimeDelta| {
            let slack = PUNCTUAL.max(*gap * if count == 2 { FIRST_GAP } else { 0.0 });
            // A lost report makes a gap of two periods.
            let agrees = |other: &&TimeDelta| {
                (**other - *gap).abs() <= slack || (**other - *gap * 2.0).abs() <= PUNCTUAL
            };
            self.gaps.iter().filter(agrees).count() > (count / 2).max(1)
        };
        let latest = self.gaps.iter().copied().rfind(is_usual)?;
        let is_half = |gap: &TimeDelta| (latest - *gap * 2.0).abs() <= PUNCTUAL;
        self.gaps.iter().copied().rfind(is_half).or(Some(latest))
    }

    pub(super) fn next_report(&self) -> Option<Expected> {
        self.next
    }

    pub(super) fn is_slow(&self) -> bool {
        self.slow_time > TimeDelta::ZERO
    }

    /// The time since the last report, or since the start.
    pub(super) fn silent_for(&self, now: Timestamp) -> TimeDelta {
        now - self.last_report.or(self.started).unwrap_or(now)
    }

    /// How many times three intervals have passed since the last report. `None` before the first.
    pub(super) fn timeouts(&self, now: Timestamp) -> Option<u32> {
        let timeout = (self.regular * 3.0).max(secs(1));
        Some(((now - self.last_report?) / timeout) as u32)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// After reports with these gaps, in milliseconds.
    fn after(gaps: &[i64]) -> (Cadence, Timestamp) {
        let (mut cadence, mut now) = (Cadence::default(), at(0));
        cadence.start(now);
        for gap in gaps {
            now += millis(*gap);
            cadence.on_report(now);
            cadence.on_reading(now);
        }
        (cadence, now)
    }

    fn window(gaps: &[i64]) -> [TimeDelta; 2] {
        let (cadence, now) = after(gaps);
        let next = cadence.next_report().unwrap();
        [next.earliest - now, next.latest - now]
    }

    #[test]
    fn a_timer_is_known_from_the_second_report_and_outlasts_a_lost_one() {
        assert_eq!(window(&[4500]), [2250, 6750].map(millis));
        assert_eq!(window(&[4500, 5000]), [5000, 5100].map(millis));
        assert_eq!(window(&[5000, 5020, 10_000]), [5020, 5120].map(millis));
        assert_eq!(window(&[5000, 10_000, 10_000]), [5000, 5100].map(millis));
    }

    #[test]
    fn random_gaps_give_the_whole_range() {
        assert_eq!(window(&[3000, 7000, 5000]), [2500, 7500].map(millis));
    }

    #[test]
    fn a_volley_does_not_make_a_phone_quick_nor_an_outage_a_quick_peer_slow() {
        assert!(
            after(&[[5000; 2].as_slice(), &[100; 20]].concat())
                .0
                .is_slow()
        );
        assert!(!after(&[[250; 40].as_slice(), &[4000]].concat()).0.is_slow());
    }
}
