//! The events that wait for the app.

use std::collections::VecDeque;

use vtrate_units::{TimeDelta, Timestamp, secs};

use crate::event::{DropCause, Event};
use crate::frame::FrameKind;

/// When full, the oldest event goes.
const MAX_EVENTS: usize = 2048;
/// Frames beyond this many bytes mean that the app has stopped reading,
const MAX_UNREAD: usize = 16 << 20;
/// as does a frame that has waited this long.
const MAX_WAIT: TimeDelta = secs(2);

/// Whether the app keeps up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Reader {
    #[default]
    Reading,
    /// Frames are thrown away until it reads again.
    Stalled,
    /// It reads again, and its decoder lacks frames.
    Resumed,
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    events: VecDeque<Event>,
    /// The playout time and length of each frame in `events`.
    frames: VecDeque<(Timestamp, usize)>,
    unread: usize,
    reader: Reader,
    /// Video frames thrown away.
    pub(crate) discarded: u64,
    /// Keyframes handed out.
    pub(crate) keyframes: u64,
}

impl Outbox {
    pub(crate) fn push(&mut self, mut event: Event) {
        if self.events.len() == MAX_EVENTS {
            if self.events.front().and_then(frame).is_some() {
                self.stall();
            }
            self.events.pop_front();
        }
        if let Some((playout, length)) = frame(&event) {
            let waited = (self.frames.front()).map_or(TimeDelta::ZERO, |(at, _)| playout - *at);
            if waited > MAX_WAIT || self.unread + length > MAX_UNREAD {
                self.stall();
            }
            if self.reader != Reader::Stalled {
                self.frames.push_back((playout, length));
                self.unread += length;
            } else if !discard(&mut event, &mut self.discarded) {
                return;
            }
        }
        self.keyframes +=
            u64::from(matches!(&event, Event::Video(it) if it.kind == FrameKind::Key));
        self.events.push_back(event);
    }

    pub(crate) fn pop(&mut self) -> Option<Event> {
        if self.reader == Reader::Stalled {
            self.reader = Reader::Resumed;
        }
        let event = self.events.pop_front()?;
        if let Some((_, length)) = frame(&event) {
            self.frames.pop_front();
            self.unread -= length;
        }
        Some(event)
    }

    /// Says once that the app reads again after frames were thrown away.
    pub(crate) fn take_resumed(&mut self) -> bool {
        let resumed = self.reader == Reader::Resumed;
        if resumed {
            self.reader = Reader::Reading;
        }
        resumed
    }

    fn stall(&mut self) {
        tracing::warn!("the app has stopped reading events; frames are dropped until it reads");
        (self.events).retain_mut(|event| discard(event, &mut self.discarded));
        self.frames.clear();
        (self.unread, self.reader) = (0, Reader::Stalled);
    }
}

fn frame(event: &Event) -> Option<(Timestamp, usize)> {
    match event {
        Event::Video(frame) => Some((frame.playout, frame.data.len())),
        Event::Audio(frame) => Some((frame.playout, frame.data.len())),
        _ => None,
    }
}

/// Takes the media out of an event. Returns whether anything is left to tell.
fn discard(event: &mut Event, count: &mut u64) -> bool {
    if let Event::Video(frame) = event {
        let (rtp_time, cause) = (frame.rtp_time, DropCause::NotRead);
        *event = Event::FrameDropped { rtp_time, cause };
        *count += 1;
    }
    !matches!(event, Event::Audio(_))
}
