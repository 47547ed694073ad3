//! What waits for an encoder that mirrors the far decoder's concealment.

use bytes::Bytes;

use super::queue::VideoPacket;
use crate::frame::{FrameBudget, LostUnit};
use crate::ring::Ring;

/// Further losses are not told to an encoder that does not collect them.
const MAX_LOSSES: usize = 4096;
/// Each report covers the frames before it too, so the oldest can go.
const MAX_DECODER_REPORTS: usize = 64;

#[derive(Debug)]
pub(super) struct MirrorNews {
    losses: Vec<LostUnit>,
    reports: Ring<Bytes, MAX_DECODER_REPORTS>,
}

impl Default for MirrorNews {
    fn default() -> Self {
        Self {
            losses: Vec::new(),
            reports: Ring::new(),
        }
    }
}

impl MirrorNews {
    /// A packet was left to concealment.
    pub(super) fn on_lost(&mut self, packet: &VideoPacket) {
        if self.losses.len() < MAX_LOSSES {
            let (captured, units) = (packet.frame.captured, packet.payload.units());
            (self.losses).extend(units.map(|index| LostUnit::new(captured, index)));
        }
    }

    pub(super) fn on_report(&mut self, report: Bytes) {
        self.reports.push(report);
    }

    /// Moves all of it into `budget`.
    pub(super) fn hand_over(&mut self, budget: &mut FrameBudget) {
        budget.losses = std::mem::take(&mut self.losses);
        budget.reports = std::iter::from_fn(|| self.reports.pop()).collect();
    }
}
