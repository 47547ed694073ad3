//! Packets of the stream that mean nothing to this end, but take a sequence number.

use std::collections::VecDeque;

use vtrate_units::SeqNo;

use crate::receive::packet::Incoming;
use crate::receive::source::Source;

/// Well under the jump that a source always allows, so that the next packet still belongs to it.
const MOST_HELD: usize = 32;

/// Holds them until the stream has gone past. One that is only damaged, or numbered apart, then
/// cannot displace the real packet of its number.
#[derive(Default)]
pub(super) struct Skipped(VecDeque<(SeqNo, Incoming)>);

impl Skipped {
    /// Returns a packet that can be filed as padding now.
    pub(super) fn add(
        &mut self,
        mut packet: Incoming,
        source: &Source,
    ) -> Option<(SeqNo, Incoming)> {
        let seq = source
            .place(packet.at, packet.header.seq)
            .filter(|_| packet.header.ssrc == source.ssrc)?;
        packet.payload.clear();
        // Its timestamp may be of any clock.
        let latest = source.latest_time().wire();
        packet.header.marker &= std::mem::replace(&mut packet.header.timestamp, latest) == latest;
        let ends_frame = packet.header.marker && seq == source.highest() + 1;
        if seq <= source.highest() || ends_frame {
            return Some((seq, packet));
        }
        let place = self.0.binary_search_by_key(&seq, |(seq, _)| *seq).err()?;
        self.0.insert(place, (seq, packet));
        (self.0.len() > MOST_HELD).then(|| self.0.pop_front())?
    }

    /// The next one that a readable packet with number `seq` has gone past.
    pub(super) fn pop_before(&mut self, seq: SeqNo) -> Option<(SeqNo, Incoming)> {
        (self.0.pop_front_if(|(held, _)| *held <= seq)).filter(|(held, _)| *held < seq)
    }
}
