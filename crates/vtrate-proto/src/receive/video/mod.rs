//! The peer's video, from a packet's arrival to its frame's playout, and what is asked of its sender.

mod assembly;
mod catch_up;
mod frame;
mod gaps;
mod jitter_buffer;
mod keyframe_requests;
mod media;
mod parity;
mod prospect;
mod rate_requests;
mod rating;
mod references;
mod release;
mod skipped;
mod smear;
mod timeline;

use bytes::Buf;
use vtrate_control::tmmbr::Arrival;
use vtrate_control::{MediaKind, RateLimits};
use vtrate_monitor::Monitor;
use vtrate_rtcp::Packet;
use vtrate_units::{Bitrate, ClockRate, PayloadType, RtpTime, SeqNo, Ssrc, Timestamp};

use self::gaps::Place;
use self::jitter_buffer::JitterBuffer;
use self::keyframe_requests::KeyframeRequests;
use self::media::{Media, inspect};
use self::parity::ParityReceiver;
use self::prospect::Prospect;
use self::rate_requests::RateRequests;
use self::skipped::Skipped;
use super::feedback::{Feedback, Urgency};
use super::packet::{Incoming, Refusal};
use super::playout::PlayoutConfig;
use super::source::{Admission, Source, SsrcLatch};
use crate::config::{Config, Direction};
use crate::context::Context;
use crate::event::{DropCause, Event};
use crate::payload::{PayloadFormat, PayloadInfo};
use crate::rate_meter::RateMeter;
use crate::repair_policy::RepairPolicy;
use crate::stats::ReceivedStats;

pub(crate) struct VideoReceiver {
    pub(super) direction: Direction,
    payload_type: PayloadType,
    pub(crate) rtx_payload_type: Option<PayloadType>,
    pub(super) latch: SsrcLatch,
    rtx_ssrc: Option<Ssrc>,
    skipped: Skipped,
    pub(crate) parity: ParityReceiver,
    pub(super) buffer: JitterBuffer,
    pub(crate) rate_requests: RateRequests,
    keyframe_requests: KeyframeRequests,
    monitor: Box<Monitor>,
    rate: RateMeter,
    pub(super) stats: ReceivedStats,
}

impl VideoReceiver {
    pub(super) fn new(own: Ssrc, config: &Config) -> Self {
        Self {
            direction: config.video.direction,
            payload_type: config.video.payload_type.receive,
            rtx_payload_type: config.video.rtx.map(|types| types.receive),
            latch: SsrcLatch::default(),
            rtx_ssrc: None,
            skipped: Skipped::default(),
            parity: ParityReceiver::new(config.parity_payload_type()),
            buffer: JitterBuffer::new(PlayoutConfig::video(config), RepairPolicy::new(config)),
            rate_requests: RateRequests::new(own, config.receive_limits, config.limits),
            keyframe_requests: KeyframeRequests::default(),
            monitor: rating::monitor(),
            rate: RateMeter::default(),
            stats: ReceivedStats::default(),
        }
    }

    /// A hold forgets the frames held and the rate found, and asks the peer to pause.
    pub(crate) fn set_direction(
        &mut self,
        now: Timestamp,
        direction: Direction,
        feedback: &Feedback,
        cx: &mut Context,
    ) {
        if std::mem::replace(&mut self.direction, direction).receives() != direction.receives() {
            self.rate_requests.forget_estimate();
            (self.buffer).clear(now, DropCause::Incomplete, &mut self.stats, cx);
            self.request_rate(now, feedback, cx);
        }
    }

    pub(crate) fn set_limits(
        &mut self,
        now: Timestamp,
        limits: RateLimits,
        feedback: &Feedback,
        cx: &Context,
    ) {
        self.rate_requests.set_limits(limits);
        self.request_rate(now, feedback, cx);
    }

    pub(crate) fn request_keyframe(&mut self, now: Timestamp) {
        self.buffer.need_keyframe(now);
    }

    pub(crate) fn on_decoded(&mut self, frame: RtpTime) {
        self.buffer.on_decoded(frame);
    }

    /// The newest decoded frame, if the peer can use that.
    pub(crate) fn confirmation(&self, cx: &Context) -> Option<RtpTime> {
        (self.buffer.references.decoded()).filter(|_| cx.both_know_recovery())
    }

    pub(crate) fn mirrors(&self, cx: &Context) -> bool {
        self.buffer.policy.mirrors(cx)
    }

