//! A packet of the video stream, however it came: as itself, resent, or rebuilt from parity.

use bytes::Bytes;
use vtrate_units::{RtpTime, SeqNo, Timestamp};

use super::frame::Part;
use crate::config::VideoCodec;
use crate::orientation::Orientation;
use crate::parity_tag::Tag;
use crate::payload::{Formats, PayloadInfo};
use crate::receive::packet::{Incoming, Refusal};

/// What a payload shows, as read by the format of its codec.
#[derive(Clone, Copy)]
pub(super) struct Reading {
    pub(super) codec: VideoCodec,
    pub(super) info: PayloadInfo,
}

pub(super) struct Media {
    pub(super) at: Timestamp,
    pub(super) seq: SeqNo,
    pub(super) tag: Tag,
    /// `None` for padding.
    pub(super) reading: Option<Reading>,
    pub(super) orientation: Option<Orientation>,
    pub(super) payload: Bytes,
}

impl Media {
    /// `packet` as number `seq` of the stream.
    pub(super) fn of(
        packet: &Incoming,
        seq: SeqNo,
        rtp_time: RtpTime,
        reading: Option<Reading>,
    ) -> Self {
        Self {
            at: packet.at,
            seq,
            tag: Tag {
                rtp_time,
                marker: packet.header.marker,
                reliance: packet.header.reliance,
            },
            reading,
            orientation: packet.header.orientation,
            payload: packet.payload.clone(),
        }
    }

    /// `None` for padding.
    pub(super) fn part(&self, time: Timestamp) -> Option<Part> {
        let Reading { codec, info } = self.reading?;
        Some(Part {
            seq: self.seq,
            rtp_time: self.tag.rtp_time,
            time,
            marker: self.tag.marker,
            codec,
            info,
            orientation: self.orientation,
            payload: self.payload.clone(),
        })
    }
}

/// `None` for padding.
pub(super) fn inspect(
    payload: &[u8],
    codec: VideoCodec,
    formats: &mut Formats,
) -> Result<Option<Reading>, Refusal> {
    let info = (!payload.is_empty()).then(|| formats.of(codec).inspect(payload));
    let info = info.transpose().map_err(|_| Refusal::Malformed)?;
    Ok(info.map(|info| Reading { codec, info }))
}
