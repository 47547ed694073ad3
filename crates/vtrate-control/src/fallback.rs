//! Steering by the best signal that the peer sends.

use std::borrow::Cow;

use vtrate_units::{Bitrate, TimeDelta, Timestamp, secs};

use crate::ack::{Ack, Tradeoff, first_pacing};
use crate::tmmbr::{self, AfterDrop};
use crate::{
    Controller, Decision, LinkHint, Observation, PacketResult, RateLimits, Reason, SenderState,
};

/// Per-packet feedback has ended once reports have come without it for this long.
const ENDED: TimeDelta = secs(2);

/// Per-packet feedback while it comes; else TMMBR; else receiver reports.
///
/// When that feedback ends, the others go on from half the proven rate, until the next comes.
#[derive(Debug)]
pub(crate) struct Fallback {
    limits: RateLimits,
    tradeoff: Tradeoff,
    after_drop: AfterDrop,
    ack: Option<Ack>,
    tmmbr: tmmbr::Sender,
    peer_limit: Bitrate,
    last: Decision,
    last_feedback: Timestamp,
    /// The first report since then that shows the path to work both ways.
    bare_report: Option<Timestamp>,
    /// Packets that left before this took another route.
    route_since: Timestamp,
}

impl Fallback {
    pub(crate) fn new(limits: RateLimits, tradeoff: Tradeoff, after_drop: AfterDrop) -> Self {
        Self {
            limits,
            tradeoff,
            after_drop,
            ack: None,
            tmmbr: tmmbr::Sender::new(limits, after_drop),
            peer_limit: Bitrate::MAX,
            last: Decision::new(limits.start(), Reason::Starting),
            last_feedback: Timestamp::ZERO,
            bare_report: None,
            route_since: Timestamp::ZERO,
        }
    }

    fn on_feedback(&mut self, now: Timestamp, results: &[PacketResult]) {
        (self.last_feedback, self.bare_report) = (now, None);
        let on_route = |it: &PacketResult| it.sent.at >= self.route_since;
        let results: Cow<'_, [PacketResult]> = match results.iter().all(on_route) {
            true => results.into(),
            false => results.iter().copied().filter(on_route).collect(),
        };
        if !results.is_empty() {
            self.ack
                .get_or_insert_with(|| Ack::new(now, self.last, self.tradeoff))
                .on_feedback(now, &results);
        }
    }

    fn on_hint(&mut self, now: Timestamp, hint: LinkHint) {
        match (hint, &mut self.ack) {
            (LinkHint::Rate(rate), Some(ack)) => ack.on_hint(now, rate),
            (LinkHint::Rate(_), None) => {}
            (LinkHint::RouteChanged, _) => {
                (self.ack, self.route_since) = (None, now);
                (self.last.target, self.last.reason) = (self.limits.start(), Reason::Starting);
            }
        }
    }
}

impl Controller for Fallback {
    fn observe(&mut self, now: Timestamp, observation: &Observation<'_>) {
        match observation {
            Observation::Sent(packet) => {
                if let Some(ack) = &mut self.ack {
                    ack.on_sent(packet);
                }
            }
            Observation::Feedback(results) => self.on_feedback(now, results),
            Observation::Report(report) => {
                let sent = report.sender_report_sent.unwrap_or(now);
                if self
                    .ack
                    .as_ref()
                    .is_some_and(|ack| ack.is_overdue(now, ENDED / 4.0))
                    && sent > self.last_feedback
                    && sent - *self.bare_report.get_or_insert(sent) >= ENDED
                    && let Some(ack) = self.ack.take()
                {
                    self.tmmbr.take_over(now, ack.proven_rate() / 2.0);
                }
            }
            Observation::PeerLimit(limit) => {
                self.peer_limit = limit.map_or(Bitrate::MAX, |limit| limit.rate);
            }
            Observation::Limits(limits) => self.limits = *limits,
            Observation::Hint(hint) => {
                if self.tmmbr.take_hint(now, *hint) {
                    self.on_hint(now, *hint);
                }
                return;
            }
            Observation::PeerRestarted => {
                // It keeps what the signalling said, and forgets the rest below.
                let tmmbr = self.tmmbr.clone();
                *self = Self {
                    tmmbr,
                    ..Self::new(self.limits, self.tradeoff, self.after_drop)
                };
            }
            // Per-packet feedback has shown the queue long before a socket's buffer is full.
            Observation::Refused(_) | Observation::PeerBandwidth(_) => {}
        }
        self.tmmbr.observe(now, observation);
    }

