//! Holds the video to the packet rate that the peer has named (`smaxpr`, RFC 5104 section 7.3).

use std::num::NonZeroU32;

use vtrate_units::{DataSize, TimeDelta, Timestamp, millis, secs};

/// Packets may leave this much ahead of an even spacing, so that a frame is not drawn out.
const BURST: TimeDelta = millis(30);
/// Slices end short of a packet, and resends need packets too.
const FILLED: f64 = 0.8;

#[derive(Debug, Default)]
pub(in crate::send) struct PacketRate {
    /// The mean time between packets at the limit, if there is one.
    spacing: Option<TimeDelta>,
    /// When the packets sent so far would have left at that spacing.
    paid_at: Timestamp,
}

impl PacketRate {
    pub(in crate::send) fn set_limit(&mut self, per_second: Option<NonZeroU32>) {
        self.spacing = per_second.map(|limit| (secs(1) + BURST) / f64::from(limit.get()));
    }

    pub(super) fn on_sent(&mut self, now: Timestamp) {
        if let Some(spacing) = self.spacing {
            self.paid_at = self.paid_at.max(now) + spacing;
        }
    }

    /// When a packet that is otherwise `due` may leave.
    pub(super) fn delay(&self, due: Timestamp) -> Timestamp {
        self.spacing.map_or(due, |_| due.max(self.paid_at - BURST))
    }

    /// Whether the `queued` packets need more than a frame's `interval` to leave.
    pub(super) fn is_behind(&self, now: Timestamp, queued: usize, interval: TimeDelta) -> bool {
        (self.spacing).is_some_and(|it| self.paid_at.max(now) + it * queued as f64 > now + interval)
    }

    /// The largest frame that the packets of one `interval` hold.
    pub(super) fn room(&self, interval: TimeDelta, payload: DataSize) -> Option<DataSize> {
        Some(payload * (self.packets_in(interval)? as f64 * FILLED))
    }

    pub(super) fn packets_in(&self, interval: TimeDelta) -> Option<usize> {
        Some(((interval / self.spacing?) as usize).max(1))
    }
}
