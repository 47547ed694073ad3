//! What is done about the packets that are missing: resend them, or start afresh.

use vtrate_control::Fate;
use vtrate_retransmit::Timing;
use vtrate_units::{TimeDelta, Timestamp};

use super::budget::Budget;
use super::instant::InstantRepair;
use super::keyframes::Keyframes;
use super::protection::Protection;
use super::queue::Queue;
use super::repair::Repairs;
use super::streams::VideoStreams;
use crate::context::Context;
use crate::event::{DropCause, Event};
use crate::frame::FrameKind;
use crate::send::transport::{Transport, Verdict};

/// The parts of the sender that the choice depends on and changes.
pub(super) struct Mending<'a> {
    pub(super) interval: TimeDelta,
    pub(super) streams: &'a mut VideoStreams,
    pub(super) budget: &'a mut Budget,
    pub(super) repairs: &'a mut Repairs,
    pub(super) instant: Option<&'a mut InstantRepair>,
    pub(super) protection: &'a mut Protection,
    pub(super) keyframes: &'a mut Keyframes,
    pub(super) queue: &'a mut Queue,
    pub(super) frames_dropped: &'a mut u64,
}

impl Mending<'_> {
    /// Gives the budget what it must know of earlier frames before it plans a capture.
    pub(super) fn on_capture(&mut self, now: Timestamp, transport: &Transport, cx: &mut Context) {
        match self.choose_timing(transport, cx) {
            Timing::Instant => self.review_instant(now, transport, cx),
            _ => self.review_buffered(now, transport, cx),
        }
    }

    fn choose_timing(&mut self, transport: &Transport, cx: &Context) -> Timing {
        let both_can = self.repairs.follows_acks(transport)
            && self.repairs.policy.mirrors(cx)
            && cx.peer.is_some_and(|peer| peer.knows_instant);
        let timing = (self.instant.as_mut()).map_or(Timing::Buffered, |instant| {
            instant.on_capture(both_can.then_some(self.interval))
        });
        self.budget.planner.set_timing(timing);
        timing
    }

    /// Takes stock of the previous frame. No resend is paid from the new budget unless scheme 3 says so.
    fn review_instant(&mut self, now: Timestamp, transport: &Transport, cx: &Context) {
        self.protection.plan(self.interval, None, cx);
        self.find_missing(now, transport, cx);
        (self.instant.iter_mut()).for_each(|instant| instant.measure_error_rate());
        self.budget.residual = self
            .repairs
            .unacknowledged(now, self.streams.media.next_seq());
    }

    /// Plans the parity, and pays for the resends that wait.
    fn review_buffered(&mut self, now: Timestamp, transport: &Transport, cx: &mut Context) {
        let acknowledged = Some(transport).filter(|it| self.repairs.follows_acks(it));
        self.protection.plan(self.interval, acknowledged, cx);
        // A mirrored frame's repairs have a short time, so they take the whole interval if they need
        // it. Others can share it with a smaller frame.
        let before_paying = self.repairs.residual(self.streams.media.next_seq());
        self.pay_for_repairs(now, transport, cx);
        self.budget.residual =
            match self.repairs.policy.mirrors(cx) && !self.protection.sends_parity() {
                true => before_paying,
                false => self.repairs.residual(self.streams.media.next_seq()),
            };
    }

    pub(super) fn pay_for_repairs(
        &mut self,
        now: Timestamp,
        transport: &Transport,
        cx: &mut Context,
    ) {
        if let Some(newest) = transport.newest_arrived() {
            self.protection.on_passed(newest);
        }
        self.find_missing(now, transport, cx);
        if self.recovery_is_quicker(now, transport, cx) {
            self.start_afresh(cx);
        }
        // Feedback cannot tell apart the copies of a packet on the media SSRC.
        let copies =
            |age| (self.streams.agreed_rtx(cx)).map_or(1, |_| self.protection.copies(age, cx));
        let too_dear = (self.budget).pay_for(now, self.repairs, copies, transport, cx);
        // With no acknowledgements, it is for the receiver to ask for the keyframe.
        if (self.repairs.take_reference_lost() || too_dear) && self.repairs.follows_acks(transport)
        {
            self.start_afresh(cx);
        }
    }

    pub(super) fn on_verdict(
        &mut self,
        now: Timestamp,
        verdict: Verdict,
        transport: &Transport,
        cx: &Context,
    ) {
        if let Some(instant) = &mut self.instant {
            instant.on_fate(now, verdict.id, verdict.fate, cx);
            if let (Fate::Arrived(_), Some(sent)) =
                (verdict.fate, self.repairs.sent_once_at(verdict.seq))
            {
                instant.on_round_trip(now, sent);
            }
        }
        // It holds the parameter sets, and this peer has no way to ask for them.
        if !matches!(verdict.fate, Fate::Arrived(_))
            && self.repairs.opens_keyframe(verdict.seq)
            && !(self.repairs.acts_on_acks(transport, cx) || cx.has_keyframe_requests())
        {
            self.keyframes.on_broken();
        }
        self.repairs.on_verdict(verdict, transport, cx);
    }

    fn find_missing(&mut self, now: Timestamp, transport: &Transport, cx: &Context) {
        while let Some((seq, id)) = self.instant.as_mut().and_then(|it| it.take_overdue(now)) {
            self.repairs.on_missing(seq, id, cx);
        }
        self.repairs.review(now, self.protection, transport, cx);
    }

    /// Whether a recovery frame would cost less than the resends, and show a newer picture.
    fn recovery_is_quicker(&mut self, now: Timestamp, transport: &Transport, cx: &Context) -> bool {
        self.repairs.any_missing()
            && self.instant.as_ref().is_none_or(|it| !it.is_running())
            && self.repairs.follows_acks(transport)
            && self.keyframes.can_decode(FrameKind::Recovery)
            && {
                let frame = transport.video_rate(now) * self.interval;
                self.repairs.is_far_behind(now, frame, cx)
            }
    }

    /// Gives up what is missing, for a keyframe or a recovery frame.
    fn start_afresh(&mut self, cx: &mut Context) {
        if !self.queue.holds_fresh_start() {
            self.drop_waiting(DropCause::MissingReference, cx);
            self.keyframes.on_broken();
        }
        self.repairs.write_off(self.streams.media.next_seq());
    }

    /// The same, where a keyframe that waits would be of no use either.
    pub(super) fn start_over(&mut self, cx: &mut Context) {
        self.drop_waiting(DropCause::MissingReference, cx);
        self.start_afresh(cx);
        self.keyframes.waive_spacing();
    }

    /// Lets nothing leave that was encoded so far, not even the rest of a begun frame, and goes on with
    /// a keyframe.
    pub(super) fn cut_off(&mut self, cause: DropCause, cx: &mut Context) {
        // With no gap in the numbers, a frame that is cut short would pass for whole.
        if self.queue.interrupt() {
            self.streams.media.skip_number();
        }
        self.drop_waiting(cause, cx);
        self.keyframes.references.forget();
        self.start_over(cx);
        self.repairs.seal(self.streams.media.next_seq());
    }

    /// Returns whether any frame was waiting.
    pub(super) fn drop_waiting(&mut self, cause: DropCause, cx: &mut Context) -> bool {
        let dropped = self.queue.drop_waiting_frames(|rtp_time| {
            *self.frames_dropped += 1;
            cx.events.push(Event::FrameDropped { rtp_time, cause });
        });
        self.budget.planner.refund(dropped);
        !dropped.is_zero()
    }
}
