//! A packet of the video stream, however it came: as itself, resent, or rebuilt from parity.

use bytes::Bytes;
use vtrate_units::{RtpTime, SeqNo, Timestamp};

use super::frame::Part;
use crate::parity_tag::Tag;
use crate::payload::{PayloadFormat, PayloadInfo};
use crate::receive::packet::{Incoming, Refusal};

pub(super) struct Media {
    pub(super) at: Timestamp,
    pub(super) seq: SeqNo,
    pub(super) tag: Tag,
    /// `None` for padding.
    pub(super) info: Option<PayloadInfo>,
    pub(super) payload: Bytes,
}

impl Media {
    /// `packet` as number `seq` of the stream.
    pub(super) fn of(
        packet: &Incoming,
        seq: SeqNo,
        rtp_time: RtpTime,
        info: Option<PayloadInfo>,
    ) -> Self {
        Self {
            at: packet.at,
            seq,
            tag: Tag {
                rtp_time,
                marker: packet.header.marker,
                reliance: packet.header.reliance,
            },
            info,
            payload: packet.payload.clone(),
        }
    }

    /// `None` for padding.
    pub(super) fn part(&self, time: Timestamp) -> Option<Part> {
        Some(Part {
            seq: self.seq,
            rtp_time: self.tag.rtp_time,
            time,
            marker: self.tag.marker,
            info: self.info?,
            payload: self.payload.clone(),
        })
    }
}

/// `None` for padding.
pub(super) fn inspect(
    payload: &[u8],
    format: &dyn PayloadFormat,
) -> Result<Option<PayloadInfo>, Refusal> {
    let info = (!payload.is_empty()).then(|| format.inspect(payload));
    info.transpose().map_err(|_| Refusal::Malformed)
}
