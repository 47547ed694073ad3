//! From the sequence numbers in feedback back to the packets that carried them.

use std::collections::VecDeque;

use vtrate_control::PacketId;
use vtrate_units::SeqNo;

/// The latest packet to carry each recent number of one sequence.
#[derive(Debug, Default)]
pub(super) struct Numbering {
    first: SeqNo,
    ids: VecDeque<PacketId>,
    /// The highest number that feedback has spoken of.
    pub(super) mentioned: Option<SeqNo>,
}

impl Numbering {
    /// `seq` is the next number, an earlier one that a resend uses again, or the one after a keep-alive.
    pub(super) fn record(&mut self, seq: SeqNo, id: PacketId) {
        if seq > self.first + self.ids.len() as i64 {
            self.ids.clear();
        }
        if self.ids.is_empty() && seq >= self.first {
            self.first = seq;
        }
        let Ok(index) = usize::try_from(seq - self.first) else {
            return;
        };
        match self.ids.get_mut(index) {
            Some(earlier) => *earlier = id,
            None => self.ids.push_back(id),
        }
    }

    /// The packet that feedback means by `wire`.
    pub(super) fn mention(&mut self, wire: u16) -> Option<PacketId> {
        let seq = (self.first + self.ids.len() as i64).nearest(wire);
        let id = *self.ids.get(usize::try_from(seq - self.first).ok()?)?;
        self.mentioned = self.mentioned.max(Some(seq));
        Some(id)
    }

    pub(super) fn forget_before(&mut self, id: PacketId) {
        while self.ids.pop_front_if(|oldest| *oldest < id).is_some() {
            self.first = self.first + 1;
        }
    }
}
