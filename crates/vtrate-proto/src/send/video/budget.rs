//! How the video's rate is shared out between captures and repairs.

use vtrate_retransmit::{Capture, Grant, Plan, Planner, Prediction, Recovery, Scheme, Thresholds};
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, bytes, millis, secs};

use super::protection::Protection;
use super::repair::Repairs;
use crate::config::Repair;
use crate::context::Context;
use crate::frame::FrameKind;
use crate::send::transport::Transport;

/// Repairs that would take longer than this at the whole rate cost more delay than a keyframe.
const LONGEST_REPAIR: TimeDelta = millis(400);
/// These few packets are always cheaper than a keyframe.
const SMALL_REPAIR: DataSize = bytes(5000);
/// Further copies of a resend leave this long at the rate for first resends, so that none waits for them.
const RESERVE: TimeDelta = millis(22);
/// A frame is refused once the frames before it are this far over the rate.
const MOST_OVERSHOOT: TimeDelta = millis(500);

/// The planner, credited as time passes.
pub(super) struct Budget {
    pub(super) planner: Planner,
    thresholds: Thresholds,
    credited_until: Timestamp,
    /// When it will cover the next resend.
    pub(super) repair_due: Option<Timestamp>,
    /// The residual error rate at the latest capture.
    pub(super) residual: Share,
    /// Under the minimum rate: how much of a frame the captures since the last one have earned.
    earned: f64,
}

/// The capture at hand.
#[derive(Clone, Copy)]
pub(super) struct Wanted {
    pub(super) kind: FrameKind,
    pub(super) rate: Bitrate,
    pub(super) interval: TimeDelta,
    /// Under instant repair: the packet error rate of the previous frame.
    pub(super) frame_error_rate: Option<Share>,
}

impl Budget {
    pub(super) fn new(now: Timestamp, thresholds: Thresholds) -> Self {
        Self {
            planner: Planner::new(thresholds),
            thresholds,
            credited_until: now,
            repair_due: None,
            residual: Share::ZERO,
            earned: 0.0,
        }
    }

    pub(super) fn credit_until(&mut self, until: Timestamp, rate: Bitrate) {
        if until > self.credited_until {
            // A long silence earns no more than a short one.
            let span = (until - self.credited_until).min(secs(1));
            self.planner.credit(rate * span);
            self.credited_until = until;
        }
    }

    /// Under the minimum, frames keep its size and captures are skipped to average the rate.
    /// Returns the rate to encode this capture at, unless it is one of those.
    pub(super) fn earn(&mut self, now: Timestamp, transport: &Transport) -> Option<Bitrate> {
        let rate = transport.video_rate(now);
        let encode_rate = rate.max(transport.min_video_rate(now));
        self.earned = (self.earned + rate / encode_rate).min(2.0);
        (self.earned >= 1.0).then_some(encode_rate)
    }

    /// What a capture that was earned may spend. Only acknowledgements drive the schemes.
    pub(super) fn grant(
        &mut self,
        wanted: Wanted,
        (repairs, protection): (&Repairs, &Protection),
        transport: &Transport,
        cx: &Context,
    ) -> Option<Grant> {
        self.earned -= 1.0;
        let mut capture = Capture {
            budget: wanted.rate * wanted.interval,
            interval: wanted.interval,
            error_rate: Share::ZERO,
            residual: Share::ZERO,
            prediction: match wanted.kind {
                FrameKind::Key => Prediction::Intra,
                // A frozen picture is waiting for it, so it gets no second interval.
                FrameKind::Recovery | FrameKind::Delta => Prediction::Inter,
            },
            recovery: Recovery::Resend,
        };
        let finishes = repairs.policy.repair == Repair::Adaptive && wanted.kind == FrameKind::Delta;
        if let Some(error_rate) = wanted.frame_error_rate {
            (capture.error_rate, capture.recovery) = (error_rate, Recovery::Mirrored);
            if finishes {
                capture.residual = self.residual;
            }
        } else if repairs.follows_acks(transport) {
            capture.error_rate = transport.error_rate();
            // Where parity is agreed, light loss is repaired and concealment is the last resort.
            let is_light = self.thresholds.scheme(capture.error_rate) == Scheme::SourceOnly;
            let repairs_all =
                protection.sends_parity() || (is_light && repairs.policy.code(cx).is_some());
            if repairs.policy.mirrors(cx) && !repairs_all {
                capture.recovery = Recovery::Mirrored;
            }
            // A mirroring peer that expects no repairs has moved on, unless word reaches it at once.
            let awaited = self.planner.resends() || cx.repair_round() < wanted.interval;
            if finishes && awaited {
                capture.residual = self.residual;
            }
        }
        self.planner.reserve_for_parity(protection.share());
        match self.planner.plan(capture) {
            Plan::Encode(grant) => Some(grant),
            Plan::Skip => None,
        }
    }

    /// A frame that kept to its budget never finds it so, however low the target has fallen.
    pub(super) fn is_overdrawn(&mut self, now: Timestamp, transport: &Transport) -> bool {
        let rate = transport.video_rate(now);
        self.credit_until(now, rate);
        self.planner.debt() > rate.max(transport.rate.limits().min()) * MOST_OVERSHOOT
    }

    /// Pays for the resends that it covers. Returns whether a keyframe would be cheaper than the rest.
    pub(super) fn pay_for(
        &mut self,
        now: Timestamp,
        repairs: &mut Repairs,
        copies: impl Fn(TimeDelta) -> u32,
        transport: &Transport,
        cx: &Context,
    ) -> bool {
        self.repair_due = None;
        if !repairs.any_missing() {
            return false;
        }
        let rate = transport.video_rate(now);
        self.credit_until(now, rate);
        let Some((next, all)) = repairs.pay(now, &mut self.planner, (copies, rate * RESERVE), cx)
        else {
            return false;
        };
        let wait = (self.planner.shortfall(next) / rate).clamp(millis(1), millis(100));
        self.repair_due = Some(self.credited_until + wait);
        all > (rate * LONGEST_REPAIR).max(SMALL_REPAIR) && !repairs.policy.mirrors(cx)
    }
}
