//! The size of one safe rise.

use std::ops::RangeInclusive;

use vtrate_units::{Bitrate, TimeDelta};

/// What a receiver knows when packets come early.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Headroom {
    /// How long before their playout time packets arrive.
    pub margin: TimeDelta,
    /// The rate that arrives.
    pub receive_rate: Bitrate,
    /// The round trip.
    pub rtt: TimeDelta,
    /// How long it would take to see that a rise was too much.
    pub detection: TimeDelta,
}

/// Whether a step is worth a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Urgency {
    /// At most 5% of the receive rate.
    Negligible,
    /// Over 5%: a request should be sent.
    Should,
    /// Over 15%: a request must be sent, as soon as RTCP timing allows.
    Must,
}

impl Urgency {
    /// That of a rise by `step` from `receive_rate`.
    pub fn of(step: Bitrate, receive_rate: Bitrate) -> Self {
        match step / receive_rate {
            share if share > 0.15 => Self::Must,
            share if share > 0.05 => Self::Should,
            _ => Self::Negligible,
        }
    }
}

impl Headroom {
    /// The rise that would use up the margin, if the link had nothing to spare, in the time it
    /// takes to undo it.
    pub fn step(self) -> Bitrate {
        self.receive_rate * (self.margin / (self.rtt + self.detection))
    }

    /// The rate to ask for.
    pub fn request(self) -> Bitrate {
        self.receive_rate + self.step()
    }

    /// The requests that conform: 80% to 100% of the step.
    pub fn conforming(self) -> RangeInclusive<Bitrate> {
        self.receive_rate + self.step() * 0.8..=self.request()
    }

    /// Whether to ask.
    pub fn urgency(self) -> Urgency {
        Urgency::of(self.step(), self.receive_rate)
    }
}