    pub(super) fn takes(&self, number: PayloadType) -> bool {
        let beside = [self.rtx_payload_type, self.parity.payload_type];
        self.direction.receives() && (number == self.payload_type || beside.contains(&Some(number)))
    }

    pub(super) fn on_packet(
        &mut self,
        packet: Incoming,
        format: &dyn PayloadFormat,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let (at, number) = (packet.at, packet.header.payload_type);
        if number == self.payload_type {
            self.on_media(packet, format, feedback, cx)?;
        } else if Some(number) == self.rtx_payload_type {
            self.on_rtx(packet, format, feedback, cx)?;
        } else {
            self.on_parity(packet, feedback, cx)?;
        }
        self.file_rebuilt(at, format, feedback, cx);
        Ok(())
    }

    fn on_parity(
        &mut self,
        packet: Incoming,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let ssrc = packet.header.ssrc;
        let is_apart = |source: &&Source| ssrc != source.ssrc && Some(ssrc) != self.rtx_ssrc;
        let source = self.latch.source.as_ref().filter(is_apart);
        (self.parity).on_parity(&packet, source.ok_or(Refusal::Stray)?, feedback, cx)?;
        let covered = |seq| feedback.add_covered(packet.at, seq);
        (self.buffer).find_covered(|seq| self.parity.covers(seq), covered);
        self.acknowledge(&packet, Place::Next, feedback, cx);
        self.measure(&packet, None, feedback, cx);
        Ok(())
    }

    /// Puts the packets that parity has brought back in the jitter buffer.
    fn file_rebuilt(
        &mut self,
        now: Timestamp,
        format: &dyn PayloadFormat,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) {
        while let Some(source) = &self.latch.source
            && let Some(media) = self.parity.poll(now, source, format)
        {
            match self.buffer.insert(&media, &mut self.stats, cx) {
                Place::Unwanted => continue,
                Place::Fills(gap) if gap.covered => {}
                _ => feedback.add_covered(now, media.seq),
            }
            self.stats.rebuilt += 1;
            self.monitor.push_repair(rating::headers(&media));
        }
    }

    fn on_media(
        &mut self,
        packet: Incoming,
        format: &dyn PayloadFormat,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let Ok(info) = inspect(&packet.payload, format) else {
            self.skip(packet, feedback, cx);
            return Err(Refusal::Malformed);
        };
        let seq = match self.latch.admit(at, &header, ClockRate::VIDEO) {
            Admission::Known(seq) => seq,
            Admission::Stray => return Err(Refusal::Stray),
            Admission::Begins(seq, replaced) => {
                if let Some(replaced) = replaced {
                    self.forget(at, replaced, feedback, cx);
                }
                self.begin(at, header.ssrc, cx);
                seq
            }
        };
        while let Some((seq, skipped)) = self.skipped.pop_before(seq) {
            self.take(skipped, seq, None, feedback, cx);
        }
        self.take(packet, seq, info, feedback, cx);
        Ok(())
    }

    /// Lets a packet that means nothing here take its number, if it is the source's own.
    pub(super) fn skip(&mut self, mut packet: Incoming, feedback: &mut Feedback, cx: &mut Context) {
        let at = packet.at;
        packet.header.marker &= packet.header.payload_type == self.payload_type;
        let source = self
            .latch
            .source
            .as_ref()
            .filter(|_| self.direction.receives());
        if let Some((seq, packet)) = source.and_then(|it| self.skipped.add(packet, it)) {
            self.take(packet, seq, None, feedback, cx);
            self.buffer.wake(at);
        }
    }

