//! Keeps one stream from using a packet index for two different packets (RFC 3711 section 9.1,
//! RFC 7714 section 8.4).

use std::collections::VecDeque;

use bytes::BytesMut;
use vtrate_units::SeqNo;

use super::{REPLAY_WINDOW, Rejected};

/// The cipher counts wraps from the last packet that it saw, which may be a resend. After a longer
/// jump it would take the packet for one from before the last wrap.
const LONGEST_JUMP: i64 = (1 << 15) - REPLAY_WINDOW as i64;
/// The SRTCP index has 31 bits, and the cipher would let it wrap.
const MAX_RTCP_PACKETS: u32 = (1 << 31) - 1;

/// The indexes that one SSRC has used.
#[derive(Default)]
pub(super) struct UsedIndexes {
    newest: Option<SeqNo>,
    /// The ends of the latest packets' tags, newest first; `None` for a number that was skipped.
    /// Equal packets have equal tags.
    tags: VecDeque<Option<[u8; 4]>>,
    rtcp_packets: u32,
}

impl UsedIndexes {
    /// Takes the next SRTCP index.
    pub(super) fn count_rtcp(&mut self) -> Result<(), Rejected> {
        if self.rtcp_packets == MAX_RTCP_PACKETS {
            return Err(Rejected::KeyReused);
        }
        self.rtcp_packets += 1;
        Ok(())
    }

    /// What `seal` makes of RTP packet `wire`, if that number is new or had the same packet. A
    /// number that is too far off never reaches the cipher, whose count of wraps it would move.
    pub(super) fn seal_rtp(
        &mut self,
        wire: u16,
        seal: impl FnOnce() -> Result<BytesMut, Rejected>,
    ) -> Result<BytesMut, Rejected> {
        let newest = self.newest.unwrap_or(SeqNo::from(wire) - 1);
        let seq = newest.nearest(wire);
        if let Ok(age) = usize::try_from(newest - seq) {
            let used = self.tags.get_mut(age).ok_or(Rejected::Replayed)?;
            let sealed = seal()?;
            let tag = sealed.last_chunk().copied();
            *used = used.or(tag);
            return (*used == tag).then_some(sealed).ok_or(Rejected::Replayed);
        }
        if seq - newest > LONGEST_JUMP {
            return Err(Rejected::Replayed);
        }
        let sealed = seal()?;
        for _ in 1..(seq - newest).min(REPLAY_WINDOW as i64) {
            self.tags.push_front(None);
        }
        self.tags.truncate(REPLAY_WINDOW - 1);
        self.tags.push_front(sealed.last_chunk().copied());
        self.newest = Some(seq);
        Ok(sealed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_srtcp_index_ends_instead_of_wrapping() {
        let mut used = UsedIndexes {
            rtcp_packets: MAX_RTCP_PACKETS - 1,
            ..UsedIndexes::default()
        };
        assert_eq!(used.count_rtcp(), Ok(()));
        assert_eq!(used.count_rtcp(), Err(Rejected::KeyReused));
    }
}
