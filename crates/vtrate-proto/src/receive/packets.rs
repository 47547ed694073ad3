//! Sorts incoming RTP packets into their streams.

use bytes::{Buf, Bytes};
use vtrate_control::tmmbr::Arrival;
use vtrate_monitor::FrameType;
use vtrate_units::{ClockRate, DataSize, RtpTime, SeqNo, Ssrc, Timestamp, bytes};

use super::Receiver;
use super::assembly::Part;
use super::audio::{AudioBuffer, Waiting};
use super::feedback::Urgency;
use super::gaps::Place;
use super::playout::video_time;
use super::release::Prospect;
use super::requests::Requests;
use super::source::Admission;
use super::video::JitterBuffer;
use crate::context::Context;
use crate::payload::{PayloadFormat, PayloadInfo};
use crate::rtp::Header;
use crate::{DropCause, Event, FrameKind, MediaKind};

/// Why a packet is not used.
enum Refusal {
    Malformed,
    Stray,
}

/// A parsed RTP packet.
struct Incoming {
    at: Timestamp,
    header: Header,
    payload: Bytes,
    /// With all headers.
    size: DataSize,
}

impl Receiver {
    /// Takes an RTP packet. `port` is the stream whose own port it came to, if it has one.
    pub(crate) fn on_rtp(
        &mut self,
        now: Timestamp,
        (data, port): (Bytes, Option<MediaKind>),
        format: &mut dyn PayloadFormat,
        cx: &mut Context,
    ) {
        match self.sort(now, (data, port), format, cx) {
            Ok(()) => self.advance(now, format, cx),
            Err(Refusal::Malformed) => self.stats.malformed += 1,
            Err(Refusal::Stray) => self.stats.stray += 1,
        }
    }

    fn sort(
        &mut self,
        at: Timestamp,
        (data, port): (Bytes, Option<MediaKind>),
        format: &dyn PayloadFormat,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        // Phones keep a path open with STUN on the media ports (RFC 7983).
        if matches!(data[..], [0..=3, _, _, _, 0x21, 0x12, 0xa4, 0x42, ..]) {
            return Err(Refusal::Stray);
        }
        let (length, video) = (data.len(), &cx.config.video);
        let (header, payload) =
            Header::parse(data, video.transport_cc_id).ok_or(Refusal::Malformed)?;
        let size =
            (cx.config.overhead).cost(header.length(), length.saturating_sub(header.length()));
        let packet = Incoming {
            at,
            header,
            payload,
            size,
        };
        let is = |types: crate::PayloadTypes| types.receive == header.payload_type;
        let takes_video = port != Some(MediaKind::Audio) && video.direction.receives();
        let audio = (cx.config.audio.as_ref())
            .filter(|audio| port != Some(MediaKind::Video) && audio.direction.receives());
        if takes_video && is(video.payload_type) {
            self.on_video(packet, format, cx)
        } else if takes_video && video.rtx.is_some_and(is) {
            self.on_rtx(packet, format, cx)
        } else if let Some(audio) = audio.filter(|audio| is(audio.payload_type)) {
            self.on_audio(packet, audio.clock_rate, cx)
        } else {
            Err(Refusal::Stray)
        }
    }

    fn on_video(
        &mut self,
        packet: Incoming,
        format: &dyn PayloadFormat,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let info = inspect(&packet.payload, format)?;
        let seq = match self.video.admit(at, &header, ClockRate::VIDEO) {
            Admission::Known(seq) => seq,
            Admission::Stray => return Err(Refusal::Stray),
            Admission::Begins(seq, replaced) => {
                self.begin_video(at, header.ssrc, replaced, cx);
                seq
            }
        };
        let source = self.video.source.as_mut().ok_or(Refusal::Stray)?;
        let rtp_time = source.time(at, header.timestamp);
        if !source.note(at, seq, rtp_time) {
            self.stats.duplicates += 1;
            self.acknowledge(&packet, Place::Unwanted, cx);
            return Ok(());
        }
        let place = self.file(&packet, seq, rtp_time, info, cx);

        // A resend on the media SSRC looks like a late packet, but takes a round trip.
        let resent = matches!(place, Place::Fills(gap)
            if self.prospect(cx) != Prospect::None
                && self.rtx.is_none()
                && at - gap.asked.unwrap_or(gap.since) >= cx.rtt.or_guess() * 0.75);
        if let (Place::Fills(gap), false) = (place, resent) {
            self.buffer.reordering.on_late(at - gap.since);
        }
        if let Some(source) = self.video.source.as_mut().filter(|_| !resent) {
            match info {
                Some(_) => source.reception.on_packet(at, seq, header.timestamp),
                None => source.reception.count(seq),
            }
        }
        let watched = watch(&packet, header.seq, info);
        if resent {
            self.on_repaired(watched);
        } else {
            self.monitor.push(watched);
        }
        let original = (info.is_some() && !resent).then_some((seq, rtp_time));
        self.measure(&packet, original, cx);
        Ok(())
    }

    fn on_repaired(&mut self, watched: vtrate_monitor::Packet) {
        self.stats.repaired += 1;
        self.buffer.reordering.on_lost();
        self.monitor.push_repair(watched);
    }

    fn begin_video(
        &mut self,
        now: Timestamp,
        ssrc: Ssrc,
        replaced: Option<Ssrc>,
        cx: &mut Context,
    ) {
        tracing::debug!(%ssrc, "the peer's video has begun");
        if let Some(replaced) = replaced {
            (self.buffer).clear(now, DropCause::Incomplete, &mut self.stats, cx);
            for stream in self.rtx.take().into_iter().chain([replaced]) {
                self.feedback.forget_stream(stream);
            }
            self.feedback.forget_transport();
            self.requests = Requests::new(self.requests.own, &cx.config);
            *self.monitor = super::monitor();
        }
        self.buffer = JitterBuffer::new(&cx.config);
        // The first keyframe may be just behind, out of order or resent.
        self.buffer.spoil(now + cx.repair_round());
        cx.events.push(Event::PeerJoined(ssrc));
    }

