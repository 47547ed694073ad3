//! Whether the reports on the audio show more than the link carries.

use vtrate_units::{Share, TimeDelta, Timestamp, millis, percent, secs};

use super::delivery::Reading;

/// A trip this much longer has met a queue. Less may be jitter, or the wait for the next report.
const QUEUE: TimeDelta = millis(80);
/// Nobody can talk through a queue of this length (ITU-T G.114), however slowly it has grown.
const LONG_QUEUE: TimeDelta = millis(400);
/// Shares of the time by which a queue grows. Under the first it stands, but for the error of a
/// reading. Under the second it may be a TCP flow's.
pub(super) const GROWTH: [f64; 2] = [0.03, 0.08];
/// One report must do if they are this far apart. Closer ones confirm each other.
const RARE: TimeDelta = secs(2);
/// For how long a slow growth is put down to the flow that was last found to hold the queue.
const FOREIGN_MEMORY: TimeDelta = secs(60);
/// Loss is judged over at least this many packets, of which one is 2%.
const LOSS_PACKETS: u64 = 50;
/// This much over the link's own loss is overload: where GCC begins to back off.
pub(super) const HEAVY_LOSS: Share = percent(10.0);
/// The link's own loss follows lower figures by this share, so that chance does not lower it.
const OWN_LOSS_GAIN: f64 = 1.0 / 32.0;

/// Watches the round trips.
#[derive(Debug, Default)]
pub(super) struct QueueWatch {
    /// The shortest of the route, and that since the last cut.
    base: Option<TimeDelta>,
    low: Option<TimeDelta>,
    foreign_until: Option<Timestamp>,
}

impl QueueWatch {
    /// Returns whether a queue is filling, or is full.
    pub(super) fn judge(&mut self, now: Timestamp, reading: &Reading) -> bool {
        let Reading {
            trip, span, rise, ..
        } = *reading;
        let lower =
            |least: &mut Option<TimeDelta>| *least.insert(least.map_or(trip, |it| it.min(trip)));
        let (is_long, low) = (
            trip - lower(&mut self.base) > LONG_QUEUE,
            lower(&mut self.low),
        );
        let has_risen = trip - low > QUEUE && (span >= RARE || trip - rise - low > QUEUE);
        let is_filling = match self.foreign_until.is_some_and(|until| now < until) {
            true => rise / span > GROWTH[1],
            false => rise / span > GROWTH[0] || is_long,
        };
        // A full queue may still have room for the audio's small packets.
        let overflows = is_long && reading.video_loss >= HEAVY_LOSS;
        has_risen && is_filling || overflows
    }

    /// The queue on a trip, unless it is too short to tell.
    pub(super) fn queue(&self, trip: TimeDelta) -> Option<TimeDelta> {
        Some(trip - self.base?).filter(|queue| *queue > QUEUE)
    }

    pub(super) fn on_cut(&mut self, trip: TimeDelta) {
        self.low = Some(trip);
    }

    /// The queue is another flow's, or the route is longer.
    pub(super) fn on_foreign(&mut self, now: Timestamp, trip: TimeDelta) {
        (self.base, self.low) = (Some(trip), Some(trip));
        self.foreign_until = Some(now + FOREIGN_MEMORY);
    }
}

/// Watches the audio's losses.
#[derive(Debug, Default)]
pub(super) struct LossWatch {
    /// The packets and losses that are not judged yet.
    counted: (u64, u64),
    latest: Share,
    /// The loss that a lower rate has not cured.
    own: Share,
}

impl LossWatch {
    /// Gives the lesser of the last two figures and the last, when there is a new one.
    pub(super) fn count(&mut self, reading: &Reading) -> Option<(Share, Share)> {
        let (packets, lost) = (
            self.counted.0 + reading.packets,
            self.counted.1 + reading.lost,
        );
        if packets < LOSS_PACKETS {
            self.counted = (packets, lost);
            return None;
        }
        let loss = Share::of(lost, packets);
        let lesser = Share::new(loss.get().min(self.latest.get()));
        let better = (self.own.get() - loss.get()).max(0.0);
        self.own = Share::new(self.own.get() - better * OWN_LOSS_GAIN);
        (self.counted, self.latest) = ((0, 0), loss);
        Some((lesser, loss))
    }

    /// What the link's own loss does not explain.
    pub(super) fn excess(&self, loss: Share) -> Share {
        Share::new(loss.get() - self.own.get())
    }

    pub(super) fn on_uncured(&mut self, loss: Share) {
        self.own = loss;
    }
}
