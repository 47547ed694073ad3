//! The messages in which a TURN relay carries data (RFC 8656).

use super::Datagram;
use super::layer::word;

const CHANNEL_HEADER: usize = 4;
pub(super) const STUN_HEADER: usize = 20;
const DATA_ATTRIBUTE: u16 = 0x0013;
/// A client may reach its relay through another (RFC 8656 sets no limit, but none goes further).
const MAX_RELAYS: usize = 2;

impl Datagram<'_> {
    /// What this carries for a relay, or else itself. The addresses stay those of the client and
    /// the relay, so a stream that moves from indications to a channel stays one stream.
    pub(super) fn without_relay(mut self) -> Self {
        for _ in 0..MAX_RELAYS {
            let Some((start, length)) = self.channel_data().or_else(|| self.indication()) else {
                break;
            };
            self.data = &self.data[start..self.data.len().min(start + length)];
            self.length = length;
        }
        self
    }

    /// Section 12.4. Up to three bytes of padding may follow.
    fn channel_data(&self) -> Option<(usize, usize)> {
        let length = usize::from(word(self.data, 2)?);
        let padding = self.length.checked_sub(CHANNEL_HEADER + length)?;
        (matches!(self.data[0], 0x40..=0x7f) && padding < 4).then_some((CHANNEL_HEADER, length))
    }

    /// Section 11: Send and Data indications. Also the Send request and the Data indication of the
    /// drafts, which Google's and Microsoft's relays kept.
    fn indication(&self) -> Option<(usize, usize)> {
        let carries_data = matches!(word(self.data, 0)?, 0x0016 | 0x0017 | 0x0004 | 0x0115);
        if !carries_data || STUN_HEADER + usize::from(word(self.data, 2)?) != self.length {
            return None;
        }
        let mut at = STUN_HEADER;
        loop {
            let (attribute, length) = (word(self.data, at)?, word(self.data, at + 2)?.into());
            at += 4;
            if attribute == DATA_ATTRIBUTE {
                return (at + length <= self.length).then_some((at, length));
            }
            at += usize::next_multiple_of(length, 4);
        }
    }
}
