use vtrate_undershoot::EarlyExits;
use vtrate_units::DataSize;

use super::*;
use crate::testing::*;

/// A report on a round trip of 100 ms, whose sender report and newest packet both `waited`.
fn report(requests: &mut Requests, now: i64, waited: i64, outstanding: DataSize) {
    let sent = at(now - 100 - waited);
    let mut report = ReceiverReport::new(percent(0.0), millis(3));
    (report.rtt, report.sender_report_sent) = (Some(millis(100 + waited)), Some(sent));
    let progress = Progress {
        sent,
        size: DataSize::ZERO,
        next_sent: Some(sent),
        passed: DataSize::ZERO,
        outstanding,
    };
    requests.on_report(at(now), &report, Some(progress));
}

/// Asked for 960k in place of 1,920k at 1 s, with frames waiting `send_queue` to leave. It plans
/// 480k for about 570 ms.
fn halved(exits: EarlyExits, send_queue: i64) -> Requests {
    let config = UndershootConfig {
        exits,
        ..UndershootConfig::default()
    };
    let mut requests = Requests::new(RateLimits::default(), AfterDrop::Undershoot(config));
    let (target, sending) = (kbps(1920.0), kbps(1920.0));
    report(&mut requests, 0, 0, DataSize::ZERO);
    requests.on_request(at(0), target, Before { target, sending });
    waits(&mut requests, 1000, send_queue);
    report(&mut requests, 1000, 88, DataSize::ZERO);
    requests.on_request(at(1000), kbps(960.0), Before { target, sending });
    requests
}

fn waits(requests: &mut Requests, now: i64, send_queue: i64) {
    let mut sender = SenderState::new(millis(33));
    sender.queue_delay = millis(send_queue);
    requests.on_sender(at(now), &sender);
}

/// When the undershoot is over, to the next 10 ms from `from` on.
fn end(requests: &Requests, from: i64) -> i64 {
    let is_over = |time: &i64| requests.rate(at(*time)) == Some((kbps(960.0), Reason::PeerLimit));
    (from..).step_by(10).find(is_over).unwrap()
}

/// What is outstanding on a link of 1M with `queue` milliseconds queued.
fn queued(queue: i64) -> DataSize {
    mbps(1.0) * millis(100 + queue)
}

#[test]
fn it_stays_low_until_the_backlog_that_reports_show_is_gone() {
    assert_eq!(end(&halved(EarlyExits::default(), 0), 1000), 1570);
    for (queue, until) in [(480, 2300), (48, 1400)] {
        let mut requests = halved(EarlyExits::default(), 0);
        report(&mut requests, 1300, 200, queued(queue));
        assert_eq!(end(&requests, 1300), until);
    }
}

#[test]
fn a_delay_that_never_falls_does_not_keep_it_low_for_good() {
    let mut requests = halved(EarlyExits::default(), 0);
    for now in (1250..6000).step_by(250) {
        report(&mut requests, now, 200, queued(240));
        let expected = if now < 3750 { 480.0 } else { 960.0 };
        assert_eq!(
            requests.rate(at(now)).unwrap().0,
            kbps(expected),
            "at {now}"
        );
    }
}

#[test]
fn low_jitter_ends_it_if_that_is_set() {
    for (limit, until) in [(5, 1300), (2, 1810)] {
        let mut requests = halved(
            EarlyExits::default().on_jitter(millis(limit), millis(200)),
            0,
        );
        for now in [1100, 1300] {
            report(&mut requests, now, 200, queued(240));
        }
        assert_eq!(end(&requests, 1300), until);
    }
}

#[test]
fn an_empty_send_queue_ends_it_only_if_frames_waited_there_at_the_drop() {
    for (waited, until) in [(150, 1200), (10, 1570)] {
        let mut requests = halved(EarlyExits::default().on_send_queue(millis(5)), waited);
        waits(&mut requests, 1100, 60);
        assert_eq!(end(&requests, 1100), 1570);
        waits(&mut requests, 1200, 0);
        assert_eq!(end(&requests, 1200), until);
    }
}
