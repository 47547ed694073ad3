//! The largest packet that the path carries.

use vtrate_units::{DataSize, bytes};

use crate::bounds::MIN_PACKET;

/// A packet that was too large says nothing of what would pass. One such step clears any common
/// tunnel, and five go from the default to the 576 bytes that every IPv4 path carries.
const STEP: f64 = 0.85;

#[derive(Clone, Copy, Debug)]
pub(crate) struct PacketLimit {
    configured: DataSize,
    current: DataSize,
}

impl PacketLimit {
    pub(crate) fn new(configured: DataSize) -> Self {
        Self {
            configured,
            current: configured,
        }
    }

    pub(crate) fn get(self) -> DataSize {
        self.current
    }

    /// What to try after a packet of `size` was too large. Several that were cut before the last
    /// step count as one.
    pub(crate) fn below(self, size: DataSize) -> DataSize {
        match size <= self.current {
            true => bytes((size * STEP).bytes()),
            false => self.current,
        }
    }

    pub(crate) fn lowered_to(self, size: DataSize) -> Self {
        let current = size.clamp(MIN_PACKET, self.current);
        Self { current, ..self }
    }

    /// For a new route.
    pub(crate) fn restored(self) -> Self {
        Self::new(self.configured)
    }
}
