//! The jitter buffer of the peer's audio.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_units::{PayloadType, RtpTime, SeqNo, TimeDelta, Timestamp};

use crate::event::Event;
use crate::frame::AudioFrame;
use crate::outbox::Outbox;
use crate::receive::playout::{Playout, PlayoutConfig};
use crate::receive::source::Source;

/// Five seconds of 10 ms frames. When full, the oldest plays early.
const MAX_FRAMES: usize = 512;
/// The delay moves by spacing frames within these multiples of their length, never by a jump.
/// Speech stays clear when it is stretched that far.
const SPACING: (f64, f64) = (0.75, 1.15);

#[derive(Debug)]
pub(super) struct Waiting {
    pub(super) seq: SeqNo,
    pub(super) payload_type: PayloadType,
    pub(super) rtp_time: RtpTime,
    pub(super) media: Timestamp,
    pub(super) arrived: Timestamp,
    pub(super) data: Bytes,
}

/// The frame that is being heard.
#[derive(Clone, Copy, Debug)]
struct Playing {
    seq: SeqNo,
    media: Timestamp,
    since: Timestamp,
}

#[derive(Debug)]
pub(in crate::receive) struct AudioBuffer {
    pub(in crate::receive) playout: Playout,
    frames: VecDeque<Waiting>,
    playing: Option<Playing>,
    /// Runs of packets that are no frames, such as DTMF, in order. When full, the oldest goes.
    fillers: VecDeque<(SeqNo, SeqNo)>,
}

impl AudioBuffer {
    pub(super) fn new(config: PlayoutConfig) -> Self {
        Self {
            playout: Playout::new(config),
            frames: VecDeque::new(),
            playing: None,
            fillers: VecDeque::new(),
        }
    }

    pub(super) fn insert(&mut self, frame: Waiting) {
        self.playout.on_packet(frame.arrived, frame.media);
        self.playout.on_complete(frame.arrived, frame.media);
        self.playout.on_ready(frame.arrived, frame.media);
        if self.playing.is_none_or(|playing| frame.seq > playing.seq) {
            let at = self.frames.partition_point(|other| other.seq < frame.seq);
            self.frames.insert(at, frame);
        }
    }

    /// The packet with this number is no frame, so none is missing there.
    pub(super) fn skip(&mut self, seq: SeqNo) {
        let at = self.fillers.partition_point(|(first, _)| *first < seq);
        match at.checked_sub(1).map(|before| &mut self.fillers[before]) {
            Some((_, last)) if *last + 1 == seq => *last = seq,
            _ => self.fillers.insert(at, (seq, seq)),
        }
        if self.fillers.len() > MAX_FRAMES {
            self.fillers.pop_front();
        }
    }

    /// How many frames are missing between two that play in turn. What is missing between two
    /// fillers is taken for more of them.
    fn lost_between(&mut self, before: SeqNo, next: SeqNo) -> u64 {
        let passed = self.fillers.partition_point(|(first, _)| *first < next);
        let between = (self.fillers.drain(..passed)).filter(|(first, _)| *first > before);
        let filled = between.reduce(|(first, _), (_, last)| (first, last));
        (next - before - 1 - filled.map_or(0, |(first, last)| last - first + 1)).max(0) as u64
    }

    pub(super) fn due(&self) -> Option<Timestamp> {
        let next = self.frames.front()?;
        Some(match self.frames.len() {
            ..=MAX_FRAMES => self.time_of(next),
            _ => next.arrived,
        })
    }

    fn time_of(&self, frame: &Waiting) -> Timestamp {
        let wanted = self.playout.time(frame.media, frame.arrived);
        let paced = self.playing.map_or(wanted, |playing| {
            let length = (frame.media - playing.media).max(TimeDelta::ZERO);
            let [soonest, latest] = [SPACING.0, SPACING.1].map(|it| playing.since + length * it);
            wanted.clamp(soonest, latest)
        });
        (paced.min(self.playout.latest(frame.media, frame.arrived))).max(frame.arrived)
    }

    /// The transit of the sound that is being heard.
    pub(in crate::receive) fn heard_transit(&self) -> TimeDelta {
        (self.playing).map_or(self.playout.own_transit(), |it| it.since - it.media)
    }

    pub(super) fn play_out(&mut self, now: Timestamp, source: &Source, events: &mut Outbox) {
        while let Some(since) = self.due().filter(|due| *due <= now)
            && let Some(frame) = self.frames.pop_front()
        {
            let Waiting { seq, media, .. } = frame;
            let before = self.playing.replace(Playing { seq, media, since });
            events.push(Event::Audio(AudioFrame {
                data: frame.data,
                rtp_time: frame.rtp_time,
                payload_type: frame.payload_type,
                captured: source.capture_time(media),
                lost_before: before.map_or(0, |before| self.lost_between(before.seq, seq)),
                playout: now,
            }));
        }
    }
}
