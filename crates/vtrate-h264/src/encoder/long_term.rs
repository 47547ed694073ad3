//! The pictures that the decoder is told to keep, and which of them it is known to have.
//!
//! A keyframe keeps itself. Any other mark keeps the picture *before* the frame that carries it, so
//! that only a recovery frame names a slot: a decoder that missed a mark cannot take the slot's old
//! picture for the new one.

use std::sync::Arc;

use super::headers::Mark;
use crate::frame::Frame;
use crate::mirror::Outcome;

/// One for the confirmed picture and two that wait. With the last picture that makes four
/// references, which every level allows at its largest picture size (table A-1).
pub(super) const SLOTS: usize = 3;

/// The frames from one mark to the next, so that the two before a mark are short-term references.
const SPACING: u64 = 3;

/// The frames after which the newest mark gives way to another. An older one goes on waiting, so
/// that confirmations count however slow they are.
const PATIENCE: u64 = 64;

/// What shows that the decoder has a picture.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Proof {
    None,
    /// It has decoded the frame. If it mirrors, its picture may differ from the one kept here.
    Confirmation,
    /// The picture kept here was replayed from a report whose checksum matched.
    Report,
}

struct Slot {
    /// The frame that carried the mark.
    number: u64,
    picture: Arc<Frame>,
    proof: Proof,
}

/// Starts anew with each keyframe.
#[derive(Default)]
pub(super) struct LongTerm {
    slots: [Option<Slot>; SLOTS],
    /// How many slots a decoder that missed nothing has filled.
    filled: usize,
    keyframe: u64,
    last_mark: u64,
    /// Only a peer that confirms is sent marks and recovery frames.
    peer_confirms: bool,
}

impl LongTerm {
    pub(super) fn after_keyframe(number: u64, picture: Arc<Frame>) -> Self {
        let mut this = Self {
            keyframe: number,
            ..Self::default()
        };
        this.keep(0, number, picture);
        this
    }

    pub(super) fn follows_keyframe(&self, number: u64) -> bool {
        number == self.keyframe + 1
    }

    pub(super) fn confirm(&mut self, number: u64) {
        self.peer_confirms |= self.filled > 0 && (self.keyframe..=self.last_mark).contains(&number);
        if let Some(Some(slot)) = self.slot_of(number) {
            slot.proof = slot.proof.max(Proof::Confirmation);
        }
    }

    /// Takes what a report has shown of a mark.
    pub(super) fn settle(&mut self, Outcome { number, kept }: Outcome) {
        if let Some(slot) = self.slot_of(number) {
            *slot = kept.map(|picture| Slot {
                number,
                picture,
                proof: Proof::Report,
            });
        }
    }

    fn slot_of(&mut self, number: u64) -> Option<&mut Option<Slot>> {
        (self.slots.iter_mut()).find(|slot| slot.as_ref().is_some_and(|it| it.number == number))
    }

    /// The newest slot with at least this proof.
    fn newest(&self, proof: Proof) -> Option<(usize, &Slot)> {
        let slots = self.slots.iter().enumerate();
        slots
            .filter_map(|(at, slot)| Some((at, slot.as_ref()?)))
            .filter(|(_, slot)| self.peer_confirms && slot.proof >= proof)
            .max_by_key(|(_, slot)| slot.number)
    }

    pub(super) fn can_recover(&self, proof: Proof) -> bool {
        self.newest(proof).is_some()
    }

    /// The slot and the picture for a recovery frame. Newer marks may be among what was lost.
    pub(super) fn recover(&mut self, proof: Proof) -> Option<(usize, Arc<Frame>)> {
        let (at, _) = self.newest(proof)?;
        let slot = std::mem::take(&mut self.slots)[at].take()?;
        Some((at, Arc::clone(&self.slots[at].insert(slot).picture)))
    }

    /// Lets the frame `number` keep `previous`, if a slot is to spare.
    pub(super) fn mark(
        &mut self,
        number: u64,
        previous: &Arc<Frame>,
        proof: Proof,
    ) -> Option<Mark> {
        if !self.peer_confirms || number < self.last_mark + SPACING {
            return None;
        }
        let proven = self.newest(proof).map_or(0, |(_, slot)| slot.number);
        let is_free = |slot: &Option<Slot>| slot.as_ref().is_none_or(|it| it.number < proven);
        let slot = self.slots.iter().position(is_free).or_else(|| {
            let (at, newest) = self.newest(Proof::None)?;
            (number > newest.number + PATIENCE).then_some(at)
        })?;
        let is_first = slot >= self.filled;
        self.keep(slot, number, Arc::clone(previous));
        Some(Mark { slot, is_first })
    }

    fn keep(&mut self, slot: usize, number: u64, picture: Arc<Frame>) {
        self.slots[slot] = Some(Slot {
            number,
            picture,
            proof: Proof::None,
        });
        self.filled = self.filled.max(slot + 1);
        self.last_mark = number;
    }
}
