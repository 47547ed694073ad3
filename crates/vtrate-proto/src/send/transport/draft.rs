//! An RTP packet as a stream hands it to the transport.

use bytes::Bytes;
use vtrate_control::{MediaKind, PacketKind};
use vtrate_units::{DataSize, PayloadType, RtpTime, SeqNo, Ssrc};

use crate::context::Context;
use crate::orientation::Orientation;
use crate::rtp::{Header, MAX_PADDING, Reliance};

/// What an outgoing SSRC is for. Each has sequence numbers of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::send) enum Role {
    Video,
    Rtx,
    Parity,
    Audio,
}

impl Role {
    pub(super) const COUNT: usize = 4;

    pub(super) fn media(self) -> MediaKind {
        match self {
            Self::Video | Self::Rtx | Self::Parity => MediaKind::Video,
            Self::Audio => MediaKind::Audio,
        }
    }
}

/// How a packet is named on the wire.
#[derive(Clone, Copy, Debug)]
pub(in crate::send) struct Numbers {
    pub(in crate::send) role: Role,
    pub(in crate::send) ssrc: Ssrc,
    pub(in crate::send) seq: SeqNo,
    pub(in crate::send) twcc: Option<SeqNo>,
    /// The packet of the video stream that it is or repeats.
    pub(in crate::send) carries: Option<SeqNo>,
}

pub(in crate::send) struct Draft<'a> {
    pub(in crate::send) kind: PacketKind,
    pub(in crate::send) numbers: Numbers,
    pub(in crate::send) payload_type: PayloadType,
    pub(in crate::send) rtp_time: RtpTime,
    pub(in crate::send) marker: bool,
    pub(in crate::send) reliance: Reliance,
    pub(in crate::send) orientation: Option<Orientation>,
    /// With no bytes here, a video packet is filled with padding.
    pub(in crate::send) payload: [&'a [u8]; 3],
}

impl Draft<'_> {
    /// The packet, and its size on the link. A running probe wants `probe_size` of each packet.
    pub(super) fn write(&self, probe_size: Option<DataSize>, cx: &Context) -> (Bytes, DataSize) {
        let header = Header {
            marker: self.marker,
            payload_type: self.payload_type,
            seq: self.numbers.seq.wire(),
            timestamp: self.rtp_time.wire(),
            ssrc: self.numbers.ssrc,
            twcc_seq: self.numbers.twcc.map(SeqNo::wire),
            reliance: self.reliance,
            // A later offer may have taken the extension from a packet that was waiting.
            orientation: cx.orientation_id.and(self.orientation),
        };
        let wanted = match self.numbers.role {
            _ if self.payload.iter().any(|part| !part.is_empty()) => 0,
            Role::Audio | Role::Parity => 0,
            // Padding on the media SSRC may be resent, so it always has the same length.
            Role::Video => usize::MAX,
            Role::Rtx => probe_size.map_or(usize::MAX, |size| size.bytes().max(1)),
        };
        let room = cx.max_packet.bytes() - header.length();
        let padding = wanted.min(room).min(MAX_PADDING.into()) as u8;
        let mid = cx.mid_of(self.numbers.role.media());
        let data = header.write(cx.extension_ids(), mid, &self.payload, padding);
        let size = (cx.overhead).cost(header.length(), data.len() - header.length());
        (data, size)
    }
}
