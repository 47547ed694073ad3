//! Short ways to write the inputs of unit tests.

use vtrate_units::Timestamp;
pub(crate) use vtrate_units::{assert_within, bytes, kbps, mbps, millis, percent, secs};

use crate::{Fate, PacketId, PacketResult, SentPacket};

/// A time in milliseconds.
pub(crate) fn at(time: i64) -> Timestamp {
    Timestamp::at(millis(time))
}

/// 1,000 bytes that left on their own: 8 ms on a link of 1 Mbit/s.
pub(crate) fn sent(id: i64, time: i64) -> SentPacket {
    SentPacket::new(PacketId(id as u64), at(time), bytes(1000))
}

pub(crate) fn arrived(packet: SentPacket, time: i64) -> PacketResult {
    PacketResult::new(packet, Fate::Arrived(at(time)))
}

pub(crate) fn lost(packet: SentPacket) -> PacketResult {
    PacketResult::new(packet, Fate::Lost)
}
