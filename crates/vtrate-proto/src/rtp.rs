//! RTP packets to and from bytes.
//!
//! RTP, RTCP and SRTP build on the `rtc-*` crates of webrtc-rs. Its older `rtp` and `rtcp` crates get only
//! fixes, and pull in tokio.

use bytes::{Buf, Bytes};
use rtc_rtp::header::{EXTENSION_PROFILE_ONE_BYTE, Extension};
use rtc_shared::marshal::{Marshal, MarshalSize, Unmarshal};
use vtrate_units::{PayloadType, Ssrc};

use crate::config::ExtensionId;
use crate::orientation::Orientation;

/// The fixed header.
pub(crate) const HEADER: usize = 12;
/// The original sequence number in front of an RFC 4588 payload.
pub(crate) const RTX_PREFIX: usize = 2;
/// All that RTP allows in one packet.
pub(crate) const MAX_PADDING: u8 = u8::MAX;
const VERSION: u8 = 2;

/// The header extension that marks a recovery frame between vtrate ends. They give packets no other
/// extension but a MID and the orientation, since RFC 8888 needs none.
const RECOVERY_ID: u8 = 14;

/// A transport-wide sequence number in an extension, with the byte that names it.
pub(crate) const TWCC_ELEMENT: usize = 3;
/// The same of an orientation, and of a recovery frame's mark.
pub(crate) const BYTE_ELEMENT: usize = 2;

/// The numbers of a call's header extensions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct ExtensionIds {
    pub(crate) twcc: ExtensionId,
    pub(crate) orientation: Option<ExtensionId>,
    pub(crate) mid: Option<ExtensionId>,
}

impl ExtensionIds {
    /// The mark makes way for an orientation, which could not be told from it.
    fn recovery(self) -> u8 {
        match [self.orientation, self.mid].map(|id| id.map(ExtensionId::get)) {
            [Some(RECOVERY_ID), mid] if mid == Some(RECOVERY_ID - 1) => RECOVERY_ID - 2,
            [Some(RECOVERY_ID), _] => RECOVERY_ID - 1,
            _ => RECOVERY_ID,
        }
    }
}

/// The length of a header extension with `elements` bytes, and a MID if there is one.
pub(crate) fn extension_length(elements: usize, mid: Option<(ExtensionId, &str)>) -> usize {
    match elements + mid.map_or(0, |(_, mid)| 1 + mid.len()) {
        0 => 0,
        length => 4 + length.next_multiple_of(4),
    }
}

/// Zeroes the transport-wide sequence number of a packet that [`Header::write`] gave one.
pub(crate) fn clear_twcc_seq(packet: &mut [u8]) {
    // It is the first element after the extension's own header.
    packet[HEADER + 4..][1..TWCC_ELEMENT].fill(0);
}

/// What a packet's frame may be predicted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reliance {
    /// Whatever its payload says.
    Any,
    /// Only a frame that the decoder has confirmed.
    Confirmed,
}

/// The header fields that an endpoint uses.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) marker: bool,
    pub(crate) payload_type: PayloadType,
    pub(crate) seq: u16,
    pub(crate) timestamp: u32,
    pub(crate) ssrc: Ssrc,
    pub(crate) twcc_seq: Option<u16>,
    /// It is written only where there is no `twcc_seq`.
    pub(crate) reliance: Reliance,
    pub(crate) orientation: Option<Orientation>,
}

impl Header {
    /// Splits a datagram into its header and its payload without padding.
    pub(crate) fn parse(mut data: Bytes, ids: ExtensionIds) -> Option<(Self, Bytes)> {
        let header = rtc_rtp::header::Header::unmarshal(&mut data).ok()?;
        if header.version != VERSION {
            return None;
        }
        if header.padding {
            let padding = usize::from(*data.last()?);
            data.truncate(data.remaining().checked_sub(padding)?);
        }
        let element = |id: ExtensionId| {
            let found = header.extensions.iter().find(|found| found.id == id.get());
            found.map(|found| &found.payload[..])
        };
        let number = element(ids.twcc).and_then(|payload| payload.first_chunk().copied());
        let orientation = match ids.orientation.and_then(element) {
            Some(&[byte]) => Some(Orientation::from_wire(byte)),
            _ => None,
        };
        let reliance = match &header.extensions[..] {
            [mark, others @ ..]
                if mark.id == ids.recovery()
                    && mark.payload[..] == [1]
                    && others.len() <= 1 + usize::from(orientation.is_some()) =>
            {
                Reliance::Confirmed
            }
            _ => Reliance::Any,
        };
        let header = Self {
            reliance,
            orientation,
            marker: header.marker,
            payload_type: PayloadType::from_wire(header.payload_type),
            seq: header.sequence_number,
            timestamp: header.timestamp,
            ssrc: Ssrc(header.ssrc),
            twcc_seq: number.map(u16::from_be_bytes),
        };
        Some((header, data))
    }

