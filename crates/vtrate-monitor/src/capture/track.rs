//! One stream of a capture: held back until its kind is known, then fed to a monitor.

use std::collections::VecDeque;

use vtrate_fec::MAX_WINDOW;
use vtrate_units::{PayloadType, Timestamp};

use super::analyzer::{Key, Options};
use super::classify::{Shape, by_payload_type};
use super::parity::{self, Rebuilder, Sizes};
use super::payload::{Readings, Tail};
use super::sdp::Hint;
use super::{Feedback, Format, Rtp, Stream, StreamId, StreamKind};
use crate::{Event, IntraRule, Monitor, Packet, Summary};

/// Packets that settle a stream's kind and format.
const SAMPLE: usize = 128;
/// The latest frames, which a retransmission may belong to: four seconds at 30 a second.
const RECENT_FRAMES: usize = 120;
/// How far back in sequence a retransmission's original may be.
const RECENT_PACKETS: u16 = 512;

/// A packet without its payload.
#[derive(Clone, Copy, Debug)]
struct Digest {
    packet: Packet,
    readings: Readings,
    role: Role,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Role {
    Own(PayloadType),
    /// From a retransmission stream or rebuilt from parity, with its original number.
    Repair,
    /// The same, with the number encrypted.
    BlindRepair,
    /// Parity that cannot be read.
    BlindParity,
}

#[derive(Debug)]
enum Phase {
    Sampling(Vec<Digest>),
    Rating(Box<Monitor>),
}

#[derive(Debug)]
pub(super) struct Track {
    pub(super) stream: Stream,
    phase: Phase,
    latest: Packet,
    tail: Option<Tail>,
    /// The timestamps of the latest frames, and whether packets were missing before each.
    recent: VecDeque<(u32, bool)>,
    /// Media packets, and how many of them repeat those of the stream that this one repairs.
    pub(super) media: usize,
    repeats: usize,
    /// How many of them look like parity for that stream.
    parities: usize,
    sizes: Sizes,
    pub(super) rebuilder: Option<Box<Rebuilder>>,
    /// Whether it has had parity in the clear, so that its retransmissions are clear too.
    is_clear: bool,
    /// Unreadable parity, held until the next packet shows what was lost before it.
    blind_parity: Vec<Packet>,
}

impl Track {
    pub(super) fn new(key: &Key, first: &Rtp<'_>) -> Self {
        Self {
            stream: Stream {
                ssrc: key.ssrc,
                source: key.source,
                destination: key.destination,
                payload_type: first.payload_type,
                kind: StreamKind::Other,
                format: None,
                repairs: None,
                repairs_estimated: false,
                start: first.packet.arrival,
                truncated: false,
                config: crate::Config::default(),
                summary: Summary::default(),
                feedback: Feedback::default(),
            },
            phase: Phase::Sampling(Vec::new()),
            latest: first.packet,
            tail: None,
            recent: VecDeque::new(),
            media: 0,
            repeats: 0,
            parities: 0,
            sizes: Sizes::default(),
            rebuilder: None,
            is_clear: false,
            blind_parity: Vec::new(),
        }
    }

    /// Whether the steps between its sequence numbers look like RTP's.
    pub(super) fn is_plausible(&self) -> bool {
        let steps = || {
            self.sample()
                .array_windows()
                .map(|[a, b]| b.packet.sequence.wrapping_sub(a.packet.sequence) as i16)
        };
        let forward = steps().filter(|step| (1..=100).contains(step)).count();
        forward >= 2 && forward > 2 * steps().filter(|step| step.unsigned_abs() > 100).count()
    }

    pub(super) fn sampled(&self) -> usize {
        self.sample().len()
    }

    pub(super) fn is_due(&self) -> bool {
        self.sampled() >= SAMPLE
    }

    /// Whether the stream is of `kind`, or may still turn out to be.
    pub(super) fn may_be(&self, kind: StreamKind) -> bool {
        match self.phase {
            Phase::Sampling(_) => {
                by_payload_type(self.stream.payload_type).is_none_or(|(fixed, _)| fixed == kind)
            }
            Phase::Rating(_) => self.stream.kind == kind,
        }
    }

