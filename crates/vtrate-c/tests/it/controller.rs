//! An app that keeps its RTP stack, on a link that falls from 2 Mbit/s to 500 kbit/s and rises again.

use std::collections::VecDeque;

use vtrate_c::*;
use vtrate_units::assert_within;

use crate::support::*;

/// A monotonic clock has any origin, and the peer's has another.
const START: i64 = 400_000 * SECOND;
const PEER_CLOCK: i64 = -500_000 * SECOND;
const FRAME: i64 = 33 * MS;
const DELAY: i64 = 25 * MS;

#[derive(Clone, Copy, PartialEq)]
enum Peer {
    Acknowledges,
    Reports,
}

struct App {
    controller: Box<vtrate_controller>,
    peer: Peer,
    now: i64,
    decision: vtrate_decision,
    /// When each packet is to leave, its size and its frame.
    pacer: VecDeque<(i64, u32, u32)>,
    number: u16,
    link_free: i64,
    /// Each packet's number, and when it arrives.
    arrivals: VecDeque<(u16, i64)>,
    highest: u16,
}

impl App {
    fn new(peer: Peer, config: vtrate_controller_config) -> Self {
        Self {
            controller: controller(config),
            peer,
            now: START,
            decision: vtrate_decision::default(),
            pacer: VecDeque::new(),
            number: 65_000,
            link_free: START,
            arrivals: VecDeque::new(),
            highest: 65_000,
        }
    }

    fn decide(&mut self) -> vtrate_decision {
        let (controller, sender) = (Some(&mut *self.controller), vtrate_sender::default());
        filled(|it| unsafe { vtrate_controller_decide(controller, self.now, &sender, it) }).unwrap()
    }

    fn run(&mut self, link_bps: i64, seconds: i64) {
        for _ in 0..seconds * 1000 {
            self.now += MS;
            if self.now % FRAME == 0 && self.pacer.is_empty() {
                self.capture();
            }
            self.send(link_bps);
            self.hear(link_bps);
        }
    }

    fn capture(&mut self) {
        self.decision = self.decide();
        let size = (i64::from(self.decision.target_bps) * FRAME / SECOND / 8) as u32;
        let count = size.div_ceil(1200).max(self.decision.min_packets);
        let gap = i64::from(size / count) * 8 * SECOND / i64::from(self.decision.pacing_bps);
        let packet = |index| {
            (
                self.now + gap * i64::from(index),
                size / count,
                self.now as u32,
            )
        };
        self.pacer.extend((0..count).map(packet));
    }

    fn send(&mut self, link_bps: i64) {
        while let Some((_, size_bytes, burst)) = self.pacer.pop_front_if(|it| it.0 <= self.now) {
            self.number = self.number.wrapping_add(1);
            let sent = vtrate_sent {
                size_bytes,
                burst,
                number: self.number,
                rtp_seq: self.number,
                ..Default::default()
            };
            got(unsafe { vtrate_controller_on_sent(Some(&mut self.controller), self.now, &sent) });
            self.link_free =
                self.link_free.max(self.now) + i64::from(size_bytes) * 8 * SECOND / link_bps;
            self.arrivals
                .push_back((self.number, self.link_free + DELAY));
        }
    }

    fn hear(&mut self, link_bps: i64) {
        let interval = if self.peer == Peer::Reports { 500 } else { 30 };
        if self.now % (interval * MS) != 0 {
            return;
        }
        let mut packets = Vec::new();
        while let Some((number, at)) = self.arrivals.pop_front_if(|it| it.1 + DELAY <= self.now) {
            self.highest = number;
            packets.push(vtrate_feedback {
                number: number.into(),
                arrived_us: at + PEER_CLOCK,
                ..Default::default()
            });
        }
        let (queue, now) = (self.queue(), self.now);
        let controller = Some(&mut *self.controller);
        if self.peer == Peer::Reports {
            let rtt_us = 2 * DELAY + queue + 100 * 8 * SECOND / link_bps;
            let report = vtrate_report {
                highest_seq: self.highest,
                rtt_us,
                sender_report_us: now - rtt_us,
                ..Default::default()
            };
            got(unsafe { vtrate_controller_on_report(controller, now, &report) });
        } else if !packets.is_empty() {
            let (first, count) = (packets.as_ptr(), packets.len());
            got(unsafe { vtrate_controller_on_feedback(controller, now, first, count) });
        }
    }

    fn queue(&self) -> i64 {
        (self.link_free - self.now).max(0)
    }
}

#[test]
fn per_packet_feedback_takes_the_rate_down_and_up_with_the_link() {
    let mut app = App::new(Peer::Acknowledges, Default::default());
    for link in [2_000_000, 500_000, 2_000_000] {
        app.run(link, 4);
        assert_within!(i64::from(app.decision.target_bps), link * 8 / 10..link);
        assert_within!(app.queue(), 0..50 * MS);
    }
}

#[test]
fn reports_alone_steer_it_too() {
    let mut app = App::new(Peer::Reports, Default::default());
    for link in [2_000_000, 500_000] {
        app.run(link, 20);
        assert_within!(i64::from(app.decision.target_bps), link / 2..link * 12 / 10);
        assert_within!(app.queue(), 0..300 * MS);
    }
}

#[test]
fn the_rate_keeps_to_the_limits_of_the_peer_and_the_app_and_follows_a_hint() {
    let mut app = App::new(Peer::Acknowledges, Default::default());
    let after = |app: &mut App| {
        app.run(10_000_000, 4);
        (app.decision.target_bps, app.decision.reason)
    };
    assert_eq!(after(&mut app), (2_500_000, vtrate_reason::MaxRate.into()));

    got(vtrate_controller_on_peer_limit(
        Some(&mut app.controller),
        app.now,
        400_000,
    ));
    assert_eq!(after(&mut app), (400_000, vtrate_reason::PeerLimit.into()));

    let limits = vtrate_limits {
        max_bps: 900_000,
        ..Default::default()
    };
    got(vtrate_controller_on_peer_limit(
        Some(&mut app.controller),
        app.now,
        VTRATE_NO_LIMIT,
    ));
    got(vtrate_controller_set_limits(
        Some(&mut app.controller),
        app.now,
        Some(&limits),
    ));
    assert_eq!(after(&mut app), (900_000, vtrate_reason::MaxRate.into()));

    let hint = vtrate_hint::Rate.into();
    got(vtrate_controller_hint_link(
        Some(&mut app.controller),
        app.now,
        hint,
        300_000,
    ));
    assert_within!(app.decide().target_bps, 150_000..=300_000);
}

#[test]
fn a_silent_peer_is_probed() {
    let mut app = App::new(Peer::Acknowledges, Default::default());
    app.run(2_000_000, 3);
    app.capture();
    app.send(2_000_000);
    app.now += 2 * SECOND;
    let decision = app.decide();
    assert_eq!(decision.reason, vtrate_reason::NoFeedback.into());
    assert!(decision.probe_bytes > 0 && decision.probe_bps > 0);
}

#[test]
fn limits_that_are_left_out_make_room_for_those_that_are_set() {
    for (min_bps, start_bps, max_bps, first) in [
        (0, 0, 0, 150_000),
        (0, 0, 100_000, 100_000),
        (0, 50_000, 0, 50_000),
        (4_000_000, 0, 0, 4_000_000),
    ] {
        let config = vtrate_controller_config {
            limits: vtrate_limits {
                min_bps,
                start_bps,
                max_bps,
            },
            ..Default::default()
        };
        assert_eq!(App::new(Peer::Reports, config).decide().target_bps, first);
    }
}
