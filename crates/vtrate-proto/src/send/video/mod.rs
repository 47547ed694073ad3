//! The outgoing video, from a capture's budget to the fate of its last packet.

mod budget;
mod cadence;
mod calibration;
mod codec;
mod coverage;
mod departures;
mod history;
mod instant;
mod intake;
mod keyframes;
mod mending;
mod mirror;
mod packet_rate;
mod packetizer;
mod peer_limits;
mod protection;
mod queue;
mod references;
mod repair;
mod streams;

use vtrate_control::Capture;
use vtrate_retransmit::{Grant, Timing};
use vtrate_rtcp::Packet;
use vtrate_units::{Bitrate, RtpTime, TimeDelta, Timestamp, bytes, secs};

use self::budget::{Budget, Wanted};
use self::cadence::Cadence;
use self::calibration::Calibration;
use self::codec::SentCodec;
use self::departures::{Departures, may_resend};
use self::instant::InstantRepair;
use self::intake::{FrameCounts, Intake};
use self::keyframes::Keyframes;
use self::mending::Mending;
use self::packet_rate::PacketRate;
use self::packetizer::Packetizer;
use self::peer_limits::PeerLimits;
use self::protection::Protection;
use self::queue::{FrameId, Queue};
use self::repair::Repairs;
use self::streams::VideoStreams;
use super::breaker::Breaker;
use super::transport::{Activity, Demand, Transport, Verdict};
use crate::announce::{Message, Resends};
use crate::config::{Config, Direction, Negotiated, Repair};
use crate::context::Context;
use crate::event::{DropCause, Event, MediaKind, SendError, Transmit};
use crate::frame::{EncodedFrame, FrameBudget, FrameKind};
use crate::hint::HintTracker;
use crate::payload::Formats;
use crate::repair_policy::RepairPolicy;
use crate::stats::{RepairStats, SentStats};

/// A capture is skipped while the queue needs more than this many intervals to leave.
const MOST_QUEUED: f64 = 2.0;
/// Frames that have not begun to leave after this long are dropped.
const MAX_QUEUE_AGE: TimeDelta = secs(1);
/// A tail that took no more than this many frame intervals to send is resent whole.
const SHORT_TAIL: f64 = 2.0;

pub(crate) struct VideoSender {
    pub(crate) direction: Direction,
    pub(crate) streams: VideoStreams,
    pub(crate) peer_limits: PeerLimits,
    pub(super) cadence: Cadence,
    pub(super) breaker: Breaker,
    packet_rate: PacketRate,
    codec: SentCodec,
    budget: Budget,
    calibration: Calibration,
    hints: HintTracker,
    pub(crate) keyframes: Keyframes,
    packetizer: Packetizer,
    queue: Queue,
    repairs: Repairs,
    /// If the app has asked for it.
    instant: Option<InstantRepair>,
    protection: Protection,
    frames: FrameCounts,
}

impl VideoSender {
    pub(super) fn new(now: Timestamp, config: &Config, random: &mut fastrand::Rng) -> Self {
        let (video, streams) = (&config.video, VideoStreams::new(config, random));
        Self {
            direction: video.direction,
            peer_limits: PeerLimits::new(streams.media.ssrc, video.frame_rate),
            streams,
            cadence: Cadence::new(video.frame_rate.interval()),
            breaker: Breaker::new(now, MediaKind::Video, config.circuit_breakers),
            packet_rate: PacketRate::default(),
            codec: SentCodec::new(video.codec),
            budget: Budget::new(now, config.repair_thresholds),
            calibration: Calibration::new(video.budgets),
            hints: HintTracker::new(config.limits.start()),
            keyframes: Keyframes::new(config),
            packetizer: Packetizer::new(config),
            queue: Queue::default(),
            repairs: Repairs::new(RepairPolicy::new(config)),
            instant: (config.repair_timing == Timing::Instant).then(|| InstantRepair::new(now)),
            protection: Protection::new(config),
            frames: FrameCounts::default(),
        }
    }

    /// Takes what an offer says of the peer's packet rate and decoder.
    pub(super) fn follow(&mut self, terms: &Negotiated) {
        self.packet_rate.set_limit(terms.max_packet_rate);
        self.hints.set_decoder(terms.peer_decoder);
        self.cadence.set_limit(self.hints.most_frames());
    }

