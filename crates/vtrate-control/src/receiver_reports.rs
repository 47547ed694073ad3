//! The last resort: a rate from the loss and round-trip time of receiver reports.

use vtrate_undershoot::rate_to_drain;
use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, millis, percent, secs};

use crate::{MinDelay, RateLimits, Reason, ReceiverReport};

/// Loss above this lowers the rate.
const HEAVY_LOSS: Share = percent(10.0);
/// Loss above this stops the rate from growing.
const SOME_LOSS: Share = percent(5.0);
/// A round trip this far above its base shows a queue.
const QUEUE: TimeDelta = millis(60);
/// Growth per second. A report may be seconds old, so it is slow.
const GROWTH: f64 = 1.08;
/// Each second without a sign of congestion adds this to it.
const BOLDER: f64 = 0.02;
/// Growth per second until the first such sign, and the most after it.
const FIRST_GROWTH: f64 = 1.5;
/// The most that one report changes the rate by, in either direction.
const MOST_CHANGE: f64 = 2.0;
/// How fast the base round trip rises, so that a longer route is accepted in the end.
const BASE_CREEP: f64 = 0.005;
/// Reports still show what led to a request for this long after it.
const ANSWERED: TimeDelta = secs(3);
/// The longest regular interval between reports (RFC 3550, 6.3.1).
const LONGEST_INTERVAL: TimeDelta = millis(7500);

#[derive(Clone, Debug)]
pub(crate) struct ReceiverReports {
    rate: Bitrate,
    reason: Reason,
    growth: f64,
    /// How many requests the peer has made.
    requests: u32,
    base_rtt: MinDelay,
    last_queue: TimeDelta,
    last_report: Option<Timestamp>,
    /// The longest recent time between reports.
    interval: TimeDelta,
    /// The same, fading with time and not with each report. A volley of early feedback says nothing
    /// about how rare the regular reports are.
    regular: TimeDelta,
    /// Reports that come before this still describe the rate before the last cut.
    settled: Timestamp,
}

impl ReceiverReports {
    pub(crate) fn new(rate: Bitrate) -> Self {
        Self {
            rate,
            reason: Reason::Starting,
            growth: FIRST_GROWTH,
            requests: 0,
            base_rtt: MinDelay::default(),
            last_queue: TimeDelta::ZERO,
            last_report: None,
            interval: LONGEST_INTERVAL,
            regular: LONGEST_INTERVAL,
            settled: Timestamp::ZERO,
        }
    }

    /// Goes on from a rate that is known by better means.
    pub(crate) fn restart_at(&mut self, rate: Bitrate) {
        (self.rate, self.reason, self.growth) = (rate, Reason::Steady, GROWTH);
    }

    /// Goes on from the peer's request. The queue and loss that led to it are already answered.
    pub(crate) fn on_request(&mut self, now: Timestamp, rate: Bitrate) {
        self.restart_at(rate);
        self.settled = now + ANSWERED;
        self.requests = self.requests.saturating_add(1);
    }

    /// The round trip with empty queues.
    fn base_rtt(&self) -> Option<TimeDelta> {
        self.base_rtt.get()
    }

    /// How far the round trip of `report` is above the base.
    fn queue(&self, report: &ReceiverReport) -> Option<TimeDelta> {
        Some(report.rtt? - self.base_rtt()?)
    }

    /// `sending` is what the endpoint has really sent of late.
    pub(crate) fn on_report(
        &mut self,
        now: Timestamp,
        report: &ReceiverReport,
        sending: Bitrate,
        limits: RateLimits,
    ) {
        (self.rate, self.reason) = self.rate(now, limits);
        let mut elapsed = self.last_report.map_or(TimeDelta::ZERO, |last| now - last);
        if self.reason == Reason::NoFeedback {
            // The link is unknown again, and the silence is not the peer's usual interval.
            (self.growth, elapsed) = (FIRST_GROWTH, self.interval * 2.0);
        }
        self.last_report = Some(now);
        self.interval = (self.interval * 0.8).max(elapsed).min(LONGEST_INTERVAL);
        self.regular = (self.regular - elapsed / 2.0).max(self.interval);
        if let Some(rtt) = report.rtt {
            self.base_rtt.update(rtt, elapsed * BASE_CREEP);
        }
        let queue = self.queue(report).unwrap_or_default();
        let growing = queue > std::mem::replace(&mut self.last_queue, queue) + millis(2);
        if now < self.settled {
            return;
        }
        // A peer whose requests change watches the queue itself, and without the return path.
        let watched = self.requests > 1;
        let queue = if watched { TimeDelta::ZERO } else { queue };
        let growth = if watched { FIRST_GROWTH } else { self.growth };
        let used = self.rate.min(sending.max(self.rate / MOST_CHANGE));
        let cut = if report.loss > HEAVY_LOSS {
            Some((used * (1.0 - report.loss.get()), Reason::Loss))
        } else if queue > QUEUE && growing {
            let within = (self.interval * 2.0).max(secs(1));
            let drained = rate_to_drain(used * queue, used * 0.9, within);
            Some((drained, Reason::Undershoot))
        } else {
            None
        };
        if let Some((rate, reason)) = cut {
            self.restart_at(rate.max(self.rate / MOST_CHANGE));
            self.reason = reason;
            self.settled = now + report.rtt.unwrap_or_default() + millis(300);
        } else if report.loss > SOME_LOSS || queue > QUEUE / 2.0 {
            self.reason = Reason::Steady;
        } else if self.rate > sending * MOST_CHANGE {
            self.reason = Reason::AppLimited;
        } else {
            self.rate = self.rate * growth.powf(elapsed.secs()).min(MOST_CHANGE);
            self.growth = (self.growth + BOLDER * elapsed.secs()).min(FIRST_GROWTH);
            self.reason = Reason::Probing;
        }
        self.rate = limits.clamp(self.rate);
    }

    /// Once reports have stopped for three intervals, the rate halves with each further three.
    pub(crate) fn rate(&self, now: Timestamp, limits: RateLimits) -> (Bitrate, Reason) {
        let timeout = (self.regular * 3.0).max(secs(1));
        let silences = self.last_report.map_or(0.0, |last| (now - last) / timeout);
        if silences < 1.0 {
            return (limits.clamp(self.rate), self.reason);
        }
        let halved = self.rate / silences.floor().exp2();
        (limits.clamp(halved), Reason::NoFeedback)
    }
}

#[cfg(test)]
mod tests;
