//! One end of the call: an endpoint that films and watches with the built-in codec.

use bytes::Bytes;
use vtrate_proto::{
    Config, Endpoint, Event, FrameKind, Integrity, Presentation, RateLimits, Repair,
};
use vtrate_units::{FrameRate, Resolution, RtpTime, Timestamp, bytes, kbps};

use super::note::{Kind, Note};
use crate::builtin::encoder::Encoder;
use crate::{Codec, Decoder, Encoder as _, Source, Video};

const SIZE: Resolution = Resolution::new(256, 144);

pub(super) struct End {
    endpoint: Endpoint,
    camera: Source,
    next_capture: Timestamp,
    encoder: Encoder,
    last_sent: Option<RtpTime>,
    decoder: Box<dyn Decoder>,
}

impl End {
    pub(super) fn new(seed: u64) -> Self {
        let mut config = Config::default();
        let rate = kbps(400.0);
        config.limits = RateLimits::new(rate, rate, rate).unwrap();
        // Every loss is left to concealment, and takes only a part of a picture.
        config.repair = Repair::None;
        config.video.slice_size = Some(bytes(300));
        config.video.on_loss = Codec::Builtin.loss_handling();
        Self {
            camera: Video::Pattern.open().unwrap(),
            next_capture: Timestamp::ZERO,
            encoder: Encoder::new(config.video.frame_rate, true),
            last_sent: None,
            decoder: Codec::Builtin.decoder(&config.video).unwrap(),
            endpoint: Endpoint::new(config, seed, Timestamp::ZERO).unwrap(),
        }
    }

    /// Takes the datagrams that have arrived by `now`, and tells all that comes of it.
    pub(super) fn step(&mut self, now: Timestamp, arrived: Vec<Note>) -> Vec<Note> {
        let mut notes = Vec::new();
        for datagram in arrived {
            self.endpoint.handle_datagram(now, datagram.data);
        }
        self.endpoint.handle_timeout(now);
        self.watch(now, &mut notes);
        if now >= self.next_capture {
            self.next_capture += FrameRate::DEFAULT.interval();
            self.film(now, &mut notes);
        }
        while let Some(transmit) = self.endpoint.poll_transmit(now) {
            notes.push(Note::new(Kind::Datagram, transmit.data));
        }
        notes
    }

    fn film(&mut self, now: Timestamp, notes: &mut Vec<Note>) {
        let picture = self.camera.next_picture().unwrap().unwrap();
        let Some(mut budget) = self.endpoint.frame_budget(now) else {
            return;
        };
        let codec = self.encoder.codec_after(&mut budget);
        if budget.kind != FrameKind::Delta || codec.keyframe_is_due() || codec.recovery_is_due() {
            notes.push(Note::new(Kind::FreshStart, Bytes::new()));
        }
        if let Some((frame, reference)) = self.last_sent.zip(codec.reference()) {
            notes.push(Note::picture(Kind::Reference, frame, &reference));
        }
        let picture = crate::scale(&picture, SIZE).unwrap();
        let frame = self.encoder.encode(&picture, now, &budget).unwrap();
        self.last_sent = Some(self.endpoint.send_video(now, frame).unwrap());
    }

    fn watch(&mut self, now: Timestamp, notes: &mut Vec<Note>) {
        while let Some(event) = self.endpoint.poll_event() {
            let Event::Video(mut frame) = event else {
                continue;
            };
            // A picture that is not to be shown is a reference all the same.
            frame.presentation = Presentation::Show;
            let tell = |feedback| self.endpoint.send_decoder_feedback(now, feedback);
            let picture = self.decoder.play(&frame, tell).unwrap();
            let kind = match frame.integrity {
                Integrity::Whole => Kind::Decoded,
                _ => Kind::Concealed,
            };
            notes.push(Note::picture(kind, frame.rtp_time, &picture));
        }
    }
}
