//! Tells the link's own loss from that of an overload.

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, percent, secs};

use super::delivery::{Reading, Start};
use super::probe::Sign;

/// More loss than this is never taken for the link's own: no picture survives it.
const MOST_RANDOM: Share = percent(20.0);
/// Loss is news if it is this far above the link's own. At 1%, single bursts held a start back.
const LEAST_NEWS: Share = percent(2.0);
/// It must also be this many standard deviations above: more than usual, since losses come in runs.
const DEVIATIONS: f64 = 4.0;
/// The link's own loss is a mean over about this many packets, which is two reports at 1M.
const MEMORY: f64 = 1000.0;
/// Loss that stays within this factor after a cut did not come from the rate.
const UNMOVED: f64 = 2.0;
/// Resends, and the news of a loss, go on for about this long after its cause is gone.
const AFTERMATH: TimeDelta = secs(1);

/// What a report's loss says.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Loss {
    /// No more was lost than the link always loses.
    Usual,
    Overload,
    /// It came from before the last cut, and the queue is gone.
    Answered,
    /// Sending less has not helped. With the rate from before that cut.
    Random {
        rate_before: Bitrate,
    },
}

#[derive(Clone, Debug, Default)]
pub(super) struct LinkLoss {
    own: Option<Share>,
    /// A loss with no queue that the rate was cut for, and the rate until then.
    suspect: Option<(Share, Bitrate)>,
}

impl LinkLoss {
    /// Whether the next report will tell if a loss was random.
    pub(super) fn is_in_doubt(&self) -> bool {
        self.suspect.is_some()
    }

    /// The share that was dropped on top of the link's own loss.
    pub(super) fn excess(&self, reading: &Reading) -> Share {
        let own = self.own.unwrap_or_default().get();
        Share::new(1.0 - (1.0 - reading.loss.get()) / (1.0 - own))
    }

    /// A policer drops with no queue too, so such loss is answered until a cut has failed to end it.
    /// `limit` is what last showed the link's rate, and the last undershoot ends at `drained`.
    pub(super) fn judge(
        &mut self,
        reading: &Reading,
        limit: Option<Sign>,
        drained: Option<Timestamp>,
        rate: Bitrate,
    ) -> Loss {
        let is_queued = reading.trip.is_queued();
        let may_be_own = !is_queued && reading.loss <= MOST_RANDOM;
        let first = if may_be_own {
            reading.loss
        } else {
            Share::ZERO
        };
        let (loss, own) = (reading.loss.get(), self.own.get_or_insert(first).get());
        let (packets, suspect) = (reading.packets.max(1) as f64, self.suspect.take());
        let deviation = (own.max(1.0 / packets) / packets).sqrt();
        if loss - own <= (deviation * DEVIATIONS).max(LEAST_NEWS.get()) {
            // Else a policer could be overrun by a little more with each report.
            if loss < own || (may_be_own && limit != Some(Sign::Policer)) {
                let weight = packets / (packets + MEMORY);
                self.own = Some(Share::new(own + (loss - own) * weight));
            }
            return Loss::Usual;
        }
        let is_aftermath = drained.is_some_and(|at| reading.midpoint() < at + AFTERMATH);
        if !is_queued && (reading.start != Start::Clear || is_aftermath) {
            self.suspect = suspect;
            return Loss::Answered;
        }
        let is_unmoved = |before: Share| (1.0 / UNMOVED..UNMOVED).contains(&(loss / before.get()));
        match suspect {
            _ if !may_be_own => {}
            Some((before, rate_before)) if is_unmoved(before) => {
                self.own = Some(Share::new(loss.midpoint(before.get())));
                return Loss::Random { rate_before };
            }
            _ => self.suspect = Some((reading.loss, rate)),
        }
        Loss::Overload
    }
}
