//! How far above the proven rate to send, and when.
//!
//! The numbers were varied one by one on simulated links. Each trades a few points of the link's use
//! against delay and loss, and none has a sharp best value.

use vtrate_units::{Bitrate, TimeDelta, Timestamp, millis, secs};

use super::cadence::Expected;

/// A probe starts this long before the report is due, for the encoder and the round trip.
const LEAD: TimeDelta = millis(1200);
/// Its peak is this share above a link that has just been measured, which queues about 120 ms,
const FIRST_GAIN: f64 = 0.2;
/// plus this multiple of what the link has since carried beyond that, so that a rise is soon found,
const BOLDER: f64 = 4.0;
/// plus this for each second since, for an encoder that is too slow to follow a small probe,
const IMPATIENCE: f64 = 0.01;
/// and never more than this, which queues up to 1.4 s and takes 150k to 1M in three reports.
const MOST_GAIN: f64 = 2.1;
/// No probe ends this soon after a queue: a phone's next report only shows that it has drained.
const REST: TimeDelta = secs(6);
/// Loss freezes the picture, so the rest is longer after it, and twice as long after the next.
const RESTS_AFTER_LOSS: [TimeDelta; 2] = [secs(8), secs(16)];
/// No rest lasts more reports than this. Where they come often, a probe does little harm.
const MOST_RESTS: f64 = 8.0;
/// Rates within this factor are the same link, as far as a token bucket lets that be known.
const SAME: f64 = 1.25;
/// A link that carries this multiple of its measured rate has risen, or was measured too low.
const RISEN: f64 = 1.03;

/// What showed the link's rate.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sign {
    Queue,
    /// A queue, and loss.
    Overflow,
    /// Loss with no queue.
    Policer,
    /// Not a report: a hint, a request or another controller.
    Told,
}

/// The link's rate as it was last found.
#[derive(Clone, Copy, Debug)]
struct Found {
    link: Bitrate,
    at: Timestamp,
    sign: Sign,
    rest: TimeDelta,
}

/// The search for a faster link. `link` is always what it is now known to carry.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Search {
    found: Option<Found>,
}

impl Search {
    pub(super) fn on_found(&mut self, at: Timestamp, link: Bitrate, sign: Sign) {
        let [first, again] = RESTS_AFTER_LOSS;
        let rest = match (sign, self.sign(link)) {
            (Sign::Told, _) => TimeDelta::ZERO,
            (Sign::Queue, _) => REST,
            (_, Some(Sign::Overflow | Sign::Policer)) => again,
            _ => first,
        };
        self.found = Some(Found {
            link,
            at,
            sign,
            rest,
        });
    }

    pub(super) fn last_found(&self) -> Option<(Timestamp, Sign)> {
        self.found.map(|found| (found.at, found.sign))
    }

    /// What has shown a limit at about this rate, if anything.
    pub(super) fn sign(&self, link: Bitrate) -> Option<Sign> {
        let is_near = |it: &Found| link.max(it.link) <= link.min(it.link) * SAME;
        self.found.filter(is_near).map(|found| found.sign)
    }

    /// Whether no limit is known to lie just above.
    pub(super) fn is_open(&self, link: Bitrate) -> bool {
        self.found.is_none_or(|found| link > found.link * RISEN)
    }

    /// A ramp up from `link`, which the `next` report will cut short and judge.
    pub(super) fn probe(&self, now: Timestamp, next: Expected, link: Bitrate) -> Option<Bitrate> {
        let start = match self.sign(link) {
            // Only a long probe empties its bucket.
            Some(Sign::Policer) => next.after,
            _ => (next.earliest - LEAD).max(next.after),
        };
        if !(start..next.latest).contains(&now) {
            return None;
        }
        let gain = match self.found {
            None => MOST_GAIN,
            Some(found) => {
                let rested = found.at + found.rest.min(next.mean() * MOST_RESTS);
                if next.latest < rested {
                    return None;
                }
                let beyond = (link / found.link - 1.0).max(0.0);
                let waited = (next.earliest - rested).secs().max(0.0);
                (FIRST_GAIN + beyond * BOLDER + waited * IMPATIENCE).min(MOST_GAIN)
            }
        };
        // A short ramp keeps the slope. A long one is lower: halfway between the same peak and the
        // same risk of a queue.
        let length = next.latest - start;
        let gain = gain * (LEAD / length).sqrt().min(length / LEAD);
        Some(link * (1.0 + gain * ((now - start) / length)))
    }
}
