//! The video's SSRCs, and how media, resends, parity and padding travel on them.

use std::ops::Range;

use bytes::Bytes;
use vtrate_control::PacketKind;
use vtrate_fec::ParityWriter;
use vtrate_units::{ClockRate, DataSize, PayloadType, SeqNo, Ssrc, Timestamp, bytes};

use super::history::{State, Stored};
use super::queue::{FrameTag, VideoPacket};
use super::repair::Repairs;
use crate::config::{Config, MidExtension, Negotiated};
use crate::context::Context;
use crate::event::Transmit;
use crate::parity_tag::Tag;
use crate::payload::Payload;
use crate::rtp::{ExtensionIds, MAX_PADDING, Reliance};
use crate::send::stream::RtpStream;
use crate::send::transport::{Draft, Numbers, Role, Transport, header_cost};

/// The settings that show in the header of a packet on the media SSRC.
#[derive(Clone, Copy, PartialEq)]
struct Labels {
    payload_type: PayloadType,
    ids: ExtensionIds,
    mid: Option<MidExtension>,
}

pub(crate) struct VideoStreams {
    pub(in crate::send) media: RtpStream,
    labels: Labels,
    pub(crate) rtx: RtpStream,
    rtx_payload_type: Option<PayloadType>,
    parity: RtpStream,
    /// The call's other payload types. The peer may announce one of them for parity until it has seen
    /// a later offer.
    taken: Vec<PayloadType>,
    /// The latest parity payload. Kept for its allocation.
    pub(super) parity_payload: Vec<u8>,
}

impl VideoStreams {
    pub(super) fn new(call: &Config, random: &mut fastrand::Rng) -> Self {
        let (config, Negotiated { mid, sources, .. }) = (&call.video, Negotiated::of(call));
        let parity_ssrc = sources.and_then(|named| named.parity);
        Self {
            media: RtpStream::new(config.ssrc, ClockRate::VIDEO, random),
            labels: Labels {
                payload_type: config.payload_type.send,
                ids: ExtensionIds {
                    twcc: config.transport_cc_id,
                    orientation: config.orientation_id,
                    mid: mid.map(|mid| mid.id),
                },
                mid,
            },
            taken: Vec::from_iter(call.sent_types().map(|types| types.send)),
            rtx: RtpStream::new(config.rtx_ssrc, ClockRate::VIDEO, random),
            rtx_payload_type: config.rtx.map(|types| types.send),
            // Drawn aside, so that a seed gives the other streams the numbers that it always has.
            parity: RtpStream::new(parity_ssrc, ClockRate::VIDEO, &mut random.clone().fork()),
            parity_payload: Vec::new(),
        }
    }

    /// Returns whether a packet that has left would now be written differently.
    pub(super) fn renegotiate(&mut self, config: &Config, cx: &Context) -> bool {
        self.rtx_payload_type = config.video.rtx.map(|types| types.send);
        self.taken = Vec::from_iter(config.sent_types().map(|types| types.send));
        let labels = Labels {
            payload_type: config.video.payload_type.send,
            ids: cx.extension_ids(),
            mid: cx.mid,
        };
        std::mem::replace(&mut self.labels, labels) != labels
    }

    pub(in crate::send) fn all(&mut self) -> [&mut RtpStream; 3] {
        [&mut self.media, &mut self.rtx, &mut self.parity]
    }

    /// Those that the peer knows of.
    pub(crate) fn ssrcs(&self, now: Timestamp) -> Vec<Ssrc> {
        let others = [&self.rtx, &self.parity].map(|it| it.is_sending(now).then_some(it.ssrc));
        let others = others.into_iter().flatten();
        [self.media.ssrc].into_iter().chain(others).collect()
    }

    /// Sends a packet for the first time, and leaves it with `repairs`.
    pub(super) fn send(
        &mut self,
        now: Timestamp,
        packet: VideoPacket,
        repairs: &mut Repairs,
        transport: &mut Transport,
        cx: &Context,
    ) -> Transmit {
        let size = packet.payload.size();
        let seq = self.media.number(now, Role::Video, size.bytes()).seq;
        let stored = Stored {
            packet,
            twcc: transport.number(cx),
            first_sent: now,
            resent: None,
            state: State::Sent(transport.next_id()),
        };
        let kind = match size {
            DataSize::ZERO => PacketKind::Padding,
            _ => PacketKind::Media,
        };
        let transmit = transport.send(now, self.on_media_ssrc(kind, seq, &stored), cx);
        repairs.on_first_sent(seq, stored, cx);
        transmit
    }