    fn decide(&mut self, now: Timestamp, sender: &SenderState) -> Decision {
        let mut decision = match &mut self.ack {
            Some(ack) => ack.decide(now, sender, self.limits),
            None => self.tmmbr.decide(now, sender),
        };
        if decision.reason == Reason::Starting {
            decision.pacing = first_pacing(sender, self.limits)
                .map_or(decision.pacing, |it| it.max(decision.pacing));
            // On a new route `ack` is back with the first feedback, which also brings the first marks.
            decision.marks = self.last.marks;
        }
        let peer_limit = self.peer_limit + sender.audio_rate;
        if decision.target > peer_limit {
            (decision.target, decision.reason) = (peer_limit, Reason::PeerLimit);
        }
        self.last = decision;
        decision
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;
    use crate::{PeerLimit, ReceiverReport};

    fn new() -> Fallback {
        let limits = RateLimits::new(kbps(100.0), kbps(800.0), mbps(2.5)).unwrap();
        Fallback::new(limits, Tradeoff::Balanced, AfterDrop::default())
    }

    fn after(
        controller: &mut Fallback,
        time: i64,
        observation: Observation<'_>,
    ) -> (Bitrate, Reason) {
        controller.observe(at(time), &observation);
        let decision = controller.decide(at(time), &SenderState::new(millis(33)));
        (decision.target, decision.reason)
    }

    fn with_feedback() -> Fallback {
        let (mut controller, results) = (new(), [arrived(sent(0, 0), 50)]);
        let taken_over = after(&mut controller, 100, Observation::Feedback(&results));
        assert_eq!(taken_over, (kbps(768.0), Reason::Steady));
        controller
    }

    fn limit(rate: f64) -> Observation<'static> {
        Observation::PeerLimit(Some(PeerLimit::new(kbps(rate))))
    }

    #[test]
    fn a_request_sets_the_rate_without_feedback_and_only_caps_it_with() {
        assert_eq!(after(&mut new(), 100, limit(2000.0)).0, mbps(2.0));
        assert_eq!(
            after(&mut with_feedback(), 100, limit(2000.0)).0,
            kbps(768.0)
        );
        let capped = after(&mut with_feedback(), 100, limit(300.0));
        assert_eq!(capped, (kbps(300.0), Reason::PeerLimit));
    }

    #[test]
    fn reports_that_go_on_without_feedback_take_over_at_half_the_proven_rate() {
        let mut controller = with_feedback();
        controller.observe(at(110), &Observation::Sent(sent(1, 110)));
        let report = || Observation::Report(ReceiverReport::new(percent(7.0), TimeDelta::ZERO));
        for time in [1000, 2000] {
            assert_eq!(after(&mut controller, time, report()).1, Reason::NoFeedback);
        }
        assert_eq!(
            after(&mut controller, 3000, report()),
            (kbps(400.0), Reason::Steady)
        );
        assert!(controller.ack.is_none());

        let results = [arrived(sent(2, 3000), 3050)];
        assert_eq!(
            after(&mut controller, 3100, Observation::Feedback(&results)).0,
            kbps(384.0)
        );
    }

    fn hint(rate: f64) -> Observation<'static> {
        Observation::Hint(LinkHint::Rate(kbps(rate)))
    }

    #[test]
    fn a_hinted_rate_counts_with_or_without_feedback_but_not_when_repeated() {
        assert_eq!(after(&mut new(), 100, hint(2000.0)).0, kbps(1800.0));
        let mut controller = with_feedback();
        assert_eq!(after(&mut controller, 100, hint(2000.0)).0, kbps(1920.0));
        assert_eq!(after(&mut controller, 100, hint(1800.0)).0, kbps(1920.0));
        assert_eq!(after(&mut controller, 100, hint(500.0)).0, kbps(480.0));
    }

    #[test]
    fn a_new_route_starts_afresh_and_feedback_on_the_old_one_is_ignored() {
        let mut controller = with_feedback();
        after(&mut controller, 100, hint(2000.0));
        let fresh = after(
            &mut controller,
            200,
            Observation::Hint(LinkHint::RouteChanged),
        );
        assert_eq!(fresh, (kbps(800.0), Reason::Starting));
        let (old, new) = ([arrived(sent(1, 190), 240)], [arrived(sent(2, 210), 260)]);
        assert_eq!(
            after(&mut controller, 290, Observation::Feedback(&old)),
            fresh
        );
        let taken_over = after(&mut controller, 310, Observation::Feedback(&new));
        assert_eq!(taken_over, (kbps(768.0), Reason::Steady));
    }

    #[test]
    fn the_first_frames_leave_fast_enough_to_show_the_maximum_unless_much_waits() {
        let pacing = |queued| {
            let sender = SenderState {
                queued,
                ..SenderState::new(millis(33))
            };
            new().decide(at(0), &sender).pacing
        };
        assert_eq!([0, 9000].map(bytes).map(pacing), [4.0, 1.6].map(mbps));
    }

    #[test]
    fn a_restarted_peer_starts_the_call_afresh() {
        let mut controller = with_feedback();
        after(&mut controller, 100, limit(300.0));
        let fresh = after(&mut controller, 200, Observation::PeerRestarted);
        assert_eq!(fresh, (kbps(800.0), Reason::Starting));
    }
}
