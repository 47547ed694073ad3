//! The RTP header, read from as much of it as was captured.

use vtrate_units::{PayloadType, Ssrc, bytes};

use super::Datagram;
use crate::Packet;

const FIXED_HEADER: usize = 12;
/// The most that padding alone can take: 255 bytes, and SRTP's longest authentication tag.
const MAX_PADDING: usize = 255 + 16;
/// The whole header extension of a packet in one of vtrate's recovery frames.
const RECOVERY_MARK: [u8; 8] = [0xbe, 0xde, 0, 1, 0xe0, 1, 0, 0];

/// An RTP packet in a capture.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Rtp<'a> {
    /// The stream that it belongs to.
    pub ssrc: Ssrc,
    /// Its payload type.
    pub payload_type: PayloadType,
    /// What a [`Monitor`](crate::Monitor) needs. The size is that on the wire.
    pub packet: Packet,
    /// As much of the payload as was captured, without padding.
    pub payload: &'a [u8],
    pub(super) recovery: bool,
}

impl<'a> Rtp<'a> {
    /// Reads a datagram as RTP. STUN, DTLS and RTCP are told apart as in RFC 7983 and RFC 5761.
    pub fn parse(datagram: &Datagram<'a>) -> Option<Self> {
        let data = datagram.data;
        let [
            first @ 0x80..=0xbf,
            second @ (..192 | 224..),
            s0,
            s1,
            t0,
            t1,
            t2,
            t3,
            ssrc @ ..,
        ] = *data.first_chunk::<FIXED_HEADER>()?
        else {
            return None;
        };
        let mut header = FIXED_HEADER + 4 * usize::from(first & 0x0f);
        if first & 0x10 != 0 {
            let words = data.get(header + 2..).and_then(<[u8]>::first_chunk);
            header += 4 + 4 * words.map_or(0, |words| usize::from(u16::from_be_bytes(*words)));
        }
        let marker = second & 0x80 != 0;
        let mut size = datagram.length.checked_sub(header)?;
        if first & 0x20 != 0 {
            size = unpadded(datagram, size, marker)?;
        }
        let payload = data.get(header..).unwrap_or_default();
        let (sequence, timestamp) = (
            u16::from_be_bytes([s0, s1]),
            u32::from_be_bytes([t0, t1, t2, t3]),
        );
        Some(Self {
            ssrc: Ssrc(u32::from_be_bytes(ssrc)),
            payload_type: PayloadType::from_wire(second),
            packet: Packet::new(sequence, timestamp, bytes(size), datagram.arrival)
                .with_marker(marker),
            payload: &payload[..size.min(payload.len())],
            recovery: data.get(FIXED_HEADER..header) == Some(&RECOVERY_MARK),
        })
    }

    /// Whether all of the payload was captured.
    pub(super) fn is_whole(&self) -> bool {
        self.payload.len() >= self.packet.payload.bytes()
    }

    /// The packet that this one repeats, if it is read as a retransmission (RFC 4588, section 4).
    pub fn original(&self) -> Option<Self> {
        let (sequence, payload) = self.payload.split_first_chunk()?;
        let packet = Packet {
            sequence: u16::from_be_bytes(*sequence),
            payload: self.packet.payload - bytes(2),
            ..self.packet
        };
        Some(Self {
            packet,
            payload,
            ..*self
        })
    }
}

/// The size of a padded payload. The count in its last byte may be encrypted or not captured, so
/// a small packet that ends no frame is all padding unless zeros before the count vouch for it.
fn unpadded(datagram: &Datagram<'_>, size: usize, marker: bool) -> Option<usize> {
    let (count, rest) = datagram.data.split_last()?;
    let count = usize::from(*count);
    if datagram.is_whole() && size < 2 {
        return (size == 1 && count == 1).then_some(0);
    }
    let fits = datagram.is_whole() && (1..=size).contains(&count);
    let zeros = count > 1 && rest.iter().rev().take(count - 1).all(|byte| *byte == 0);
    Some(match () {
        () if fits && (zeros || count == size) => size - count,
        () if size <= MAX_PADDING && !marker && !(fits && count == 1) => 0,
        () if fits => size - count,
        () => size,
    })
}
