//! Which missing packets are resent, and which are given up.

use std::collections::VecDeque;
use std::ops::Range;

use vtrate_control::{Fate, PacketId};
use vtrate_retransmit::Planner;
use vtrate_units::{DataSize, SeqNo, Share, TimeDelta, Timestamp, millis};

use super::coverage::Coverage;
use super::history::{History, State, Stored};
use super::mirror::MirrorNews;
use super::protection::{Outlook, Protection};
use super::queue::{FrameId, FrameTag, VideoPacket};
use crate::bounds::MAX_REPAIR_AGE;
use crate::config::Repair;
use crate::context::Context;
use crate::frame::FrameKind;
use crate::repair_policy::RepairPolicy;
use crate::send::transport::{Transport, Verdict};

/// A packet from before the latest fresh start is no reference, and helps only until it is this old.
const SHOWABLE_AGE: TimeDelta = millis(200);
/// One packet out of three is no residual error rate of 33%.
const LEAST_SAMPLE: usize = 16;
/// Packets that are found missing this much later than usual were lost to an outage.
const OUTAGE: TimeDelta = millis(300);

#[derive(Debug)]
pub(super) struct Repairs {
    pub(super) policy: RepairPolicy,
    history: History,
    /// Packets in the states of the same names, oldest first. Settled ones drop out lazily.
    deferred: VecDeque<SeqNo>,
    missing: VecDeque<SeqNo>,
    paid: VecDeque<SeqNo>,
    /// Further copies of resends, paid for with the first.
    copies: VecDeque<SeqNo>,
    /// The latest frame to begin leaving, with its first packet.
    latest_frame: Option<(FrameTag, SeqNo)>,
    /// The first packet of the latest keyframe or recovery frame.
    fresh_start: SeqNo,
    /// Packets before this one are of no use, because a fresh start replaces them.
    useless_before: SeqNo,
    /// Packets before this one left before a mute, or with other headers: a number must never leave
    /// twice with different bytes, or SRTP would reuse its key stream.
    sealed_before: SeqNo,
    coverage: Coverage,
    /// Under instant repair, the frames before this one have had their time.
    closed_before: FrameId,
    /// A packet that later frames depend on was given up.
    reference_lost: bool,
    pub(super) mirror: MirrorNews,
    pub(super) abandoned: u64,
}

impl Repairs {
    pub(super) fn new(policy: RepairPolicy) -> Self {
        Self {
            policy,
            history: History::default(),
            deferred: VecDeque::new(),
            missing: VecDeque::new(),
            paid: VecDeque::new(),
            copies: VecDeque::new(),
            latest_frame: None,
            fresh_start: SeqNo::default(),
            useless_before: SeqNo::default(),
            sealed_before: SeqNo::default(),
            coverage: Coverage::default(),
            closed_before: FrameId(0),
            reference_lost: false,
            mirror: MirrorNews::default(),
            abandoned: 0,
        }
    }

    /// Whether missing acknowledgements lead to resends.
    pub(super) fn follows_acks(&self, transport: &Transport) -> bool {
        matches!(self.policy.repair, Repair::Adaptive | Repair::Adaptive012)
            && transport.is_acknowledged()
    }

    /// Whether they lead to resends or to mirrored concealment.
    pub(super) fn acts_on_acks(&self, transport: &Transport, cx: &Context) -> bool {
        self.follows_acks(transport)
            || (self.policy.repair == Repair::None && self.policy.mirrors(cx))
    }

    pub(super) fn on_first_sent(&mut self, seq: SeqNo, stored: Stored, cx: &Context) {
        let frame = stored.packet.frame;
        if (self.latest_frame).is_none_or(|(latest, ..)| latest.id != frame.id) {
            self.coverage.on_frame(seq, frame, self.latest_frame());
            self.latest_frame = Some((frame, seq));
            if frame.kind != FrameKind::Delta {
                self.fresh_start = seq;
            }
        }
        if let Some(pushed_out) = self.history.push(seq, stored) {
            self.abandon(pushed_out, cx);
        }
    }

    pub(super) fn latest_frame(&self) -> Option<FrameTag> {
        self.latest_frame.map(|(frame, ..)| frame)
    }

    pub(super) fn opens_keyframe(&self, seq: SeqNo) -> bool {
        seq == self.fresh_start
    }

    fn is_in_fresh_start(&mut self, seq: SeqNo) -> bool {
        (self.history.get(seq)).is_some_and(|stored| stored.packet.frame.kind != FrameKind::Delta)
    }

