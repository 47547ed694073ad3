//! No single sample, of a round trip or of an arrival time, disables anything for long.

use vtrate_rtcp::{CompactNtp, Echo};

use crate::duo::*;
use crate::rig::*;

/// Rewrites the first RTCP part that `change` takes.
fn once(mut change: impl FnMut(&mut Packet) -> bool) -> impl FnMut(&mut Transmit) -> bool {
    let mut done = false;
    move |packet| {
        if !done && packet.kind.is_rtcp() {
            let mut out = Vec::new();
            for mut part in vtrate_rtcp::parse(&packet.data).map(Result::unwrap) {
                done = done || change(&mut part);
                part.write(&mut out);
            }
            packet.data = out.into();
        }
        true
    }
}

/// A path of 200 ms and 3% loss, on which parity and the full rate are worth having.
fn recovers_from(what: &str, before: TimeDelta, change: impl FnMut(&mut Packet) -> bool) {
    let (mut duo, mut random) = (Duo::new(), fastrand::Rng::with_seed(3));
    let mut lossy = |_: &mut Transmit| random.f64() > 0.03;
    duo.one_way = millis(100);
    duo.run_over(before, &mut lossy, passes);
    duo.run_over(secs(10), &mut lossy, once(change));
    let shown = duo.far.received().frames_shown;
    duo.run_over(secs(3), &mut lossy, passes);
    let parity = duo
        .near
        .rate_of(secs(3), |it| it.kind == PacketKind::Parity);
    let (stats, shown) = (
        duo.near.endpoint.stats(),
        duo.far.received().frames_shown - shown,
    );
    println!(
        "{what}: {shown} frames, parity {parity}, {:?} {:?}",
        stats.rate, stats.rtt
    );
    assert_within!(stats.rtt.unwrap(), millis(190)..millis(230));
    assert_within!(stats.rate.target, mbps(2.0)..);
    assert_within!(parity, kbps(50.0)..);
    assert_within!(shown, 75..95);
}

#[test]
fn a_round_trip_that_is_far_too_short_is_forgotten() {
    for before in [millis(400), secs(8)] {
        recovers_from("short", before, |packet| match packet {
            Packet::ReceiverReport { blocks, .. }
                if blocks.iter().any(|it| it.echo != Echo::default()) =>
            {
                blocks[0].echo.delay = CompactNtp(blocks[0].echo.delay.0 + (199 << 16) / 1000);
                true
            }
            _ => false,
        });
    }
}

#[test]
fn an_arrival_time_that_is_far_off_is_forgotten() {
    for before in [secs(0), secs(8)] {
        for shift in [-30_000_000, -3000, -150, 150, 3000, 30_000_000] {
            recovers_from(&format!("report {shift} ms off"), before, |packet| {
                let Packet::Ccfb(report) = packet else {
                    return false;
                };
                let ticks = (i64::from(shift) << 16) / 1000;
                report.report_time = CompactNtp(report.report_time.0.wrapping_add(ticks as u32));
                true
            });
        }
        for earlier in [150, 8000] {
            recovers_from(&format!("packet {earlier} ms early"), before, |packet| {
                let Packet::Ccfb(report) = packet else {
                    return false;
                };
                let newest = report.streams[0]
                    .offsets
                    .last_mut()
                    .and_then(Option::as_mut);
                newest.map(|offset| *offset += earlier).is_some()
            });
        }
    }
}

#[test]
fn an_echo_from_before_a_long_sleep_does_not_hold_up_keyframe_requests() {
    for sleep in [secs(15), secs(8958)] {
        let mut rig = Rig::new();
        rig.film(secs(1), |budget| budget.size);
        let echo = rig.echo(millis(300));
        rig.now += sleep;
        rig.report(rig.latest_seq(), |block| block.echo = echo);
        rig.frames(0..150, DELTA);
        assert_within!(rig.received().keyframe_requests, 3..20);
    }
}
