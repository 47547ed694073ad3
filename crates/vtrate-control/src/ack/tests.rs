use super::*;
use crate::testing::*;

/// A controller that has measured a link of 2M, and has carried that.
fn on_2m(tradeoff: Tradeoff) -> Ack {
    let mut ack = Ack::new(at(0), mbps(2.0), tradeoff);
    ack.backlog.on_report(millis(100));
    ack
}

fn decide(ack: &mut Ack, time: i64) -> Decision {
    ack.decide(
        at(time),
        &SenderState::new(millis(33)),
        RateLimits::default(),
    )
}

fn rate_and_reason(ack: &mut Ack, time: i64) -> (Bitrate, Reason) {
    let decision = decide(ack, time);
    (decision.target, decision.reason)
}

fn with_in_flight(packets: i64) -> Ack {
    let mut ack = on_2m(Tradeoff::Balanced);
    (0..packets).for_each(|id| ack.on_sent(&sent(id, 0)));
    ack
}

#[test]
fn an_empty_link_is_nearly_filled_and_frames_leave_as_faster_pairs() {
    let decision = decide(&mut with_in_flight(0), 0);
    assert_eq!(
        (decision.target, decision.reason),
        (kbps(1920.0), Reason::Steady)
    );
    assert_eq!((decision.pacing, decision.min_packets), (kbps(3440.0), 2));
}

#[test]
fn a_backlog_is_drained_by_an_undershoot() {
    let (rate, reason) = rate_and_reason(&mut with_in_flight(11), 0);
    assert_within!(rate, kbps(1075.0)..kbps(1080.0));
    assert_eq!(reason, Reason::Undershoot);
}

#[test]
fn only_a_backlog_of_over_half_a_second_takes_the_rate_under_the_minimum() {
    assert_eq!(decide(&mut with_in_flight(100), 0).target, kbps(150.0));
    assert_eq!(
        decide(&mut with_in_flight(200), 0).target,
        RateLimits::LOWEST
    );
}

#[test]
fn the_rate_stays_within_reach_of_what_was_proven() {
    let ack = Ack::new(at(0), kbps(300.0), Tradeoff::Balanced);
    let mut sender = SenderState::new(millis(33));
    let rises = [20, 200, 900].map(|rtt| {
        sender.rtt = Some(millis(rtt));
        ack.rise(&sender).0
    });
    assert_eq!(rises, [600.0, 500.0, 450.0].map(kbps));
}

#[test]
fn the_apps_maximum_and_a_ceiling_name_themselves() {
    let mut fast = Ack::new(at(0), mbps(9.0), Tradeoff::Balanced);
    assert_eq!(rate_and_reason(&mut fast, 0), (mbps(2.5), Reason::MaxRate));
    fast.ceiling = Some(Ceiling::new(at(0), mbps(1.0), Reason::Loss, None));
    assert_eq!(rate_and_reason(&mut fast, 0), (kbps(900.0), Reason::Loss));
}

#[test]
fn beside_a_competitor_the_backlog_is_not_drained() {
    let mut ack = with_in_flight(50);
    ack.aimd = Some(Aimd::new(at(0), mbps(2.0)));
    assert_eq!(
        rate_and_reason(&mut ack, 0),
        (kbps(1200.0), Reason::Competing)
    );
}

#[test]
fn overdue_feedback_fades_the_rate_then_stops_the_video_and_sends_keep_alives() {
    let mut ack = with_in_flight(1);
    assert_eq!(
        rate_and_reason(&mut ack, 150),
        (kbps(1920.0), Reason::Steady)
    );
    let fading = decide(&mut ack, 210);
    assert_within!(fading.target, kbps(255.0)..kbps(265.0));
    assert_eq!(
        (fading.reason, fading.capture),
        (Reason::NoFeedback, Capture::Encode)
    );

    let probes_in_a_second = [250, 10_000].map(|from| {
        let decisions = (from..from + 1000)
            .step_by(25)
            .map(|time| decide(&mut ack, time));
        let stopped = decisions.inspect(|it| assert_eq!(it.capture, Capture::Skip));
        stopped.filter_map(|it| it.probe).count()
    });
    assert_eq!(probes_in_a_second, [39, 5]);
}

#[test]
fn delay_spikes_cost_rate_as_the_tradeoff_says() {
    let used = [Tradeoff::Delay, Tradeoff::Balanced, Tradeoff::Quality].map(|tradeoff| {
        let mut ack = on_2m(tradeoff);
        assert_eq!(ack.utilization(), 1.0);
        for _ in 0..3 {
            (ack.spikes).on_report(at(0), TimeDelta::ZERO, secs(1), TimeDelta::ZERO);
        }
        (ack.utilization() * 100.0).round()
    });
    assert_eq!(used, [25.0, 47.0, 76.0]);
}
