//! An RTP packet as it reaches a stream.

use bytes::Bytes;
use vtrate_units::{DataSize, Ecn, Timestamp};

use crate::context::Context;
use crate::rtp::Header;

/// Why a packet is not used.
pub(super) enum Refusal {
    Malformed,
    /// It belongs to no stream of the call.
    Stray,
}

pub(super) struct Incoming {
    pub(super) at: Timestamp,
    pub(super) ecn: Ecn,
    pub(super) header: Header,
    pub(super) payload: Bytes,
    /// With all headers.
    pub(super) size: DataSize,
}

impl Incoming {
    pub(super) fn parse(
        at: Timestamp,
        ecn: Ecn,
        data: Bytes,
        cx: &Context,
    ) -> Result<Self, Refusal> {
        // Phones keep a path open with STUN on the media ports (RFC 7983).
        if matches!(data[..], [0..=3, _, _, _, 0x21, 0x12, 0xa4, 0x42, ..]) {
            return Err(Refusal::Stray);
        }
        let length = data.len();
        let (header, payload) =
            Header::parse(data, cx.extension_ids()).ok_or(Refusal::Malformed)?;
        let size = (cx.overhead).cost(header.length(), length.saturating_sub(header.length()));
        Ok(Self {
            at,
            ecn,
            header,
            payload,
            size,
        })
    }
}