    pub(super) fn on_verdict(&mut self, verdict: Verdict, transport: &Transport, cx: &Context) {
        let Verdict { seq, id, fate, .. } = verdict;
        match fate {
            Fate::Arrived(_) => {
                if let Some(stored) = self.history.get(seq) {
                    stored.state = State::Settled;
                    self.coverage.on_arrived(seq, &stored.packet);
                }
            }
            _ if !self.acts_on_acks(transport, cx) => {}
            Fate::Lost => self.defer(seq, id, cx),
            // A stranger may leave packets out of its reports, but then it sends NACKs.
            _ => {
                if (cx.peer.is_some() && !self.policy.mirrors(cx)) || self.is_in_fresh_start(seq) {
                    self.defer(seq, id, cx);
                }
            }
        }
    }

    /// As [`Self::on_missing`], but [`Self::review`] decides whether to leave it to parity.
    fn defer(&mut self, seq: SeqNo, id: PacketId, cx: &Context) {
        match self.history.get(seq) {
            Some(stored) if stored.state == State::Sent(id) && stored.resent.is_none() => {
                stored.state = State::Deferred;
                (self.deferred).insert(self.deferred.partition_point(|other| *other < seq), seq);
            }
            _ => self.on_missing(seq, id, cx),
        }
    }

    /// Moves on the deferred packets that the parity under way is too little for. It serves the
    /// oldest first, so the newest are resent.
    pub(super) fn review(
        &mut self,
        now: Timestamp,
        protection: &Protection,
        transport: &Transport,
        cx: &Context,
    ) {
        if self.deferred.is_empty() {
            return;
        }
        let (mut deferred, mut kept) = (std::mem::take(&mut self.deferred), 0);
        let outlook = protection.outlook(transport, cx);
        let longest = protection.longest_deferral(cx);
        deferred.retain(|&seq| {
            let Some(stored) = (self.history.get(seq)).filter(|it| it.state == State::Deferred)
            else {
                return false;
            };
            let may_wait = now - stored.first_sent < cx.repair_round() + longest;
            match outlook(seq, kept) {
                Outlook::Expected if may_wait => {
                    kept += 1;
                    return true;
                }
                Outlook::Rebuilt => stored.state = State::Rebuilt,
                _ => self.mark_missing(seq),
            }
            false
        });
        self.deferred = deferred;
    }

    /// The peer has parity for these packets.
    pub(super) fn on_covered(&mut self, packets: &[u16], cx: &Context) {
        for &wire in packets {
            let seq = self.history.unwrap(wire);
            // That parity may also need packets of later frames, which mirroring gives up sooner.
            if self.policy.mirrors(cx) && self.is_in_fresh_start(seq) {
                continue;
            }
            (self.history.get(seq).into_iter()).for_each(|it| it.state = State::Settled);
        }
    }

    /// The packets for parity to cover now, with their numbers.
    pub(super) fn unsettled(&self) -> Option<(Range<SeqNo>, impl Iterator<Item = &VideoPacket>)> {
        let from = (self.fresh_start.max(self.useless_before)).max(self.coverage.first()?);
        self.history.unsettled(from, vtrate_fec::MAX_WINDOW)
    }

    /// The first packet that FlexFEC may cover. It protects the whole header, so no change holds it up.
    pub(super) fn first_of_use(&self) -> SeqNo {
        (self.fresh_start.max(self.useless_before)).max(self.sealed_before)
    }

    /// The sending `id` of a packet did not arrive.
    pub(super) fn on_missing(&mut self, seq: SeqNo, id: PacketId, cx: &Context) {
        match self.history.get(seq).map(|stored| stored.state) {
            Some(state) if state == State::Sent(id) => self.mark_missing(seq),
            None if self.history.expired(seq) => self.abandon(seq, cx),
            _ => {}
        }
    }

    /// A NACK that left before the last resend could arrive is ignored. A browser sends its first
    /// without waiting for FlexFEC.
    pub(super) fn on_nack(
        &mut self,
        now: Timestamp,
        lost: &[u16],
        protection: &mut Protection,
        cx: &Context,
    ) {
        if self.policy.repair == Repair::None {
            return;
        }
        for &wire in lost {
            let seq = self.history.unwrap(wire);
            let is_covered = protection.on_nack(seq);
            match self.history.get(seq).map(|it| (it.state, it.resent)) {
                Some((_, Some(resent))) if now - resent < cx.rtt.or_guess() => {}
                Some((State::Sent(id), _)) if is_covered => self.defer(seq, id, cx),
                Some((State::Sent(_) | State::Rebuilt, _)) => self.mark_missing(seq),
                _ => {}
            }
        }
    }