    /// RFC 4588. A packet too short for the original number is padding.
    fn on_rtx(
        &mut self,
        mut packet: Incoming,
        format: &dyn PayloadFormat,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let original = packet.payload.try_get_u16().ok();
        let Some(source) = self.video.source.as_ref() else {
            // A sender that has had no feedback sends only padding until it gets some.
            if original.is_none() {
                self.acknowledge(&packet, Place::Next, cx);
                return Ok(());
            }
            return Err(Refusal::Stray);
        };
        let seq = original.map(|wire| source.place(at, wire).ok_or(Refusal::Stray));
        let (seq, rtp_time) = (seq.transpose()?, source.time(at, header.timestamp));
        if header.ssrc == source.ssrc {
            return Err(Refusal::Stray);
        }
        let info = seq.map(|_| inspect(&packet.payload, format)).transpose()?;
        if let Some(earlier) = self
            .rtx
            .replace(header.ssrc)
            .filter(|it| *it != header.ssrc)
        {
            self.feedback.forget_stream(earlier);
        }
        match seq.zip(info) {
            None => self.acknowledge(&packet, Place::Next, cx),
            Some((seq, info)) => match self.file(&packet, seq, rtp_time, info, cx) {
                Place::Unwanted => self.stats.duplicates += 1,
                _ => self.on_repaired(watch(&packet, seq.wire(), info)),
            },
        }
        self.measure(&packet, None, cx);
        Ok(())
    }

    /// Puts a video packet in the jitter buffer and acknowledges it.
    fn file(
        &mut self,
        packet: &Incoming,
        seq: SeqNo,
        rtp_time: RtpTime,
        info: Option<PayloadInfo>,
        cx: &mut Context,
    ) -> Place {
        let part = info.map(|info| Part {
            seq,
            rtp_time,
            marker: packet.header.marker,
            info,
            payload: packet.payload.clone(),
        });
        let place = (self.buffer).insert(packet.at, (seq, part), &mut self.stats, cx);
        self.acknowledge(packet, place, cx);
        place
    }

    fn acknowledge(&mut self, packet: &Incoming, place: Place, cx: &Context) {
        let urgency = match place {
            Place::Next | Place::Unwanted if !packet.header.marker => Urgency::Usual,
            _ => Urgency::Prompt,
        };
        self.stats.video.add(packet.size);
        self.meter.add(packet.at, packet.size);
        (self.feedback).record(
            packet.at,
            (&packet.header, MediaKind::Video),
            packet.size,
            urgency,
            cx,
        );
    }

    /// Shows a packet to the rate requests. Only an `original` says anything about the queue.
    fn measure(&mut self, packet: &Incoming, original: Option<(SeqNo, RtpTime)>, cx: &mut Context) {
        if !self.peer_steers_itself(cx) {
            let Incoming { at, size, .. } = *packet;
            let arrival = original.map_or(Arrival::other(at, size), |(seq, rtp_time)| {
                let captured = video_time(rtp_time);
                Arrival::media(
                    at,
                    size,
                    seq,
                    captured,
                    self.buffer.playout.time(captured, at),
                )
            });
            self.requests.requester.on_packet(arrival);
        }
        self.request_rate(packet.at, cx);
    }

    fn on_audio(
        &mut self,
        packet: Incoming,
        clock: ClockRate,
        cx: &Context,
    ) -> Result<(), Refusal> {
        let Incoming {
            at, header, size, ..
        } = packet;
        let seq = match self.audio.admit(at, &header, clock) {
            Admission::Known(seq) => seq,
            Admission::Stray => return Err(Refusal::Stray),
            Admission::Begins(seq, replaced) => {
                replaced
                    .into_iter()
                    .for_each(|ssrc| self.feedback.forget_stream(ssrc));
                self.audio_buffer = AudioBuffer::new(&cx.config);
                seq
            }
        };
        let source = self.audio.source.as_mut().ok_or(Refusal::Stray)?;
        let rtp_time = source.time(at, header.timestamp);
        self.stats.audio.add(size);
        (self.feedback).record(at, (&header, MediaKind::Audio), size, Urgency::Usual, cx);
        if source.note(at, seq, rtp_time) {
            source.reception.on_packet(at, seq, header.timestamp);
            self.audio_buffer.insert(Waiting {
                seq,
                rtp_time,
                media: source.media_time(rtp_time),
                arrived: at,
                data: packet.payload,
            });
        }
        Ok(())
    }
}

/// `None` for padding.
fn inspect(payload: &[u8], format: &dyn PayloadFormat) -> Result<Option<PayloadInfo>, Refusal> {
    let info = (!payload.is_empty()).then(|| format.inspect(payload));
    info.transpose().map_err(|_| Refusal::Malformed)
}

/// A packet as the monitor sees it.
fn watch(packet: &Incoming, seq: u16, info: Option<PayloadInfo>) -> vtrate_monitor::Packet {
    // A keyframe's PPS or SEI reads as `Delta`, so only `Key` is evidence.
    let is_key = info.is_some_and(|info| info.kind == FrameKind::Key);
    let frame_type = is_key.then_some(FrameType::Intra);
    vtrate_monitor::Packet::new(
        seq,
        packet.header.timestamp,
        bytes(packet.payload.len()),
        packet.at,
    )
    .with_marker(packet.header.marker)
    .with_frame_type(frame_type)
}
