//! Inputs that have broken other rate controllers.

use vtrate_proto::{PacketKind, Transmit};

use crate::prelude::*;

const CONTROLLERS: [ControllerKind; 2] = [ControllerKind::Ack, ControllerKind::Tmmbr];

fn under(kind: ControllerKind, scenario: &Scenario, duration: TimeDelta) -> Outcome {
    scenario
        .clone()
        .lasting(duration)
        .simulate()
        .controller(kind)
        .once()
}

#[test]
fn an_unused_target_stays_within_twice_what_arrives() {
    let scenario = Scenario::link(mbps(10.0))
        .call(Call::new().max_rate(mbps(10.0)))
        .encoder(ModelEncoder::new().cap(kbps(800.0)));
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(120));
        let sent = call.send_rate(secs(20)..secs(120));
        assert_within!(sent, kbps(800.0)..kbps(880.0));
        assert_within!(call.target(secs(110)..secs(120)), sent..sent * 2.1);
        assert_eq!(call.sender.rate.reason, Reason::AppLimited);
    }
}

#[test]
fn an_encoder_that_makes_70_percent_does_not_sink_the_rate() {
    let scenario = Scenario::link(mbps(5.0)).encoder(ModelEncoder::new().fill(0.7));
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(60));
        assert_within!(call.target(secs(30)..secs(60)), mbps(2.4)..=mbps(2.5));
    }
}

#[test]
fn a_link_under_the_minimum_skips_frames_and_recovers() {
    let scenario = Scenario::link(mbps(1.0))
        .at(secs(15), kbps(80.0))
        .at(secs(25), mbps(1.0));
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(45));
        let slow = secs(20)..secs(25);
        let skipped: u64 = call
            .during(slow.clone())
            .iter()
            .map(|s| s.frames.skipped)
            .sum();
        assert_within!(skipped, 50..145);
        assert_within!(call.send_rate(slow.clone()), kbps(30.0)..kbps(90.0));
        assert_within!(call.max_frame_delay(slow), ..secs(1));
        assert_within!(call.time_to_reach(kbps(850.0), secs(25)), secs(1)..secs(10));
    }
}

#[test]
fn one_lossy_report_costs_at_most_half_the_rate() {
    let lossy = Conditions::new().loss(percent(20.0));
    let scenario = Scenario::link(mbps(1.0)).during(secs(20)..secs(21), Direction::Forward, lossy);
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(40));
        let lowest = call
            .during(secs(20)..secs(30))
            .iter()
            .map(|s| s.target)
            .min()
            .unwrap();
        assert_within!(lowest, call.target(secs(15)..secs(20)) / 2.0..mbps(1.0));
        assert_within!(call.send_rate(secs(30)..secs(40)), kbps(880.0)..mbps(1.0));
    }
}

#[test]
fn an_encoder_that_ignores_its_budget_cannot_age_the_send_queue() {
    let scenario = Scenario::link(mbps(2.0))
        .call(Call::new().max_rate(kbps(300.0)))
        .encoder(ModelEncoder::new().fixed(mbps(1.0)));
    let call = scenario.run(secs(30));
    let oldest = call
        .samples
        .iter()
        .map(|sample| sample.pacer_delay)
        .max()
        .unwrap();
    assert_within!(oldest, ..secs(1));
    assert_within!(call.send_rate(secs(5)..secs(30)), kbps(200.0)..kbps(330.0));
    let sent = &call.sender.sent;
    assert_within!(sent.frames_skipped + sent.frames_dropped, 550..800);
}

#[test]
#[ignore = "simulates four hours of calls"]
fn clocks_that_drift_for_an_hour_change_nothing() {
    for (kind, ppm) in CONTROLLERS
        .into_iter()
        .flat_map(|kind| [(kind, 100.0), (kind, -100.0)])
    {
        let scenario = Scenario::link(kbps(600.0)).flow(Flow::new().drift_ppm(ppm));
        let call = under(kind, &scenario, secs(3600));
        let [first, last] = [secs(60)..secs(120), secs(3540)..secs(3600)];
        assert_within!(call.send_rate(last.clone()), kbps(540.0)..kbps(600.0));
        assert_within!(call.max_queue_delay(last.clone()), ..millis(50));
        let depth = |time| {
            call.during(time)
                .iter()
                .map(|s| s.playout_delay)
                .max()
                .unwrap()
        };
        assert_within!(depth(last) - depth(first), millis(-15)..millis(15));
    }
}