    fn mark_missing(&mut self, seq: SeqNo) {
        if let Some(stored) = self.history.get(seq) {
            stored.state = State::Missing;
            (self.missing).insert(self.missing.partition_point(|other| *other < seq), seq);
        }
    }

    pub(super) fn any_missing(&self) -> bool {
        !self.missing.is_empty()
    }

    /// Whether more than `size` is missing, and has been for so long that it was an outage.
    pub(super) fn is_far_behind(&mut self, now: Timestamp, size: DataSize, cx: &Context) -> bool {
        let (mut missing, mut oldest) = (DataSize::ZERO, now);
        let from = self.fresh_start.max(self.useless_before);
        for &seq in self.missing.iter().filter(|seq| **seq >= from) {
            if let Some(stored) = self
                .history
                .get(seq)
                .filter(|it| it.state == State::Missing)
            {
                (missing, oldest) = (missing + stored.packet.size, oldest.min(stored.first_sent));
            }
        }
        missing > size && now - oldest > cx.repair_round() + OUTAGE
    }

    /// Pays for the resends that the scheme allows and the budget covers, oldest first, and gives
    /// up those that can no longer help. Further `copies` must leave `reserve` in the budget. Returns
    /// the first packet that is left unpaid, and all of them.
    pub(super) fn pay(
        &mut self,
        now: Timestamp,
        planner: &mut Planner,
        (copies, reserve): (impl Fn(TimeDelta) -> u32, DataSize),
        cx: &Context,
    ) -> Option<(DataSize, DataSize)> {
        let mut unpaid: Option<(DataSize, DataSize)> = None;
        let mut missing = std::mem::take(&mut self.missing);
        missing.retain(|&seq| {
            let helps = self.can_help(now, seq, cx);
            let Some(stored) = (self.history.get(seq)).filter(|it| it.state == State::Missing)
            else {
                return false;
            };
            let size = stored.packet.size;
            if !helps {
                self.abandon(seq, cx);
            } else if !planner.resends() && stored.packet.frame.kind == FrameKind::Delta {
                return true;
            } else if unpaid.is_none() && planner.try_repair(size) {
                stored.state = State::Paid;
                self.paid.push_back(seq);
                for _ in 1..copies(now - stored.first_sent) {
                    if planner.shortfall(size + reserve).is_zero() && planner.try_repair(size) {
                        self.copies.push_back(seq);
                    }
                }
            } else {
                unpaid.get_or_insert((size, DataSize::ZERO)).1 += size;
                return true;
            }
            false
        });
        self.missing = missing;
        unpaid
    }

    fn can_help(&mut self, now: Timestamp, seq: SeqNo, cx: &Context) -> bool {
        let (Some(stored), Some((_, latest_from))) = (self.history.get(seq), self.latest_frame)
        else {
            return false;
        };
        let limit = if seq < self.fresh_start {
            SHOWABLE_AGE
        } else if self.policy.mirrors(cx)
            && stored.packet.frame.kind == FrameKind::Delta
            && seq < latest_from
        {
            self.policy.mirror_patience(cx)
        } else {
            MAX_REPAIR_AGE
        };
        let resends = self.policy.repair != Repair::None;
        let is_open = stored.packet.frame.id >= self.closed_before;
        let from = self.useless_before.max(self.sealed_before);
        resends && is_open && seq >= from && now - stored.first_sent <= limit
    }

    fn abandon(&mut self, seq: SeqNo, cx: &Context) {
        self.abandoned += 1;
        self.coverage.leave_out(seq);
        let stored = self.history.get(seq);
        let concealed = self.policy.mirrors(cx) && stored.is_some();
        self.reference_lost |= !concealed && seq >= self.fresh_start.max(self.useless_before);
        let Some(stored) = stored else { return };
        stored.state = State::Settled;
        if concealed && !stored.is_padding() {
            self.mirror.on_lost(&stored.packet);
        }
    }

    /// Leaves what is missing of delta frames to mirrored concealment.
    pub(super) fn leave_to_concealment(&mut self, cx: &Context) {
        let mut missing = std::mem::take(&mut self.missing);
        missing.retain(|&seq| match self.history.get(seq) {
            Some(stored) if stored.state == State::Missing => {
                let essential = stored.packet.frame.kind != FrameKind::Delta;
                if !essential {
                    self.abandon(seq, cx);
                }
                essential
            }
            _ => false,
        });
        self.missing = missing;
    }

