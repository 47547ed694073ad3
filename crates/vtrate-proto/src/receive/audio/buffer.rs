//! The jitter buffer of the peer's audio.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_units::{RtpTime, SeqNo, Timestamp};

use crate::event::Event;
use crate::frame::AudioFrame;
use crate::outbox::Outbox;
use crate::receive::playout::{Playout, PlayoutLimits};

/// Five seconds of 10 ms frames. When full, the oldest plays early.
const MAX_FRAMES: usize = 512;

#[derive(Debug)]
pub(super) struct Waiting {
    pub(super) seq: SeqNo,
    pub(super) rtp_time: RtpTime,
    pub(super) media: Timestamp,
    pub(super) arrived: Timestamp,
    pub(super) data: Bytes,
}

#[derive(Debug)]
pub(in crate::receive) struct AudioBuffer {
    pub(in crate::receive) playout: Playout,
    frames: VecDeque<Waiting>,
    played: Option<SeqNo>,
}

impl AudioBuffer {
    pub(super) fn new(limits: PlayoutLimits) -> Self {
        Self {
            playout: Playout::new(limits),
            frames: VecDeque::new(),
            played: None,
        }
    }

    pub(super) fn insert(&mut self, frame: Waiting) {
        self.playout.on_packet(frame.arrived, frame.media);
        self.playout.on_frame(frame.arrived, frame.media);
        if Some(frame.seq) > self.played {
            let at = self.frames.partition_point(|other| other.seq < frame.seq);
            self.frames.insert(at, frame);
        }
    }

    pub(super) fn due(&self) -> Option<Timestamp> {
        let next = self.frames.front()?;
        Some(match self.frames.len() {
            ..=MAX_FRAMES => self.playout.time(next.media, next.arrived),
            _ => next.arrived,
        })
    }

    pub(in crate::receive) fn play_out(&mut self, now: Timestamp, events: &mut Outbox) {
        while self.due().is_some_and(|due| due <= now)
            && let Some(frame) = self.frames.pop_front()
        {
            let before = self.played.replace(frame.seq);
            events.push(Event::Audio(AudioFrame {
                data: frame.data,
                rtp_time: frame.rtp_time,
                lost_before: before.map_or(0, |before| (frame.seq - before - 1) as u64),
                playout: now,
            }));
        }
    }
}
