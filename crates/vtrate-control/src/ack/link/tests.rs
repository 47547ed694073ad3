use super::*;
use crate::testing::*;

const PACING: Bitrate = mbps(8.0);

/// Frames of two packets, sent 1 ms apart every 40 ms: 400 kbit/s.
struct Frames {
    link: Link,
    count: i64,
}

impl Frames {
    fn new() -> Self {
        Self {
            link: Link::new(kbps(300.0)),
            count: 0,
        }
    }

    /// Each frame waits for `queue`, and each of its packets takes `spacing`, in milliseconds.
    fn pass(&mut self, frames: i64, queue: i64, spacing: i64) -> &Link {
        for _ in 0..frames {
            let (id, time) = (self.count * 2, self.count * 40);
            let first = sent(id, time);
            let pair = [(first, 1), (sent(id + 1, time + 1).in_burst(first.id), 2)];
            let arrivals = pair.map(|(sent, place)| Arrival {
                sent,
                at: at(time + queue + place * spacing),
            });
            let settled = arrivals.into_iter().map(|it| (it, Settled::default()));
            self.link.on_report(settled, TimeDelta::ZERO, PACING);
            self.count += 1;
        }
        &self.link
    }
}

#[test]
fn packet_pairs_show_a_capacity_far_above_what_is_sent() {
    let mut frames = Frames::new();
    let link = frames.pass(100, 0, 4);
    assert_within!(link.capacity(), kbps(1990.0)..kbps(2010.0));
    assert_within!(link.packet_pair(), kbps(1990.0)..kbps(2010.0));
    assert_within!(link.usual(), kbps(390.0)..kbps(410.0));
    assert_within!(link.proven(), kbps(390.0)..kbps(420.0));
    assert!(!link.is_shared());
}

#[test]
fn a_drop_shows_within_a_few_frames() {
    let mut frames = Frames::new();
    frames.pass(100, 0, 4);
    assert_within!(frames.pass(5, 0, 16).capacity(), kbps(500.0)..kbps(600.0));
}

#[test]
fn one_slightly_slow_pair_hardly_moves_the_capacity() {
    let mut frames = Frames::new();
    frames.pass(100, 0, 4);
    assert_within!(frames.pass(1, 0, 5).capacity(), kbps(1960.0)..kbps(1995.0));
}

#[test]
fn pairs_that_arrive_at_once_show_no_more_than_the_pacing_rate() {
    assert_eq!(Frames::new().pass(20, 5, 0).capacity(), PACING);
}

#[test]
fn a_queue_of_other_flows_lowers_the_service_rate_and_not_the_capacity() {
    let mut frames = Frames::new();
    let link = frames.pass(100, 200, 4);
    assert_within!(link.capacity(), kbps(1990.0)..kbps(2010.0));
    assert_within!(link.service(), kbps(390.0)..kbps(410.0));
    assert!(link.is_shared());
}

#[test]
fn a_stall_is_remembered_for_two_seconds() {
    let mut frames = Frames::new();
    assert!(frames.pass(50, 0, 4).is_calm());
    let link = frames.pass(1, 400, 4);
    assert!(link.since_stall().is_zero() && !link.is_calm());
    assert!(!frames.pass(45, 400, 4).is_calm());
    assert!(frames.pass(10, 400, 4).is_calm());
}

#[test]
fn jitter_is_the_mean_change_of_delay_between_frames() {
    let mut frames = Frames::new();
    assert!(frames.pass(400, 0, 4).jitter() < millis(1));
    for frame in 0..400 {
        frames.pass(1, frame % 2 * 10, 4);
    }
    assert_within!(frames.link.jitter(), millis(9)..=millis(10));
}

#[test]
fn a_packet_that_arrives_after_a_later_one_is_left_out() {
    let mut frames = Frames::new();
    let before = frames.pass(50, 0, 4).capacity();
    let straggler = Arrival {
        sent: sent(3, 41),
        at: at(2500),
    };
    let report = [(straggler, Settled::default())].into_iter();
    frames.link.on_report(report, TimeDelta::ZERO, PACING);
    assert_eq!(frames.link.capacity(), before);
    assert!(frames.link.is_calm());
}
