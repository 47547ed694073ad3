//! Timestamps that drift or jump, from a phone that obeys TMMBR.

use std::collections::VecDeque;

use crate::camera::INTERVAL;
use crate::rig::*;

const MOST: Bitrate = kbps(1000.0);

struct Phone {
    rig: Rig,
    rate: Bitrate,
    link: Bitrate,
    link_free: Timestamp,
    jitter: TimeDelta,
    random: fastrand::Rng,
    on_the_way: VecDeque<(Timestamp, Vec<u8>)>,
    seq: u16,
}

impl Phone {
    fn new(link: Bitrate, jitter: TimeDelta) -> Self {
        Self {
            rig: Rig::new(),
            rate: kbps(600.0),
            link,
            link_free: Timestamp::ZERO,
            jitter,
            random: fastrand::Rng::with_seed(7),
            on_the_way: VecDeque::new(),
            seq: 0,
        }
    }

    /// Sends for so many `seconds`, stamped by `clock`. Returns the longest time in the link's queue.
    fn film(&mut self, seconds: u32, clock: impl Fn(f64) -> f64) -> TimeDelta {
        let mut longest = TimeDelta::ZERO;
        for _ in 0..seconds * 30 {
            let now = self.rig.now;
            longest = longest.max(self.link_free - now);
            self.send_frame((90_000.0 * clock(now.since_origin().secs())) as i64 as u32);
            while let Some((at, packet)) = self.on_the_way.pop_front_if(|it| it.0 < now + INTERVAL)
            {
                self.rig.wait((at - self.rig.now).max(TimeDelta::ZERO));
                self.rig.take(packet);
            }
            self.rig.wait(now + INTERVAL - self.rig.now);
            self.rate = self.rig.received().requested.unwrap_or(self.rate).min(MOST);
        }
        longest
    }

    fn send_frame(&mut self, time: u32) {
        let (size, jitter) = (self.rate * INTERVAL / 2.0, self.jitter * self.random.f64());
        let first = if self.seq == 0 { KEY } else { DELTA };
        for (start, frame) in [(first, Frame::GoesOn), (MORE, Frame::Ends)] {
            let payload = [start, &vec![0x55; size.bytes().saturating_sub(42)]].concat();
            self.link_free = self.link_free.max(self.rig.now) + size / self.link;
            let packet = rtp(PEER, self.seq, time, &payload, frame);
            self.on_the_way.push_back((self.link_free + jitter, packet));
            self.seq += 1;
        }
    }

    #[track_caller]
    fn is_at_ease(&self, case: impl std::fmt::Debug) {
        let stats = self.rig.received();
        assert!(self.rate >= MOST * 0.9, "{case:?}: {}", self.rate);
        assert!(
            stats.playout_delay < self.jitter + millis(25),
            "{case:?}: {}",
            stats.playout_delay
        );
        assert_eq!(stats.frames_dropped, 0);
    }
}

const DRIFTS: [f64; 8] = [-0.16, -0.08, -0.04, -0.02, 0.02, 0.04, 0.08, 0.16];

#[test]
fn a_clock_that_runs_slow_or_fast_is_no_queue() {
    for drift in DRIFTS {
        for (jitter, seconds) in [(0, 8), (5, 10), (25, 16)] {
            let mut phone = Phone::new(mbps(50.0), millis(jitter));
            for seconds in [seconds, 5, 30] {
                phone.film(seconds, |at| at * (1.0 + drift));
                phone.is_at_ease((drift, jitter, seconds));
            }
        }
    }
}

#[test]
fn a_drift_may_begin_and_end_in_mid_call() {
    for drift in DRIFTS {
        let mut phone = Phone::new(mbps(50.0), millis(3));
        for seconds in [20, 20] {
            phone.film(seconds, |at| at + drift * (at.clamp(10.0, 30.0) - 10.0));
            phone.is_at_ease(drift);
        }
    }
}

#[test]
fn a_jump_either_way_lowers_no_request() {
    for jump in [-20_000.0, -5.0, -0.3, -0.05, 0.3, 5.0, 20_000.0] {
        let mut phone = Phone::new(mbps(50.0), millis(3));
        phone.film(4, |at| at);
        for _ in 0..6 {
            phone.film(1, |at| at + jump);
            phone.is_at_ease(jump);
        }
        assert_eq!(phone.rig.received().frames_late, 0);
    }
}

#[test]
fn a_real_queue_is_still_answered_under_any_drift() {
    for drift in DRIFTS.into_iter().chain([0.0]) {
        let clock = |at| at * (1.0 + drift);
        let mut phone = Phone::new(mbps(5.0), millis(3));
        phone.film(15, clock);
        phone.link = kbps(500.0);
        assert_within!(phone.film(5, clock), millis(50)..millis(400));
        assert_within!(phone.film(30, clock), ..millis(200));
        assert_within!(phone.rate, kbps(350.0)..kbps(600.0));
    }
}
