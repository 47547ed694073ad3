//! The sender's rate over time, as requests come and go.

use std::num::NonZeroU8;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp};

use crate::{EarlyExits, Evidence, RateDrop};

/// A request this many times the last one shows that the link has recovered.
const RECOVERY: f64 = 1.2;

/// What the sender should be doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    /// Sending at the link's rate.
    Steady(Bitrate),
    /// Sending below it to drain a backlog.
    Undershoot(Bitrate),
    /// Skipping frames to drain a backlog, since the link is no faster than the minimum rate.
    Skip,
}

impl Phase {
    /// What may be sent.
    pub fn rate(self) -> Bitrate {
        match self {
            Self::Steady(rate) | Self::Undershoot(rate) => rate,
            Self::Skip => Bitrate::ZERO,
        }
    }
}

/// Follows a receiver's requests, with an undershoot after each drop.
///
/// Report changes with [`on_drop`](Self::on_drop) and [`on_rise`](Self::on_rise), and read
/// [`phase`](Self::phase) whenever a rate is needed.
#[derive(Clone, Debug)]
pub struct Governor {
    link: Bitrate,
    floor: Bitrate,
    steps: NonZeroU8,
    exits: EarlyExits,
    drain: Option<Drain>,
}

/// A staircase of equally long steps from `lowest` up to `link`.
#[derive(Clone, Copy, Debug)]
struct Drain {
    start: Timestamp,
    backlog: DataSize,
    before_drop: Bitrate,
    link: Bitrate,
    lowest: Bitrate,
    steps: f64,
    calm_since: Option<Timestamp>,
}

impl Governor {
    /// Starts steady at `link`. An undershoot never goes below `floor`.
    pub fn new(link: Bitrate, floor: Bitrate) -> Self {
        Self {
            link,
            floor,
            steps: NonZeroU8::MIN,
            exits: EarlyExits::default(),
            drain: None,
        }
    }

    /// Returns to the link's rate in `steps` equal steps instead of one. The same backlog drains,
    /// over a longer time.
    pub fn with_steps(self, steps: NonZeroU8) -> Self {
        Self { steps, ..self }
    }

    /// Lets [`on_evidence`](Self::on_evidence) end an undershoot.
    pub fn with_exits(self, exits: EarlyExits) -> Self {
        Self { exits, ..self }
    }

    /// The rate last requested.
    pub fn link(&self) -> Bitrate {
        self.link
    }

    /// Starts an undershoot, or adds this drop's backlog to what remains of a running one.
    pub fn on_drop(&mut self, now: Timestamp, drop: RateDrop) {
        let before_drop = self
            .running(now)
            .map_or(drop.from, |drain| drain.before_drop.max(drop.from));
        let backlog = self.backlog(now) + drop.backlog();
        let lowest = RateDrop {
            from: before_drop,
            ..drop
        }
        .undershoot_rate(self.floor);
        let has_room = drop.to > self.floor;
        self.link = drop.to;
        self.drain = Some(Drain {
            start: now,
            backlog,
            before_drop,
            link: drop.to,
            lowest: if has_room { lowest } else { Bitrate::ZERO },
            steps: if has_room {
                self.steps.get().into()
            } else {
                1.0
            },
            calm_since: None,
        })
        .filter(|drain| drain.lowest < drain.link);
    }

    /// Takes a request for more. A rise by a fifth raises a running undershoot's rate by the same
    /// factor, and shortens it, since the rest of the backlog now drains faster. A rise to the rate
    /// before the drop ends it.
    pub fn on_rise(&mut self, now: Timestamp, link: Bitrate) {
        self.link = link;
        self.drain = self
            .running(now)
            .filter(|drain| link < drain.before_drop)
            .map(|drain| {
                if link < drain.link * RECOVERY {
                    return drain;
                }
                let lowest = (drain.rate(now) * (link / drain.link)).max(if link > self.floor {
                    self.floor
                } else {
                    Bitrate::ZERO
                });
                Drain {
                    start: now,
                    backlog: drain.left(now),
                    link,
                    lowest,
                    steps: 1.0,
                    ..drain
                }
            });
    }

    /// Takes a measure of what is still queued. A running undershoot then lasts until that has
    /// drained, be that sooner or later than planned.
    pub fn on_backlog(&mut self, now: Timestamp, backlog: DataSize) {
        self.drain = self.running(now).map(|planned| {
            // The staircase is stretched around the step that it is on.
            let factor = backlog / planned.left(now).max(DataSize::from_bits(1));
            let mut drain = planned;
            drain.backlog = planned.backlog * factor;
            drain.start = now - drain.step_time() * planned.steps_done(now);
            drain
        });
    }

    /// Ends a running undershoot if `evidence` meets one of the early exits.
    pub fn on_evidence(&mut self, now: Timestamp, evidence: Evidence) {
        self.drain
            .take_if(|drain| self.exits.met(now, evidence, &mut drain.calm_since));
    }

    /// What to send at `now`.
    pub fn phase(&self, now: Timestamp) -> Phase {
        match self.running(now) {
            None => Phase::Steady(self.link),
            Some(drain) if drain.lowest.is_zero() => Phase::Skip,
            Some(drain) => Phase::Undershoot(drain.rate(now).min(self.link)),
        }
    }

    /// What is still queued at `now`, if the estimates were right.
    pub fn backlog(&self, now: Timestamp) -> DataSize {
        self.running(now)
            .map_or(DataSize::ZERO, |drain| drain.left(now))
    }

    fn running(&self, now: Timestamp) -> Option<Drain> {
        self.drain
            .filter(|drain| now - drain.start < drain.step_time() * drain.steps)
    }
}

impl Drain {
    /// How much each step raises the rate.
    fn riser(&self) -> Bitrate {
        (self.link - self.lowest) / self.steps
    }

    fn step_time(&self) -> TimeDelta {
        self.backlog / (self.link - self.lowest) * (2.0 / (self.steps + 1.0))
    }

    fn steps_done(&self, now: Timestamp) -> f64 {
        ((now - self.start) / self.step_time()).max(0.0)
    }

    fn rate(&self, now: Timestamp) -> Bitrate {
        self.lowest + self.riser() * self.steps_done(now).floor()
    }

    fn left(&self, now: Timestamp) -> DataSize {
        let done = self.steps_done(now);
        let current = self.steps - done.floor();
        let risers_left = current * (1.0 - done.fract()) + current * (current - 1.0) / 2.0;
        self.backlog * (risers_left / (self.steps * (self.steps + 1.0) / 2.0))
    }
}