    /// Whether the stream is video, or seems so this far.
    pub(super) fn looks_like_video(&self) -> bool {
        let media = self
            .sample()
            .iter()
            .filter(|it| matches!(it.role, Role::Own(_)) && !it.packet.payload.is_zero());
        let shape = || Shape::of(&media.map(|it| it.packet).collect::<Vec<_>>());
        let seems_so = || !self.seems_to_repair() && shape().kind() == StreamKind::Video;
        self.may_be(StreamKind::Video) && (self.sample().is_empty() || seems_so())
    }

    /// Whether nearly all its media repeats another stream's.
    pub(super) fn mostly_repeats(&self) -> bool {
        self.repeats > 0 && self.repeats * 5 >= self.media * 4
    }

    /// Whether most of it looks like parity. A lost packet can hide what a parity's size came from.
    pub(super) fn mostly_parity(&self) -> bool {
        match self.phase {
            Phase::Sampling(_) => self.parities * 2 > self.media,
            Phase::Rating(_) => self.stream.kind == StreamKind::Parity,
        }
    }

    pub(super) fn seems_to_repair(&self) -> bool {
        self.mostly_repeats() || self.mostly_parity()
    }

    pub(super) fn last_heard(&self) -> Timestamp {
        self.latest.arrival
    }

    pub(super) fn note_parity(&mut self, of: StreamId) {
        self.parities += 1;
        self.stream.repairs = Some(of);
    }

    /// Whether `rtp`, from the stream `key`, looks like parity over this stream's latest packets.
    pub(super) fn is_protected_by(&self, key: &Key, rtp: &Rtp<'_>) -> bool {
        parity::may_follow(rtp, &self.latest)
            && (self.stream.source, self.stream.destination) == (key.source, key.destination)
            && rtp.payload_type != self.stream.payload_type
            && self.may_be(StreamKind::Video)
            && (self.can_read(rtp) || self.sizes.explain(rtp.packet.payload))
    }

    pub(super) fn can_read(&self, parity: &Rtp<'_>) -> bool {
        parity::is_readable(parity, &self.latest)
    }

    pub(super) fn note_repeat(&mut self, of: StreamId) {
        self.repeats += 1;
        self.stream.repairs = Some(of);
    }

    /// Whether `rtp`, from the stream `key`, looks like a retransmission of one of this stream's.
    pub(super) fn is_repeated_by(&self, key: &Key, rtp: &Rtp<'_>) -> bool {
        let same_ports =
            (self.stream.source, self.stream.destination) == (key.source, key.destination);
        let timestamp = rtp.packet.timestamp;
        let in_gap = |((before, _), (after, gap)): (&(u32, bool), &(u32, bool))| {
            *gap && (0..after.wrapping_sub(*before) as i32)
                .contains(&(timestamp.wrapping_sub(*before) as i32))
        };
        self.may_be(StreamKind::Video)
            && rtp.payload_type != self.stream.payload_type
            && (same_ports || self.original(rtp).is_some())
            && (self.recent.iter().any(|(recent, _)| *recent == timestamp)
                || self
                    .recent
                    .iter()
                    .zip(self.recent.iter().skip(1))
                    .any(in_gap))
    }

