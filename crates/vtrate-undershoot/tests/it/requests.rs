use std::num::NonZeroU8;

use vtrate_undershoot::{EarlyExits, Evidence, Governor, Phase};
use vtrate_units::{kbps, millis};

use crate::{at, fall};

fn governor() -> Governor {
    Governor::new(kbps(1000.0), kbps(50.0))
}

/// 250k until 800 ms, then 500k.
fn halved(mut governor: Governor) -> Governor {
    governor.on_drop(at(0), fall(1000.0, 500.0, 400));
    governor
}

#[track_caller]
fn assert_profile(governor: &Governor, low_kbps: f64, until_ms: i64, then_kbps: f64) {
    assert_eq!(
        governor.phase(at(until_ms - 1)),
        Phase::Undershoot(kbps(low_kbps))
    );
    assert_eq!(governor.phase(at(until_ms)), Phase::Steady(kbps(then_kbps)));
}

#[test]
fn undershoots_then_sends_the_link_rate() {
    assert_profile(&halved(governor()), 250.0, 800, 500.0);
}

#[test]
fn a_lower_request_adds_its_backlog_to_what_remains() {
    let mut governor = halved(governor());
    // 100 kbit remain and 20 kbit are new; they drain at 400k - 160k.
    governor.on_drop(at(400), fall(500.0, 400.0, 200));
    assert_profile(&governor, 160.0, 900, 400.0);
}

#[test]
fn a_rise_under_a_fifth_leaves_the_undershoot_alone() {
    let mut governor = halved(governor());
    governor.on_rise(at(400), kbps(599.0));
    assert_profile(&governor, 250.0, 800, 599.0);
}

#[test]
fn a_rise_by_a_fifth_raises_and_shortens_it() {
    let mut governor = halved(governor());
    // 150 kbit remain, and drain at 600k - 300k.
    governor.on_rise(at(200), kbps(600.0));
    assert_profile(&governor, 300.0, 700, 600.0);
}

#[test]
fn a_measured_backlog_moves_its_end_either_way_and_starts_none() {
    for (left, end) in [(250, 1400), (50, 600), (0, 400)] {
        let mut governor = halved(governor());
        governor.on_backlog(at(400), kbps(1000.0) * millis(left));
        assert_eq!(governor.phase(at(end)), Phase::Steady(kbps(500.0)));
        assert_eq!(governor.backlog(at(400)), kbps(1000.0) * millis(left));
        if left > 0 {
            assert_profile(&governor, 250.0, end, 500.0);
        }
    }
    let mut governor = halved(governor());
    governor.on_backlog(at(800), kbps(1000.0) * millis(250));
    assert_eq!(governor.phase(at(800)), Phase::Steady(kbps(500.0)));
}

#[test]
fn a_measured_backlog_stretches_the_steps_that_remain() {
    let mut governor = halved(governor().with_steps(NonZeroU8::new(4).unwrap()));
    governor.on_backlog(at(480), governor.backlog(at(480)) * 2.0);
    for (ms, rate) in [(799, 312.5), (800, 375.0)] {
        assert_eq!(governor.phase(at(ms)), Phase::Undershoot(kbps(rate)));
    }
    assert_profile(&governor, 437.5, 2080, 500.0);
}

#[test]
fn a_rise_to_the_old_rate_ends_it() {
    let mut governor = halved(governor());
    governor.on_rise(at(100), kbps(1000.0));
    assert_eq!(governor.phase(at(100)), Phase::Steady(kbps(1000.0)));
}

#[test]
fn a_link_under_the_minimum_skips_frames() {
    let mut governor = Governor::new(kbps(200.0), kbps(150.0));
    governor.on_drop(at(0), fall(200.0, 100.0, 400));
    assert_eq!(governor.phase(at(399)), Phase::Skip);
    assert_eq!(governor.phase(at(400)), Phase::Steady(kbps(100.0)));
}

#[test]
fn smaller_steps_climb_back_to_the_link() {
    let governor = halved(governor().with_steps(NonZeroU8::new(4).unwrap()));
    for (ms, rate) in [(0, 250.0), (320, 312.5), (640, 375.0)] {
        assert_eq!(governor.phase(at(ms)), Phase::Undershoot(kbps(rate)));
    }
    assert_profile(&governor, 437.5, 1280, 500.0);
}

#[test]
fn jitter_ends_it_only_after_staying_low() {
    let exits = EarlyExits::default().on_jitter(millis(5), millis(200));
    let mut governor = halved(governor().with_exits(exits));
    for (ms, jitter) in [(100, 2), (200, 9), (300, 2), (499, 2)] {
        governor.on_evidence(at(ms), Evidence::Jitter(millis(jitter)));
        assert_eq!(governor.phase(at(ms)), Phase::Undershoot(kbps(250.0)));
    }
    governor.on_evidence(at(500), Evidence::Jitter(millis(2)));
    assert_eq!(governor.phase(at(500)), Phase::Steady(kbps(500.0)));
}

#[test]
fn rtt_or_send_queue_near_its_base_ends_it_if_asked_to() {
    let none = EarlyExits::default();
    for (exits, evidence) in [
        (
            none.on_rtt(millis(10)),
            Evidence::RttAboveBase as fn(_) -> _,
        ),
        (none.on_send_queue(millis(10)), Evidence::SendQueueAboveBase),
    ] {
        let mut deaf = halved(governor());
        deaf.on_evidence(at(200), evidence(millis(0)));
        assert_profile(&deaf, 250.0, 800, 500.0);

        let mut governor = halved(governor().with_exits(exits));
        governor.on_evidence(at(100), evidence(millis(11)));
        assert_profile(&governor, 250.0, 800, 500.0);
        governor.on_evidence(at(200), evidence(millis(10)));
        assert_eq!(governor.phase(at(200)), Phase::Steady(kbps(500.0)));
    }
}
