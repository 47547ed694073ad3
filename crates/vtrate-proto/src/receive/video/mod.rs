//! The peer's video, from a packet's arrival to its frame's playout, and what is asked of its sender.

mod assembly;
mod catch_up;
mod frame;
mod gaps;
mod jitter_buffer;
mod keyframe_notices;
mod keyframe_requests;
mod media;
mod parity;
mod prospect;
mod rate_requests;
mod rating;
mod references;
mod release;
mod requests;
mod rtx;
mod skipped;
mod smear;
mod timeline;
mod types;

use vtrate_control::tmmbr::Arrival;
use vtrate_control::{MediaKind, RateLimits};
use vtrate_monitor::Monitor;
use vtrate_rtcp::Packet;
use vtrate_units::{Bitrate, ClockRate, PayloadType, RtpTime, SeqNo, Ssrc, Timestamp};

use self::gaps::Place;
use self::jitter_buffer::JitterBuffer;
use self::media::{Media, Reading, inspect};
use self::parity::ParityReceiver;
use self::prospect::Prospect;
use self::rate_requests::RateRequests;
use self::requests::Requests;
use self::rtx::RtxReceiver;
use self::skipped::Skipped;
pub(super) use self::types::Carries;
use self::types::Types;
use super::feedback::{Feedback, Urgency};
use super::packet::{Incoming, Refusal};
use super::playout::PlayoutConfig;
use super::source::{Admission, Source, SsrcLatch};
use crate::config::{Config, Direction, VideoCodec};
use crate::context::Context;
use crate::event::{DropCause, Event};
use crate::payload::Formats;
use crate::rate_meter::RateMeter;
use crate::repair_policy::RepairPolicy;
use crate::stats::ReceivedStats;

pub(crate) struct VideoReceiver {
    pub(super) direction: Direction,
    pub(super) types: Types,
    /// That of the call's own format, which a vtrate peer is told.
    pub(crate) rtx_payload_type: Option<PayloadType>,
    pub(super) latch: SsrcLatch,
    rtx: RtxReceiver,
    skipped: Skipped,
    pub(crate) parity: ParityReceiver,
    pub(super) buffer: JitterBuffer,
    pub(crate) rate_requests: RateRequests,
    requests: Requests,
    monitor: Box<Monitor>,
    rate: RateMeter,
    pub(super) stats: ReceivedStats,
}

impl VideoReceiver {
    pub(super) fn new(own: Ssrc, config: &Config) -> Self {
        Self {
            direction: config.video.direction,
            types: Types::new(&config.video),
            rtx_payload_type: config.video.rtx.map(|types| types.receive),
            latch: SsrcLatch::default(),
            rtx: RtxReceiver::default(),
            skipped: Skipped::default(),
            parity: ParityReceiver::new(config.parity_payload_type()),
            buffer: JitterBuffer::new(PlayoutConfig::video(config), RepairPolicy::new(config)),
            rate_requests: RateRequests::new(own, config.receive_limits, config.limits),
            requests: Requests::new(config.video.keyframe_fallback),
            monitor: rating::monitor(),
            rate: RateMeter::default(),
            stats: ReceivedStats::default(),
        }
    }

    /// Takes the formats of a later offer. The stream and its frames stay.
    pub(crate) fn renegotiate(&mut self, now: Timestamp, config: &Config) {
        let video = &config.video;
        self.types.renegotiate(now, video);
        self.rtx_payload_type = video.rtx.map(|types| types.receive);
        self.parity.renegotiate(config);
        self.requests.set_fallback(video.keyframe_fallback);
        self.buffer.policy = RepairPolicy::new(config);
        self.buffer.orientation = video.orientation_id.and(self.buffer.orientation);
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

    /// What a packet of an agreed payload type carries.
    pub(super) fn carried_on(&self, number: PayloadType) -> Option<Carries> {
        let is_parity = || Some(number) == self.parity.payload_type;
        (self.types.agreed(number)).or_else(|| is_parity().then_some(Carries::Parity))
    }

    pub(super) fn on_packet(
        &mut self,
        (packet, carries): (Incoming, Carries),
        formats: &mut Formats,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let at = packet.at;
        match carries {
            Carries::Media(codec) => self.on_media((packet, codec), formats, feedback, cx)?,
            Carries::Rtx(codec) => self.on_rtx((packet, codec), formats, feedback, cx)?,
            Carries::Parity => self.on_parity(packet, feedback, cx)?,
        }
        self.file_rebuilt(at, formats, feedback, cx);
        Ok(())
    }

    fn on_parity(
        &mut self,
        packet: Incoming,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let ssrc = packet.header.ssrc;
        let is_apart = |source: &&Source| ssrc != source.ssrc && Some(ssrc) != self.rtx.ssrc;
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
        formats: &mut Formats,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) {
        while let Some(source) = &self.latch.source
            && let Some(media) = self.parity.poll(now, source, &self.types, formats)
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
        (packet, codec): (Incoming, VideoCodec),
        formats: &mut Formats,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let Ok(reading) = inspect(&packet.payload, codec, formats) else {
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
                self.types.restart(codec);
                self.begin(at, header.ssrc, cx);
                seq
            }
        };
        while let Some((seq, skipped)) = self.skipped.pop_before(seq) {
            self.take(skipped, seq, None, feedback, cx);
        }
        self.take(packet, seq, reading, feedback, cx);
        Ok(())
    }

