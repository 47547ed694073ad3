//! The next RTP packet: audio, then repairs, then video, then padding.

use bytes::Bytes;
use vtrate_units::{DataSize, PayloadType, RtpTime, SeqNo, Timestamp};

use super::Sender;
use super::flight::Numbers;
use super::history::{State, Stored};
use super::numbering::Lane;
use super::queue::VideoPacket;
use crate::context::Context;
use crate::control::{Capture, Observation, SentPacket};
use crate::payload::Payload;
use crate::rtp::{self, Header};
use crate::{Feature, MediaKind, PacketKind, Transmit};

/// All that RTP allows in one packet.
const PADDING: u8 = u8::MAX;

/// An RTP packet before it is written.
struct Draft<'a> {
    kind: PacketKind,
    numbers: Numbers,
    payload_type: PayloadType,
    rtp_time: RtpTime,
    marker: bool,
    /// With no bytes here, the packet is filled with padding.
    payload: [&'a [u8]; 3],
}

impl Sender {
    pub(super) fn transmit_due(&self, now: Timestamp) -> Option<Timestamp> {
        if !self.audio_queue.is_empty() {
            Some(now)
        } else if self.has_video() {
            Some(self.pacer.video_due())
        } else {
            self.repairs.latest_frame().and(self.pacer.padding_due())
        }
    }

    fn has_video(&self) -> bool {
        !self.queue.is_empty() || self.may_resend()
    }

    fn may_resend(&self) -> bool {
        self.repairs.any_paid() && self.rate.decision.capture == Capture::Encode
    }

    pub(crate) fn poll_transmit(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        let transmit = if self.transmit_due(now)? > now {
            None
        } else {
            (self.next_audio(now, cx))
                .or_else(|| self.next_repair(now, cx))
                .or_else(|| {
                    self.queue
                        .pop()
                        .map(|packet| self.first_sending(now, packet, cx))
                })
                .or_else(|| self.next_padding(now, cx))
        };
        self.pacer.set_backlogged(self.has_video());
        transmit
    }

    fn next_audio(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        let (rtp_time, data) = self.audio_queue.pop_front()?;
        let draft = Draft {
            kind: PacketKind::Media,
            numbers: Numbers {
                lane: Lane::Audio,
                seq: self.audio.number(now, data.len()),
                transport: None,
                carries: None,
            },
            payload_type: cx.config.audio.as_ref()?.payload_type.send,
            rtp_time,
            marker: false,
            payload: [&data, &[], &[]],
        };
        Some(self.emit(now, draft, cx))
    }

    fn first_sending(&mut self, now: Timestamp, packet: VideoPacket, cx: &Context) -> Transmit {
        let seq = self.video.number(now, packet.payload.size().bytes());
        let (id, transport) = (self.flight.next_id(), self.number_transport(cx));
        let kind = match packet.payload.size() {
            DataSize::ZERO => PacketKind::Padding,
            _ => PacketKind::Media,
        };
        let transmit = self.emit(now, on_media_ssrc(kind, &packet, seq, transport, cx), cx);
        let stored = Stored {
            packet,
            transport,
            first_sent: now,
            resent: None,
            state: State::Sent(id),
        };
        self.repairs.on_first_sent(seq, stored, cx);
        transmit
    }

    fn next_repair(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        if !self.may_resend() {
            return None;
        }
        let (seq, stored) = self.repairs.resend(now, self.flight.next_id(), cx)?;
        let packet = stored.packet.clone();
        let mut draft = on_media_ssrc(PacketKind::Repair, &packet, seq, stored.transport, cx);
        let original = seq.wire().to_be_bytes();
        if let Some(payload_type) = cx.rtx() {
            let length = original.len() + packet.payload.size().bytes();
            draft.numbers = self.number_rtx(now, length, Some(seq), cx);
            (draft.payload_type, draft.payload[0]) = (payload_type, &original);
        }
        Some(self.emit(now, draft, cx))
    }

    fn next_padding(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        self.pacer.padding_due().filter(|due| *due <= now)?;
        let frame = self.repairs.latest_frame()?;
        let Some(payload_type) = cx.rtx() else {
            let packet = VideoPacket {
                frame,
                payload: Payload::new(&[], Bytes::new(), 0..0),
                marker: false,
                size: self.header_cost(cx) + vtrate_units::bytes(PADDING.into()),
            };
            return Some(self.first_sending(now, packet, cx));
        };
        let draft = Draft {
            kind: PacketKind::Padding,
            numbers: self.number_rtx(now, 0, None, cx),
            payload_type,
            rtp_time: frame.rtp_time,
            marker: false,
            payload: [&[]; 3],
        };
        Some(self.emit(now, draft, cx))
    }