    /// Takes the formats of a later offer. The SSRCs and their numbers go on.
    pub(crate) fn renegotiate(&mut self, now: Timestamp, config: &Config, cx: &mut Context) {
        if self.codec.set(now, config.video.codec) {
            self.mending().cut_off(DropCause::CodecChanged, cx);
        }
        if self.streams.renegotiate(config, cx) {
            self.repairs.seal(self.streams.media.next_seq());
        }
        let policy = RepairPolicy::new(config);
        // The two codecs may no longer agree on what was concealed.
        if policy.mirror_version() != self.policy().mirror_version() {
            self.keyframes.references.forget();
            self.start_over(cx);
        }
        (self.repairs.policy, self.protection.policy) = (policy, policy);
        self.keyframes.renegotiate(config);
        self.packetizer.renegotiate(config);
    }

    /// Nothing of the picture leaves after a mute. If that cuts a frame off, a keyframe follows. One
    /// also ends a time in which no video was `agreed`, since the peer may have reset its decoder.
    pub(crate) fn set_direction(
        &mut self,
        direction: Direction,
        agreed: Direction,
        cx: &mut Context,
    ) {
        let stops = std::mem::replace(&mut self.direction, direction).sends() && !direction.sends();
        if !agreed.sends() || (stops && !self.queue.is_empty()) {
            self.mending().cut_off(DropCause::NotSending, cx);
        } else if stops {
            self.repairs.seal(self.streams.media.next_seq());
        }
    }

    /// Credits the budget at the old rate, and says what the next decision must know.
    pub(super) fn demand(&mut self, now: Timestamp, transport: &Transport, cx: &Context) -> Demand {
        self.budget.credit_until(now, transport.video_rate(now));
        let peer_limit = self.peer_limits.lowest(now, cx);
        Demand {
            activity: if self.is_paused(peer_limit) {
                Activity::Paused
            } else if self.breaker.tripped().is_some() {
                Activity::Stopped
            } else if self.frames.sent > 0 && !self.cadence.is_running(now) {
                Activity::Idle
            } else {
                Activity::Running
            },
            peer_limit,
            frame_interval: self.cadence.interval(),
            most_packets: self.packet_rate.packets_in(self.cadence.interval()),
            queued: self.queue.size(),
            queue_delay: self.queue.age(now),
        }
    }

    fn running_instant(&self) -> Option<&InstantRepair> {
        self.instant.as_ref().filter(|it| it.is_running())
    }

    fn is_paused(&self, peer_limit: Option<Bitrate>) -> bool {
        !self.direction.sends() || peer_limit == Some(Bitrate::ZERO)
    }

    /// Whether the app has frames for it, which it sends unless a breaker has tripped.
    pub(super) fn is_active(&self, now: Timestamp, transport: &Transport) -> bool {
        self.cadence.is_running(now) && !self.is_paused(transport.rate.peer_limit())
    }

    fn is_held(&self, transport: &Transport) -> bool {
        self.is_paused(transport.rate.peer_limit()) || self.breaker.tripped().is_some()
    }

    /// `None` if the peer's decoder has no time for this capture.
    pub(super) fn on_capture(&mut self, now: Timestamp) -> Option<()> {
        let is_taken = self.cadence.on_capture(now);
        self.frames.skipped += u64::from(!is_taken);
        is_taken.then_some(())
    }

    pub(super) fn frame_budget(
        &mut self,
        now: Timestamp,
        transport: &Transport,
        cx: &mut Context,
    ) -> Option<FrameBudget> {
        let planned = self.plan(now, transport, cx);
        let mut budget = planned.map(|(grant, kind)| self.describe(grant, kind, transport, cx));
        match &mut budget {
            Some(budget) => {
                self.codec.on_budget(now);
                self.keyframes.add_periodic(now, budget);
                self.calibration.correct(budget, self.cadence.interval());
            }
            None => self.frames.skipped += 1,
        }
        self.pay_for_repairs(now, transport, cx);
        budget
    }

    fn plan(
        &mut self,
        now: Timestamp,
        transport: &Transport,
        cx: &mut Context,
    ) -> Option<(Grant, FrameKind)> {
        let (interval, rate) = (self.cadence.interval(), transport.video_rate(now));
        self.budget.credit_until(now + interval, rate);
        if self.is_held(transport) {
            return None;
        }
        if let Some(hint) = self.hints.update(now, rate) {
            cx.events.push(Event::FormatHint(hint));
        }
        self.mending().on_capture(now, transport, cx);

        let rate = self.budget.earn(now, transport)?;
        let kind = self.keyframes.next_kind(now)?;
        if transport.rate.decision().capture == Capture::Skip
            || self.queue.size() / transport.pacer.rate() > interval * MOST_QUEUED
            || self.packet_rate.is_behind(now, self.queue.len(), interval)
        {
            return None;
        }
        let wanted = Wanted {
            kind,
            rate,
            interval,
            frame_error_rate: self.running_instant().map(|it| it.error_rate),
        };
        let grant =
            (self.budget).grant(wanted, (&self.repairs, &self.protection), transport, cx)?;
        self.keyframes.on_asked(now, kind);
        Some((grant, kind))
    }

