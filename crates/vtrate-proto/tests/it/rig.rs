//! An endpoint with a clock, and a record of all that it gave out.

use bytes::Bytes;
pub(crate) use vtrate_proto::*;
pub(crate) use vtrate_rtcp::Packet;
pub(crate) use vtrate_units::*;

pub(crate) const OWN: Ssrc = Ssrc(0x0a0a);
pub(crate) const PEER: Ssrc = Ssrc(0x0b0b);

/// H.264 payloads: a keyframe's first, a delta frame's first, and any later slice.
pub(crate) const KEY: &[u8] = &[0x67, 0x42];
pub(crate) const DELTA: &[u8] = &[0x41, 0x80];
pub(crate) const MORE: &[u8] = &[0x41, 0x01];

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Frame {
    GoesOn,
    Ends,
}

/// An RTP packet of payload type 96.
pub(crate) fn rtp(ssrc: Ssrc, seq: u16, time: u32, payload: &[u8], frame: Frame) -> Vec<u8> {
    let start = [0x80, if frame == Frame::Ends { 0x80 | 96 } else { 96 }];
    [
        &start[..],
        &seq.to_be_bytes(),
        &time.to_be_bytes(),
        &ssrc.0.to_be_bytes(),
        payload,
    ]
    .concat()
}

pub(crate) fn seq_of(packet: &Transmit) -> u16 {
    u16::from_be_bytes([packet.data[2], packet.data[3]])
}

/// One slice of about `size`.
pub(crate) fn encoded(size: DataSize, kind: FrameKind, captured: Timestamp) -> EncodedFrame {
    let mut data = vec![0x80; size.bytes().max(6)];
    data[..5].copy_from_slice(&[0, 0, 0, 1, if kind == FrameKind::Key { 0x65 } else { 0x41 }]);
    EncodedFrame::new(data, kind, captured)
}

/// A frame of the budget's codec, kind and size.
pub(crate) fn made_for(budget: &FrameBudget, captured: Timestamp) -> EncodedFrame {
    let start: &[u8] = match (budget.codec, budget.kind == FrameKind::Key) {
        (VideoCodec::Vp8, true) => &[0x10],
        (VideoCodec::Vp8, false) => &[0x11],
        (VideoCodec::H265, true) => &[0, 0, 0, 1, 0x40, 1, 0x0c, 0, 0, 0, 1, 0x26, 1],
        (VideoCodec::H265, false) => &[0, 0, 0, 1, 0x02, 1],
        _ => return encoded(budget.size, budget.kind, captured),
    };
    let rest = vec![0xd0; budget.size.bytes().saturating_sub(start.len()).max(1)];
    EncodedFrame::new([start, &rest].concat(), budget.kind, captured)
}

pub(crate) fn pt(number: u8) -> PayloadType {
    PayloadType::from_wire(number)
}

pub(crate) fn type_of(packet: &Transmit) -> u8 {
    packet.data[1] & 0x7f
}

pub(crate) struct Rig {
    pub(crate) endpoint: Endpoint,
    pub(crate) now: Timestamp,
    pub(crate) events: Vec<Event>,
    pub(crate) sent: Vec<(Timestamp, Transmit)>,
}

impl Rig {
    pub(crate) fn new() -> Self {
        Self::with(|_| {})
    }

    pub(crate) fn with(adjust: impl FnOnce(&mut Config)) -> Self {
        let mut config = Config::default();
        config.video.ssrc = Some(OWN);
        adjust(&mut config);
        Self {
            endpoint: Endpoint::new(config, 1, Timestamp::ZERO).unwrap(),
            now: Timestamp::ZERO,
            events: Vec::new(),
            sent: Vec::new(),
        }
    }

    /// Sends at `rate` whatever happens.
    pub(crate) fn at_rate(mut self, rate: Bitrate) -> Self {
        self.endpoint
            .set_controller(Box::new(control::FixedRate::new(rate)));
        self
    }

    fn collect(&mut self) {
        while let Some(packet) = self.endpoint.poll_transmit(self.now) {
            self.sent.push((self.now, packet));
        }
        self.events
            .extend(std::iter::from_fn(|| self.endpoint.poll_event()));
    }

    pub(crate) fn wait(&mut self, span: TimeDelta) {
        let end = self.now + span;
        self.collect();
        while let Some(due) = self.endpoint.poll_timeout().filter(|due| *due <= end) {
            self.now = due;
            self.endpoint.handle_timeout(due);
            self.collect();
            assert_ne!(self.endpoint.poll_timeout(), Some(due), "a timer spins");
        }
        self.now = end;
    }

    pub(crate) fn take(&mut self, datagram: impl Into<Bytes>) {
        self.endpoint.handle_datagram(self.now, datagram.into());
        self.collect();
    }

    /// Takes a packet of the peer's video.
    pub(crate) fn video(&mut self, seq: u16, time: u32, payload: &[u8], frame: Frame) {
        self.take(rtp(PEER, seq, time, payload, frame));
    }

    /// Takes one-packet frames at 30 a second, where frame `n` has sequence number `n`.
    pub(crate) fn frames(&mut self, numbers: std::ops::Range<u16>, first: &[u8]) {
        for number in numbers.clone() {
            let payload = if number == numbers.start {
                first
            } else {
                DELTA
            };
            self.video(number, u32::from(number) * 3000, payload, Frame::Ends);
            self.wait(micros(33_333));
        }
    }

    pub(crate) fn rtcp(&mut self, packets: &[Packet]) {
        let mut datagram = Vec::new();
        packets
            .iter()
            .for_each(|packet| packet.write(&mut datagram));
        self.take(datagram);
    }

    /// Captures for `span` at 30 frames a second, with an encoder that makes `size` of each budget.
    pub(crate) fn film(&mut self, span: TimeDelta, size: impl Fn(&FrameBudget) -> DataSize) {
        for _ in 0..(span.secs() * 30.0).round() as u32 {
            if let Some(budget) = self.endpoint.frame_budget(self.now) {
                let frame = encoded(size(&budget), budget.kind, self.now);
                self.endpoint.send_video(self.now, frame).unwrap();
            }
            self.wait(micros(33_333));
        }
    }

    pub(crate) fn played(&self) -> Vec<&VideoFrame> {
        let frames = self.events.iter().filter_map(|event| match event {
            Event::Video(frame) => Some(frame),
            _ => None,
        });
        frames.collect()
    }

    pub(crate) fn dropped(&self) -> Vec<DropCause> {
        let causes = self.events.iter().filter_map(|event| match event {
            Event::FrameDropped { cause, .. } => Some(*cause),
            _ => None,
        });
        causes.collect()
    }

    pub(crate) fn sent_of(&self, kind: PacketKind) -> Vec<&(Timestamp, Transmit)> {
        self.sent
            .iter()
            .filter(|(_, packet)| packet.kind == kind)
            .collect()
    }

    /// What `pick` makes of each part of the RTCP sent so far, with its time.
    pub(crate) fn said<T>(&self, pick: impl Fn(Packet) -> Option<T>) -> Vec<(Timestamp, T)> {
        let rtcp = self.sent.iter().filter(|(_, packet)| packet.kind.is_rtcp());
        let parts = rtcp.flat_map(|(at, packet)| {
            vtrate_rtcp::parse(&packet.data).map(|part| (*at, part.unwrap()))
        });
        parts
            .filter_map(|(at, part)| Some((at, pick(part)?)))
            .collect()
    }

    pub(crate) fn received(&self) -> ReceivedStats {
        self.endpoint.stats().received
    }
}