    fn number_rtx(
        &mut self,
        now: Timestamp,
        length: usize,
        carries: Option<SeqNo>,
        cx: &Context,
    ) -> Numbers {
        Numbers {
            lane: Lane::Rtx,
            seq: self.rtx.number(now, length),
            transport: self.number_transport(cx),
            carries,
        }
    }

    fn number_transport(&mut self, cx: &Context) -> Option<SeqNo> {
        let seq = self.next_transport_seq;
        numbers_transport(cx).then(|| {
            self.next_transport_seq = seq + 1;
            seq
        })
    }

    /// What a video packet costs beyond its payload.
    pub(super) fn header_cost(&self, cx: &Context) -> DataSize {
        let extension = usize::from(numbers_transport(cx)) * rtp::TRANSPORT_EXTENSION;
        cx.config.overhead.cost(rtp::HEADER + extension, 0)
    }

    /// Writes a packet and books it everywhere.
    fn emit(&mut self, now: Timestamp, draft: Draft<'_>, cx: &Context) -> Transmit {
        let Draft { kind, numbers, .. } = draft;
        let (stream, media) = match numbers.lane {
            Lane::Audio => (&self.audio, MediaKind::Audio),
            Lane::Rtx => (&self.rtx, MediaKind::Video),
            Lane::Video | Lane::Transport => (&self.video, MediaKind::Video),
        };
        let header = Header {
            marker: draft.marker,
            payload_type: draft.payload_type,
            seq: numbers.seq.wire(),
            timestamp: draft.rtp_time.wire(),
            ssrc: stream.ssrc,
            transport_seq: numbers.transport.map(SeqNo::wire),
        };
        let empty = media == MediaKind::Video && draft.payload.iter().all(|part| part.is_empty());
        let room = cx.config.max_packet.bytes() - header.length();
        // Padding on the media SSRC may be resent, so it always has the same length.
        let wanted = self
            .pacer
            .probe_rest()
            .filter(|_| numbers.lane == Lane::Rtx);
        let wanted = wanted.map_or(usize::MAX, |rest| rest.bytes().max(1));
        let padding = if empty {
            room.min(wanted).min(PADDING.into()) as u8
        } else {
            0
        };
        let data = header.write(cx.config.video.transport_cc_id, &draft.payload, padding);
        let size = (cx.config.overhead).cost(header.length(), data.len() - header.length());
        let traffic = match (media, kind) {
            (MediaKind::Audio, _) => &mut self.stats.audio,
            (_, PacketKind::Repair) => &mut self.stats.repairs,
            (_, PacketKind::Padding) => &mut self.stats.padding,
            _ => &mut self.stats.video,
        };
        traffic.add(size);
        if media == MediaKind::Audio {
            self.audio_meter.add(now, size);
        }

        let id = self.flight.next_id();
        let (burst, probe) = self.pacer.on_sent(now, id, size);
        let mut sent = SentPacket::new(id, now, size).in_burst(burst);
        (sent.media, sent.kind, sent.probe) = (media, kind, probe);
        self.flight.on_sent(sent, numbers);
        self.acks.on_sent(now);
        self.rate.controller.observe(now, &Observation::Sent(sent));
        Transmit { data, media, kind }
    }
}

fn numbers_transport(cx: &Context) -> bool {
    cx.has(Feature::TransportCc) && !cx.both_know_ccfb()
}

fn on_media_ssrc<'a>(
    kind: PacketKind,
    packet: &'a VideoPacket,
    seq: SeqNo,
    transport: Option<SeqNo>,
    cx: &Context,
) -> Draft<'a> {
    let [header, body] = packet.payload.parts();
    Draft {
        kind,
        numbers: Numbers {
            lane: Lane::Video,
            seq,
            transport,
            carries: Some(seq),
        },
        payload_type: cx.config.video.payload_type.send,
        rtp_time: packet.frame.rtp_time,
        marker: packet.marker,
        payload: [&[], header, body],
    }
}
