//! Finds a path that drops packets above some size and says nothing (RFC 8899 section 4.3).

use vtrate_units::{DataSize, TimeDelta, Timestamp, bytes, secs};

use super::link_loss::Passage;

/// Every IPv4 path carries this much, so the loss of a smaller packet has another cause.
const ALWAYS_PASSES: DataSize = bytes(576);
/// This often a large packet is lost right after a small one has arrived, with no large one arriving.
/// An outage does that only once,
const ALTERNATIONS: u32 = 12;
/// while a full queue or a policer lets some large packet through within this long.
const LEAST_SPAN: TimeDelta = secs(2);

#[derive(Clone, Copy, Debug)]
struct Suspicion {
    since: Timestamp,
    smallest_lost: DataSize,
    largest_arrived: DataSize,
    alternations: u32,
    last_arrived: bool,
}

/// Follows the packets in the order they were sent. Sizes count all headers.
#[derive(Debug, Default)]
pub(super) struct BlackHole {
    suspicion: Option<Suspicion>,
    found: Option<DataSize>,
}

impl BlackHole {
    pub(super) fn add(&mut self, sent: Timestamp, size: DataSize, passage: Passage) {
        match (passage, &mut self.suspicion) {
            (Passage::Arrived(_), Some(it)) if size >= it.smallest_lost => self.suspicion = None,
            (Passage::Arrived(_), Some(it)) => {
                (it.largest_arrived, it.last_arrived) = (it.largest_arrived.max(size), true);
            }
            (Passage::Lost, _) if size <= ALWAYS_PASSES => {}
            (Passage::Lost, Some(it)) if size > it.largest_arrived => {
                it.smallest_lost = it.smallest_lost.min(size);
                it.alternations += u32::from(std::mem::take(&mut it.last_arrived));
                if it.alternations >= ALTERNATIONS && sent - it.since >= LEAST_SPAN {
                    self.found = Some(it.smallest_lost);
                    self.suspicion = None;
                }
            }
            (Passage::Lost, None) => {
                self.suspicion = Some(Suspicion {
                    since: sent,
                    smallest_lost: size,
                    largest_arrived: DataSize::ZERO,
                    alternations: 0,
                    last_arrived: false,
                });
            }
            _ => {}
        }
    }

    /// Gives, once, the smallest size that was found not to pass.
    pub(super) fn take_found(&mut self) -> Option<DataSize> {
        self.found.take()
    }
}
