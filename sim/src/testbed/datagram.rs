//! What a link can tell about a packet from its bytes.

use bytes::Bytes;
use vtrate_units::{DataSize, Ecn, bytes};

use crate::scenario::{Counting, Way};

pub(crate) const IPV4_AND_UDP: usize = 28;
pub(crate) const RTP_HEADER: usize = 12;
/// The payload type of `AudioConfig::default`.
pub(crate) const AUDIO: u8 = 111;

/// An RTP or RTCP packet on a link.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Datagram {
    /// The number of its call, from 0.
    pub flow: usize,
    /// Its link.
    pub way: Way,
    /// The UDP payload.
    pub data: Bytes,
    /// The ECN codepoint that it arrives with.
    pub ecn: Ecn,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// With its repairs and its parity.
    Video,
    Audio,
    Padding,
    Rtcp,
}

/// What a packet carries, and what it counts as.
pub(super) fn inspect(data: &[u8], counting: Counting) -> (Content, DataSize) {
    let (content, payload) = match rtp_payload(data) {
        None => (Content::Rtcp, 0),
        Some(0) => (
            Content::Padding,
            data.last().map_or(0, |count| usize::from(*count)),
        ),
        Some(payload) if data[1] & 0x7f == AUDIO => (Content::Audio, payload),
        Some(payload) => (Content::Video, payload),
    };
    let size = match counting {
        Counting::Packets => data.len() + IPV4_AND_UDP,
        Counting::Payload => payload,
    };
    (content, bytes(size))
}

/// The length of the payload, if this is RTP (RFC 3550 section 5.1, RFC 5761 section 4).
fn rtp_payload(data: &[u8]) -> Option<usize> {
    let [flags, 0..192 | 224.., ..] = *data.first_chunk::<RTP_HEADER>()? else {
        return None;
    };
    let mut header = RTP_HEADER + 4 * usize::from(flags & 0x0f);
    if flags & 0x10 != 0 {
        let words = u16::from_be_bytes(*data.get(header + 2..)?.first_chunk()?);
        header += 4 + 4 * usize::from(words);
    }
    let padding = if flags & 0x20 != 0 { *data.last()? } else { 0 };
    data.len().checked_sub(header + usize::from(padding))
}
