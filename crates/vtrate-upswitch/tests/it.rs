//! The worked values and the rules of the receiver's side.

use vtrate_units::{Timestamp, kbps, millis, secs};
use vtrate_upswitch::{Headroom, Ladder, Urgency, drain};

fn headroom(margin_ms: i64, receive_kbps: f64) -> Headroom {
    Headroom {
        margin: millis(margin_ms),
        receive_rate: kbps(receive_kbps),
        rtt: millis(100),
        detection: millis(200),
    }
}

fn at(ms: i64) -> Timestamp {
    Timestamp::at(millis(ms))
}

#[test]
fn worked_step() {
    let headroom = headroom(60, 600.0);
    assert_eq!(headroom.step(), kbps(120.0));
    assert_eq!(headroom.conforming(), kbps(696.0)..=kbps(720.0));
}

#[test]
fn urgency_changes_above_5_and_15_percent() {
    let urgencies = [-20, 15, 16, 45, 46].map(|margin| headroom(margin, 600.0).urgency());
    use Urgency::*;
    assert_eq!(urgencies, [Negligible, Negligible, Should, Should, Must]);
}

#[test]
fn worked_drain() {
    let plan = drain(kbps(500.0), millis(250), secs(1), kbps(50.0)).unwrap();
    assert_eq!((plan.rate, plan.duration), (kbps(375.0), secs(1)));
}

#[test]
fn the_minimum_rate_lengthens_a_drain() {
    let plan = drain(kbps(500.0), millis(250), secs(1), kbps(450.0)).unwrap();
    assert_eq!((plan.rate, plan.duration), (kbps(450.0), millis(2500)));
    assert_eq!(drain(kbps(500.0), millis(250), secs(1), kbps(500.0)), None);
    assert_eq!(drain(kbps(500.0), millis(0), secs(1), kbps(50.0)), None);
}

#[test]
fn a_step_must_show_before_the_next() {
    let mut ladder = Ladder::new(kbps(600.0));
    assert_eq!(ladder.climb(at(0), headroom(60, 600.0)), Some(kbps(720.0)));
    assert_eq!(ladder.climb(at(299), headroom(60, 720.0)), None);
    assert_eq!(ladder.climb(at(300), headroom(60, 610.0)), None);
    assert_eq!(
        ladder.climb(at(300), headroom(60, 720.0)),
        Some(kbps(864.0))
    );
}

#[test]
fn a_small_margin_asks_for_nothing() {
    assert_eq!(
        Ladder::new(kbps(600.0)).climb(at(0), headroom(10, 600.0)),
        None
    );
}

#[test]
fn an_idle_sender_neither_lowers_the_request_nor_raises_it_without_bound() {
    let mut ladder = Ladder::new(kbps(600.0));
    for second in 0..60 {
        ladder.climb(at(second * 1000), headroom(60, 600.0));
    }
    assert_eq!(ladder.request(), kbps(1200.0));
    assert_eq!(ladder.climb(at(61_000), headroom(60, 100.0)), None);
    assert_eq!(ladder.request(), kbps(1200.0));
}

#[test]
fn a_step_starts_from_the_receive_rate_unless_the_sender_stays_under_it_for_good() {
    let mut ladder = Ladder::new(kbps(650.0));
    assert_eq!(ladder.climb(at(0), headroom(60, 600.0)), Some(kbps(720.0)));
    assert_eq!(ladder.climb(at(1299), headroom(60, 550.0)), None);
    assert_eq!(
        ladder.climb(at(1300), headroom(60, 550.0)),
        Some(kbps(830.0))
    );
}
