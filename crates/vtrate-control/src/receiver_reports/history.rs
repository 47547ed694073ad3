//! How much had left by each recent moment.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis, secs};

use crate::{PacketKind, SentPacket};

/// Packets closer together than this share a mark: about 1% of the shortest span that gives a rate.
const GRAIN: TimeDelta = millis(5);
/// At least ten seconds, which is more than a report's interval. The oldest goes first.
const MAX_MARKS: usize = 2048;
/// A target holds for this long at most. With no decision since, the app was not capturing.
const TARGET_LIFE: TimeDelta = secs(1);

/// Sums since the start of the call.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub(super) packets: u64,
    pub(super) sent: DataSize,
    pub(super) refused: DataSize,
    pub(super) resent: DataSize,
    /// What the target allowed.
    pub(super) allowed: DataSize,
}

impl Totals {
    pub(super) fn accepted(self) -> DataSize {
        self.sent - self.refused
    }
}

/// The sums just before a packet left.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mark {
    pub(super) at: Timestamp,
    pub(super) totals: Totals,
}

#[derive(Clone, Debug, Default)]
pub(super) struct History {
    totals: Totals,
    target: Option<(Timestamp, Bitrate)>,
    marks: VecDeque<Mark>,
}

impl History {
    pub(super) fn on_sent(&mut self, packet: &SentPacket) {
        let (at, totals) = (packet.at, self.totals);
        if self.marks.back().is_none_or(|last| at - last.at >= GRAIN) {
            if self.marks.len() == MAX_MARKS {
                self.marks.pop_front();
            }
            self.marks.push_back(Mark { at, totals });
        }
        self.totals.packets += 1;
        self.totals.sent += packet.size;
        if packet.kind == PacketKind::Repair {
            self.totals.resent += packet.size;
        }
    }

    pub(super) fn on_target(&mut self, now: Timestamp, target: Bitrate) {
        if let Some((since, rate)) = self.target.replace((now, target)) {
            self.totals.allowed += rate * (now - since).min(TARGET_LIFE);
        }
    }

    pub(super) fn on_refused(&mut self, size: DataSize) {
        self.totals.refused = (self.totals.refused + size).min(self.totals.sent);
    }

    pub(super) fn totals(&self) -> Totals {
        self.totals
    }

    /// The sums of all that had left by `time`.
    pub(super) fn by(&self, time: Timestamp) -> Totals {
        let later = self.marks.partition_point(|mark| mark.at <= time);
        (self.marks.get(later)).map_or(self.totals, |mark| mark.totals)
    }

    /// From the oldest on.
    pub(super) fn marks(&self) -> impl Iterator<Item = Mark> {
        self.marks.iter().copied()
    }

    pub(super) fn forget_before(&mut self, time: Timestamp) {
        while self.marks.pop_front_if(|mark| mark.at < time).is_some() {}
    }
}
