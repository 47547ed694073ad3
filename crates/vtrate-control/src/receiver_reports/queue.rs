//! The queue that a report shows, and whether it is this call's.

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, millis, percent};

use super::delivery::Reading;
use crate::send_log::Progress;
use crate::{MinDelay, ReceiverReport};

/// A first round trip above this is taken to hold a queue. A longer path shows itself as foreign.
const LONGEST_PATH: TimeDelta = millis(400);
/// How fast the base round trip rises, so that one lucky sample counts for under a minute.
const BASE_CREEP: f64 = 0.001;
/// The call's own frames queue for up to this long.
const NOISE: TimeDelta = millis(20);
/// The reported jitter is a mean, and single packets are late by this multiple of it.
const JITTERS: f64 = 3.0;
/// Jitter also grows behind a queue, so it excuses no more than this.
const MOST_NOISE: TimeDelta = millis(150);
/// A delay that has outlasted this many undershoots is a longer route or another flow's queue. The
/// first may have failed because the link was still taken for faster than it is.
const OUTLASTED: u8 = 2;
/// TCP's queue swings by up to this share and is still the same queue.
const SIMILAR: f64 = 0.5;
/// A queue that drops this much is overrun by this call. TCP gives way far sooner.
const OVERRUN: Share = percent(5.0);

/// A report's round trip.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Trip {
    /// With empty queues.
    pub(super) base: TimeDelta,
    /// What it took beyond that.
    pub(super) queue: TimeDelta,
    /// How much of that may be jitter.
    noise: TimeDelta,
}

impl Trip {
    pub(super) fn is_queued(self) -> bool {
        self.queue > self.noise
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    None,
    Own,
    /// Sending less has not shortened it. With the rate from before it was answered.
    Foreign {
        rate_before: Bitrate,
    },
}

/// Reports in a row that showed about the same queue.
#[derive(Clone, Copy, Debug)]
struct Spell {
    rate_before: Bitrate,
    queue: TimeDelta,
    outlasted: u8,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Queue {
    base: MinDelay,
    last_report: Option<Timestamp>,
    spell: Option<Spell>,
}

impl Queue {
    /// LSR and DLSR time a sender report, which may be old. The highest sequence number is fresh,
    /// but only brackets the round trip: that packet has made it and the next has not.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        report: &ReceiverReport,
        progress: Option<Progress>,
    ) -> Trip {
        let elapsed = now - self.last_report.replace(now).unwrap_or(now);
        let at_least = progress.and_then(|it| it.next_sent).map(|sent| now - sent);
        let at_most = progress.map_or(TimeDelta::MAX, |it| now - it.sent);
        let Some(trip) = report.rtt.max(at_least) else {
            return Trip {
                base: self.base.get().unwrap_or_default(),
                ..Trip::default()
            };
        };
        let trip = trip.min(at_most).max(TimeDelta::ZERO);
        if self.base.get().is_none() {
            self.base.reset_to(LONGEST_PATH);
        }
        let base = (self.base).update(trip, elapsed.max(TimeDelta::ZERO) * BASE_CREEP);
        Trip {
            base,
            queue: trip - base,
            noise: (NOISE + report.jitter * JITTERS).clamp(NOISE, MOST_NOISE),
        }
    }

    /// Whether a queue has outlasted one undershoot, and the next will tell whose it is.
    pub(super) fn is_in_doubt(&self) -> bool {
        self.spell.is_some_and(|spell| spell.outlasted > 0)
    }

    /// The bottleneck `dropped` that share, and the last undershoot was to end at `drained`.
    pub(super) fn judge(
        &mut self,
        reading: &Reading,
        dropped: Share,
        drained: Option<Timestamp>,
        rate: Bitrate,
    ) -> Standing {
        let (before, Trip { base, queue, noise }) = (self.spell.take(), reading.trip);
        if !reading.trip.is_queued() {
            return Standing::None;
        }
        let is_same = |spell: &Spell| {
            let swing = noise.max(queue.max(spell.queue) * SIMILAR);
            dropped < OVERRUN && (queue - spell.queue).abs() <= swing
        };
        let (rate_before, outlasted) = before.filter(is_same).map_or((rate, 0), |spell| {
            let has_outlasted = Some(reading.sent) >= drained;
            (spell.rate_before, spell.outlasted + u8::from(has_outlasted))
        });
        if outlasted == OUTLASTED {
            self.base.reset_to(base + queue);
            return Standing::Foreign { rate_before };
        }
        self.spell = Some(Spell {
            rate_before,
            queue,
            outlasted,
        });
        Standing::Own
    }
}
