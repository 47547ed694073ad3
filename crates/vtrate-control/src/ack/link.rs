//! What arrival times say about the bottleneck.

use vtrate_units::{Bitrate, TimeDelta, kbps, millis, secs};

use super::backlog::Settled;
use super::report::Arrival;
use crate::throughput::{Throughput, decay};

/// The memory of the quick measure of capacity.
const QUICK: TimeDelta = millis(110);
/// The longest memory of the steady measure of capacity.
const STEADY: TimeDelta = millis(1000);
/// The steady measure starts over when the quick one differs from it by this factor,
const CHANGE: f64 = 1.23;
/// and its memory then grows by this share of the time that passes.
const SETTLE: f64 = 0.3;
/// The memory of the service rate.
const SERVICE: TimeDelta = millis(130);
/// The memory of the carried rate.
const CARRIED: TimeDelta = millis(200);
/// The memory of the usual rate.
const USUAL: TimeDelta = secs(3);
/// How slowly the proven rate falls to what is carried.
const PROVEN: TimeDelta = secs(4);
/// A packet that takes this long, on top of `SLOWDOWN` times its due, met a link that stood still.
const STALL: TimeDelta = millis(30);
const SLOWDOWN: f64 = 4.0;
/// A stall that is this much longer still is a stop: more than other flows' bursts explain.
const STOP: TimeDelta = millis(40);
/// The most of a stall that counts against the service rate.
const LONGEST_STALL: TimeDelta = millis(300);
/// The most of a silence that counts against the carried rate.
const LONGEST_SILENCE: TimeDelta = millis(500);
/// A packet lost next to one that queued for this long found the queue full.
const FULL_QUEUE: TimeDelta = millis(50);
/// A packet that left this long after its turn was held up by the sender's own timer.
const LATE_TIMER: TimeDelta = millis(3);
/// Jitter is averaged over this many bursts, each counting for at most `MOST_JITTER`.
const JITTER_BURSTS: f64 = 64.0;
const MOST_JITTER: TimeDelta = millis(20);
/// Each this much jitter makes the quick memories longer by their own length.
const NOISY: TimeDelta = millis(16);
/// Service under this share of the capacity, `CALM` after any stop, shows other flows.
const SHARED: f64 = 0.8;
const CALM: TimeDelta = secs(2);
/// Keeps the capacity from zero, where no pacing could show a rise.
const LEAST_CAPACITY: Bitrate = kbps(1.0);

/// What the packets of one report add to each measure.
#[derive(Debug, Default)]
struct Samples {
    /// Packets that followed another of their burst.
    packet_pair: Throughput,
    /// The others.
    lone: Throughput,
    service: Throughput,
    carried: Throughput,
    stalled: bool,
    stopped: bool,
}

#[derive(Debug)]
pub(super) struct Link {
    quick: Throughput,
    steady: Throughput,
    packet_pair: Throughput,
    service: Throughput,
    carried: Throughput,
    usual: Throughput,
    capacity: Bitrate,
    proven: Bitrate,
    since_change: TimeDelta,
    since_pair: TimeDelta,
    since_stall: TimeDelta,
    since_stop: TimeDelta,
    /// The newest packet that arrived.
    previous: Option<Arrival>,
    jitter: TimeDelta,
    /// The queue delay at the start of the last burst.
    last_queue: TimeDelta,
}

impl Link {
    pub(super) fn new(rate: Bitrate) -> Self {
        Self {
            quick: Throughput::default(),
            steady: Throughput::default(),
            packet_pair: Throughput::default(),
            service: Throughput::default(),
            carried: Throughput::default(),
            usual: Throughput::default(),
            capacity: rate.max(LEAST_CAPACITY),
            proven: rate,
            since_change: TimeDelta::ZERO,
            since_pair: TimeDelta::ZERO,
            since_stall: TimeDelta::MAX,
            since_stop: TimeDelta::MAX,
            previous: None,
            jitter: TimeDelta::ZERO,
            last_queue: TimeDelta::ZERO,
        }
    }

    /// A calm link with these measures.
    #[cfg(test)]
    pub(super) fn measured(capacity: Bitrate, service: Bitrate, usual: Bitrate) -> Self {
        let of = |rate: Bitrate| Throughput {
            size: rate * secs(1),
            time: secs(1),
        };
        Self {
            service: of(service),
            usual: of(usual),
            ..Self::new(capacity)
        }
    }

    /// The rate at which the link passes a burst, up to the rate at which bursts are sent.
    pub(super) fn capacity(&self) -> Bitrate {
        self.capacity
    }

    /// The capacity by packet pairs alone. Unlike single packets, they show it in a shared queue too.
    pub(super) fn packet_pair(&self) -> Bitrate {
        self.packet_pair.rate().unwrap_or(self.capacity)
    }

    /// The rate at which this call's packets leave the queue while it has any there. On a shared
    /// link that is less than the capacity.
    pub(super) fn service(&self) -> Bitrate {
        self.service
            .rate()
            .unwrap_or(self.capacity)
            .min(self.capacity)
    }

    /// The rate that has crossed the bottleneck, over seconds.
    pub(super) fn usual(&self) -> Bitrate {
        self.usual.rate().unwrap_or(self.proven)
    }

    /// The highest rate that has crossed the bottleneck of late.
    pub(super) fn proven(&self) -> Bitrate {
        self.proven
    }