    /// Sends packet `seq` again: as RTX (RFC 4588) if the peer takes that, else unchanged.
    pub(super) fn resend(
        &mut self,
        now: Timestamp,
        (seq, stored): (SeqNo, &Stored),
        transport: &mut Transport,
        cx: &Context,
    ) -> Transmit {
        let mut draft = self.on_media_ssrc(PacketKind::Repair, seq, stored);
        let original = seq.wire().to_be_bytes();
        if let Some(payload_type) = self.agreed_rtx(cx) {
            let length = original.len() + stored.packet.payload.size().bytes();
            draft.numbers = Numbers {
                twcc: transport.number(cx),
                carries: Some(seq),
                ..self.rtx.number(now, Role::Rtx, length)
            };
            (draft.payload_type, draft.payload[0]) = (payload_type, &original);
        }
        transport.send(now, draft, cx)
    }

    /// Sends parity over the packets that the peer may still lack, and returns which those are. The
    /// marker tells that no more follows at once.
    pub(super) fn protect(
        &mut self,
        now: Timestamp,
        marker: bool,
        repairs: &Repairs,
        transport: &mut Transport,
        cx: &Context,
    ) -> Option<(Transmit, Range<SeqNo>)> {
        let payload_type = cx.peer_parity().filter(|it| !self.taken.contains(it))?;
        let frame = repairs.latest_frame()?;
        let (window, sources) = repairs.unsettled()?;
        let key = self.parity.next_seq().wire() as u8;
        let mut writer = ParityWriter::new(&mut self.parity_payload, window.start, key);
        for VideoPacket {
            frame,
            payload,
            marker,
            ..
        } in sources
        {
            let tag = Tag {
                rtp_time: frame.rtp_time,
                marker: *marker,
                reliance: frame.reliance(),
            };
            writer.add(tag.to_wire(), &payload.parts()).ok()?;
        }
        let parity = self.send_parity(now, (payload_type, marker), frame, transport, cx);
        Some((parity, window))
    }

    /// Sends the parity that was last written, with the timestamp of `frame`.
    pub(super) fn send_parity(
        &mut self,
        now: Timestamp,
        (payload_type, marker): (PayloadType, bool),
        frame: FrameTag,
        transport: &mut Transport,
        cx: &Context,
    ) -> Transmit {
        let draft = Draft {
            kind: PacketKind::Parity,
            numbers: Numbers {
                twcc: transport.number(cx),
                ..(self.parity).number(now, Role::Parity, self.parity_payload.len())
            },
            payload_type,
            rtp_time: frame.rtp_time,
            marker,
            reliance: Reliance::Any,
            orientation: None,
            payload: [&[], &[], &self.parity_payload],
        };
        transport.send(now, draft, cx)
    }

    /// Sends padding with the timestamp of `frame`.
    pub(super) fn pad(
        &mut self,
        now: Timestamp,
        frame: FrameTag,
        repairs: &mut Repairs,
        transport: &mut Transport,
        cx: &Context,
    ) -> Transmit {
        let Some(payload_type) = self.agreed_rtx(cx) else {
            return self.pad_media(now, frame, repairs, transport, cx);
        };
        let draft = Draft {
            kind: PacketKind::Padding,
            numbers: Numbers {
                twcc: transport.number(cx),
                ..self.rtx.number(now, Role::Rtx, 0)
            },
            payload_type,
            rtp_time: frame.rtp_time,
            marker: false,
            reliance: Reliance::Any,
            orientation: None,
            payload: [&[]; 3],
        };
        transport.send(now, draft, cx)
    }

    /// The same on the media SSRC, where receiver reports count it.
    pub(super) fn pad_media(
        &mut self,
        now: Timestamp,
        frame: FrameTag,
        repairs: &mut Repairs,
        transport: &mut Transport,
        cx: &Context,
    ) -> Transmit {
        let packet = VideoPacket {
            frame,
            payload: Payload::new(&[], Bytes::new(), 0..0),
            marker: false,
            size: header_cost(cx) + bytes(MAX_PADDING.into()),
        };
        self.send(now, packet, repairs, transport, cx)
    }

    /// The payload type to resend on, if the peer is known to take RTX.
    pub(super) fn agreed_rtx(&self, cx: &Context) -> Option<PayloadType> {
        let announced = cx.peer.and_then(|peer| peer.rtx);
        (self.rtx_payload_type).filter(|own| cx.is_negotiated() || announced == Some(*own))
    }

    fn on_media_ssrc<'a>(&self, kind: PacketKind, seq: SeqNo, stored: &'a Stored) -> Draft<'a> {
        let [header, body] = stored.packet.payload.parts();
        Draft {
            kind,
            numbers: Numbers {
                role: Role::Video,
                ssrc: self.media.ssrc,
                seq,
                twcc: stored.twcc,
                carries: Some(seq),
            },
            payload_type: self.labels.payload_type,
            rtp_time: stored.packet.frame.rtp_time,
            marker: stored.packet.marker,
            reliance: stored.packet.frame.reliance(),
            orientation: stored.packet.orientation(),
            payload: [&[], header, body],
        }
    }
}
