//! What becomes of the oldest frame in the jitter buffer, and when.

use vtrate_units::{ClockRate, RtpTime, SeqNo, Share, TimeDelta, Timestamp, millis};

use super::assembly::Assembly;
use super::catch_up::CatchUp;
use super::frame::{Frame, Progress};
use super::prospect::Prospect;
use super::smear::{Damage, Smear, Verdict};
use crate::bounds::MAX_REPAIR_AGE;
use crate::context::Context;
use crate::event::DropCause;
use crate::frame::{FrameKind, Integrity, Presentation};
use crate::receive::playout::Playout;
use crate::repair_policy::RepairPolicy;

/// After this many attempts, 20% loss leaves one packet in two million missing.
const REPAIR_ROUNDS: f64 = 9.0;
/// Repairs also wait for their budget, however short the round trip is.
const LEAST_PATIENCE: TimeDelta = millis(600);
/// A hole of more video and more packets than this is an outage: too much to conceal.
const OUTAGE: (TimeDelta, usize) = (millis(400), 8);
/// A marker that cannot be trusted is believed once nothing has followed it for this long: longer than
/// a frame of a slow camera takes to be sent.
const QUIET: TimeDelta = millis(200);

/// Whether the decoder has what the next delta frame refers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Chain {
    /// It has, up to the frame with this timestamp.
    Reaches(RtpTime),
    /// Only a keyframe or a recovery frame helps.
    Broken,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Action {
    /// Hand it out; all that it refers to was decoded.
    Play,
    /// Hand it out, though packets of it or before it are missing.
    Conceal(Integrity),
    Drop(DropCause),
}

/// All that the choice depends on.
pub(super) struct Buffer<'a> {
    pub(super) assembly: &'a Assembly,
    pub(super) playout: &'a Playout,
    pub(super) catch_up: CatchUp,
    pub(super) chain: Chain,
    pub(super) smear: Smear,
    pub(super) policy: RepairPolicy,
    pub(super) prospect: Prospect,
    pub(super) reordering: TimeDelta,
    pub(super) cx: &'a Context,
}

