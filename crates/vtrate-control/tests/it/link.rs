//! A sender, a bottleneck that follows a script, and a receiver, in steps of a millisecond.

use std::collections::VecDeque;

use vtrate_control::tmmbr::{Arrival, Drain, Receiver};
use vtrate_control::units::*;
use vtrate_control::*;

const STEP: TimeDelta = millis(1);
const ONE_WAY: TimeDelta = millis(40);
const FRAME_INTERVAL: TimeDelta = millis(40);
const FEEDBACK_INTERVAL: TimeDelta = millis(20);
const REPORT_INTERVAL: TimeDelta = millis(500);
const PLAYOUT_DELAY: TimeDelta = millis(140);
const LONGEST_QUEUE: TimeDelta = secs(1);
const MAX_PACKET: DataSize = bytes(1200);

/// What the receiver sends besides its reports.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Peer {
    PacketFeedback,
    Tmmbr,
    ReportsOnly,
}

/// The call at one instant.
pub(crate) struct Sample {
    pub(crate) at: TimeDelta,
    pub(crate) link: Bitrate,
    pub(crate) decision: Decision,
    pub(crate) queue: TimeDelta,
}

enum Message {
    Feedback(Vec<PacketResult>),
    Other(Observation<'static>),
}

struct Sender {
    controller: Box<dyn Controller>,
    decision: Decision,
    /// The size and the capture time of each packet that waits for the pacer.
    queue: VecDeque<(DataSize, Timestamp)>,
    next_id: PacketId,
    burst: PacketId,
    pacer_free: Timestamp,
}

impl Sender {
    fn capture(&mut self, now: Timestamp) {
        let mut state = SenderState::new(FRAME_INTERVAL);
        state.rtt = Some(ONE_WAY * 2.0);
        self.decision = self.controller.decide(now, &state);
        if self.queue.is_empty() {
            (self.burst, self.pacer_free) = (self.next_id, now);
        }
        self.queue
            .extend(self.decision.probe.map(|_| (bytes(50), now)));
        if self.decision.capture == Capture::Encode {
            let size = self.decision.target * FRAME_INTERVAL;
            let count = self
                .decision
                .min_packets
                .max((size / MAX_PACKET).ceil() as usize);
            self.queue
                .extend(std::iter::repeat_n((size / count as f64, now), count));
        }
    }

    fn poll(&mut self, now: Timestamp) -> Option<(SentPacket, Timestamp)> {
        let (size, captured) = self.queue.pop_front_if(|_| self.pacer_free <= now)?;
        let packet = SentPacket::new(self.next_id, now, size).in_burst(self.burst);
        self.controller.observe(now, &Observation::Sent(packet));
        self.next_id.0 += 1;
        self.pacer_free += size / self.decision.pacing;
        Some((packet, captured))
    }
}

struct Viewer {
    peer: Peer,
    tmmbr: Receiver,
    results: Vec<PacketResult>,
    /// Packets lost and expected since the last report.
    count: (u64, u64),
    on_the_way: VecDeque<(Timestamp, Message)>,
}

impl Viewer {
    fn take(&mut self, now: Timestamp, result: PacketResult, captured: Timestamp) {
        self.results.push(result);
        self.count = (
            self.count.0 + u64::from(result.fate == Fate::Lost),
            self.count.1 + 1,
        );
        if let (Peer::Tmmbr, Fate::Arrived(at)) = (self.peer, result.fate) {
            let (seq, playout) = (SeqNo(result.sent.id.0 as i64), captured + PLAYOUT_DELAY);
            self.tmmbr
                .on_packet(Arrival::media(at, result.sent.size, seq, captured, playout));
            if let Some(request) = self.tmmbr.poll(at, ONE_WAY * 2.0, Drain::Sender) {
                self.send(
                    now,
                    Message::Other(Observation::PeerLimit(Some(PeerLimit::new(request.rate)))),
                );
            }
        }
    }

    fn send_feedback(&mut self, now: Timestamp) {
        if self.results.iter().any(|result| result.fate != Fate::Lost) {
            let results = std::mem::take(&mut self.results);
            if self.peer == Peer::PacketFeedback {
                self.send(now, Message::Feedback(results));
            }
        }
    }

    fn send_report(&mut self, now: Timestamp, queue: TimeDelta) {
        let (lost, expected) = std::mem::take(&mut self.count);
        let mut report = ReceiverReport::new(Share::of(lost, expected), TimeDelta::ZERO);
        report.rtt = Some(ONE_WAY * 2.0 + queue);
        report.sender_report_sent = Some(now - ONE_WAY - queue);
        self.send(now, Message::Other(Observation::Report(report)));
    }

    fn send(&mut self, now: Timestamp, message: Message) {
        self.on_the_way.push_back((now + ONE_WAY, message));
    }
}

/// `script` holds how long the link has each rate. At zero it loses every packet. Gives a sample
/// for each capture.
pub(crate) fn run(
    kind: ControllerKind,
    peer: Peer,
    script: &[(TimeDelta, Bitrate)],
) -> Vec<Sample> {
    let mut config = ControllerConfig::default();
    config.kind = kind;
    let mut sender = Sender {
        controller: config.build(),
        decision: Decision::new(config.limits.start(), Reason::Starting),
        queue: VecDeque::new(),
        next_id: PacketId(0),
        burst: PacketId(0),
        pacer_free: Timestamp::ZERO,
    };
    let mut viewer = Viewer {
        peer,
        tmmbr: Receiver::new(config.limits),
        results: Vec::new(),
        count: (0, 0),
        on_the_way: VecDeque::new(),
    };
    let (mut now, mut link_free) = (Timestamp::ZERO, Timestamp::ZERO);
    let (mut in_flight, mut samples) = (VecDeque::new(), Vec::new());
    let steps = |&(span, rate): &(TimeDelta, _)| std::iter::repeat_n(rate, (span / STEP) as usize);
    for link in script.iter().flat_map(steps) {
        let (at, queue) = (now.since_origin(), (link_free - now).max(TimeDelta::ZERO));
        let every = |interval: TimeDelta| at.micros() % interval.micros() == 0;
        while let Some((_, message)) = viewer.on_the_way.pop_front_if(|(due, _)| *due <= now) {
            match message {
                Message::Feedback(results) => sender
                    .controller
                    .observe(now, &Observation::Feedback(&results)),
                Message::Other(observation) => sender.controller.observe(now, &observation),
            }
        }
        if every(FRAME_INTERVAL) {
            sender.capture(now);
            let decision = sender.decision;
            samples.push(Sample {
                at,
                link,
                decision,
                queue,
            });
        }
        while let Some((packet, captured)) = sender.poll(now) {
            let mut fate = Fate::Lost;
            if !link.is_zero() && queue < LONGEST_QUEUE {
                link_free = link_free.max(now) + packet.size / link;
                fate = Fate::Arrived(link_free + ONE_WAY);
            }
            in_flight.push_back((
                link_free.max(now) + ONE_WAY,
                PacketResult::new(packet, fate),
                captured,
            ));
        }
        while let Some((_, result, captured)) = in_flight.pop_front_if(|(due, ..)| *due <= now) {
            viewer.take(now, result, captured);
        }
        if every(FEEDBACK_INTERVAL) {
            viewer.send_feedback(now);
        }
        if every(REPORT_INTERVAL) && !link.is_zero() {
            viewer.send_report(now, queue);
        }
        now += STEP;
    }
    samples
}
