//! What crossed one bottleneck.

use std::ops::Range;
use std::sync::Arc;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp};

use super::steps::Steps;
use super::{Bins, Histogram};
use crate::link::{Capacity, Fate, Schedule};
use crate::outcome::summary::Step;

/// Whose packet it is.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Sender {
    Call,
    /// The number of a connection.
    Tcp(usize),
    TcpReceiver,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct LinkBin {
    /// What left the bottleneck, TCP included.
    pub(crate) carried: DataSize,
    pub(crate) tcp: DataSize,
    /// How many connections had data on the link.
    pub(crate) connections: u32,
    /// The longest wait of a packet that entered.
    pub(crate) wait: Option<TimeDelta>,
}

#[derive(Debug)]
pub(crate) struct LinkLog {
    pub(crate) bins: Bins,
    pub(crate) series: Vec<LinkBin>,
    /// Of the calls' packets.
    pub(crate) waits: Histogram,
    capacity: Arc<Capacity>,
    steps: Steps,
    latest_wait: TimeDelta,
    /// For each connection, the first bin in which it has not been counted yet.
    uncounted: Vec<usize>,
}

impl LinkLog {
    pub(crate) fn new(link: &Schedule, bins: Bins, connections: usize, top_rate: Bitrate) -> Self {
        Self {
            bins,
            series: vec![LinkBin::default(); bins.count()],
            waits: Histogram::default(),
            capacity: link.capacity.clone(),
            steps: Steps::new(link, top_rate),
            latest_wait: TimeDelta::ZERO,
            uncounted: vec![0; connections],
        }
    }

    pub(crate) fn record(&mut self, sender: Sender, fate: Fate) {
        let (Fate::Lost(mut packet) | Fate::Delivered(mut packet)) = fate else {
            return;
        };
        // On a link that never comes back, the wait has no end.
        packet.waited = packet.waited.min(self.bins.end.since_origin());
        self.latest_wait = packet.waited;
        let Some(entered) = self.bins.index(packet.entered) else {
            return;
        };
        self.steps.record(&packet);
        let bin = &mut self.series[entered];
        bin.wait = bin.wait.max(Some(packet.waited));
        let left = self.bins.index(packet.left);
        if let Some(left) = left {
            self.series[left].carried += packet.size;
        }
        match (sender, left) {
            (Sender::Call, _) => self.waits.add(packet.waited),
            (Sender::Tcp(connection), Some(left)) => {
                self.series[left].tcp += packet.size;
                let first =
                    std::mem::replace(&mut self.uncounted[connection], left + 1).max(entered);
                self.series[first..left + 1]
                    .iter_mut()
                    .for_each(|bin| bin.connections += 1);
            }
            _ => {}
        }
    }

    pub(crate) fn capacity(&self, time: Range<Timestamp>) -> DataSize {
        self.capacity.between(time.start, time.end)
    }

    pub(crate) fn latest_wait(&self) -> TimeDelta {
        self.latest_wait
    }

    pub(crate) fn steps(&self, end: TimeDelta) -> Vec<Step> {
        self.steps.before(end)
    }
}