    fn original<'a>(&self, rtp: &Rtp<'a>) -> Option<Rtp<'a>> {
        let lead = if self.is_clear { MAX_WINDOW as u16 } else { 0 };
        let newest = self.latest.sequence.wrapping_add(lead);
        rtp.original()
            .filter(|it| newest.wrapping_sub(it.packet.sequence) < RECENT_PACKETS + lead)
    }

    pub(super) fn push(&mut self, rtp: &Rtp<'_>, on_event: &mut impl FnMut(&Event)) {
        let mut packet = rtp.packet;
        self.stream.truncated |= !rtp.is_whole();
        // ULPFEC shares the stream, under a payload type of its own and its frame's timestamp.
        let foreign = rtp.payload_type != self.stream.payload_type;
        if foreign && self.media > 0 && packet.timestamp == self.latest.timestamp {
            packet.payload = vtrate_units::DataSize::ZERO;
        }
        if !packet.payload.is_zero() {
            self.media += 1;
            self.remember(&packet);
            self.sizes.push(packet.payload);
        }
        let readings = Readings::new(rtp, Some(&self.latest), self.tail, self.formats());
        (self.latest, self.tail) = (packet, Tail::of(rtp));
        let role = Role::Own(rtp.payload_type);
        self.take(
            Digest {
                packet,
                readings,
                role,
            },
            on_event,
        );
        self.rebuild(|rebuilder, out| rebuilder.push(rtp, out), on_event);
        while let Some(parity) = self.blind_parity.pop() {
            self.take_blind_parity(parity, on_event);
        }
    }

    pub(super) fn push_parity(&mut self, rtp: &Rtp<'_>, on_event: &mut impl FnMut(&Event)) {
        let readable = self.can_read(rtp) && rtp.is_whole() && !self.stream.truncated;
        if self.rebuilder.is_some() && (readable || self.is_clear) {
            self.is_clear = true;
            self.rebuild(|rebuilder, out| rebuilder.push_parity(rtp, out), on_event);
        } else if self.blind_parity.len() < MAX_WINDOW {
            // Taken from the back, so the oldest goes there.
            self.blind_parity.insert(0, rtp.packet);
        }
    }

    fn take_blind_parity(&mut self, packet: Packet, on_event: &mut impl FnMut(&Event)) {
        let digest = Digest {
            packet,
            readings: Readings::default(),
            role: Role::BlindParity,
        };
        self.take(digest, on_event);
    }

    /// Lets `feed` give the rebuilder a packet, and takes those that come back as repairs.
    fn rebuild(
        &mut self,
        feed: impl FnOnce(&mut Rebuilder, &mut dyn FnMut(&Rtp<'_>)),
        on_event: &mut impl FnMut(&Event),
    ) {
        if let Some(mut rebuilder) = self.rebuilder.take() {
            feed(&mut rebuilder, &mut |rtp| {
                self.take_repair(rtp, Role::Repair, on_event)
            });
            self.rebuilder = Some(rebuilder);
        }
    }

    pub(super) fn push_repair(&mut self, rtp: &Rtp<'_>, on_event: &mut impl FnMut(&Event)) {
        let (rtp, role) = self
            .original(rtp)
            .map_or((*rtp, Role::BlindRepair), |it| (it, Role::Repair));
        self.take_repair(&rtp, role, on_event);
        if role == Role::Repair {
            self.rebuild(|rebuilder, out| rebuilder.push(&rtp, out), on_event);
        }
    }

    fn take_repair(&mut self, rtp: &Rtp<'_>, role: Role, on_event: &mut impl FnMut(&Event)) {
        let (packet, readings) = (rtp.packet, Readings::new(rtp, None, None, self.formats()));
        if !self.is_due() {
            self.take(
                Digest {
                    packet,
                    readings,
                    role,
                },
                on_event,
            );
        }
    }

    fn remember(&mut self, packet: &Packet) {
        let step = packet.sequence.wrapping_sub(self.latest.sequence) as i16;
        let is_new = |(newest, _): &(u32, bool)| step > 0 && *newest != packet.timestamp;
        if self.may_be(StreamKind::Video) && self.recent.back().is_none_or(is_new) {
            if self.recent.len() == RECENT_FRAMES {
                self.recent.pop_front();
            }
            self.recent.push_back((packet.timestamp, step > 1));
        }
    }

    fn formats(&self) -> &[Format] {
        match self.phase {
            Phase::Sampling(_) => &Format::ALL,
            Phase::Rating(_) => self.stream.format.as_slice(),
        }
    }

    fn sample(&self) -> &[Digest] {
        match &self.phase {
            Phase::Sampling(sample) => sample,
            Phase::Rating(_) => &[],
        }
    }

    fn take(&mut self, digest: Digest, on_event: &mut impl FnMut(&Event)) {
        let monitor = match &mut self.phase {
            Phase::Sampling(sample) => return sample.push(digest),
            Phase::Rating(monitor) => monitor,
        };
        let frame_type = self
            .stream
            .format
            .and_then(|format| digest.readings.frame_type(format));
        let packet = digest.packet.with_frame_type(frame_type);
        let events = match digest.role {
            Role::Own(_) => monitor.push(packet),
            Role::Repair => monitor.push_repair(packet),
            Role::BlindRepair => match monitor.awaited(packet.timestamp) {
                Some(sequence) => monitor.push_repair(Packet { sequence, ..packet }),
                None => &[],
            },
            Role::BlindParity => match monitor.awaited_before(&packet) {
                Some(guess) => {
                    self.stream.repairs_estimated = true;
                    monitor.push_repair(guess)
                }
                None => &[],
            },
        };
        if self.stream.kind == StreamKind::Video {
            events.iter().for_each(on_event);
        }
    }

    /// Decides what the stream is, and rates what was held back.
    pub(super) fn settle(
        &mut self,
        options: &Options,
        hint: impl Fn(&Stream) -> Option<Hint>,
        on_event: &mut impl FnMut(&Event),
    ) {
        let Phase::Sampling(sample) = &mut self.phase else {
            return;
        };
        let sample = std::mem::take(sample);
        let media = |payload_type| {
            let own = move |it: &&Digest| {
                it.role == Role::Own(payload_type) && !it.packet.payload.is_zero()
            };
            sample.iter().filter(own)
        };
        let types = sample.iter().filter_map(|it| match it.role {
            Role::Own(payload_type) => Some(payload_type),
            _ => None,
        });
        let main = types
            .max_by_key(|it| media(*it).count())
            .unwrap_or(self.stream.payload_type);
        self.stream.payload_type = main;
        let (packets, readings): (Vec<_>, Vec<_>) =
            media(main).map(|it| (it.packet, it.readings)).unzip();
        let hint = hint(&self.stream).unwrap_or_default();
        self.describe(
            &Shape::of(&packets),
            Format::proven_by(&readings),
            hint,
            options,
        );
        self.phase = Phase::Rating(Box::new(Monitor::checked(&self.stream.config)));
        sample
            .into_iter()
            .for_each(|digest| self.take(digest, on_event));
    }

    fn describe(&mut self, shape: &Shape, format: Option<Format>, hint: Hint, options: &Options) {
        let (fixed_kind, fixed_clock) = by_payload_type(self.stream.payload_type).unzip();
        // SDP never names parity, so a hint for its payload type is about another stream.
        let kind = (fixed_kind
            .or(self.mostly_parity().then_some(StreamKind::Parity))
            .or(hint.kind)
            .or(format.and(Some(StreamKind::Video))))
        .or(self.mostly_repeats().then_some(StreamKind::Rtx))
        .unwrap_or_else(|| shape.kind());
        let stream = &mut self.stream;
        stream.kind = kind;
        stream.format = format.filter(|_| kind == StreamKind::Video);
        stream.repairs = stream
            .repairs
            .filter(|_| matches!(kind, StreamKind::Rtx | StreamKind::Parity));
        stream.config.clock_rate =
            (hint.clock_rate.or(fixed_clock)).unwrap_or_else(|| shape.clock_rate(kind));
        if kind != StreamKind::Video {
            stream.config.intra = IntraRule::Payload;
            self.recent = VecDeque::new();
            self.rebuilder = None;
            return;
        }
        let best = if format.is_some() {
            IntraRule::Payload
        } else {
            IntraRule::Peak
        };
        stream.config = crate::Config {
            clock_rate: options.clock_rate.unwrap_or(stream.config.clock_rate),
            frame_rate: options.monitor.frame_rate.or(hint.frame_rate),
            intra: options
                .intra
                .filter(|rule| *rule != IntraRule::Payload)
                .unwrap_or(best),
            ..options.monitor.clone()
        };
    }

    pub(super) fn finish(mut self, on_event: &mut impl FnMut(&Event)) -> Stream {
        if let Phase::Rating(monitor) = &mut self.phase {
            let events = monitor.finish();
            if self.stream.kind == StreamKind::Video {
                events.iter().for_each(on_event);
            }
            self.stream.summary = monitor.summary();
        }
        self.stream
    }
}