    fn describe(
        &mut self,
        grant: Grant,
        kind: FrameKind,
        transport: &Transport,
        cx: &Context,
    ) -> FrameBudget {
        self.packetizer.follow_loss(transport, cx);
        let size = self.packetizer.less_headers(grant.source, transport, cx);
        let span = self.cadence.interval() * f64::from(grant.intervals);
        let room = self.packet_rate.room(span, self.packetizer.max_slice(cx));
        let size = room.map_or(size, |room| room.min(size));
        let mut budget = FrameBudget {
            size,
            rate: size / span,
            kind,
            codec: self.codec.get(),
            max_slice: self.packetizer.max_slice(cx),
            hint: self.hints.hint(),
            losses: Vec::new(),
            reports: Vec::new(),
            confirmed: self.keyframes.references.confirmed(),
        };
        if self.policy().mirrors(cx) {
            if let Some(instant) = self.instant.as_mut().filter(|it| it.is_running()) {
                instant.on_granted();
                self.repairs.close_before(FrameId(self.frames.sent), cx);
            } else if !self.budget.planner.resends() {
                self.repairs.leave_to_concealment(cx);
            }
            self.repairs.mirror.hand_over(&mut budget);
        }
        budget
    }

    pub(crate) fn send(
        &mut self,
        now: Timestamp,
        frame: EncodedFrame,
        formats: &mut Formats,
        transport: &Transport,
        cx: &mut Context,
    ) -> Result<RtpTime, SendError> {
        self.calibration
            .on_frame(frame.kind, bytes(frame.data.len()));
        self.cadence.on_frame(now);
        let mut intake = Intake {
            is_held: self.is_held(transport),
            codec: &mut self.codec,
            stream: &mut self.streams.media,
            budget: &mut self.budget,
            keyframes: &mut self.keyframes,
            packetizer: &mut self.packetizer,
            queue: &mut self.queue,
            protection: &mut self.protection,
            frames: &mut self.frames,
        };
        intake.take(now, frame, formats, transport, cx)
    }

    /// Acts on all that has become due.
    pub(super) fn update(&mut self, now: Timestamp, transport: &Transport, cx: &mut Context) {
        (self.hints.take_news().into_iter()).for_each(|it| cx.events.push(Event::FormatHint(it)));
        if self.queue.age(now) > MAX_QUEUE_AGE
            && self.mending().drop_waiting(DropCause::SendQueueFull, cx)
        {
            self.keyframes.on_broken();
        }
        self.pay_for_repairs(now, transport, cx);
    }

    pub(super) fn has_packets(&self, transport: &Transport) -> bool {
        !self.queue.is_empty()
            || may_resend(&self.repairs, transport)
            || self.protection.is_due()
            || (self.repairs.any_copies() && !self.repairs.any_paid())
    }

    pub(super) fn transmit_due(&self, transport: &Transport) -> Option<Timestamp> {
        let filling = || transport.pacer.padding_due().or(self.breaker.probe_due());
        let due = match self.has_packets(transport) {
            true => transport.pacer.video_due(),
            false => self.repairs.latest_frame().and_then(|_| filling())?,
        };
        Some(self.packet_rate.delay(due))
    }

    pub(super) fn next_packet(
        &mut self,
        now: Timestamp,
        transport: &mut Transport,
        cx: &Context,
    ) -> Option<Transmit> {
        let packet = if self.breaker.take_probe(now) {
            let frame = self.repairs.latest_frame()?;
            (self.streams).pad_media(now, frame, &mut self.repairs, transport, cx)
        } else {
            let mut departures = Departures {
                streams: &mut self.streams,
                budget: &mut self.budget,
                packetizer: &mut self.packetizer,
                queue: &mut self.queue,
                repairs: &mut self.repairs,
                instant: self.instant.as_mut(),
                protection: &mut self.protection,
            };
            departures.next_packet(now, transport, cx)?
        };
        self.packet_rate.on_sent(now);
        Some(packet)
    }

    /// Gives up all that was cut or sent so far, because it will not reach the peer's decoder.
    pub(super) fn start_over(&mut self, cx: &mut Context) {
        self.mending().start_over(cx);
    }

    /// Goes on under another SSRC, of which the peer knows nothing.
    pub(super) fn on_renamed(&mut self, cx: &mut Context) {
        self.peer_limits.rename(self.streams.media.ssrc);
        self.keyframes.references.forget();
        self.start_over(cx);
    }

