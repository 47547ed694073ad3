//! Linphone's answer to congestion. The thresholds are those of its media engine.

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, percent, secs};

use super::Arrival;
use super::meter::Meter;

/// The model judges the stream once in this time. The real engine has a filter of about that length.
const SLICE: TimeDelta = secs(1);
/// The stream is falling behind if a second brings less than this much of a second of video.
const FALLING_BEHIND: f64 = 0.93;
/// Congestion must last this long to count, and be gone this long to be over.
const CONFIRMED: TimeDelta = secs(5);
/// With this much loss, a queue that stops growing is full and not gone.
const LOSSY: Share = percent(5.0);
/// It asks for this much of the received rate to drain the queue,
const TO_DRAIN: f64 = 0.7;
/// and for this much of the same rate afterwards.
const AFTERWARDS: f64 = 0.9;

#[derive(Clone, Copy, Debug)]
enum State {
    Calm,
    Suspected {
        since: Timestamp,
    },
    /// With when it last fell behind.
    Congested {
        received: Bitrate,
        last: Timestamp,
    },
}

#[derive(Debug)]
pub(super) struct Linphone {
    state: State,
    due: Timestamp,
    slice: Meter,
    /// The last packet of the slice before, and of this one.
    ends: [Option<Arrival>; 2],
}

impl Linphone {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            state: State::Calm,
            due: now + SLICE,
            slice: Meter::default(),
            ends: [None; 2],
        }
    }

    pub(super) fn on_packet(&mut self, arrival: Arrival, missed: u64) {
        self.slice.add(arrival, missed);
        self.ends[1] = Some(arrival);
    }

    pub(super) fn due(&self) -> Timestamp {
        self.due
    }

    /// The rate to ask for, if there is one.
    pub(super) fn poll(&mut self, now: Timestamp) -> Option<Bitrate> {
        if now < self.due {
            return None;
        }
        self.due = now + SLICE;
        let (slice, [before, last]) = (std::mem::take(&mut self.slice), self.ends);
        self.ends = [last, None];
        let behind = before.zip(last).is_some_and(|(before, last)| {
            last.captured - before.captured < (last.at - before.at) * FALLING_BEHIND
        });
        let (state, request) = match self.state {
            State::Calm if behind => (State::Suspected { since: now - SLICE }, None),
            State::Suspected { .. } if !behind && slice.loss() < LOSSY => (State::Calm, None),
            State::Suspected { since } if now - since >= CONFIRMED => {
                let (received, last) = (slice.size / SLICE, now);
                let request = Some(received * TO_DRAIN);
                (State::Congested { received, last }, request)
            }
            State::Congested { received, .. } if behind => {
                let last = now;
                (State::Congested { received, last }, None)
            }
            State::Congested { received, last } if now - last >= CONFIRMED => {
                (State::Calm, Some(received * AFTERWARDS))
            }
            state => (state, None),
        };
        self.state = state;
        request
    }
}
