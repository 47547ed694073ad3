//! The outgoing audio: one packet for each frame, sent at once and never again.

use bytes::Bytes;
use vtrate_control::PacketKind;
use vtrate_units::{PayloadType, RtpTime, Timestamp, bytes};

use super::stream::RtpStream;
use super::transport::{Draft, Role, Transport};
use crate::config::{AudioConfig, Direction};
use crate::context::Context;
use crate::event::{SendError, Transmit};
use crate::ring::Ring;
use crate::rtp::{self, Reliance};

/// The queue fills only if nobody polls.
const MAX_FRAMES: usize = 64;

pub(crate) struct AudioSender {
    pub(crate) stream: RtpStream,
    pub(crate) direction: Direction,
    payload_type: PayloadType,
    queue: Ring<(RtpTime, Bytes), MAX_FRAMES>,
}

impl AudioSender {
    pub(super) fn new(stream: RtpStream, config: &AudioConfig) -> Self {
        Self {
            stream,
            direction: config.direction,
            payload_type: config.payload_type.send,
            queue: Ring::new(),
        }
    }

    pub(crate) fn send(
        &mut self,
        data: Bytes,
        captured: Timestamp,
        cx: &Context,
    ) -> Result<RtpTime, SendError> {
        let (size, limit) = (bytes(data.len()), cx.max_packet - bytes(rtp::HEADER));
        if size > limit {
            return Err(SendError::TooLarge { size, limit });
        }
        let rtp_time = self.stream.stamp(captured)?;
        if self.direction.sends() {
            self.queue.push((rtp_time, data));
        }
        Ok(rtp_time)
    }

    pub(super) fn has_packets(&self) -> bool {
        !self.queue.is_empty()
    }

    pub(super) fn next_packet(
        &mut self,
        now: Timestamp,
        transport: &mut Transport,
        cx: &Context,
    ) -> Option<Transmit> {
        let (rtp_time, data) = self.queue.pop()?;
        let draft = Draft {
            kind: PacketKind::Media,
            numbers: self.stream.number(now, Role::Audio, data.len()),
            payload_type: self.payload_type,
            rtp_time,
            reliance: Reliance::Any,
            marker: false,
            payload: [&data, &[], &[]],
        };
        Some(transport.send(now, draft, cx))
    }
}
