//! Whether a capture is encoded, and what its encoder is told.

use vtrate_control::Capture;
use vtrate_retransmit::{Grant, Timing};
use vtrate_units::{TimeDelta, Timestamp};

use super::VideoSender;
use super::budget::Wanted;
use super::queue::FrameId;
use crate::context::Context;
use crate::event::Event;
use crate::frame::{FrameBudget, FrameKind};
use crate::send::transport::Transport;

/// A capture is skipped while the queue needs more than this many intervals to leave.
const MOST_QUEUED: f64 = 2.0;

impl VideoSender {
    pub(in crate::send) fn frame_budget(
        &mut self,
        now: Timestamp,
        transport: &Transport,
        cx: &mut Context,
    ) -> Option<FrameBudget> {
        let planned = self.plan(now, transport, cx);
        let mut budget = planned.map(|(grant, kind)| self.describe(grant, kind, transport, cx));
        match &mut budget {
            Some(budget) => {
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
        if self.is_paused(transport.rate.peer_limit()) {
            return None;
        }
        if let Some(hint) = self.hints.update(now, rate) {
            cx.events.push(Event::FormatHint(hint));
        }
        match self.choose_timing(interval, transport, cx) {
            Timing::Instant => self.review_instant(now, interval, cx),
            _ => self.review_buffered(now, interval, transport, cx),
        }

        let rate = self.budget.earn(now, transport)?;
        let kind = self.keyframes.next_kind(now)?;
        if transport.rate.decision().capture == Capture::Skip
            || self.queue.size() / transport.pacer.rate() > interval * MOST_QUEUED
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

    fn choose_timing(
        &mut self,
        interval: TimeDelta,
        transport: &Transport,
        cx: &Context,
    ) -> Timing {
        let both_can = self.repairs.follows_acks(transport)
            && self.policy().mirrors(cx)
            && cx.peer.is_some_and(|peer| peer.knows_instant);
        let timing = (self.instant.as_mut()).map_or(Timing::Buffered, |instant| {
            instant.on_capture(both_can.then_some(interval))
        });
        self.budget.planner.set_timing(timing);
        timing
    }

    /// Takes stock of the previous frame. No resend is paid from the new budget unless scheme 3 says so.
    fn review_instant(&mut self, now: Timestamp, interval: TimeDelta, cx: &Context) {
        self.protection.plan(interval, None, cx);
        self.find_missing(now, cx);
        (self.instant.iter_mut()).for_each(|instant| instant.measure_error_rate());
        self.budget.residual = self.repairs.unacknowledged(self.streams.media.next_seq());
    }

    /// Plans the parity, and pays for the resends that wait.
    fn review_buffered(
        &mut self,
        now: Timestamp,
        interval: TimeDelta,
        transport: &Transport,
        cx: &mut Context,
    ) {
        let acknowledged = Some(transport).filter(|it| self.repairs.follows_acks(it));
        self.protection.plan(interval, acknowledged, cx);
        // A mirrored frame's repairs have a short time, so they take the whole interval if they need
        // it. Others can share it with a smaller frame.
        let before_paying = self.repairs.residual(self.streams.media.next_seq());
        self.pay_for_repairs(now, transport, cx);
        self.budget.residual = match self.policy().mirrors(cx) && !self.protection.sends_parity() {
            true => before_paying,
            false => self.repairs.residual(self.streams.media.next_seq()),
        };
    }

    fn describe(
        &mut self,
        grant: Grant,
        kind: FrameKind,
        transport: &Transport,
        cx: &Context,
    ) -> FrameBudget {
        let size = self.packetizer.less_headers(grant.source, transport, cx);
        let mut budget = FrameBudget {
            size,
            rate: size / (self.cadence.interval() * f64::from(grant.intervals)),
            kind,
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
}
