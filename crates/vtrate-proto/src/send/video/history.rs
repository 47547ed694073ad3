//! The video packets that may have to be sent again.

use std::collections::VecDeque;
use std::ops::Range;

use vtrate_control::PacketId;
use vtrate_units::{DataSize, SeqNo, Timestamp};

use super::queue::VideoPacket;
use crate::bounds::MAX_REPAIR_AGE;

/// When full, the oldest packet goes.
const MAX_PACKETS: usize = 16_384;

/// Where a packet stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    /// On its way, as this packet.
    Sent(PacketId),
    /// Missing, but parity that is under way may rebuild it.
    Deferred,
    /// Lost, but the peer has the FlexFEC to rebuild it. It is kept in case the peer asks all the same.
    Rebuilt,
    /// Missing, and waiting for the budget to pay for a resend.
    Missing,
    /// Paid for, and waiting for the pacer.
    Paid,
    /// Arrived or given up.
    Settled,
}

#[derive(Debug)]
pub(super) struct Stored {
    pub(super) packet: VideoPacket,
    /// A resend on the media SSRC must not differ by a bit, or SRTP would reuse its key stream.
    pub(super) twcc: Option<SeqNo>,
    pub(super) first_sent: Timestamp,
    pub(super) resent: Option<Timestamp>,
    pub(super) state: State,
}

impl Stored {
    pub(super) fn is_padding(&self) -> bool {
        self.packet.payload.size() == DataSize::ZERO
    }
}

#[derive(Debug, Default)]
pub(super) struct History {
    first: SeqNo,
    packets: VecDeque<Stored>,
    /// The newest packet that had to go while it was on its way.
    expired: Option<SeqNo>,
}

impl History {
    /// Keeps the packet with the next number. Returns the newest missing one that had to go.
    pub(super) fn push(&mut self, seq: SeqNo, stored: Stored) -> Option<SeqNo> {
        let mut pushed_out = None;
        // A keep-alive takes a number, and is not kept.
        let follows_on = seq == self.first + self.packets.len() as i64;
        while let Some(oldest) = self.packets.front() {
            let current = follows_on && stored.first_sent - oldest.first_sent <= MAX_REPAIR_AGE;
            if current && oldest.state != State::Settled && self.packets.len() < MAX_PACKETS {
                break;
            }
            match oldest.state {
                State::Deferred | State::Missing | State::Paid => pushed_out = Some(self.first),
                State::Sent(_) => self.expired = Some(self.first),
                State::Rebuilt | State::Settled => {}
            }
            self.packets.pop_front();
            self.first = self.first + 1;
        }
        self.first = seq - self.packets.len() as i64;
        self.packets.push_back(stored);
        pushed_out
    }

    pub(super) fn get(&mut self, seq: SeqNo) -> Option<&mut Stored> {
        (self.packets).get_mut(usize::try_from(seq - self.first).ok()?)
    }

    /// The packets from the first unsettled one on, of those from `from` on and at most the newest
    /// `most`, with their numbers.
    pub(super) fn unsettled(
        &self,
        from: SeqNo,
        most: usize,
    ) -> Option<(Range<SeqNo>, impl Iterator<Item = &VideoPacket>)> {
        let count = self.packets.len();
        let start = (from - self.first).clamp(count.saturating_sub(most) as i64, count as i64);
        let mut candidates = self.packets.range(start as usize..);
        let start = start as usize + candidates.position(|it| it.state != State::Settled)?;
        let packets = self.packets.range(start..).map(|stored| &stored.packet);
        Some((
            self.first + start as i64..self.first + count as i64,
            packets,
        ))
    }

    /// Whether a packet that is no longer kept may have gone before it was settled.
    pub(super) fn expired(&self, seq: SeqNo) -> bool {
        Some(seq) <= self.expired
    }

    /// The number that a NACK means by `wire`.
    pub(super) fn unwrap(&self, wire: u16) -> SeqNo {
        (self.first + self.packets.len() as i64).nearest(wire)
    }
}
