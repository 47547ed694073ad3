//! The peer's audio.

mod buffer;

use vtrate_control::MediaKind;
use vtrate_units::{ClockRate, PayloadType, Timestamp};

use self::buffer::{AudioBuffer, Waiting};
use super::feedback::{Feedback, Urgency};
use super::packet::{Incoming, Refusal};
use super::playout::PlayoutConfig;
use super::source::{Admission, SsrcLatch};
use crate::config::{AudioConfig, Direction};
use crate::context::Context;
use crate::stats::Traffic;

pub(crate) struct AudioReceiver {
    pub(crate) direction: Direction,
    payload_type: PayloadType,
    clock: ClockRate,
    pub(super) latch: SsrcLatch,
    pub(super) buffer: AudioBuffer,
    pub(super) traffic: Traffic,
}

impl AudioReceiver {
    pub(super) fn new(config: &AudioConfig, playout: PlayoutConfig) -> Self {
        Self {
            direction: config.direction,
            payload_type: config.payload_type.receive,
            clock: config.clock_rate,
            latch: SsrcLatch::default(),
            buffer: AudioBuffer::new(playout),
            traffic: Traffic::default(),
        }
    }

    pub(super) fn takes(&self, number: PayloadType) -> bool {
        self.direction.receives() && number == self.payload_type
    }

    pub(super) fn on_packet(
        &mut self,
        packet: Incoming,
        feedback: &mut Feedback,
        cx: &Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let seq = match self.latch.admit(at, &header, self.clock) {
            Admission::Known(seq) => seq,
            Admission::Stray => return Err(Refusal::Stray),
            Admission::Begins(seq, replaced) => {
                (replaced.into_iter()).for_each(|ssrc| feedback.forget_stream(ssrc));
                self.buffer = AudioBuffer::new(self.buffer.playout.config);
                seq
            }
        };
        let source = self.latch.source.as_mut().ok_or(Refusal::Stray)?;
        let rtp_time = source.time(at, header.timestamp);
        self.traffic.add(packet.size);
        feedback.record(&packet, MediaKind::Audio, Urgency::Usual, cx);
        if source.note(at, seq, rtp_time) {
            source.reception.on_packet(at, seq, header.timestamp);
            self.buffer.insert(Waiting {
                seq,
                rtp_time,
                media: source.media_time(rtp_time),
                arrived: at,
                data: packet.payload,
            });
        }
        Ok(())
    }

    pub(crate) fn playout_due(&self) -> Option<Timestamp> {
        self.buffer.due()
    }
}
