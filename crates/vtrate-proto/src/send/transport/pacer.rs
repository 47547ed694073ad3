//! When the next packet may leave.

use std::collections::VecDeque;

use vtrate_control::{Decision, PacketId, Probe};
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis};

use crate::config::RateLimits;

/// Further probes are ignored while this many wait.
const MAX_PROBES: usize = 4;
/// A timer that fires late is made up for by this much, so that coarse timers cost no rate.
const CATCH_UP: TimeDelta = millis(3);
/// Padding looks this far back at what else was sent.
const PADDING_MEMORY: TimeDelta = millis(500);

#[derive(Debug)]
pub(in crate::send) struct Pacer {
    rate: Bitrate,
    /// The next packet may leave once `owed` has been paced out from `since` on.
    since: Timestamp,
    owed: DataSize,
    /// Each holds what is left of it. The first is running.
    probes: VecDeque<Probe>,
    padding_rate: Bitrate,
    padding_at: Timestamp,
    /// The first packet of the latest burst, and whether a packet is waiting to join it.
    burst: PacketId,
    backlogged: bool,
    /// Video that would be ready within `batch_window` of `since` leaves at once.
    batch_window: TimeDelta,
}

impl Pacer {
    pub(super) fn new(now: Timestamp, rate: Bitrate, batch_window: TimeDelta) -> Self {
        Self {
            rate,
            since: now,
            owed: DataSize::ZERO,
            probes: VecDeque::new(),
            padding_rate: Bitrate::ZERO,
            padding_at: now,
            burst: PacketId(0),
            backlogged: false,
            batch_window,
        }
    }

    pub(super) fn follow(&mut self, decision: &Decision) {
        (self.rate, self.padding_rate) = (decision.pacing, decision.padding);
        if let Some(probe) = decision.probe.filter(|_| self.probes.len() < MAX_PROBES) {
            self.probes.push_back(probe);
        }
    }

    /// Sends nothing of its own accord until the next decision.
    pub(super) fn stop_filling(&mut self) {
        self.probes.clear();
        self.padding_rate = Bitrate::ZERO;
    }

    pub(in crate::send) fn rate(&self) -> Bitrate {
        let rate = self.probes.front().map_or(self.rate, |probe| probe.rate);
        rate.clamp(RateLimits::LOWEST, RateLimits::HIGHEST * 4.0)
    }

    /// When waiting video may leave. A probe keeps its spacing.
    pub(in crate::send) fn video_due(&self) -> Timestamp {
        let ready = self.ready_at();
        let joins_batch = self.probes.is_empty() && ready - self.since <= self.batch_window;
        if joins_batch { self.since } else { ready }
    }

    fn ready_at(&self) -> Timestamp {
        self.since + self.owed / self.rate()
    }

    /// When to send padding, if nothing else is waiting by then.
    pub(in crate::send) fn padding_due(&self) -> Option<Timestamp> {
        if !self.probes.is_empty() {
            return Some(self.ready_at());
        }
        (!self.padding_rate.is_zero()).then(|| self.ready_at().max(self.padding_at))
    }

    /// What each remaining packet of the running probe must carry.
    pub(super) fn probe_rest(&self) -> Option<DataSize> {
        (self.probes.front()).map(|probe| probe.size / f64::from(probe.packets.max(1)))
    }

    /// Notes whether a packet has to wait for the pacer.
    pub(in crate::send) fn set_backlogged(&mut self, waiting: bool) {
        self.backlogged = waiting || !self.probes.is_empty();
    }

    /// Books a packet, and returns its burst and its probe. Audio may leave before its turn.
    pub(super) fn on_sent(
        &mut self,
        now: Timestamp,
        id: PacketId,
        size: DataSize,
    ) -> (PacketId, Option<u32>) {
        let ready = self.ready_at();
        if !self.backlogged {
            self.burst = id;
        }
        if now < ready {
            // Audio above the pacing rate must not run up a debt that starves the video for good.
            self.owed = (self.owed + size).min(
                self.owed
                    .max(self.rate() * (now - self.since + PADDING_MEMORY)),
            );
        } else if self.backlogged {
            (self.since, self.owed) = (ready.max(now - CATCH_UP), size);
        } else {
            (self.since, self.owed) = (now, size);
        }
        let worth = (size / self.padding_rate).min(PADDING_MEMORY);
        self.padding_at = match self.padding_rate {
            Bitrate::ZERO => now,
            _ => (self.padding_at.max(now - CATCH_UP) + worth).min(now + PADDING_MEMORY),
        };
        (self.burst, self.count_for_probe(size))
    }

    fn count_for_probe(&mut self, size: DataSize) -> Option<u32> {
        let probe = self.probes.front_mut()?;
        (probe.size, probe.packets) = (probe.size - size, probe.packets.saturating_sub(1));
        let id = probe.id;
        if probe.size.is_zero() && probe.packets == 0 {
            self.probes.pop_front();
        }
        Some(id)
    }
}
