//! What takes packets from a bottleneck's queue at the link's rate.

use std::sync::Arc;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp};

use super::conditions::{LinkState, QueueLimit};
use super::{Capacity, Schedule};
use crate::random::Random;

/// A packet's way through the bottleneck.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Passage {
    pub(crate) size: DataSize,
    pub(crate) entered: Timestamp,
    /// Leaves out the time that the packet's own bits took.
    pub(crate) waited: TimeDelta,
    pub(crate) left: Timestamp,
}

#[derive(Debug)]
pub(super) struct Server {
    pub(super) capacity: Arc<Capacity>,
    /// What a queue limit in time refers to, if not to the current rate.
    mean_rate: Option<Bitrate>,
    /// How far up the capacity curve everything is used or has expired.
    spent: f64,
    last_left: Timestamp,
    next_bunch: Timestamp,
    random: Random,
}

impl Server {
    pub(super) fn new(schedule: &Schedule, random: Random) -> Self {
        Self {
            capacity: schedule.capacity.clone(),
            mean_rate: schedule.mean_rate,
            spent: f64::NEG_INFINITY,
            last_left: Timestamp::ZERO,
            next_bunch: Timestamp::ZERO,
            random,
        }
    }

    /// Runs at `rate` from `now` on. Returns how far that moves every place on the capacity curve.
    pub(super) fn set_rate(&mut self, now: Timestamp, rate: Bitrate) -> f64 {
        let mut capacity = Capacity::default();
        capacity.set_rate(Timestamp::ZERO, rate);
        let shift = capacity.bits_before(now) - self.capacity.bits_before(now);
        (self.capacity, self.mean_rate) = (Arc::new(capacity), None);
        self.spent += shift;
        shift
    }

    /// The rate that the queue is sized for.
    pub(super) fn rate(&self, link: &LinkState) -> Bitrate {
        self.mean_rate.unwrap_or(link.rate)
    }

    pub(super) fn queue_limit(&self, link: &LinkState) -> DataSize {
        match link.queue {
            QueueLimit::Time(time) => self.rate(link) * time,
            QueueLimit::Size(size) => size,
        }
    }

    /// Where on the capacity curve a packet begins if it comes at `now`, and nothing else waits.
    pub(super) fn first_bit(&self, now: Timestamp, link: &LinkState) -> f64 {
        (self.capacity.bits_before(now) - link.burst.bits() as f64).max(self.spent)
    }

    /// When the packet that begins at `first_bit` gets its turn.
    pub(super) fn start_of(&self, first_bit: f64) -> Timestamp {
        self.capacity.time_of(first_bit + 0.01)
    }

    /// When the packet that begins at `first_bit` is through.
    pub(super) fn end_of(&self, first_bit: f64, size: DataSize) -> Timestamp {
        self.capacity.time_of(first_bit + size.bits() as f64)
    }

    /// Sends the packet that begins at `first_bit` and is through at `served`.
    pub(super) fn serve(
        &mut self,
        (first_bit, served): (f64, Timestamp),
        entered: Timestamp,
        size: DataSize,
        link: &LinkState,
    ) -> Passage {
        self.spent = first_bit + size.bits() as f64;
        // Waiting for tokens is waiting; being put on a wire is not.
        let started = match link.burst {
            DataSize::ZERO => self.start_of(first_bit).clamp(entered, served),
            _ => served,
        };
        let left = self.bunch(entered, served, link).max(self.last_left);
        self.last_left = left;
        Passage {
            size,
            entered,
            waited: (left - entered) - (served - started),
            left,
        }
    }

    /// The first bunch that leaves at or after `ready`.
    fn bunch(&mut self, now: Timestamp, ready: Timestamp, link: &LinkState) -> Timestamp {
        let [least, most] = link.bunches;
        if most.is_zero() {
            self.next_bunch = now;
            return ready;
        }
        // Across a long outage, drawing every gap would take long and tell nothing.
        self.next_bunch = self.next_bunch.max(ready - most * 1000.0);
        while self.next_bunch < ready {
            self.next_bunch += least + (most - least) * self.random.uniform();
        }
        self.next_bunch
    }
}
