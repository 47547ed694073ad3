//! The sources that the decoder holds, in a ring that moves with the stream.

use bytes::Bytes;
use vtrate_units::SeqNo;

use crate::MAX_WINDOW;

/// Room for a whole window past the newest source, and for three up to it.
const SLOTS: i64 = 4 * AHEAD;
const AHEAD: i64 = MAX_WINDOW as i64;

#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub(crate) tag: u32,
    pub(crate) payload: Bytes,
}

/// Where a number lies in relation to the ring.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Place {
    Before,
    Within,
    After,
}

#[derive(Debug)]
pub(crate) struct History {
    slots: Box<[Option<Source>]>,
    newest: SeqNo,
}

impl History {
    pub(crate) fn new() -> Self {
        Self {
            slots: vec![None; SLOTS as usize].into(),
            newest: SeqNo(0),
        }
    }

    pub(crate) fn newest(&self) -> SeqNo {
        self.newest
    }

    pub(crate) fn place(&self, seq: SeqNo) -> Place {
        match seq - self.newest {
            step if step > AHEAD => Place::After,
            step if step > AHEAD - SLOTS => Place::Within,
            _ => Place::Before,
        }
    }

    pub(crate) fn get(&self, seq: SeqNo) -> Option<&Source> {
        let source = self.slots[slot(seq)].as_ref();
        source.filter(|_| self.place(seq) == Place::Within)
    }

    /// Holds a source, whose number must lie within the ring.
    pub(crate) fn insert(&mut self, seq: SeqNo, source: Source) {
        debug_assert!(self.place(seq) == Place::Within);
        self.slots[slot(seq)] = Some(source);
    }

    /// Moves in either direction, and lets go of the sources that fall out.
    pub(crate) fn move_to(&mut self, newest: SeqNo) {
        let step = (newest - self.newest).clamp(-SLOTS, SLOTS);
        // The ring's two ends meet here.
        let seam = self.newest + AHEAD + 1;
        for index in step.min(0)..step.max(0) {
            self.slots[slot(seam + index)] = None;
        }
        self.newest = newest;
    }
}

fn slot(seq: SeqNo) -> usize {
    seq.0.rem_euclid(SLOTS) as usize
}
