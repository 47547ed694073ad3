//! The video packets that wait for their first sending.

use std::collections::VecDeque;

use vtrate_control::PacketId;
use vtrate_units::{DataSize, RtpTime, SeqNo, TimeDelta, Timestamp};

use crate::bounds::MAX_FRAME_PACKETS;
use crate::config::VideoCodec;
use crate::frame::FrameKind;
use crate::orientation::Orientation;
use crate::payload::Payload;
use crate::rtp::Reliance;

/// A frame that would take the queue over this many packets is dropped.
const MAX_PACKETS: usize = 2 * MAX_FRAME_PACKETS;

/// Numbers the frames of a stream in the order they were taken for sending, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct FrameId(pub(super) u64);

/// The frame that a packet belongs to.
#[derive(Clone, Copy, Debug)]
pub(super) struct FrameTag {
    pub(super) id: FrameId,
    pub(super) rtp_time: RtpTime,
    pub(super) captured: Timestamp,
    pub(super) kind: FrameKind,
    pub(super) codec: VideoCodec,
    pub(super) orientation: Option<Orientation>,
}

impl FrameTag {
    pub(super) fn reliance(self) -> Reliance {
        match self.kind {
            FrameKind::Recovery => Reliance::Confirmed,
            FrameKind::Key | FrameKind::Delta => Reliance::Any,
        }
    }
}

/// A part of a frame, or padding if the payload is empty.
#[derive(Clone, Debug)]
pub(super) struct VideoPacket {
    pub(super) frame: FrameTag,
    pub(super) payload: Payload,
    pub(super) marker: bool,
    /// With all headers.
    pub(super) size: DataSize,
}

impl VideoPacket {
    /// A frame's last packet has it.
    pub(super) fn orientation(&self) -> Option<Orientation> {
        self.frame.orientation.filter(|_| self.marker)
    }
}

/// One transmission of a packet, the first or a later one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sending {
    pub(super) seq: SeqNo,
    pub(super) id: PacketId,
    pub(super) size: DataSize,
}

impl Sending {
    pub(super) fn of(packet: &VideoPacket, seq: SeqNo, id: PacketId) -> Self {
        let size = packet.size;
        Self { seq, id, size }
    }
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    /// Each with the time that it was queued.
    packets: VecDeque<(Timestamp, VideoPacket)>,
    size: DataSize,
    /// Whether the first packet goes on with a frame that has begun to leave.
    mid_frame: bool,
}

impl Queue {
    pub(super) fn has_room_for(&self, packets: usize) -> bool {
        self.packets.len() + packets <= MAX_PACKETS
    }

    pub(super) fn push(&mut self, now: Timestamp, packet: VideoPacket) {
        self.size += packet.size;
        self.packets.push_back((now, packet));
    }

    pub(super) fn pop(&mut self) -> Option<VideoPacket> {
        let (_, packet) = self.packets.pop_front()?;
        self.size -= packet.size;
        self.mid_frame = !packet.marker;
        Some(packet)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub(super) fn len(&self) -> usize {
        self.packets.len()
    }

    pub(super) fn size(&self) -> DataSize {
        self.size
    }

    /// Whether a keyframe or a recovery frame has yet to begin leaving.
    pub(super) fn holds_fresh_start(&self) -> bool {
        let mut waiting = self.packets.range(self.rest_of_begun_frame()..);
        waiting.any(|(_, packet)| packet.frame.kind != FrameKind::Delta)
    }

    fn rest_of_begun_frame(&self) -> usize {
        let end = self.packets.iter().position(|(_, packet)| packet.marker);
        end.filter(|_| self.mid_frame).map_or(0, |at| at + 1)
    }

    /// How long the oldest packet has waited.
    pub(super) fn age(&self, now: Timestamp) -> TimeDelta {
        (self.packets.front()).map_or(TimeDelta::ZERO, |(queued, _)| now - *queued)
    }

    /// Has the rest of a begun frame count as waiting. Returns whether there is any.
    pub(super) fn interrupt(&mut self) -> bool {
        std::mem::take(&mut self.mid_frame)
    }

    /// Drops the frames that have not begun to leave, tells `each` of them, and returns their
    /// size. A begun frame stays: cut short with no gap in the numbers, it would pass for whole.
    pub(super) fn drop_waiting_frames(&mut self, mut each: impl FnMut(RtpTime)) -> DataSize {
        let mut dropped = DataSize::ZERO;
        for (_, packet) in self.packets.drain(self.rest_of_begun_frame()..) {
            dropped += packet.size;
            if packet.marker {
                each(packet.frame.rtp_time);
            }
        }
        self.size -= dropped;
        dropped
    }
}
