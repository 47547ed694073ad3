//! The peer's audio.

mod buffer;
mod dtmf;

use vtrate_control::MediaKind;
use vtrate_units::{ClockRate, PayloadType, TimeDelta, Timestamp};

use self::buffer::{AudioBuffer, Waiting};
use self::dtmf::DtmfReceiver;
use super::feedback::{Feedback, Urgency};
use super::packet::{Incoming, Refusal};
use super::playout::PlayoutConfig;
use super::source::{Admission, SsrcLatch};
use crate::config::{AudioConfig, Direction};
use crate::context::Context;
use crate::dtmf::TelephoneEvent;
use crate::outbox::Outbox;
use crate::stats::{AudioReception, AudioStats, Traffic};

/// What a payload type stands for, with its clock.
#[derive(Clone, Copy, Debug)]
enum Format {
    Sound(ClockRate),
    Dtmf(ClockRate),
}

pub(crate) struct AudioReceiver {
    pub(crate) direction: Direction,
    formats: Vec<(PayloadType, Format)>,
    /// That of the main format.
    clock: ClockRate,
    pub(super) latch: SsrcLatch,
    pub(super) buffer: AudioBuffer,
    dtmf: DtmfReceiver,
    pub(super) traffic: Traffic,
}

impl AudioReceiver {
    pub(super) fn new(config: &AudioConfig, playout: PlayoutConfig) -> Self {
        Self {
            direction: config.direction,
            formats: formats(config),
            clock: config.clock_rate,
            latch: SsrcLatch::default(),
            buffer: AudioBuffer::new(playout),
            dtmf: DtmfReceiver::default(),
            traffic: Traffic::default(),
        }
    }

    /// Takes the formats of a later offer.
    pub(crate) fn follow(&mut self, config: &AudioConfig) {
        (self.formats, self.clock) = (formats(config), config.clock_rate);
    }

    fn format_of(&self, number: PayloadType) -> Option<Format> {
        let found = self.formats.iter().find(|(known, _)| *known == number);
        found.map(|(_, format)| *format)
    }

    pub(super) fn takes(&self, number: PayloadType) -> bool {
        self.direction.receives() && self.format_of(number).is_some()
    }

    pub(super) fn on_packet(
        &mut self,
        packet: Incoming,
        feedback: &mut Feedback,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let Incoming { at, header, .. } = packet;
        let format = self.format_of(header.payload_type).ok_or(Refusal::Stray)?;
        let clock = match format {
            Format::Sound(clock) => clock,
            Format::Dtmf(_) if packet.payload.len() < TelephoneEvent::LENGTH => {
                self.skip(&packet);
                return Err(Refusal::Malformed);
            }
            // Whatever their durations count in, events are stamped by the sound's clock.
            Format::Dtmf(_) => self.clock,
        };
        let seq = match self.latch.admit(at, &header, clock) {
            Admission::Known(seq) => seq,
            Admission::Stray => return Err(Refusal::Stray),
            Admission::Begins(seq, replaced) => {
                (replaced.into_iter()).for_each(|ssrc| feedback.forget_stream(ssrc));
                self.buffer = AudioBuffer::new(self.buffer.playout.config);
                // A press goes on across an outage that looked like a restart.
                if replaced != Some(header.ssrc) {
                    self.dtmf.restart(&mut cx.events);
                }
                seq
            }
        };
        self.traffic.add(packet.size);
        feedback.record(&packet, MediaKind::Audio, Urgency::Usual, cx);
        if let Format::Dtmf(clock) = format {
            if self.skip(&packet) {
                self.dtmf.on_packet(&packet, (seq, clock), &mut cx.events);
            }
            return Ok(());
        }
        let source = self.latch.source.as_mut().ok_or(Refusal::Stray)?;
        if clock != source.clock() && seq > source.highest() {
            source.switch_clock(at, header.timestamp, clock);
        }
        let rtp_time = source.time(at, header.timestamp);
        if source.note(at, seq, rtp_time) {
            let media = if clock == source.clock() {
                source.reception.on_packet(at, seq, header.timestamp);
                source.media_time(rtp_time)
            } else {
                source.reception.count(seq);
                source.earlier_media_time(header.timestamp, clock)
            };
            self.buffer.insert(Waiting {
                seq,
                payload_type: header.payload_type,
                rtp_time,
                media,
                arrived: at,
                data: packet.payload,
            });
        }
        Ok(())
    }

    /// Counts a packet that is no frame, such as DTMF, a keep-alive or comfort noise that was not
    /// agreed on: it is not lost, and its timestamp says nothing about the path. Returns whether it
    /// is a new one of this stream.
    pub(super) fn skip(&mut self, packet: &Incoming) -> bool {
        let seq = self.latch.place(packet.at, &packet.header);
        let Some((seq, source)) = seq.zip(self.latch.source.as_mut()) else {
            return false;
        };
        let is_new = source.note(packet.at, seq, source.expected_time(packet.at));
        if is_new {
            source.reception.count(seq);
            self.buffer.skip(seq);
        }
        is_new
    }

    /// Only what concerns the audio received.
    pub(crate) fn stats(&self) -> AudioStats {
        let received = self.latch.source.as_ref().map(|source| AudioReception {
            lost: self.latch.lost(),
            recent_loss: source.reported_loss,
            jitter: source.reception.jitter(),
        });
        AudioStats {
            received,
            playout_delay: received.map_or(TimeDelta::ZERO, |_| self.buffer.playout.delay()),
            ..AudioStats::default()
        }
    }

    pub(crate) fn playout_due(&self) -> Option<Timestamp> {
        self.buffer.due().into_iter().chain(self.dtmf.due()).min()
    }

    /// Hands out the frames and the digit whose time has come.
    pub(super) fn play_out(&mut self, now: Timestamp, events: &mut Outbox) {
        if let Some(source) = &self.latch.source {
            self.buffer.play_out(now, source, events);
            self.dtmf.expire(now, events);
        }
    }
}

fn formats(config: &AudioConfig) -> Vec<(PayloadType, Format)> {
    let sound =
        (config.received_formats()).map(|it| (it.payload_type, Format::Sound(it.clock_rate)));
    let dtmf = (config.dtmf).map(|it| (it.payload_type.receive, Format::Dtmf(it.clock_rate)));
    sound.chain(dtmf).collect()
}