    /// Leaves all that is missing of the frames before `next` to mirrored concealment, now and later.
    pub(super) fn close_before(&mut self, next: FrameId, cx: &Context) {
        self.closed_before = next;
        while let Some(seq) = self.missing.pop_front().or_else(|| self.paid.pop_front()) {
            let state = self.history.get(seq).map(|stored| stored.state);
            if matches!(state, Some(State::Missing | State::Paid)) {
                self.abandon(seq, cx);
            }
        }
    }

    /// The share of the latest frame that is unacknowledged, whether or not a resend is under way. A
    /// first sending counts once its acknowledgement is overdue. A frame that cannot be decoded
    /// without the rest counts in full: a keyframe with no parameter sets, or a recovery frame.
    /// What is too old to be resent no longer counts.
    pub(super) fn unacknowledged(&mut self, now: Timestamp, next_seq: SeqNo) -> Share {
        let Some((frame, from)) = self.latest_frame.filter(|it| it.0.id >= self.closed_before)
        else {
            return Share::ZERO;
        };
        let mut count = 0;
        for seq in (from.0..next_seq.0).map(SeqNo) {
            let lacks = self.history.get(seq).is_some_and(|it| match it.state {
                _ if now - it.first_sent > MAX_REPAIR_AGE => false,
                State::Sent(_) => it.resent.is_some(),
                state => state != State::Settled,
            });
            match frame.kind {
                FrameKind::Key if lacks && seq == from => return Share::ONE,
                FrameKind::Recovery if lacks => return Share::ONE,
                _ => count += u64::from(lacks),
            }
        }
        Share::of(count, (next_seq - from) as u64)
    }

    /// When a packet that is awaited left, unless it has been resent.
    pub(super) fn sent_once_at(&mut self, seq: SeqNo) -> Option<Timestamp> {
        let stored = self.history.get(seq)?;
        stored.resent.is_none().then_some(stored.first_sent)
    }

    /// Stops repairing the packets before `seq`: a fresh start will follow them.
    pub(super) fn write_off(&mut self, seq: SeqNo) {
        self.useless_before = seq;
    }

    /// Repairs none of the packets before `seq` any more.
    pub(super) fn seal(&mut self, seq: SeqNo) {
        self.sealed_before = seq;
        self.coverage.leave_out(seq - 1);
        self.copies.clear();
    }

    /// Says once that a packet which later frames depend on was given up.
    pub(super) fn take_reference_lost(&mut self) -> bool {
        std::mem::take(&mut self.reference_lost)
    }

    /// The packets that are missing with no resend under way, as a share of the latest frame's.
    pub(super) fn residual(&mut self, next_seq: SeqNo) -> Share {
        let history = &mut self.history;
        let still = |seq: &SeqNo| {
            history
                .get(*seq)
                .is_some_and(|it| it.state == State::Missing)
        };
        self.missing.retain(still);
        let sent = self.latest_frame.map_or(0, |(_, from)| next_seq - from);
        Share::of(
            self.missing.len() as u64,
            sent.max(LEAST_SAMPLE as i64) as u64,
        )
    }

    pub(super) fn any_paid(&self) -> bool {
        !self.paid.is_empty()
    }

    pub(super) fn any_copies(&self) -> bool {
        !self.copies.is_empty()
    }

    /// A further copy to send now, as `id`, of a resend that is under way.
    pub(super) fn copy(&mut self, id: PacketId) -> Option<(SeqNo, &Stored)> {
        let history = &mut self.history;
        let mut waiting = std::iter::from_fn(|| self.copies.pop_front());
        let seq = waiting
            .find(|seq| (history.get(*seq)).is_some_and(|it| matches!(it.state, State::Sent(_))))?;
        let stored = history.get(seq)?;
        stored.state = State::Sent(id);
        Some((seq, stored))
    }

    /// The packet to resend now, as `id`.
    pub(super) fn resend(
        &mut self,
        now: Timestamp,
        id: PacketId,
        cx: &Context,
    ) -> Option<(SeqNo, &Stored)> {
        while let Some(seq) = self.paid.pop_front() {
            if (self.history.get(seq)).is_none_or(|stored| stored.state != State::Paid) {
                continue;
            }
            if self.can_help(now, seq, cx) {
                let stored = self.history.get(seq)?;
                (stored.state, stored.resent) = (State::Sent(id), Some(now));
                return Some((seq, stored));
            }
            self.abandon(seq, cx);
        }
        None
    }
}