    /// Takes what an RTCP packet asks of the video, if anything.
    pub(crate) fn on_rtcp(&mut self, now: Timestamp, packet: &Packet, cx: &Context) {
        let (own, rtt) = (self.streams.media.ssrc, cx.rtt.get().unwrap_or_default());
        match packet {
            Packet::Nack { media, lost, .. } if *media == own => {
                self.repairs.on_nack(now, lost, &mut self.protection, cx)
            }
            Packet::Pli { media, .. } if *media == own => self.keyframes.on_request(now, rtt),
            Packet::Fir { requests, .. } => {
                if let Some((_, number)) = requests.iter().find(|(stream, _)| *stream == own) {
                    self.keyframes.on_fir(now, rtt, *number);
                }
            }
            _ => {}
        }
        self.peer_limits.on_rtcp(now, packet);
    }

    /// Takes what a vtrate peer says about the video.
    pub(crate) fn on_message(&mut self, now: Timestamp, message: Message, cx: &Context) {
        match message {
            Message::DecoderReport(report) if self.policy().mirrors(cx) => {
                self.repairs.mirror.on_report(report)
            }
            Message::Covered(packets) => self.repairs.on_covered(&packets, cx),
            _ if !cx.both_know_recovery() => {}
            Message::Decoded(frame) => self.keyframes.references.on_decoded(frame),
            Message::RecoveryRequest(frame) => {
                (self.keyframes).on_recovery_request(now, cx.rtt.or_guess(), frame)
            }
            Message::Announcement(_) | Message::DecoderReport(_) => {}
        }
    }

    pub(super) fn on_verdict(
        &mut self,
        now: Timestamp,
        verdict: Verdict,
        transport: &Transport,
        cx: &Context,
    ) {
        self.packetizer.on_fate(verdict.id, verdict.fate, cx);
        self.mending().on_verdict(now, verdict, transport, cx);
    }

    /// Whether nothing is about to follow the packets sent, and their loss would be acted on.
    pub(super) fn watches_tail(&self, transport: &Transport, cx: &Context) -> bool {
        self.queue.is_empty()
            && self.breaker.tripped().is_none()
            && self.repairs.acts_on_acks(transport, cx)
    }

    pub(super) fn on_tail_loss(&mut self, transport: &mut Transport, cx: &Context) {
        for (seq, id) in transport.take_tail_loss(self.cadence.interval() * SHORT_TAIL) {
            self.repairs.on_missing(seq, id, cx);
        }
    }

    pub(super) fn pay_for_repairs(
        &mut self,
        now: Timestamp,
        transport: &Transport,
        cx: &mut Context,
    ) {
        self.mending().pay_for_repairs(now, transport, cx);
    }

    fn mending(&mut self) -> Mending<'_> {
        Mending {
            interval: self.cadence.interval(),
            streams: &mut self.streams,
            budget: &mut self.budget,
            repairs: &mut self.repairs,
            instant: self.instant.as_mut(),
            protection: &mut self.protection,
            keyframes: &mut self.keyframes,
            queue: &mut self.queue,
            frames_dropped: &mut self.frames.dropped,
        }
    }

    pub(crate) fn repair_due(&self) -> Option<Timestamp> {
        let overdue = self.instant.as_ref().and_then(InstantRepair::due);
        self.budget.repair_due.into_iter().chain(overdue).min()
    }

    pub(crate) fn policy(&self) -> RepairPolicy {
        self.repairs.policy
    }

    /// What makes this end resend, as the peer is told.
    pub(crate) fn resends(&self) -> Resends {
        match self.policy().repair {
            Repair::None => Resends::Never,
            Repair::Nack => Resends::OnNack,
            _ if self.running_instant().is_some() => Resends::UntilNextFrame,
            _ if !self.budget.planner.resends() => Resends::UnacknowledgedKeyframes,
            Repair::Adaptive | Repair::Adaptive012 => Resends::Unacknowledged,
        }
    }

    pub(super) fn queue_delay(&self, now: Timestamp) -> TimeDelta {
        self.queue.age(now)
    }

    pub(super) fn add_stats(&self, sent: &mut SentStats, repair: &mut RepairStats) {
        sent.frames = self.frames.sent;
        sent.frames_skipped = self.frames.skipped;
        sent.frames_dropped = self.frames.dropped;
        sent.video_stopped = self.breaker.tripped();
        sent.keyframes = self.keyframes.sent;
        sent.recoveries = self.keyframes.recoveries;
        sent.keyframe_requests = self.keyframes.requests;
        repair.scheme = self.budget.planner.scheme();
        repair.residual_error_rate = self.budget.residual;
        repair.abandoned = self.repairs.abandoned;
        repair.instant_captures = self.instant.as_ref().map_or(0, |it| it.captures);
        if let Some(instant) = self.running_instant() {
            repair.error_rate = instant.error_rate;
        }
    }
}