    /// Lets a packet that means nothing here take its number, if it is the source's own.
    pub(super) fn skip(&mut self, packet: Incoming, feedback: &mut Feedback, cx: &mut Context) {
        let at = packet.at;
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

    /// Takes a packet of the source. Without a `reading` it is padding.
    fn take(
        &mut self,
        packet: Incoming,
        seq: SeqNo,
        reading: Option<Reading>,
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
        let media = Media::of(&packet, seq, rtp_time, reading);
        let headers = rating::headers(&media);
        let place = self.file(&packet, &media, feedback, cx);

        // A resend on the media SSRC looks like a late packet, but takes a round trip.
        let resent = matches!(place, Place::Fills(gap)
            if self.prospect(feedback, cx) != Prospect::None
                && self.rtx.ssrc.is_none()
                && at - gap.asked.unwrap_or(gap.since) >= cx.rtt.or_guess() * 0.75);
        if let (Place::Fills(gap), false) = (place, resent) {
            self.buffer.reordering.on_late(at - gap.since);
        }
        if let Some(source) = self.latch.source.as_mut().filter(|_| !resent) {
            match reading {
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

    fn on_rtx(
        &mut self,
        (mut packet, codec): (Incoming, VideoCodec),
        formats: &mut Formats,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let source = self.latch.source.as_ref();
        match self.rtx.unwrap(&mut packet, source, feedback)?.zip(source) {
            None => self.acknowledge(&packet, Place::Next, feedback, cx),
            Some((seq, source)) => {
                let rtp_time = source.time(packet.at, packet.header.timestamp);
                let reading = inspect(&packet.payload, codec, formats).unwrap_or_default();
                let media = Media::of(&packet, seq, rtp_time, reading);
                match self.file(&packet, &media, feedback, cx) {
                    Place::Unwanted => self.stats.duplicates += 1,
                    _ => self.on_repaired(rating::headers(&media)),
                }
            }
        }
        if self.latch.source.is_some() {
            self.measure(&packet, None, feedback, cx);
        }
        Ok(())
    }

    /// Drops all that is known of a source that another has replaced.
    fn forget(&mut self, now: Timestamp, ssrc: Ssrc, feedback: &mut Feedback, cx: &mut Context) {
        (self.buffer).clear(now, DropCause::Incomplete, &mut self.stats, cx);
        self.parity.forget(feedback);
        self.skipped = Skipped::default();
        for stream in self.rtx.ssrc.take().into_iter().chain([ssrc]) {
            feedback.forget_stream(stream);
        }
        feedback.forget_twcc();
        self.rate_requests.restart();
        self.requests.restart();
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
        if let Some((reading, source)) = media.reading.zip(self.latch.source.as_ref()) {
            (self.types).on_media(reading.codec, media.seq, source.highest());
        }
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
        formats: &mut Formats,
        feedback: &Feedback,
        cx: &mut Context,
    ) {
        let (prospect, source) = (self.prospect(feedback, cx), self.latch.source.as_ref());
        (self.buffer).play_out(now, (prospect, source), formats, &mut self.stats, cx);
        if let Some(seq) = self.buffer.played.take() {
            let healing = self.mirrors(cx).then(|| cx.rtt.or_guess() + smear::HEALING);
            self.monitor.set_healing(healing);
            self.monitor.give_up_before(seq.wire());
        }
        let is_expected = |source: &&Source| self.direction.receives() && !source.has_left();
        let source = source.filter(is_expected);
        self.requests.notify(now, source, &self.buffer, cx);
    }

    pub(super) fn requests_due(&self, feedback: &Feedback, cx: &Context) -> Option<Timestamp> {
        self.latch.source.as_ref().filter(|it| !it.has_left())?;
        let rate = self.rate_requests.due();
        if !self.direction.receives() {
            return rate;
        }
        let picture = (self.requests).due(&self.buffer, || self.prospect(feedback, cx), cx);
        rate.into_iter().chain(picture).min()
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
        if is_due && self.direction.receives() {
            let prospect = self.prospect(feedback, cx);
            let buffer = (&mut self.buffer, prospect);
            packets.extend(self.requests.take(now, (sender, source), buffer, cx));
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
            keyframe_requests: self.requests.keyframes_asked,
            quality: self.monitor.summary(),
            ..self.stats.clone()
        }
    }
}
