use super::*;
use crate::testing::*;

/// A sender that fills its rate, and hears one report a second.
struct Call {
    reports: ReceiverReports,
    now: i64,
}

impl Call {
    /// At 1M, on a path with a round trip of 100 ms.
    fn new() -> Self {
        let mut call = Self {
            reports: ReceiverReports::new(mbps(1.0)),
            now: 0,
        };
        call.reports.restart_at(mbps(1.0));
        call.hears(0.0, 100);
        call
    }

    fn hears(&mut self, loss: f64, rtt: i64) -> (Bitrate, Reason) {
        self.hears_while_sending(self.reports.rate, loss, rtt)
    }

    fn hears_while_sending(&mut self, rate: Bitrate, loss: f64, rtt: i64) -> (Bitrate, Reason) {
        self.now += 1000;
        let mut report = ReceiverReport::new(percent(loss), TimeDelta::ZERO);
        report.rtt = Some(millis(rtt));
        (self.reports).on_report(at(self.now), &report, rate, RateLimits::default());
        self.after(0)
    }

    fn after(&self, time: i64) -> (Bitrate, Reason) {
        (self.reports).rate(at(self.now + time), RateLimits::default())
    }
}

#[test]
fn clean_reports_raise_the_rate_ever_faster() {
    let mut call = Call::new();
    assert_eq!(call.hears(0.0, 100), (kbps(1080.0), Reason::Probing));
    assert_eq!(call.hears(0.0, 100), (kbps(1188.0), Reason::Probing));
}

#[test]
fn a_new_call_grows_by_half_each_second() {
    let mut call = Call {
        reports: ReceiverReports::new(kbps(200.0)),
        now: 0,
    };
    assert_eq!(call.after(60_000), (kbps(200.0), Reason::Starting));
    assert_eq!(
        [(); 3].map(|()| call.hears(0.0, 100).0),
        [200.0, 300.0, 450.0].map(kbps)
    );
}

#[test]
fn some_loss_holds_the_rate_and_heavy_loss_cuts_it_by_at_most_half() {
    assert_eq!(Call::new().hears(7.0, 100), (mbps(1.0), Reason::Steady));
    assert_eq!(Call::new().hears(20.0, 100), (kbps(800.0), Reason::Loss));
    assert_eq!(Call::new().hears(90.0, 100), (kbps(500.0), Reason::Loss));
}

#[test]
fn a_growing_queue_cuts_the_rate_and_a_shrinking_one_holds_it() {
    let mut call = Call::new();
    let (cut, reason) = call.hears(0.0, 400);
    assert_within!(cut, kbps(800.0)..kbps(900.0));
    assert_eq!(reason, Reason::Undershoot);
    assert_eq!(call.hears(0.0, 300), (cut, Reason::Steady));
}

#[test]
fn a_rate_that_is_not_used_does_not_grow() {
    let idle = Call::new().hears_while_sending(kbps(300.0), 0.0, 100);
    assert_eq!(idle, (mbps(1.0), Reason::AppLimited));
}

#[test]
fn the_loss_that_led_to_a_request_is_not_answered_twice() {
    let mut call = Call::new();
    call.reports.on_request(at(call.now), kbps(600.0));
    let rates = [(); 3].map(|()| call.hears(25.0, 100).0);
    assert_eq!(rates, [600.0, 600.0, 450.0].map(kbps));
}

#[test]
fn silence_halves_the_rate_every_three_intervals_down_to_the_minimum() {
    let mut call = Call::new();
    (0..30).for_each(|_| _ = call.hears(7.0, 100));
    assert_eq!(call.after(2900), (mbps(1.0), Reason::Steady));
    let rates = [3000, 6000, 60_000].map(|time| call.after(time));
    assert_eq!(
        rates,
        [500.0, 250.0, 150.0].map(|rate| (kbps(rate), Reason::NoFeedback))
    );
}
