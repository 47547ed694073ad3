use super::*;
use crate::testing::*;

/// One report every 50 ms.
struct Reports {
    path: Path,
    link: Link,
    now: i64,
}

impl Reports {
    /// After a second on an empty path of 40 ms. Later queues serve the call at `service`.
    fn new(service: f64) -> Self {
        let link = Link::measured(mbps(2.0), mbps(service), mbps(service));
        let mut reports = Self {
            path: Path::new(at(0)),
            link,
            now: 0,
        };
        reports.show(1000, |_| 40);
        reports
    }

    /// For `span`, packets take `delay` of the time. Returns for how long the rate dipped.
    fn show(&mut self, span: i64, delay: impl Fn(i64) -> i64) -> i64 {
        let mut dipped = 0;
        for _ in 0..span / 50 {
            self.now += 50;
            let packet = arrived(sent(self.now, self.now), self.now + delay(self.now));
            let report = Report::of(&[packet]).unwrap();
            self.path.on_report(at(self.now), &report, &self.link);
            dipped += 50 * i64::from(self.path.is_dipping(at(self.now)));
        }
        dipped
    }
}

/// The queue that a TCP flow keeps filling and halving.
fn sawtooth(now: i64) -> i64 {
    150 + now % 3000 / 20
}

#[test]
fn an_empty_path_is_never_tested() {
    let mut reports = Reports::new(2.0);
    assert_eq!(reports.show(20_000, |now| 40 + now % 200 / 10), 0);
    assert_eq!(reports.path.base_delay(), millis(40));
}

#[test]
fn a_drifting_clock_is_followed() {
    let mut reports = Reports::new(2.0);
    assert_eq!(reports.show(100_000, |now| 40 + now / 5000), 0);
    assert_within!(reports.path.base_delay(), millis(59)..=millis(60));
}

#[test]
fn a_delay_that_one_dip_does_not_move_is_a_longer_route() {
    let mut reports = Reports::new(2.0);
    assert_eq!(reports.show(2000, |_| 140), 0);
    assert_within!(reports.path.base_delay(), millis(40)..millis(42));
    assert_eq!(reports.show(10_000, |_| 140), 250);
    assert_eq!(reports.path.base_delay(), millis(140));
    assert!(!reports.path.has_competitor());
}

#[test]
fn a_moving_queue_on_a_shared_link_is_a_competitor_until_it_has_gone() {
    let mut reports = Reports::new(0.5);
    assert_eq!(reports.show(20_000, sawtooth), 250);
    assert!(reports.path.has_competitor());
    reports.show(1500, |_| 40);
    assert!(reports.path.has_competitor());
    reports.show(1000, |_| 40);
    assert!(!reports.path.has_competitor());
}

#[test]
fn the_same_queue_is_the_calls_own_if_it_has_the_link_to_itself() {
    let mut reports = Reports::new(2.0);
    assert_within!(reports.show(10_000, sawtooth), 750..=1250);
    assert!(!reports.path.has_competitor());
}

#[test]
fn a_competitor_whose_queue_never_moves_was_a_longer_route() {
    let mut reports = Reports::new(0.5);
    reports.show(4000, sawtooth);
    assert!(reports.path.has_competitor());
    reports.show(8000, |_| 200);
    assert!(!reports.path.has_competitor());
    assert_eq!(reports.path.base_delay(), millis(200));
}
