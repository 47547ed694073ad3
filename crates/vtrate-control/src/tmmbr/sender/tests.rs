use super::*;
use crate::PeerLimit;
use crate::testing::*;

struct Call {
    sender: Sender,
    state: SenderState,
    now: i64,
    decision: Decision,
}

impl Call {
    /// After two seconds at a requested 2M.
    fn at_2m(after_drop: AfterDrop) -> Self {
        let mut call = Self {
            sender: Sender::new(RateLimits::default(), after_drop),
            state: SenderState::new(millis(25)),
            now: 0,
            decision: Decision::new(Bitrate::ZERO, Reason::Starting),
        };
        call.reports(100);
        call.asked_for(2000.0);
        call.sends(2000, 1.0);
        call
    }

    fn observe(&mut self, observation: Observation<'_>) -> (Bitrate, Reason) {
        self.sender.observe(at(self.now), &observation);
        self.decision = self.sender.decide(at(self.now), &self.state);
        (self.decision.target, self.decision.reason)
    }

    fn asked_for(&mut self, rate: f64) -> (Bitrate, Reason) {
        self.observe(Observation::PeerLimit(Some(PeerLimit::new(kbps(rate)))))
    }

    fn reports(&mut self, rtt: i64) -> (Bitrate, Reason) {
        let mut report = ReceiverReport::new(percent(0.0), TimeDelta::ZERO);
        (report.rtt, report.sender_report_sent) = (Some(millis(rtt)), Some(at(self.now - rtt)));
        self.observe(Observation::Report(report))
    }

    /// Sends `share` of the target for `span`.
    fn sends(&mut self, span: i64, share: f64) -> (Bitrate, Reason) {
        let step = |_| {
            self.now += 25;
            let mut packet = sent(self.now, self.now);
            packet.size = self.decision.target * share * millis(25);
            self.observe(Observation::Sent(packet))
        };
        (0..span / 25).map(step).reduce(|_, last| last).unwrap()
    }
}

#[test]
fn a_lower_request_is_undershot_until_the_backlog_has_drained() {
    let mut call = Call::at_2m(AfterDrop::default());
    assert_eq!(call.asked_for(1000.0), (kbps(500.0), Reason::Undershoot));
    assert_eq!(call.decision.pacing, mbps(2.0));
    // 300 ms of 1M too much, drained at 500k.
    assert_eq!(call.sends(575, 1.0), (kbps(500.0), Reason::Undershoot));
    assert_eq!(call.sends(50, 1.0), (mbps(1.0), Reason::PeerLimit));
}

#[test]
fn the_baseline_goes_straight_to_the_request() {
    let mut call = Call::at_2m(AfterDrop::Follow);
    assert_eq!(call.asked_for(1000.0), (mbps(1.0), Reason::PeerLimit));
}

#[test]
fn a_round_trip_at_its_base_ends_the_undershoot_if_it_was_taken_after_the_drop() {
    let mut call = Call::at_2m(AfterDrop::default());
    call.asked_for(1000.0);
    assert_eq!(call.reports(100).1, Reason::Undershoot);
    call.sends(200, 1.0);
    assert_eq!(call.reports(100), (mbps(1.0), Reason::PeerLimit));
}

#[test]
fn a_request_covers_the_video_and_stops_at_the_apps_maximum() {
    let mut call = Call::at_2m(AfterDrop::default());
    call.state.audio_rate = kbps(50.0);
    call.sends(25, 1.0);
    assert_eq!(call.asked_for(2100.0), (kbps(2150.0), Reason::PeerLimit));
    assert_eq!(call.asked_for(9000.0), (mbps(2.5), Reason::MaxRate));
    let lower = RateLimits::default().capped(kbps(700.0));
    assert_eq!(
        call.observe(Observation::Limits(lower)),
        (kbps(700.0), Reason::MaxRate)
    );
}

#[test]
fn an_app_that_sends_little_is_the_limit_and_has_no_backlog_to_drain() {
    let mut call = Call::at_2m(AfterDrop::default());
    assert_eq!(call.sends(3000, 0.3), (mbps(2.0), Reason::AppLimited));
    assert_eq!(call.asked_for(1000.0).0, mbps(1.0));
}

#[test]
fn a_lifted_limit_keeps_the_rate_and_a_restarted_peer_resets_it() {
    let mut call = Call::at_2m(AfterDrop::default());
    assert_eq!(
        call.observe(Observation::PeerLimit(None)),
        (mbps(2.0), Reason::Steady)
    );
    assert_eq!(
        call.observe(Observation::PeerRestarted),
        (kbps(150.0), Reason::Starting)
    );
    assert_eq!(call.sends(8100, 1.0), (kbps(150.0), Reason::NoFeedback));
}