    /// Takes a packet of the source. Without `info` it is padding.
    fn take(
        &mut self,
        packet: Incoming,
        seq: SeqNo,
        info: Option<PayloadInfo>,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) {
        let Incoming { at, header, .. } = packet;
        let Some(source) = self.latch.source.as_mut() else {
            return;
        };
        let rtp_time = source.time(at, header.timestamp);
        if !source.note(at, seq, rtp_time) {
            self.stats.duplicates += 1;
            return self.acknowledge(&packet, Place::Unwanted, feedback, cx);
        }
        let media = Media::of(&packet, seq, rtp_time, info);
        let headers = rating::headers(&media);
        let place = self.file(&packet, &media, feedback, cx);

        // A resend on the media SSRC looks like a late packet, but takes a round trip.
        let resent = matches!(place, Place::Fills(gap)
            if self.prospect(feedback, cx) != Prospect::None
                && self.rtx_ssrc.is_none()
                && at - gap.asked.unwrap_or(gap.since) >= cx.rtt.or_guess() * 0.75);
        if let (Place::Fills(gap), false) = (place, resent) {
            self.buffer.reordering.on_late(at - gap.since);
        }
        if let Some(source) = self.latch.source.as_mut().filter(|_| !resent) {
            match info {
                Some(_) => source.reception.on_packet(at, seq, header.timestamp),
                None => source.reception.count(seq),
            }
        }
        if resent {
            self.on_repaired(headers);
        } else {
            self.monitor.push(headers);
        }
        self.measure(&packet, (!resent).then_some(&media), feedback, cx);
    }

    /// RFC 4588. A packet too short for the original number is padding.
    fn on_rtx(
        &mut self,
        mut packet: Incoming,
        format: &dyn PayloadFormat,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let original = packet.payload.try_get_u16().ok();
        let Some(source) = self.latch.source.as_ref() else {
            // A sender that has had no feedback sends only padding until it gets some.
            if original.is_none() {
                self.acknowledge(&packet, Place::Next, feedback, cx);
                return Ok(());
            }
            return Err(Refusal::Stray);
        };
        let seq = original.map(|wire| source.place(at, wire).ok_or(Refusal::Stray));
        let (seq, rtp_time) = (seq.transpose()?, source.time(at, header.timestamp));
        if header.ssrc == source.ssrc {
            return Err(Refusal::Stray);
        }
        let info = seq.map(|_| inspect(&packet.payload, format).unwrap_or_default());
        if let Some(earlier) = (self.rtx_ssrc.replace(header.ssrc)).filter(|it| *it != header.ssrc)
        {
            feedback.forget_stream(earlier);
        }
        match seq.zip(info) {
            None => self.acknowledge(&packet, Place::Next, feedback, cx),
            Some((seq, info)) => {
                let media = Media::of(&packet, seq, rtp_time, info);
                match self.file(&packet, &media, feedback, cx) {
                    Place::Unwanted => self.stats.duplicates += 1,
                    _ => self.on_repaired(rating::headers(&media)),
                }
            }
        }
        self.measure(&packet, None, feedback, cx);
        Ok(())
    }

    /// Drops all that is known of a source that another has replaced.
    fn forget(&mut self, now: Timestamp, ssrc: Ssrc, feedback: &mut Feedback, cx: &mut Context) {
        (self.buffer).clear(now, DropCause::Incomplete, &mut self.stats, cx);
        self.parity.forget(feedback);
        self.skipped = Skipped::default();
        for stream in self.rtx_ssrc.take().into_iter().chain([ssrc]) {
            feedback.forget_stream(stream);
        }
        feedback.forget_twcc();
        self.rate_requests.restart();
        self.keyframe_requests = KeyframeRequests::default();
        self.monitor = rating::monitor();
    }

    fn begin(&mut self, now: Timestamp, ssrc: Ssrc, cx: &mut Context) {
        tracing::debug!(%ssrc, "the peer's video has begun");
        self.buffer = JitterBuffer::new(self.buffer.playout.config, self.buffer.policy);
        // The first keyframe may be just behind, out of order or resent.
        self.buffer.spoil(now + cx.repair_round());
        cx.events.push(Event::PeerJoined(ssrc));
    }

