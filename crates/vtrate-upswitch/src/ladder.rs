//! One step after another.

use vtrate_units::{Bitrate, TimeDelta, Timestamp, secs};

use crate::{Headroom, Urgency};

/// A sender must reach a requested rate within this time.
const SENDER_RISE: TimeDelta = secs(1);
/// A step has shown once this share of it arrives.
const SHOWN: f64 = 0.5;
/// A smaller rise is lost in the variation of the frames.
const LEAST_STEP: f64 = 1.02;
/// A sender that leaves its allowance unused is offered at most this many times what it sends.
const MOST_UNUSED: f64 = 2.0;

/// Holds the current request and raises it when the last rise has shown no harm.
#[derive(Clone, Copy, Debug)]
pub struct Ladder {
    request: Bitrate,
    /// When the request last changed, and the receive rate that would show the change.
    pending: Option<(Timestamp, Bitrate)>,
}

impl Ladder {
    /// Starts with `request` in force.
    pub fn new(request: Bitrate) -> Self {
        Self {
            request,
            pending: None,
        }
    }

    /// The request in force.
    pub fn request(&self) -> Bitrate {
        self.request
    }

    /// Replaces the request, as after a drop. The next step waits for this one to take effect.
    pub fn set(&mut self, now: Timestamp, request: Bitrate) {
        *self = Self {
            request,
            pending: Some((now, Bitrate::ZERO)),
        };
    }

    /// Returns a higher request if one is due. It never returns a lower one: a sender that sends
    /// less than it may says nothing about the link.
    ///
    /// The request is [`Headroom::request`]. Only for a sender that has had its time to follow, and
    /// still leaves more than the step unused, is the step added to the last request instead.
    pub fn climb(&mut self, now: Timestamp, headroom: Headroom) -> Option<Bitrate> {
        if headroom.urgency() == Urgency::Negligible || self.is_waiting(now, headroom) {
            return None;
        }
        let least = self.request * LEAST_STEP;
        // An encoder that makes only part of each target still needs a higher one to make more.
        let request = match headroom.request() {
            request if request > least || !self.has_had_time(now, headroom) => request,
            _ => self.request + headroom.step(),
        };
        let request = request.min(headroom.receive_rate * MOST_UNUSED);
        (request > least).then(|| {
            let shown_at =
                headroom.receive_rate + (request - self.request).min(headroom.step()) * SHOWN;
            *self = Self {
                request,
                pending: Some((now, shown_at)),
            };
            request
        })
    }

    fn has_had_time(&self, now: Timestamp, headroom: Headroom) -> bool {
        let time = headroom.rtt + headroom.detection + SENDER_RISE;
        self.pending.is_none_or(|(since, _)| now - since >= time)
    }

    fn is_waiting(&self, now: Timestamp, headroom: Headroom) -> bool {
        self.pending.is_some_and(|(since, shown_at)| {
            let rise = if headroom.receive_rate < shown_at {
                SENDER_RISE
            } else {
                TimeDelta::ZERO
            };
            now - since < headroom.rtt + headroom.detection + rise
        })
    }
}
