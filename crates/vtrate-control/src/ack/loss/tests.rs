use super::*;
use crate::testing::*;

/// 100 packets a second, which is 800 kbit/s, reported ten at a time.
struct Stream {
    test: LossTest,
    next: i64,
    unbounded: bool,
}

impl Stream {
    fn new() -> Self {
        Self {
            test: LossTest::new(at(0)),
            next: 0,
            unbounded: false,
        }
    }

    /// Sends until the first verdict, but at most `count` packets. Gives how many it took.
    fn verdict(&mut self, count: i64, is_lost: impl Fn(i64) -> bool) -> Option<(i64, Verdict)> {
        (1..=count / 10).find_map(|report| {
            let result = |id| match is_lost(id) {
                true => lost(sent(id, id * 10)),
                false => arrived(sent(id, id * 10), id * 10),
            };
            let results: Vec<_> = (self.next..self.next + 10).map(result).collect();
            self.next += 10;
            let verdict =
                (self.test).on_feedback(at(self.next * 10), &results, false, self.unbounded);
            Some((report * 10, verdict?))
        })
    }

    fn after_a_cut() -> Self {
        let mut stream = Self::new();
        stream.verdict(1000, |_| false);
        stream.verdict(100, one_in(4)).unwrap();
        stream
    }
}

fn one_in(count: i64) -> impl Fn(i64) -> bool {
    move |id| id % count == 1
}

#[test]
fn loss_that_the_link_always_had_is_no_verdict() {
    for count in [100, 20, 8] {
        assert_eq!(Stream::new().verdict(5000, one_in(count)), None);
    }
}

#[test]
fn a_rise_in_loss_gives_the_rate_that_got_through() {
    let mut stream = Stream::new();
    assert_eq!(stream.verdict(1000, |_| false), None);
    let Some((packets, Verdict::TooFast(rate))) = stream.verdict(100, one_in(4)) else {
        panic!("no cut");
    };
    assert_within!(packets, 10..=30);
    assert_within!(rate, kbps(560.0)..kbps(640.0));
}

#[test]
fn an_outage_counts_as_one_loss() {
    let outage = |id| (1000..1200).contains(&id);
    assert_eq!(Stream::new().verdict(2000, outage), None);
}

#[test]
fn a_cut_stands_if_the_loss_goes_and_is_undone_if_it_stays() {
    assert_eq!(Stream::after_a_cut().verdict(500, |_| false), None);
    let stays = Stream::after_a_cut().verdict(500, one_in(4));
    assert_eq!(stays, Some((50, Verdict::LinksOwn)));
}

#[test]
fn steady_heavy_loss_gets_a_trial_only_with_no_bottleneck_in_sight() {
    let mut stream = Stream::new();
    assert_eq!(stream.verdict(2000, one_in(6)), None);
    stream.unbounded = true;
    assert!(matches!(
        stream.verdict(260, one_in(6)),
        Some((_, Verdict::TooFast(_)))
    ));
}
