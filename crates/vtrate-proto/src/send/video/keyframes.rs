//! What the far decoder can refer to, and so when the encoder is asked for a keyframe.

use vtrate_units::{TimeDelta, Timestamp, millis};

use crate::config::{Config, LossHandling};
use crate::frame::{FrameBudget, FrameKind};

/// At most two keyframes a second. An encoder that ignores the request is asked again after this.
const SPACING: TimeDelta = millis(500);
/// A periodic keyframe may take this many budgets. The next frames pay for it.
const PERIODIC_BUDGETS: f64 = 5.0;

/// Why the next frame should be a keyframe.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Need {
    None,
    /// The peer asked.
    Requested,
    /// The peer asked soon after the last one, and has to wait.
    Deferred,
    /// The peer cannot decode anything else.
    Broken,
}

#[derive(Debug)]
pub(super) struct Keyframes {
    need: Need,
    /// Set if the peer cannot ask.
    interval: Option<TimeDelta>,
    /// When the encoder was last asked.
    asked: Option<Timestamp>,
    /// When the last one was sent, and why.
    last: Option<(Timestamp, Need)>,
    fir_number: Option<u8>,
    pub(super) sent: u64,
    pub(super) requests: u64,
}

impl Keyframes {
    pub(super) fn new(config: &Config) -> Self {
        let can_ask = config.features.has_keyframe_requests();
        let freezes = config.video.on_loss == LossHandling::Freeze;
        Self {
            interval: (config.video.keyframe_interval).filter(|_| freezes && !can_ask),
            need: Need::Requested,
            asked: None,
            last: None,
            fir_number: None,
            sent: 0,
            requests: 0,
        }
    }

    /// Takes a PLI. One that crossed a keyframe on the way is ignored, and a volley of them is
    /// answered twice at most.
    pub(super) fn on_request(&mut self, now: Timestamp, rtt: TimeDelta) {
        self.requests += 1;
        let need = match self.last {
            Some((sent, _)) if now - sent >= SPACING => Need::Requested,
            Some((sent, why)) if now - sent < rtt || why == Need::Deferred => Need::None,
            Some(_) => Need::Deferred,
            None => Need::Requested,
        };
        self.need = self.need.max(need);
    }

    /// Takes a FIR. A repeat counts only if the keyframe for it should long have arrived
    /// (RFC 5104 section 3.5.1).
    pub(super) fn on_fir(&mut self, now: Timestamp, rtt: TimeDelta, number: u8) {
        let repeat = self.fir_number.replace(number) == Some(number);
        self.on_request(now, if repeat { SPACING } else { rtt });
    }

    /// A frame or a packet was given up, so delta frames are of no use any more.
    pub(super) fn on_broken(&mut self) {
        self.need = Need::Broken;
    }

    /// Whether the peer will have what a new frame of `kind` refers to.
    pub(super) fn can_decode(&self, kind: FrameKind) -> bool {
        kind == FrameKind::Key || self.need != Need::Broken
    }

    /// `None` while only a keyframe would help, and it is too soon for one.
    pub(super) fn next_kind(&self, now: Timestamp) -> Option<FrameKind> {
        if self.need != Need::None && self.none_within(now, SPACING) {
            return Some(FrameKind::Key);
        }
        Some(FrameKind::Delta).filter(|kind| self.can_decode(*kind))
    }

    /// Turns a delta frame's budget into that of a periodic keyframe, if one is due.
    pub(super) fn add_periodic(&mut self, now: Timestamp, budget: &mut FrameBudget) {
        if self.interval.is_some_and(|it| self.none_within(now, it)) {
            (budget.kind, budget.size) = (FrameKind::Key, budget.size * PERIODIC_BUDGETS);
            self.on_asked(now);
        }
    }

    /// Whether no keyframe was asked for or sent in the last `span`.
    fn none_within(&self, now: Timestamp, span: TimeDelta) -> bool {
        let latest = self.asked.max(self.last.map(|(sent, _)| sent));
        latest.is_none_or(|at| now - at >= span)
    }

    pub(super) fn on_asked(&mut self, now: Timestamp) {
        self.asked = Some(now);
    }

    pub(super) fn on_sent(&mut self, now: Timestamp) {
        self.sent += 1;
        self.last = Some((now, std::mem::replace(&mut self.need, Need::None)));
    }
}
