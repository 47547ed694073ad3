//! Whether an encoded frame is sent, and its way into the queue.

use vtrate_units::{DataSize, RtpTime, Timestamp};

use super::budget::Budget;
use super::codec::SentCodec;
use super::keyframes::Keyframes;
use super::packetizer::Packetizer;
use super::protection::Protection;
use super::queue::{FrameId, FrameTag, Queue};
use crate::context::Context;
use crate::event::{DropCause, Event, SendError};
use crate::frame::{EncodedFrame, FrameKind};
use crate::payload::Formats;
use crate::send::stream::RtpStream;
use crate::send::transport::Transport;

#[derive(Debug, Default)]
pub(super) struct FrameCounts {
    pub(super) sent: u64,
    pub(super) skipped: u64,
    pub(super) dropped: u64,
}

/// The parts of the sender that a new frame draws on and changes.
pub(super) struct Intake<'a> {
    /// Whether no video may be sent.
    pub(super) is_held: bool,
    pub(super) codec: &'a mut SentCodec,
    pub(super) stream: &'a mut RtpStream,
    pub(super) budget: &'a mut Budget,
    pub(super) keyframes: &'a mut Keyframes,
    pub(super) packetizer: &'a mut Packetizer,
    pub(super) queue: &'a mut Queue,
    pub(super) protection: &'a mut Protection,
    pub(super) frames: &'a mut FrameCounts,
}

impl Intake<'_> {
    pub(super) fn take(
        &mut self,
        now: Timestamp,
        frame: EncodedFrame,
        formats: &mut Formats,
        transport: &Transport,
        cx: &mut Context,
    ) -> Result<RtpTime, SendError> {
        let (kind, captured, codec) = (frame.kind, frame.captured, self.codec.get());
        let orientation = self.packetizer.orient(frame.orientation, cx);
        if self.codec.is_outdated(&frame) {
            // It may be all that comes of the request for a keyframe.
            if kind == FrameKind::Key {
                self.keyframes.waive_spacing();
            }
            let rtp_time = self.stream.stamp(captured)?;
            return Ok(self.refuse(rtp_time, DropCause::CodecChanged, cx));
        }
        self.keyframes.on_encoded(kind);
        let format = &mut **formats.of(codec);
        let (packets, rtp_time) = (self.packetizer.cut(&frame.data, format, transport, cx))
            .and_then(|packets| Ok((packets, self.stream.stamp(captured)?)))
            .inspect_err(|_| self.keyframes.on_broken())?;
        if let Some(cause) = self.refusal(now, kind, packets, transport) {
            return Ok(self.refuse(rtp_time, cause, cx));
        }
        let tag = FrameTag {
            id: FrameId(self.frames.sent),
            rtp_time,
            captured,
            kind,
            codec,
            orientation,
        };
        self.frames.sent += 1;
        self.keyframes.on_sent(now, tag, frame.retention);
        let (mut size, mut largest) = (DataSize::ZERO, DataSize::ZERO);
        for packet in self.packetizer.packets(tag, cx) {
            (size, largest) = (size + packet.size, largest.max(packet.size));
            self.queue.push(now, packet);
        }
        self.budget.planner.spend(size);
        self.protection.on_frame(packets, size, largest);
        Ok(rtp_time)
    }

    fn refusal(
        &mut self,
        now: Timestamp,
        kind: FrameKind,
        packets: usize,
        transport: &Transport,
    ) -> Option<DropCause> {
        let overdrawn = self.budget.is_overdrawn(now, transport);
        if self.is_held {
            Some(DropCause::NotSending)
        } else if !self.keyframes.can_decode(kind) {
            Some(DropCause::MissingReference)
        } else {
            (overdrawn || !self.queue.has_room_for(packets)).then_some(DropCause::SendQueueFull)
        }
    }

    fn refuse(&mut self, rtp_time: RtpTime, cause: DropCause, cx: &mut Context) -> RtpTime {
        self.keyframes.on_broken();
        self.frames.dropped += 1;
        cx.events.push(Event::FrameDropped { rtp_time, cause });
        rtp_time
    }
}
