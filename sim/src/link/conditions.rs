//! What a link does to packets.

use serde::Deserialize;
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, mbps, millis};

use super::{Aqm, EcnFault, EcnSignal, Stalls};
use crate::settings::settings;

/// The rate of a link that sets none, and the most that one may set.
pub(crate) const FASTEST: Bitrate = mbps(10_000.0);

settings! {
    /// The state of one direction of a path. Unless set: no bottleneck, 50 ms of delay, no faults.
    Conditions => LinkState {
        /// The bottleneck's rate. Zero is an outage.
        rate: Bitrate = FASTEST,
        /// Where the bottleneck's queue drops arriving packets. Zero with a `burst` is a policer.
        queue: QueueLimit = QueueLimit::Time(millis(300)),
        /// Whether a call's sender learns that a queue which nothing manages is full.
        overflow: Overflow = Overflow::Drop,
        /// What manages the queue, within that limit. It cannot change during a call.
        /// Bunches, holds and stalls lie behind the queue, which does not see the delay that they add.
        aqm: Aqm = Aqm::None,
        /// Whether a managed queue marks the packets that allow it.
        ecn: EcnSignal = EcnSignal::Mark,
        /// How the path mangles ECN.
        ecn_fault: EcnFault = EcnFault::None,
        /// Unused capacity is saved up to this size, as by a token bucket.
        burst: DataSize = DataSize::ZERO,
        /// Packets leave the bottleneck in bunches, with a gap between these two bounds.
        bunches: [TimeDelta; 2] = [TimeDelta::ZERO; 2],
        /// The travel time behind the bottleneck.
        delay: TimeDelta = millis(50),
        /// Adds |N(0, jitter)| of delay, clipped at three deviations, and keeps the order.
        jitter: TimeDelta = TimeDelta::ZERO,
        /// The share of packets lost behind the bottleneck.
        loss: Share = Share::ZERO,
        /// The mean number of packets lost in a row. At 1, losses are independent.
        loss_run: f64 = 1.0,
        /// A radio channel on which one bad bit loses the packet.
        bit_errors: BitErrors = BitErrors::default(),
        /// The share of packets that are held back, so that later ones overtake them.
        reorder: Share = Share::ZERO,
        /// How long those are held back.
        reorder_by: TimeDelta = millis(10),
        /// The share of packets that arrive twice.
        duplicate: Share = Share::ZERO,
        /// Packets are kept behind the bottleneck, and all released when this ends.
        hold: bool = false,
        /// Short holds that come again and again, at times that follow from the seed alone.
        stalls: Stalls = Stalls::default(),
    }
}

/// What a full queue does with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Overflow {
    /// It drops it unseen, as a router does.
    Drop,
    /// It is on the sender's own host, whose socket refuses the packet.
    Refuse,
}

/// The size of a bottleneck's queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "toml::Value")]
#[non_exhaustive]
pub enum QueueLimit {
    /// What the current rate, or a trace's mean rate, carries in this time.
    Time(TimeDelta),
    /// A fixed size.
    Size(DataSize),
}

impl TryFrom<toml::Value> for QueueLimit {
    type Error = &'static str;

    fn try_from(value: toml::Value) -> Result<Self, Self::Error> {
        let limit = match &value {
            toml::Value::Integer(0) => Some(Self::Size(DataSize::ZERO)),
            toml::Value::String(text) if text.ends_with('B') => text.parse().ok().map(Self::Size),
            toml::Value::String(text) => text.parse().ok().map(Self::Time),
            _ => None,
        };
        limit.ok_or("a queue is a duration such as \"300ms\" or a size such as \"64kB\"")
    }
}

/// A channel that draws a new bit error rate at fixed intervals.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BitErrors {
    pub(crate) every: TimeDelta,
    /// Each bit error rate with its probability.
    pub(crate) rates: Vec<[Share; 2]>,
}

impl BitErrors {
    /// Draws `every` so often from pairs of a bit error rate and its probability.
    pub fn new(every: TimeDelta, rates: impl Into<Vec<[Share; 2]>>) -> Self {
        let rates = rates.into();
        Self { every, rates }
    }
}