    /// For how long the link has run without standing still; zero if the last report showed it to.
    pub(super) fn since_stall(&self) -> TimeDelta {
        self.since_stall
    }

    /// How much the delay changes from one burst to the next, on average.
    pub(super) fn jitter(&self) -> TimeDelta {
        self.jitter
    }

    /// Whether a queue would be other flows': it passes bursts much faster than it serves this call.
    pub(super) fn is_shared(&self) -> bool {
        self.service() < self.packet_pair() * SHARED && self.is_calm()
    }

    /// Whether the last stop is seconds ago.
    pub(super) fn is_calm(&self) -> bool {
        self.since_stop > CALM
    }

    /// Takes each arrival with what is known from its sending.
    pub(super) fn on_report(
        &mut self,
        arrivals: impl Iterator<Item = (Arrival, Settled)>,
        base: TimeDelta,
        pacing: Bitrate,
    ) {
        let mut samples = Samples::default();
        for (arrival, settled) in arrivals {
            // A straggler has been counted as missing.
            if self
                .previous
                .is_some_and(|newer| newer.sent.id > arrival.sent.id)
            {
                continue;
            }
            if let Some(before) = self.previous.replace(arrival) {
                self.sample(&mut samples, [before, arrival], settled, base, pacing);
            }
        }
        let elapsed = samples.carried.time.max(TimeDelta::ZERO);
        let since = |last, now: bool| if now { TimeDelta::ZERO } else { last + elapsed };
        self.since_stall = since(self.since_stall, samples.stalled);
        self.since_stop = since(self.since_stop, samples.stopped);
        self.since_pair = since(self.since_pair, !samples.packet_pair.size.is_zero());
        self.service
            .blend(decay(elapsed, self.stretched(SERVICE)), samples.service);
        self.carried.blend(decay(elapsed, CARRIED), samples.carried);
        if self.since_pair.is_zero() {
            self.packet_pair
                .blend(decay(elapsed, STEADY), samples.packet_pair);
        }
        self.usual.blend(decay(elapsed, USUAL), samples.carried);
        if self.carried.time > CARRIED / 2.0 {
            let carried = self.carried.rate().unwrap_or_default();
            self.proven = (self.proven * decay(elapsed, PROVEN)).max(carried);
        }
        let sample = if self.since_pair > QUICK {
            samples.lone
        } else {
            samples.packet_pair
        };
        self.measure_capacity(elapsed, sample, pacing);
    }

    fn sample(
        &mut self,
        samples: &mut Samples,
        [previous, arrival]: [Arrival; 2],
        Settled { missing, audio, .. }: Settled,
        base: TimeDelta,
        pacing: Bitrate,
    ) {
        let (before, sent) = (previous.sent, arrival.sent);
        let spacing = arrival.at - previous.at;
        let queue = arrival.delay() - base;
        if sent.burst != before.burst {
            let change = (queue - std::mem::replace(&mut self.last_queue, queue)).abs();
            self.jitter += (change.min(MOST_JITTER) - self.jitter) / JITTER_BURSTS;
        }
        let busy = spacing.min(queue);
        let queued_behind = spacing < queue;
        let size = sent.size + audio;
        // A loss behind a short queue happened elsewhere, so the bottleneck carried the packet.
        let overflowed = queue > FULL_QUEUE;
        let passed = if overflowed || spacing > LONGEST_SILENCE {
            size
        } else {
            size + missing
        };
        samples.carried.add(passed, spacing.min(LONGEST_SILENCE));
        let longest = STALL + (size + missing) / self.capacity * SLOWDOWN;
        samples.stalled |= busy > longest;
        samples.stopped |= busy > longest + STOP;
        if missing.is_zero() || overflowed {
            let served = if queued_behind { size } else { sent.size };
            samples
                .service
                .add(served, busy.min(longest + LONGEST_STALL));
        }
        if !missing.is_zero() {
            return;
        }
        let on_time = sent.at - before.at < (before.size + audio) / pacing * 2.0 + LATE_TIMER;
        if sent.burst == before.burst && (on_time || queued_behind) {
            samples.packet_pair.add(size, spacing.min(longest));
        } else if queued_behind {
            samples.lone.add(size, spacing.min(longest));
        } else {
            // It had the link to itself, so nothing speaks against a faster one.
            samples.lone.add(sent.size, sent.size / pacing);
        }
    }

    fn stretched(&self, memory: TimeDelta) -> TimeDelta {
        memory * (1.0 + self.jitter / NOISY)
    }

    fn measure_capacity(&mut self, elapsed: TimeDelta, sample: Throughput, pacing: Bitrate) {
        self.since_change += elapsed;
        let quick_memory = self.stretched(QUICK);
        let memory = (quick_memory / 2.0 + self.since_change * SETTLE).min(STEADY);
        self.quick.blend(decay(elapsed, quick_memory), sample);
        self.steady.blend(decay(elapsed, memory), sample);
        let (Some(quick), Some(mut steady)) = (self.quick.rate(), self.steady.rate()) else {
            return;
        };
        if quick > steady * CHANGE || steady > quick * CHANGE {
            (self.steady, steady, self.since_change) = (self.quick, quick, TimeDelta::ZERO);
        }
        self.capacity = steady.min(pacing).max(LEAST_CAPACITY);
    }
}

#[cfg(test)]
mod tests;
