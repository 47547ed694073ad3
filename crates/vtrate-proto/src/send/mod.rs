//! The sending half of an endpoint.
//!
//! A capture gets its budget in `budget`, the encoded frame is queued in `intake`, packets leave
//! through `transmit`, and what the peer says about them is read in `acks`.

mod acks;
mod budget;
mod cadence;
mod flight;
mod history;
mod intake;
mod keyframes;
mod numbering;
mod pacer;
mod queue;
mod rate;
mod repair;
mod stream;
mod transmit;

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_units::{Bitrate, ClockRate, DataSize, RtpTime, SeqNo, Share, Timestamp};

pub(crate) use history::MAX_REPAIR_AGE;
pub(crate) use queue::{MAX_FRAME, MAX_FRAME_PACKETS};

use self::{
    acks::Acks, budget::Books, cadence::Cadence, flight::Flight, keyframes::Keyframes,
    pacer::Pacer, queue::Queue, rate::Rate, repair::Repairs, stream::Stream,
};
use crate::context::Context;
use crate::control::SenderState;
use crate::meter::Meter;
use crate::{Config, RateStats, RepairStats, SentStats};

/// When full, the oldest decoder report goes: each one covers the frames before it too.
const MAX_DECODER_REPORTS: usize = 64;

pub(crate) struct Sender {
    pub(crate) video: Stream,
    pub(crate) rtx: Stream,
    pub(crate) audio: Stream,
    next_transport_seq: SeqNo,
    pub(crate) rate: Rate,
    cadence: Cadence,
    books: Books,
    keyframes: Keyframes,
    queue: Queue,
    audio_queue: VecDeque<(RtpTime, Bytes)>,
    pacer: Pacer,
    flight: Flight,
    acks: Acks,
    repairs: Repairs,
    decoder_reports: VecDeque<Bytes>,
    audio_meter: Meter,
    rtcp_meter: Meter,
    /// Kept between frames for its allocation.
    payloads: Vec<crate::payload::Payload>,
    pub(crate) stats: SentStats,
}

impl Sender {
    pub(crate) fn new(now: Timestamp, config: &Config, random: &mut fastrand::Rng) -> Self {
        let video = Stream::new(config.video.ssrc, ClockRate::VIDEO, random);
        let audio = config.audio.clone().unwrap_or_default();
        let rate = Rate::new(now, config, video.ssrc);
        Self {
            video,
            rtx: Stream::new(config.video.rtx_ssrc, ClockRate::VIDEO, random),
            audio: Stream::new(audio.ssrc, audio.clock_rate, random),
            next_transport_seq: SeqNo(1),
            cadence: Cadence::new(config.video.frame_rate.interval()),
            books: Books::new(now, config),
            keyframes: Keyframes::new(),
            queue: Queue::default(),
            audio_queue: VecDeque::new(),
            pacer: Pacer::new(now, rate.decision.pacing, config.batch_window),
            rate,
            flight: Flight::default(),
            acks: Acks::default(),
            repairs: Repairs::default(),
            decoder_reports: VecDeque::new(),
            audio_meter: Meter::default(),
            rtcp_meter: Meter::default(),
            payloads: Vec::new(),
            stats: SentStats::default(),
        }
    }

    /// Asks the controller, and acts on all that has become due.
    pub(crate) fn update(&mut self, now: Timestamp, cx: &mut Context) {
        self.decide(now, cx);
        self.drop_stale_frames(now, cx);
        self.pay_for_repairs(now, cx);
    }

    fn decide(&mut self, now: Timestamp, cx: &mut Context) {
        self.books.credit_until(now, self.video_rate(now));
        let mut state = SenderState::new(self.cadence.interval());
        (state.queued, state.queue_delay) = (self.queue.size(), self.queue.age(now));
        (state.in_flight, state.oldest_in_flight) = (self.flight.size(), self.flight.oldest());
        (state.rtt, state.audio_rate) = (cx.rtt.get(), self.audio_meter.rate(now));
        self.rate.decide(now, &state, cx);
        self.pacer.follow(&self.rate.decision);
        let stopped = self.stats.frames > 0 && !self.cadence.is_running(now);
        if stopped || self.rate.is_paused(cx) {
            self.pacer.stop_filling();
        }
    }

    /// What the target leaves for video and its repairs.
    fn video_rate(&self, now: Timestamp) -> Bitrate {
        self.less_other_traffic(now, self.rate.target())
    }

    /// Audio takes what it needs. RTCP takes at most a quarter of the rest, so that feedback on a
    /// fast incoming stream cannot stop a slow outgoing one.
    fn less_other_traffic(&self, now: Timestamp, rate: Bitrate) -> Bitrate {
        let rest = rate - self.audio_meter.rate(now);
        rest - self.rtcp_meter.rate(now).min(rest / 4.0)
    }

    pub(crate) fn on_rtcp_sent(&mut self, now: Timestamp, size: DataSize) {
        self.rtcp_meter.add(now, size);
    }

    pub(crate) fn on_decoder_report(&mut self, report: Bytes) {
        if self.decoder_reports.len() == MAX_DECODER_REPORTS {
            self.decoder_reports.pop_front();
        }
        self.decoder_reports.push_back(report);
    }

    pub(crate) fn handle_timeout(&mut self, now: Timestamp, cx: &mut Context) {
        let due = |at: Option<Timestamp>| at.is_some_and(|at| at <= now);
        if due(self.flight.loss_due()) || due(self.silence_due(cx)) {
            self.find_losses(now, cx);
            self.pay_for_repairs(now, cx);
        }
        if due(self.tick_due(now)) || due(self.books.retry_at) {
            self.update(now, cx);
        }
    }

    fn tick_due(&self, now: Timestamp) -> Option<Timestamp> {
        let busy = self.cadence.is_running(now) || self.transmit_due(now).is_some();
        busy.then_some(self.rate.next_tick)
    }

    pub(crate) fn poll_timeout(&self, now: Timestamp, cx: &Context) -> Option<Timestamp> {
        let timers = [
            self.transmit_due(now),
            self.tick_due(now),
            self.flight.loss_due(),
            self.silence_due(cx),
            self.books.retry_at,
        ];
        timers.into_iter().flatten().min()
    }

    pub(crate) fn rate_stats(&self, now: Timestamp) -> RateStats {
        RateStats {
            target: self.rate.target(),
            reason: self.rate.decision.reason,
            peer_limit: self.rate.peer_limit,
            queue_delay: self.queue.age(now),
        }
    }

    pub(crate) fn repair_stats(&self) -> RepairStats {
        let (video, repairs) = (self.stats.video.size, self.stats.repairs.size);
        RepairStats {
            scheme: self.books.planner.scheme(),
            error_rate: self.acks.error_rate.get(),
            residual_error_rate: self.books.residual,
            share: Share::new(repairs / (video + repairs)),
            abandoned: self.repairs.abandoned,
        }
    }
}