#[test]
fn feedback_that_never_starts_leaves_the_start_rate() {
    let deaf = Conditions::new().loss(Share::ONE);
    let scenario = Scenario::link(mbps(2.0)).with(Direction::Return, deaf);
    let scenario = scenario.call(Call::new().start_rate(kbps(400.0)));
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(30));
        assert_within!(call.send_rate(secs(10)..secs(30)), kbps(380.0)..kbps(430.0));
        assert_eq!(call.sender.rate.reason, Reason::NoFeedback);
    }
}

#[test]
fn feedback_that_stops_lowers_the_rate_until_it_is_back() {
    let deaf = Conditions::new().loss(Share::ONE);
    let scenario = Scenario::link(mbps(2.0)).during(secs(20)..secs(40), Direction::Return, deaf);
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(60));
        assert_within!(call.send_rate(secs(30)..secs(35)), kbps(1.0)..kbps(200.0));
        // Only RTCP is left once the circuit breaker has tripped.
        assert_within!(call.send_rate(secs(36)..secs(40)), kbps(1.0)..kbps(4.0));
        let reasons = [33, 38].map(|at| call.during(secs(at)..secs(at + 1))[0].reason);
        assert_eq!(reasons, [Reason::NoFeedback, Reason::Stopped].map(Some));
        assert_within!(call.send_rate(secs(52)..secs(60)), mbps(1.7)..mbps(2.0));
    }
}

#[test]
fn per_packet_feedback_that_stops_alone_hands_over_to_reports() {
    struct Filter;
    impl Observer for Filter {
        fn sends(&mut self, now: Timestamp, _: usize, _: Way, packet: &Transmit) -> bool {
            packet.kind != PacketKind::Feedback || now.since_origin() < secs(15)
        }
    }
    let simulation = Scenario::link(mbps(1.0)).lasting(secs(50)).simulate();
    let call = simulation.start().unwrap().finish(&mut Filter).unwrap();
    assert_within!(call.send_rate(secs(30)..secs(50)), kbps(600.0)..mbps(1.05));
}

#[test]
fn packets_held_for_seconds_and_released_at_once_do_not_raise_the_rate() {
    let hold = Conditions::new().hold(true);
    let scenario = Scenario::link(mbps(1.0)).during(secs(20)..secs(23), Direction::Forward, hold);
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(45));
        assert_within!(call.max_queue_delay(secs(23)..secs(45)), ..millis(150));
        assert_within!(call.send_rate(secs(35)..secs(45)), kbps(800.0)..mbps(1.0));
    }
}

#[test]
fn a_route_that_was_shorter_for_a_while_does_not_sink_a_call_of_small_frames() {
    let shorter = Conditions::new().delay(millis(5));
    let small = Call::new()
        .min_rate(kbps(60.0))
        .frame_rate(FrameRate::new(60, 1).unwrap());
    let link = Scenario::link(mbps(2.0)).rtt(millis(160)).call(small);
    let call = link
        .during(secs(5)..secs(6), Direction::Forward, shorter)
        .run(secs(25));
    assert_within!(call.send_rate(secs(18)..secs(25)), mbps(1.7)..mbps(2.0));
}

#[test]
fn a_longer_route_is_not_taken_for_a_queue() {
    let longer = Conditions::new().delay(millis(150));
    let scenario = Scenario::link(mbps(1.5)).from(secs(20), Direction::Forward, longer);
    for kind in CONTROLLERS {
        let call = under(kind, &scenario, secs(50));
        assert_within!(call.send_rate(secs(35)..secs(50)), mbps(1.3)..mbps(1.5));
        assert_within!(call.max_queue_delay(secs(35)..secs(50)), ..millis(50));
    }
}
