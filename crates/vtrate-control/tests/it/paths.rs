//! Each controller's path on a link that falls, rises and fails.
//!
//! A snapshot shows what a change does; the bounds beside it say what must hold. After a change
//! that is meant, `UPDATE_EXPECT=1 cargo test -p vtrate-control` writes the snapshots anew.

use std::fmt::Write;
use std::ops::Range;

use expect_test::expect_file;
use vtrate_control::units::*;
use vtrate_control::{ControllerKind, Reason};

use crate::link::{Peer, Sample, run};

const SCRIPT: [(TimeDelta, Bitrate); 5] = [
    (secs(10), mbps(2.0)),
    (secs(10), kbps(500.0)),
    (secs(10), mbps(2.0)),
    (secs(1), Bitrate::ZERO),
    (secs(9), mbps(2.0)),
];

/// A row for each second, and for each change of reason.
fn table(path: &[Sample]) -> String {
    let mut text = String::from("time s  link k  target k  queue ms  reason\n");
    let mut reason = None;
    for sample in path {
        let Sample {
            at,
            link,
            decision,
            queue,
        } = sample;
        let changed = reason.replace(decision.reason) != Some(decision.reason);
        if changed || at.micros() % 1_000_000 == 0 {
            let (at, link, target) = (at.secs(), link.kbps(), decision.target.kbps());
            let (queue, reason) = (queue.millis(), decision.reason);
            writeln!(
                text,
                "{at:6.2}  {link:6.0}  {target:8.0}  {queue:8.0}  {reason}"
            )
            .unwrap();
        }
    }
    text
}

fn during(path: &[Sample], seconds: Range<i64>) -> impl Iterator<Item = &Sample> {
    let span = secs(seconds.start)..secs(seconds.end);
    path.iter().filter(move |sample| span.contains(&sample.at))
}

/// The mean share of the link that the target takes.
fn used(path: &[Sample], seconds: Range<i64>) -> f64 {
    let shares: Vec<_> = during(path, seconds)
        .map(|it| it.decision.target / it.link)
        .collect();
    shares.iter().sum::<f64>() / shares.len() as f64
}

fn longest_queue(path: &[Sample], seconds: Range<i64>) -> TimeDelta {
    during(path, seconds)
        .map(|sample| sample.queue)
        .max()
        .unwrap()
}

#[test]
fn ack_fills_the_link_and_drains_its_queue() {
    let path = run(ControllerKind::Ack, Peer::PacketFeedback, &SCRIPT);
    for settled in [4..10, 12..20, 23..30, 34..40] {
        assert_within!(used(&path, settled.clone()), 0.9..1.0);
        assert_within!(longest_queue(&path, settled), millis(0)..millis(20));
    }
    assert_within!(longest_queue(&path, 10..12), millis(100)..millis(600));
    assert!(during(&path, 30..31).any(|it| it.decision.reason == Reason::NoFeedback));
    expect_file!["snapshots/ack.txt"].assert_eq(&table(&path));
}

#[test]
fn tmmbr_does_so_from_requests() {
    let path = run(ControllerKind::Tmmbr, Peer::Tmmbr, &SCRIPT);
    for settled in [6..10, 17..20, 26..30] {
        assert_within!(used(&path, settled), 0.85..1.0);
    }
    assert_within!(longest_queue(&path, 14..20), millis(0)..millis(50));
    expect_file!["snapshots/tmmbr.txt"].assert_eq(&table(&path));
}

#[test]
fn without_the_undershoot_the_queue_stays() {
    let path = run(ControllerKind::NoUndershoot, Peer::Tmmbr, &SCRIPT);
    assert_within!(longest_queue(&path, 14..20), millis(300)..secs(1));
    expect_file!["snapshots/no-undershoot.txt"].assert_eq(&table(&path));
}

#[test]
fn receiver_reports_alone_follow_the_link_roughly() {
    let path = run(ControllerKind::Ack, Peer::ReportsOnly, &SCRIPT);
    assert_within!(used(&path, 7..10), 0.7..1.2);
    assert_within!(used(&path, 14..20), 0.5..1.0);
    expect_file!["snapshots/receiver-reports.txt"].assert_eq(&table(&path));
}
