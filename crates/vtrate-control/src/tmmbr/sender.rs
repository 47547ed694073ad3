//! The `tmmbr` and `no-undershoot` controllers: the side that follows TMMBRs.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis};

use super::requests::{AfterDrop, Before, Requests};
use crate::hint::Hints;
use crate::receiver_reports::ReceiverReports;
use crate::send_log::SendLog;
use crate::throughput::{Throughput, decay};
use crate::{
    Controller, Decision, LinkHint, Observation, RateLimits, Reason, ReceiverReport, SenderState,
    Signal,
};

/// How long the rate that is really sent is averaged over.
const SENDING_SPAN: TimeDelta = millis(500);
/// An app that sends less than this share of a request is what limits the rate.
const UNUSED: f64 = 0.6;
/// The share of a hinted rate that is used. Reports come too rarely to drain a queue in time.
const HINT_USED: f64 = 0.9;

/// Follows the peer's requests. Receiver reports set the rate while there is no request, and lower
/// it under one that the link does not carry.
#[derive(Clone, Debug)]
pub(crate) struct Sender {
    limits: RateLimits,
    after_drop: AfterDrop,
    requests: Requests,
    reports: ReceiverReports,
    log: SendLog,
    sending: Throughput,
    /// What was sent since the last decision, and when that was.
    unmetered: (DataSize, Option<Timestamp>),
    hints: Hints,
}

impl Sender {
    pub(crate) fn new(limits: RateLimits, after_drop: AfterDrop) -> Self {
        Self {
            limits,
            after_drop,
            requests: Requests::new(limits, after_drop),
            reports: ReceiverReports::new(limits),
            log: SendLog::default(),
            sending: Throughput::default(),
            unmetered: (DataSize::ZERO, None),
            hints: Hints::default(),
        }
    }

    /// Takes over from another controller that was sending at `rate`.
    pub(crate) fn take_over(&mut self, now: Timestamp, rate: Bitrate) {
        self.reports.restart_at(now, rate);
    }

    fn sending(&self) -> Bitrate {
        self.sending.rate().unwrap_or_default()
    }

    /// A volley of feedback from a slow phone does not count.
    fn is_attentive(&self) -> bool {
        self.requests.is_attentive() && !self.reports.are_rare()
    }

    fn on_report(&mut self, now: Timestamp, report: &ReceiverReport) {
        let progress = report.highest_seq.and_then(|seq| self.log.on_report(seq));
        self.requests.on_report(now, report, progress);
        let allowed = self.requests.rate(now).map(|_| self.requests.allowed());
        self.reports.on_report(now, report, progress, allowed);
        if self.is_attentive() {
            // Its requests alone set the rate, until its reports stop.
            self.take_over(now, self.requests.allowed());
        }
    }

    /// Returns whether it was news.
    pub(crate) fn take_hint(&mut self, now: Timestamp, hint: LinkHint) -> bool {
        if !self.hints.is_news(hint) {
            return false;
        }
        match hint {
            LinkHint::Rate(rate) => self.take_over(now, self.limits.clamp(rate * HINT_USED)),
            LinkHint::RouteChanged => {
                self.reports = self.reports.afresh();
                self.requests.on_route_changed();
            }
        }
        true
    }

    fn on_request(&mut self, now: Timestamp, video: Bitrate) {
        let (target, sending) = (self.rate(now).0, self.sending());
        (self.requests).on_request(now, video, Before { target, sending });
        match self.is_attentive() {
            true => self.take_over(now, self.requests.allowed()),
            false => self.reports.on_request(now, self.requests.allowed()),
        }
    }

    fn rate(&self, now: Timestamp) -> (Bitrate, Reason) {
        let (mut reported, mut requested) = (self.reports.rate(now), self.requests.rate(now));
        if let Some(steady) = requested.and(self.reports.while_measured(now)) {
            reported = steady;
            requested = Some((self.requests.allowed(), Reason::PeerLimit));
        }
        (requested.filter(|(rate, _)| *rate <= reported.0)).unwrap_or(reported)
    }
}

impl Controller for Sender {
    fn observe(&mut self, now: Timestamp, observation: &Observation<'_>) {
        match observation {
            Observation::Sent(packet) => {
                self.unmetered.0 += packet.size;
                self.log.on_sent(packet);
                self.reports.on_sent(packet);
            }
            Observation::Report(report) => self.on_report(now, report),
            Observation::PeerLimit(Some(limit)) => self.on_request(now, limit.rate),
            Observation::PeerLimit(None) => {
                if let Some(allowed) = self.requests.lift() {
                    self.take_over(now, self.reports.rate(now).0.min(allowed));
                }
            }
            Observation::Limits(limits) => {
                self.limits = *limits;
                self.requests.set_limits(*limits);
                self.reports.set_limits(*limits);
            }
            Observation::PeerRestarted => {
                let reports = self.reports.afresh();
                *self = Self {
                    reports,
                    ..Self::new(self.limits, self.after_drop)
                };
            }
            Observation::Refused(size) => self.reports.on_refused(now, *size),
            Observation::PeerBandwidth(named) => self.reports.set_named_bandwidth(*named),
            Observation::Hint(hint) => {
                self.take_hint(now, *hint);
            }
            Observation::Feedback(_) => {}
        }
    }

    fn decide(&mut self, now: Timestamp, sender: &SenderState) -> Decision {
        self.requests.on_sender(now, sender);
        let (size, since) = std::mem::replace(&mut self.unmetered, (DataSize::ZERO, Some(now)));
        let time = now - since.unwrap_or(now);
        self.sending
            .blend(decay(time, SENDING_SPAN), Throughput { size, time });
        let (target, reason) = match self.rate(now) {
            (rate, Reason::PeerLimit) if self.sending() < rate * UNUSED => {
                (rate, Reason::AppLimited)
            }
            (rate, _) if rate >= self.limits.max() => (self.limits.max(), Reason::MaxRate),
            other => other,
        };
        self.reports.on_target(now, target);
        let mut decision = Decision::new(target, reason);
        self.requests.shape(now, &mut decision);
        decision
    }

    fn signal(&self) -> Signal {
        Signal::Requests
    }
}

#[cfg(test)]
mod tests;