    /// Puts a packet in the jitter buffer and acknowledges it.
    fn file(
        &mut self,
        packet: &Incoming,
        media: &Media,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Place {
        let place = self.buffer.insert(media, &mut self.stats, cx);
        self.parity.on_media(media, place, cx);
        self.acknowledge(packet, place, feedback, cx);
        place
    }

    fn acknowledge(
        &mut self,
        packet: &Incoming,
        place: Place,
        feedback: &mut Feedback,
        cx: &Context,
    ) {
        let urgency = match place {
            Place::Next | Place::Unwanted if !packet.header.marker => Urgency::Usual,
            _ => Urgency::Prompt,
        };
        self.stats.video.add(packet.size);
        self.rate.add(packet.at, packet.size);
        feedback.record(packet, MediaKind::Video, urgency, cx);
    }

    fn on_repaired(&mut self, headers: vtrate_monitor::Packet) {
        self.stats.repaired += 1;
        self.buffer.reordering.on_lost();
        self.monitor.push_repair(headers);
    }

    /// Shows a packet to the rate requests. Only an `original` says anything about the queue.
    fn measure(
        &mut self,
        packet: &Incoming,
        original: Option<&Media>,
        feedback: &Feedback,
        cx: &Context,
    ) {
        let Incoming { at, size, .. } = *packet;
        let arrival =
            || original.map_or(Arrival::other(at, size), |it| self.buffer.arrival(it, size));
        self.rate_requests.on_packet(arrival, feedback, cx);
        self.request_rate(at, feedback, cx);
    }

    fn request_rate(&mut self, now: Timestamp, feedback: &Feedback, cx: &Context) {
        if let Some(source) = &self.latch.source {
            (self.rate_requests).update(now, source.ssrc, self.direction, feedback, cx);
        }
    }

    fn prospect(&self, feedback: &Feedback, cx: &Context) -> Prospect {
        Prospect::new(self.buffer.policy.repair, self.stats.repaired, feedback, cx)
    }

    pub(crate) fn playout_due(&self) -> Option<Timestamp> {
        self.buffer.due()
    }

    pub(super) fn play_out(
        &mut self,
        now: Timestamp,
        format: &mut dyn PayloadFormat,
        feedback: &Feedback,
        cx: &mut Context,
    ) {
        let prospect = self.prospect(feedback, cx);
        (self.buffer).play_out(now, prospect, format, &mut self.stats, cx);
        if let Some(seq) = self.buffer.played.take() {
            let healing = self.mirrors(cx).then(|| cx.rtt.or_guess() + smear::HEALING);
            self.monitor.set_healing(healing);
            self.monitor.give_up_before(seq.wire());
        }
    }

    pub(super) fn requests_due(&self, feedback: &Feedback, cx: &Context) -> Option<Timestamp> {
        self.latch.source.as_ref().filter(|it| !it.has_left())?;
        let rate = self.rate_requests.due();
        if !self.direction.receives() {
            return rate;
        }
        let nack = (self.buffer.nack_due()).filter(|_| self.prospect(feedback, cx).needs_nacks());
        let keyframe =
            (self.buffer.wants_keyframe()).and_then(|it| self.keyframe_requests.due(it, cx));
        [rate, nack, keyframe].into_iter().flatten().min()
    }

    pub(super) fn take_requests(
        &mut self,
        now: Timestamp,
        feedback: &Feedback,
        cx: &mut Context,
    ) -> Vec<Packet> {
        let mut packets = Vec::new();
        let is_due = self
            .requests_due(feedback, cx)
            .is_some_and(|due| due <= now);
        let Some(source) = self.latch.source.as_ref().filter(|it| !it.has_left()) else {
            return packets;
        };
        let (sender, media) = (self.rate_requests.own, source.ssrc);
        if let Some((packet, rate)) = self.rate_requests.poll(now, media, cx) {
            packets.push(packet);
            // A request that was replaced before it could leave is not told.
            if self.stats.requested.replace(rate) != Some(rate) {
                tracing::debug!(%rate, "asking the peer for a rate");
                cx.events.push(Event::RateRequested(rate));
            }
        }
        if !is_due || !self.direction.receives() {
            return packets;
        }
        if self.prospect(feedback, cx).needs_nacks() {
            let lost = self.buffer.take_nacks(now, cx);
            packets.extend((!lost.is_empty()).then_some(Packet::Nack {
                sender,
                media,
                lost,
            }));
        }
        if let Some(wanted) = self.buffer.wants_keyframe()
            && let Some(packet) = (self.keyframe_requests).poll(
                now,
                wanted,
                (sender, source),
                &mut self.buffer.references,
                cx,
            )
        {
            self.stats.keyframe_requests += 1;
            packets.push(packet);
        }
        packets
    }

    pub(super) fn rate(&self, now: Timestamp) -> Bitrate {
        self.rate.get(now)
    }

    pub(super) fn stats(&self) -> ReceivedStats {
        let source = self.latch.source.as_ref();
        ReceivedStats {
            lost: self.latch.lost(),
            jitter: source.map(|it| it.reception.jitter()).unwrap_or_default(),
            playout_delay: self.buffer.playout.delay(),
            quality: self.monitor.summary(),
            ..self.stats.clone()
        }
    }
}
