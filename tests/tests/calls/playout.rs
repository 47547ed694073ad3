//! What the jitter buffer waits for in whole calls, and how soon it lets go.

use vtrate_proto::control::Tradeoff;
use vtrate_tests::lossy::Lossy;

use crate::prelude::*;

fn median_delay(call: &Outcome) -> TimeDelta {
    call.summary.display_delay.p50
}

/// A link of 4M that holds its packets for `stall`, `count` times, every 1.5 s from 10 s on.
fn stalling(stall: TimeDelta, count: u32) -> Scenario {
    let steady = Call::new().fixed_rate(mbps(1.0));
    let held = Conditions::new()
        .rate(Bitrate::ZERO)
        .queue(QueueLimit::Size(bytes(1_000_000)));
    let link = Scenario::link(mbps(4.0)).call(steady).lasting(secs(40));
    (0..count).fold(link, |link, index| {
        let from = secs(10) + millis(1500) * f64::from(index);
        link.during(from..from + stall, Direction::Forward, held.clone())
    })
}

#[test]
fn a_clean_link_shows_its_frames_as_they_arrive() {
    for controller in [ControllerKind::Ack, ControllerKind::Tmmbr] {
        let clean = Lossy::new(0.0, 100).scenario().simulate();
        let calls = clean.controller(controller).seeds(10);
        assert_within!(calls.max(median_delay), millis(75)..=millis(95));
        let waited = |call: &Outcome| median_delay(call) - call.summary.frame_delay.p50;
        assert_within!(calls.max(waited), TimeDelta::ZERO..millis(3));
    }
}

#[test]
fn the_picture_is_back_as_soon_as_the_queue_is_gone() {
    let calls = built_in("demo").seeds(10);
    let p95 = calls.max(|call| call.summary.display_delay.p95);
    assert_within!(p95, millis(80)..=millis(150));
    for call in &calls.0 {
        let drained = secs(10) + call.drain_time() + millis(200);
        let age = call.picture_age(drained..drained + secs(1));
        assert_within!(age, millis(70)..millis(115));
    }
}

#[test]
fn one_stall_is_not_waited_for_again() {
    for stall in [millis(100), millis(300), secs(1)] {
        let call = stalling(stall, 1).once();
        let before = call.picture_age(secs(5)..secs(10));
        let after = call.picture_age(secs(12)..secs(14));
        assert_within!(after - before, millis(-2)..millis(2));
    }
}

#[test]
fn stalls_that_keep_coming_are_bridged_until_they_stop() {
    let call = stalling(millis(250), 12).once();
    assert_within!(call.frozen_time(secs(10)..secs(15)), millis(800)..secs(2));
    assert_eq!(call.frozen_time(secs(17)..secs(28)), TimeDelta::ZERO);
    let usual = call.picture_age(secs(5)..secs(10));
    let bridging = call.picture_age(secs(17)..secs(27));
    assert_within!(bridging - usual, millis(70)..millis(150));
    let after = call.picture_age(secs(32)..secs(40));
    assert_within!(after - usual, millis(-2)..millis(2));
}

#[test]
fn the_tradeoff_buys_smoothness_with_delay() {
    let [delay, balanced, quality] =
        [Tradeoff::Delay, Tradeoff::Balanced, Tradeoff::Quality].map(|tradeoff| {
            let link = Lossy::new(0.5, 200).scenario().lasting(secs(60));
            let resent = link.simulate().config(no_parity);
            let calls = resent.config(move |it| it.tradeoff = tradeoff).seeds(5);
            (
                calls.median(|call| call.summary.picture_age.mean),
                calls.median(|call| call.summary.frozen_share),
            )
        });
    assert_within!(balanced.0, delay.0 + millis(20)..quality.0 - millis(20));
    assert_within!(balanced.1, quality.1..delay.1);
}
