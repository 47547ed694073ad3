//! The video packets that are awaited, and when to ask for them.

use std::collections::VecDeque;
use std::ops::Range;

use vtrate_units::{SeqNo, TimeDelta, Timestamp};

/// With more packets missing at once, the stream starts anew from a keyframe.
const MAX_MISSING: usize = 4096;
/// Keeps a NACK inside the smallest packet, even if no two numbers are near each other.
const MAX_PER_NACK: usize = 128;

/// A missing packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Gap {
    seq: SeqNo,
    /// When a later packet showed that it is missing.
    pub(super) since: Timestamp,
    /// The last NACK for it.
    pub(super) asked: Option<Timestamp>,
    /// Whether the sender was told that parity covers it.
    pub(super) covered: bool,
}

/// Where a packet falls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Place {
    /// Right after the one before.
    Next,
    /// Beyond packets that are now missing.
    OpensGap,
    Fills(Gap),
    /// It is there already, or no longer wanted.
    Unwanted,
    /// Beyond more missing packets than can be tracked.
    TooFar,
}

#[derive(Debug, Default)]
pub(super) struct Gaps {
    missing: VecDeque<Gap>,
    /// From the first packet still wanted to just after the highest.
    span: Option<Range<SeqNo>>,
    /// Whether all before `span` is done with. At first, earlier packets may still come.
    anchored: bool,
    nack_due: Option<Timestamp>,
}

impl Gaps {
    /// Notes a packet. A gap that it opens is worth a NACK after `reordering`.
    pub(super) fn note(&mut self, now: Timestamp, seq: SeqNo, reordering: TimeDelta) -> Place {
        let span = self.span.get_or_insert(seq..seq);
        let opened = if seq >= span.end {
            span.end..seq
        } else if seq < span.start && !self.anchored {
            seq + 1..span.start
        } else {
            let found = self.missing.binary_search_by_key(&seq, |gap| gap.seq);
            let gap = found.ok().and_then(|at| self.missing.remove(at));
            return gap.map_or(Place::Unwanted, Place::Fills);
        };
        if self.missing.len() + (opened.end - opened.start) as usize > MAX_MISSING {
            return if seq < span.start {
                Place::Unwanted
            } else {
                Place::TooFar
            };
        }
        let gaps = (opened.start.0..opened.end.0).map(|number| Gap {
            seq: SeqNo(number),
            since: now,
            asked: None,
            covered: false,
        });
        if seq < span.start {
            gaps.rev().for_each(|gap| self.missing.push_front(gap));
        } else {
            self.missing.extend(gaps);
        }
        *span = span.start.min(seq)..span.end.max(seq + 1);
        if opened.is_empty() {
            return Place::Next;
        }
        let due = now + reordering;
        self.nack_due = Some(self.nack_due.map_or(due, |earlier| earlier.min(due)));
        Place::OpensGap
    }

    pub(super) fn count(&self) -> usize {
        self.missing.len()
    }

    pub(super) fn is_anchored(&self) -> bool {
        self.anchored
    }

    /// The missing packets from `from` on and before `to`.
    pub(super) fn between(&self, from: SeqNo, to: SeqNo) -> usize {
        let index = |seq: SeqNo| self.missing.partition_point(|gap| gap.seq < seq);
        index(to).saturating_sub(index(from))
    }

    /// The first missing packet, if it comes before `seq`.
    pub(super) fn first_before(&self, seq: SeqNo) -> Option<Gap> {
        self.missing.front().copied().filter(|gap| gap.seq < seq)
    }

    /// Stops waiting for the packets before `seq`.
    pub(super) fn forget_before(&mut self, seq: SeqNo) {
        while self.missing.pop_front_if(|gap| gap.seq < seq).is_some() {}
        let end = self.span.as_ref().map_or(seq, |span| span.end.max(seq));
        (self.span, self.anchored) = (Some(seq..end), true);
    }

    /// Tells `each` of the packets that parity newly `covers`. Its window holds only the newest.
    pub(super) fn find_covered(
        &mut self,
        covers: impl Fn(SeqNo) -> bool,
        mut each: impl FnMut(SeqNo),
    ) {
        for gap in self.missing.iter_mut().rev().take(vtrate_fec::MAX_WINDOW) {
            if !gap.covered && covers(gap.seq) {
                gap.covered = true;
                each(gap.seq);
            }
        }
    }

    pub(super) fn nack_due(&self) -> Option<Timestamp> {
        self.nack_due.filter(|_| !self.missing.is_empty())
    }

    /// The packets to ask for now: those missing for `reordering`, and not asked for in `repeat`.
    pub(super) fn take_nacks(
        &mut self,
        now: Timestamp,
        reordering: TimeDelta,
        repeat: TimeDelta,
    ) -> Vec<u16> {
        let due = |gap: &Gap| gap.asked.map_or(gap.since + reordering, |at| at + repeat);
        let ripe = self.missing.iter_mut().filter(|gap| due(gap) <= now);
        let ask = |gap: &mut Gap| {
            gap.asked = Some(now);
            gap.seq.wire()
        };
        let lost = ripe.take(MAX_PER_NACK).map(ask).collect();
        self.nack_due = self.missing.iter().map(due).min();
        lost
    }
}
