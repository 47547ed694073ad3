//! The rates at which the bottleneck serves the call, and whether it stalls or is shared.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis, secs};

use super::capacity::Capacity;
use super::noise::Noise;
use super::queue::least_queue;
use super::report::Pair;
use crate::throughput::{Throughput, decay};

/// The service is averaged over about four frames, since the backlog of the next rests on it.
const SERVICE: TimeDelta = millis(130);
/// What is carried is averaged over six frames, so that one large frame proves nothing;
const CARRIED: TimeDelta = millis(200);
/// over half a second, so that a rush after a stall does not pass for capacity;
const RECENT: TimeDelta = millis(500);
/// and over seconds, which an undershoot hardly moves.
const USUAL: TimeDelta = secs(3);
/// A packet met a stall if it took this, which is more than a radio's turn,
const STALL: TimeDelta = millis(40);
/// plus this many times its own time. A drop that deep is followed over two reports.
const SLOWDOWN: f64 = 4.0;
/// Up to this many times its own time, a packet's wait is put down to the rate, and beyond that to the
/// link. On recorded links, 1 gives 6% more goodput and a picture that is 3% older.
const OWN_TIME: f64 = 2.0;
/// A stall this long is an outage, and the rest of it says nothing about the link after it.
const OUTAGE: TimeDelta = millis(500);
/// A link that has not stalled for this long is calm. A radio in trouble stalls more often.
const CALM: TimeDelta = secs(2);
/// A service under this share of the capacity is further off than the two measures' error.
const SHARED: f64 = 0.8;

#[derive(Debug)]
pub(super) struct Link {
    capacity: Capacity,
    service: Throughput,
    carried: Throughput,
    recent: Throughput,
    usual: Throughput,
    samples: Samples,
    since_stall: TimeDelta,
    own_wait: TimeDelta,
}

/// What the packets of the report that is being read add.
#[derive(Debug, Default)]
struct Samples {
    service: Throughput,
    carried: Throughput,
    /// The part of `carried` that did not arrive.
    missing: DataSize,
    stalled: bool,
}

impl Link {
    pub(super) fn new(capacity: Bitrate) -> Self {
        Self {
            capacity: Capacity::new(Timestamp::ZERO, capacity),
            service: Throughput::default(),
            carried: Throughput::default(),
            recent: Throughput::default(),
            usual: Throughput::default(),
            samples: Samples::default(),
            since_stall: CALM,
            own_wait: TimeDelta::ZERO,
        }
    }

    /// Forgets the rates, and takes `capacity` for the link's from `now` on.
    pub(super) fn restart(&mut self, now: Timestamp, capacity: Bitrate) {
        *self = Self {
            capacity: Capacity::new(now, capacity),
            ..Self::new(capacity)
        };
    }

    /// The rate at which the link passes a burst, up to the rate at which bursts are sent.
    pub(super) fn capacity(&self) -> Bitrate {
        self.capacity.rate()
    }

    pub(super) fn is_measured(&self) -> bool {
        self.capacity.is_measured()
    }

    /// The rate at which this call's packets leave the queue while it has any there.
    pub(super) fn service(&self) -> Bitrate {
        (self.service.rate()).map_or(self.capacity(), |rate| rate.min(self.capacity()))
    }

    /// The rate that has crossed the bottleneck in the last few frames.
    pub(super) fn carried(&self) -> Bitrate {
        self.carried.size / self.carried.time.max(CARRIED / 2.0)
    }

    /// The same over seconds.
    pub(super) fn usual(&self) -> Bitrate {
        self.usual.rate().unwrap_or(self.capacity())
    }

    /// How long the newest packet waited behind the call's own, as opposed to a stall.
    pub(super) fn own_wait(&self) -> TimeDelta {
        self.own_wait
    }

    /// Whether it passes bursts much faster than it serves the call, for stalls or other flows.
    pub(super) fn has_gaps(&self) -> bool {
        self.service() < self.capacity() * SHARED
    }

    pub(super) fn is_calm(&self) -> bool {
        self.since_stall >= CALM
    }

    pub(super) fn is_shared(&self) -> bool {
        self.has_gaps() && self.is_calm()
    }

    /// `allowance` is the delay that noise may explain.
    pub(super) fn on_pair(&mut self, pair: &Pair, allowance: TimeDelta, pacing: Bitrate) {
        let (spacing, gap, queue) = (pair.spacing(), pair.gap(), pair.queue);
        let (size, missing) = (pair.size(), pair.settled.missing);
        let due = (size + missing) / self.capacity();
        let longest = STALL + due * SLOWDOWN;
        // A queue would have grown before it dropped a packet, so the bottleneck carried those too.
        let passed = if spacing > OUTAGE {
            size
        } else {
            size + missing
        };
        self.samples.carried.add(passed, spacing.min(OUTAGE));
        self.samples.missing += passed - size;
        // Only a plain stall ends the calm: another flow's burst can take as long as a short one.
        self.samples.stalled |= spacing - gap - allowance > longest * 2.0;
        let ahead = self.own_wait * (1.0 - gap / queue).max(0.0);
        self.own_wait = queue.min(ahead + spacing.min(due * OWN_TIME));
        if missing.is_zero() {
            let served = if pair.is_queued() {
                size
            } else {
                pair.later.sent.size
            };
            let busy = spacing.min(queue).min((queue - allowance).max(due));
            self.samples.service.add(served, busy.min(longest + OUTAGE));
            self.capacity.on_pair(pair, longest, pacing);
        }
    }

    /// Ends a report whose packets all waited for at least `queue`.
    pub(super) fn on_report(&mut self, queue: TimeDelta, noise: &Noise, pacing: Bitrate) {
        let has_room = queue <= least_queue(self.usual());
        let samples = std::mem::take(&mut self.samples);
        let elapsed = samples.carried.time.max(TimeDelta::ZERO);
        self.since_stall = if samples.stalled {
            TimeDelta::ZERO
        } else {
            self.since_stall + elapsed
        };
        let stretch = noise.stretch();
        (self.service).blend(decay(elapsed, SERVICE * stretch), samples.service);
        self.carried.blend(decay(elapsed, CARRIED), samples.carried);
        // Lost packets prove no room, or an overflow that noise hides would feed itself.
        let arrived = Throughput {
            size: samples.carried.size - samples.missing,
            ..samples.carried
        };
        self.recent.blend(decay(elapsed, RECENT), arrived);
        self.usual.blend(decay(elapsed, USUAL), samples.carried);
        if !has_room && self.carried.rate() < self.recent.rate() {
            // What it carried before a drop says nothing about its room after it.
            self.recent = self.carried;
        }
        let least = self
            .recent
            .rate()
            .filter(|_| has_room)
            .map(|it| it * noise.room());
        self.capacity.on_report(elapsed, stretch, least, pacing);
    }
}