impl Buffer<'_> {
    /// `None` while only another packet can change anything. A gone link leaves the picture as it is.
    pub(super) fn next_step(&self) -> Option<(Timestamp, Action)> {
        let head = self.assembly.frames.front()?;
        let next = self.assembly.second();
        let follows_on = self.assembly.head_follows_on();
        match head.progress {
            _ if self.assembly.is_overfull() => {
                Some((head.began, Action::Drop(DropCause::TooLarge)))
            }
            Progress::Oversized => (head.marker || next.is_some())
                .then_some((head.began, Action::Drop(DropCause::TooLarge))),
            Progress::Complete if head.kind != FrameKind::Delta => {
                Some((self.due(head), Action::Play))
            }
            Progress::Complete if follows_on => Some(match self.chain {
                Chain::Reaches(_) => (self.due(head), Action::Play),
                Chain::Broken => (head.began, Action::Drop(DropCause::MissingReference)),
            }),
            Progress::Partial
                if self.assembly.head_awaits_only_the_next()
                    && (head.kind != FrameKind::Delta
                        || (follows_on && self.chain != Chain::Broken)) =>
            {
                Some((self.due(head).max(head.arrived + QUIET), Action::Play))
            }
            Progress::Complete | Progress::Partial => {
                let mut later = self.assembly.frames.iter().skip(1);
                let keyframe = later
                    .find(|it| it.kind != FrameKind::Delta && it.progress == Progress::Complete);
                let replaced = keyframe.map(|keyframe| (self.due(keyframe), give_up(head)));
                let waited = self
                    .patience_ends(head, next)
                    .map(|at| at.max(self.due(head)))
                    .map(|at| (at, self.without_the_rest(head, at)));
                waited.into_iter().chain(replaced).min_by_key(|(at, _)| *at)
            }
        }
    }

    fn due(&self, frame: &Frame) -> Timestamp {
        (self.catch_up).time(frame.time, frame.arrived, self.playout)
    }

    fn patience_ends(&self, head: &Frame, next: Option<&Frame>) -> Option<Timestamp> {
        let next_began = next.map(|next| next.began);
        let ended = if self.assembly.is_ended(head) {
            Some(head.arrived)
        } else {
            next_began
        }?;
        let mirrored = self.policy.mirrors(self.cx)
            && self.chain != Chain::Broken
            && head.kind == FrameKind::Delta;
        // The sender may skip captures to finish a frame, so only the next frame shows that it is done.
        let moved_on = match head.progress {
            Progress::Complete => Some(head.began),
            _ => next_began,
        };
        let patience = match self.prospect {
            Prospect::UntilNextFrame => return Some(moved_on? + self.reordering),
            Prospect::None => return Some(ended + self.reordering),
            Prospect::UnaskedKeyframes if mirrored => return Some(ended + self.reordering),
            _ if mirrored => return Some(moved_on? + self.policy.mirror_patience(self.cx)),
            Prospect::Doubtful => self.cx.repair_round() * 2.0,
            Prospect::Unasked | Prospect::UnaskedKeyframes | Prospect::OnNack => {
                (self.cx.repair_round() * REPAIR_ROUNDS).max(LEAST_PATIENCE)
            }
        };
        let gap = (self.assembly.gaps).first_before(next.map_or(head.last, |next| next.first));
        Some(match gap {
            Some(gap) => gap.since + patience.min(MAX_REPAIR_AGE),
            // Nothing is known to be missing: the stream may just have begun with this frame.
            None => head.began + patience.min(self.cx.repair_round() * 2.0),
        })
    }

    /// What to do once no more packets are waited for.
    fn without_the_rest(&self, head: &Frame, at: Timestamp) -> Action {
        let conceals = self.policy.conceals(self.cx);
        let integrity = match head.progress {
            Progress::Complete => Integrity::Whole,
            _ => Integrity::Damaged,
        };
        match self.chain {
            // Its parameter sets may have come through signalling.
            _ if head.kind == FrameKind::Key && self.assembly.head_may_be_whole() => Action::Play,
            _ if self.holds() && self.smear_after(head, at).verdict() == Verdict::GiveUp => {
                give_up(head)
            }
            _ if head.kind == FrameKind::Key && conceals => Action::Conceal(integrity),
            Chain::Reaches(last) if conceals && !self.borders_outage(head, last) => {
                Action::Conceal(integrity)
            }
            _ => give_up(head),
        }
    }

    /// Whether the last good picture stays up in place of a smeared one. That takes a sender that
    /// repairs, and a way to ask it for a fresh start.
    fn holds(&self) -> bool {
        self.policy.holds_stills()
            && self.policy.mirrors(self.cx)
            && self.prospect != Prospect::None
            && self.cx.has_keyframe_requests()
    }

    /// Whether to show a frame that leaves this `smear`. Under instant repair the sender has judged that.
    pub(super) fn presentation(&self, smear: Smear) -> Presentation {
        let judges = self.holds() && self.prospect != Prospect::UntilNextFrame;
        match judges && smear.verdict() != Verdict::Show {
            true => Presentation::DecodeOnly,
            false => Presentation::Show,
        }
    }

    /// What handing out `head` at `at` would make of the picture.
    pub(super) fn smear_after(&self, head: &Frame, at: Timestamp) -> Smear {
        let (arrived, missing) = match (head.kind, head.progress) {
            (FrameKind::Key | FrameKind::Recovery, Progress::Complete) => (1, 0),
            _ => self.assembly.head_packets().unwrap_or_default(),
        };
        let damage = Damage {
            rtp_time: head.rtp_time,
            at,
            missing: Share::of(missing as u64, (arrived + missing) as u64),
        };
        let before = if head.kind == FrameKind::Delta {
            self.smear
        } else {
            self.smear.wiped()
        };
        before.with(damage, self.cx.rtt.or_guess())
    }

    /// Whether the link was gone between the frame at `last` and `head`, or just after `head`.
    fn borders_outage(&self, head: &Frame, last: RtpTime) -> bool {
        let is_outage = |since: RtpTime, frame: &Frame| {
            let missing = (self.assembly.gaps).between(SeqNo(i64::MIN), frame.first);
            ClockRate::VIDEO.span(frame.rtp_time - since) > OUTAGE.0 && missing > OUTAGE.1
        };
        let next = self.assembly.frames.get(1);
        is_outage(last, head) || next.is_some_and(|next| is_outage(head.rtp_time, next))
    }
}

fn give_up(frame: &Frame) -> Action {
    Action::Drop(match frame.progress {
        Progress::Complete => DropCause::MissingReference,
        _ => DropCause::Incomplete,
    })
}
