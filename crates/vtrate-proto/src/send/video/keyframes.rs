//! What the far decoder can refer to, and so when the encoder is asked for a keyframe or a
//! recovery frame.

use vtrate_units::{TimeDelta, Timestamp, millis};

use super::queue::FrameTag;
use super::references::References;
use crate::config::{Config, LossHandling};
use crate::frame::{FrameBudget, FrameKind, Retention};

/// At most two keyframes a second. An encoder that ignores the request is asked again after this.
const SPACING: TimeDelta = millis(500);
/// A recovery frame is cheaper, and may follow another this soon.
const RECOVERY_SPACING: TimeDelta = millis(200);
/// An encoder that has ignored this many requests for one is asked for a keyframe.
const MOST_UNANSWERED: u32 = 2;
/// A periodic keyframe may take this many budgets. The next frames pay for it.
const PERIODIC_BUDGETS: f64 = 5.0;

/// Why the next frame should not be a delta frame.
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
pub(crate) struct Keyframes {
    need: Need,
    /// Set if the peer cannot ask.
    interval: Option<TimeDelta>,
    /// When the encoder was last asked.
    asked: Option<Timestamp>,
    /// When the last one was sent, and why.
    last: Option<(Timestamp, Need)>,
    fir_number: Option<u8>,
    pub(super) references: References,
    /// When a recovery frame was last asked for or sent.
    recovered: Option<Timestamp>,
    /// How often in a row the encoder was asked for one in vain.
    unanswered: u32,
    pub(super) sent: u64,
    pub(super) recoveries: u64,
    pub(super) requests: u64,
}

impl Keyframes {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            interval: interval(config),
            need: Need::Requested,
            asked: None,
            last: None,
            fir_number: None,
            references: References::default(),
            recovered: None,
            unanswered: 0,
            sent: 0,
            recoveries: 0,
            requests: 0,
        }
    }

    pub(super) fn renegotiate(&mut self, config: &Config) {
        self.interval = interval(config);
    }

    /// The peer has asked by a way whose delay is unknown, so the request is never ignored.
    pub(crate) fn force(&mut self) {
        self.requests += 1;
        self.references.forget();
        self.need = self.need.max(Need::Requested);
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
        if need != Need::None {
            self.references.forget();
        }
        self.need = self.need.max(need);
    }

    /// The peer cannot decode the frames after the one with timestamp `decoded`. A request that crossed
    /// its answer on the way is ignored.
    pub(super) fn on_recovery_request(&mut self, now: Timestamp, rtt: TimeDelta, decoded: u32) {
        self.references.on_decoded(decoded);
        let answered = self.recovered.max(self.last.map(|(sent, _)| sent));
        if self.references.confirmed().is_none() {
            self.on_request(now, rtt);
        } else if answered.is_none_or(|at| now - at >= rtt) {
            self.need = self.need.max(Need::Requested);
        }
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

    /// The last keyframe may never have reached the link, so the next need not keep its distance from it.
    pub(super) fn waive_spacing(&mut self) {
        (self.asked, self.last, self.recovered) = (None, None, None);
    }

    /// Whether the peer will have what a new frame of `kind` refers to.
    pub(super) fn can_decode(&self, kind: FrameKind) -> bool {
        match kind {
            FrameKind::Key => true,
            FrameKind::Recovery => self.references.confirmed().is_some(),
            FrameKind::Delta => self.need != Need::Broken,
        }
    }

    /// `None` while a delta frame would not help, and it is too soon for another kind.
    pub(super) fn next_kind(&self, now: Timestamp) -> Option<FrameKind> {
        let recovers = self.can_decode(FrameKind::Recovery) && self.unanswered < MOST_UNANSWERED;
        if self.need != Need::None && recovers {
            if self.recovered.is_none_or(|at| now - at >= RECOVERY_SPACING) {
                return Some(FrameKind::Recovery);
            }
        } else if self.need != Need::None && self.none_within(now, SPACING) {
            return Some(FrameKind::Key);
        }
        Some(FrameKind::Delta).filter(|kind| self.can_decode(*kind))
    }

    /// Turns a delta frame's budget into that of a periodic keyframe, if one is due.
    pub(super) fn add_periodic(&mut self, now: Timestamp, budget: &mut FrameBudget) {
        if self.interval.is_some_and(|it| self.none_within(now, it)) {
            (budget.kind, budget.size) = (FrameKind::Key, budget.size * PERIODIC_BUDGETS);
            self.on_asked(now, FrameKind::Key);
        }
    }

    /// Whether no keyframe was asked for or sent in the last `span`.
    fn none_within(&self, now: Timestamp, span: TimeDelta) -> bool {
        let latest = self.asked.max(self.last.map(|(sent, _)| sent));
        latest.is_none_or(|at| now - at >= span)
    }

    pub(super) fn on_asked(&mut self, now: Timestamp, kind: FrameKind) {
        match kind {
            FrameKind::Key => self.asked = Some(now),
            FrameKind::Recovery => {
                self.recovered = Some(now);
                self.unanswered += 1;
            }
            FrameKind::Delta => {}
        }
    }

    /// The encoder has made a frame of `kind`, which may yet be refused.
    pub(super) fn on_encoded(&mut self, kind: FrameKind) {
        match kind {
            FrameKind::Key => self.references.forget(),
            FrameKind::Recovery => self.references.on_recovery(),
            FrameKind::Delta => {}
        }
    }

    pub(super) fn on_sent(&mut self, now: Timestamp, frame: FrameTag, retention: Retention) {
        self.references.on_sent(frame);
        if retention == Retention::LongTerm {
            self.references.on_kept(frame);
        }
        match frame.kind {
            FrameKind::Key => self.on_keyframe(now),
            FrameKind::Recovery => {
                self.recoveries += 1;
                (self.recovered, self.need) = (Some(now), Need::None);
                self.unanswered = 0;
            }
            FrameKind::Delta => {}
        }
    }

    fn on_keyframe(&mut self, now: Timestamp) {
        self.unanswered = 0;
        self.sent += 1;
        self.last = Some((now, std::mem::replace(&mut self.need, Need::None)));
    }
}

fn interval(config: &Config) -> Option<TimeDelta> {
    let can_ask = config.features.has_keyframe_requests();
    let freezes = config.video.on_loss == LossHandling::Freeze;
    (config.video.keyframe_interval).filter(|_| freezes && !can_ask)
}
