//! The outgoing audio: one packet for each frame, sent at once and never again.

use bytes::Bytes;
use vtrate_control::PacketKind;
use vtrate_units::{PayloadType, RtpTime, TimeDelta, Timestamp, bytes, secs};

use super::breaker::Breaker;
use super::stream::RtpStream;
use super::talkspurts::Talkspurts;
use super::transport::{Draft, Role, Transport};
use crate::config::{AudioConfig, Direction};
use crate::context::Context;
use crate::event::{SendError, Transmit};
use crate::ring::Ring;
use crate::rtp::{self, Reliance};

/// The queue fills only if nobody polls.
const MAX_FRAMES: usize = 64;
/// Longer than any codec leaves between its frames of silence.
const IDLE: TimeDelta = secs(1);

pub(crate) struct AudioSender {
    pub(crate) stream: RtpStream,
    pub(crate) direction: Direction,
    pub(super) breaker: Breaker,
    payload_type: PayloadType,
    talkspurts: Talkspurts,
    /// When the app last had a frame to send.
    offered: Option<Timestamp>,
    queue: Ring<Waiting, MAX_FRAMES>,
}

struct Waiting {
    rtp_time: RtpTime,
    marker: bool,
    data: Bytes,
}

impl AudioSender {
    pub(super) fn new(stream: RtpStream, breaker: Breaker, config: &AudioConfig) -> Self {
        Self {
            stream,
            direction: config.direction,
            payload_type: config.payload_type.send,
            breaker,
            talkspurts: Talkspurts::default(),
            offered: None,
            queue: Ring::new(),
        }
    }

    pub(crate) fn send(
        &mut self,
        now: Timestamp,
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
            self.offered = Some(now);
            // A frame stands by itself, so one serves as the probe of a stopped stream.
            if self.breaker.tripped().is_none() || self.breaker.take_probe(now) {
                let marker = self.talkspurts.begins(captured);
                self.queue.push(Waiting {
                    rtp_time,
                    marker,
                    data,
                });
            }
        }
        Ok(rtp_time)
    }

    /// Whether the app has frames for it, which it sends unless a breaker has tripped.
    pub(super) fn is_active(&self, now: Timestamp) -> bool {
        self.offered.is_some_and(|at| now - at < IDLE)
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
        let Waiting {
            rtp_time,
            marker,
            data,
        } = self.queue.pop()?;
        let draft = Draft {
            kind: PacketKind::Media,
            numbers: self.stream.number(now, Role::Audio, data.len()),
            payload_type: self.payload_type,
            rtp_time,
            reliance: Reliance::Any,
            marker,
            payload: [&data, &[], &[]],
        };
        Some(transport.send(now, draft, cx))
    }
}
