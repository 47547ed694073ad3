//! What a phone counts of the packets in one period.

use vtrate_units::{DataSize, Share};

use super::Arrival;

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Meter {
    /// With headers, as a TMMBR counts.
    pub(super) size: DataSize,
    arrived: u64,
    missed: u64,
}

impl Meter {
    /// Counts a packet, and the `missed` ones that it came in place of. A resend undoes no loss.
    pub(super) fn add(&mut self, arrival: Arrival, missed: u64) {
        self.size += arrival.size;
        self.arrived += 1;
        self.missed += missed;
    }

    pub(super) fn loss(self) -> Share {
        Share::of(self.missed, self.arrived + self.missed)
    }
}