    /// The length on the wire, without a MID.
    pub(crate) fn length(&self) -> usize {
        let first = match (self.twcc_seq, self.reliance) {
            (Some(_), _) => TWCC_ELEMENT,
            (None, Reliance::Confirmed) => BYTE_ELEMENT,
            (None, Reliance::Any) => 0,
        };
        HEADER + extension_length(first + self.orientation.map_or(0, |_| BYTE_ELEMENT), None)
    }

    /// The packet whose payload is `parts`, followed by `padding` bytes of padding.
    pub(crate) fn write(
        &self,
        ids: ExtensionIds,
        mid: Option<(ExtensionId, &str)>,
        parts: &[&[u8]],
        padding: u8,
    ) -> Bytes {
        let extension = match (self.twcc_seq, self.reliance) {
            (Some(number), _) => Some((
                ids.twcc.get(),
                Bytes::copy_from_slice(&number.to_be_bytes()),
            )),
            (None, Reliance::Confirmed) => Some((ids.recovery(), Bytes::from_static(&[1]))),
            (None, Reliance::Any) => None,
        };
        let mid = mid.map(|(id, mid)| (id.get(), Bytes::copy_from_slice(mid.as_bytes())));
        let orientation = (ids.orientation.zip(self.orientation))
            .map(|(id, it)| (id.get(), Bytes::copy_from_slice(&[it.to_wire()])));
        let elements = extension.into_iter().chain(orientation).chain(mid);
        let extensions = Vec::from_iter(elements.map(|(id, payload)| Extension { id, payload }));
        let header = rtc_rtp::header::Header {
            version: VERSION,
            padding: padding > 0,
            extension: !extensions.is_empty(),
            marker: self.marker,
            payload_type: self.payload_type.get(),
            sequence_number: self.seq,
            timestamp: self.timestamp,
            ssrc: self.ssrc.0,
            extension_profile: EXTENSION_PROFILE_ONE_BYTE,
            extensions,
            ..Default::default()
        };
        let payload: usize = parts.iter().map(|part| part.len()).sum();
        let length = header.marshal_size() + payload + usize::from(padding);
        let mut packet = Vec::with_capacity(length);
        packet.resize(header.marshal_size(), 0);
        (header.marshal_to(&mut packet)).expect("the buffer has the header's own size");
        parts.iter().for_each(|part| packet.extend_from_slice(part));
        if padding > 0 {
            packet.resize(length - 1, 0);
            packet.push(padding);
        }
        packet.into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(first: u8, rest: &[u8], id: u8) -> Option<(Header, Bytes)> {
        let fixed = [first, 96, 0, 1, 0, 0, 0, 2, 0, 0, 0, 3];
        let data = [&fixed, rest].concat();
        Header::parse(data.into(), ids(id))
    }

    fn ids(twcc: u8) -> ExtensionIds {
        ExtensionIds {
            twcc: ExtensionId::new(twcc).unwrap(),
            orientation: None,
            mid: None,
        }
    }

    #[test]
    fn padding_between_extension_elements_is_skipped() {
        let one_byte_each = [0xbe, 0xde, 0, 2, 0x10, 0xaa, 0, 0x20, 0xbb, 0, 0, 0, 7];
        assert_eq!(parse(0x90, &one_byte_each, 2).unwrap().1, [7].as_slice());
        let number_second = [0xbe, 0xde, 0, 2, 0x10, 0xaa, 0, 0x21, 0xbb, 0xcc, 0, 0];
        let (header, _) = parse(0x90, &number_second, 2).unwrap();
        assert_eq!(header.twcc_seq, Some(0xbbcc));
    }

    #[test]
    fn padding_longer_than_the_packet_is_refused() {
        assert_eq!(parse(0xa0, &[], 3), None);
        assert_eq!(parse(0xa0, &[5], 3), None);
        assert_eq!(parse(0xa0, &[9, 0, 2], 3).unwrap().1, [9].as_slice());
    }

    #[test]
    fn the_recovery_mark_and_an_orientation_are_never_taken_for_each_other() {
        let (mut header, _) = parse(0x80, &[], 3).unwrap();
        for (orientation, mid) in [(4, 9), (14, 9), (14, 13), (13, 12)] {
            let [orientation, mid] = [orientation, mid].map(ExtensionId::new);
            let ids = ExtensionIds {
                orientation,
                mid,
                ..ids(3)
            };
            for reliance in [Reliance::Any, Reliance::Confirmed] {
                for byte in [None, Some(1)] {
                    (header.reliance, header.orientation) =
                        (reliance, byte.map(Orientation::from_wire));
                    let packet = header.write(ids, mid.zip(Some("v")), &[&[1]], 0);
                    assert_eq!(Header::parse(packet, ids).unwrap().0, header);
                }
            }
        }
    }

    #[test]
    fn a_written_packet_reads_back() {
        let id = ids(3);
        let (mut header, _) = parse(0x80, &[], 3).unwrap();
        (header.marker, header.twcc_seq) = (true, Some(513));
        let packet = header.write(id, None, &[&[1], &[2, 3]], 4);
        assert_eq!(packet.len(), header.length() + 3 + 4);
        let payload = Bytes::from_static(&[1, 2, 3]);
        assert_eq!(Header::parse(packet, id), Some((header, payload)));
    }
}
