//! The settings of the undershoot.

use std::num::NonZeroU8;

use vtrate_undershoot::EarlyExits;
use vtrate_units::{TimeDelta, millis};

/// A round trip this near its base shows no queue: it is a packet's time at 1 Mbit/s.
const DRAINED: TimeDelta = millis(10);

/// How a sender that follows requests drains the queue after a drop. Start from the default.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct UndershootConfig {
    /// What ends an undershoot before its backlog is known to be gone. The default is a round trip
    /// within 10 ms of its base. The send queue counts only if frames waited in it at the drop.
    pub exits: EarlyExits,
    /// In how many equal steps the rate returns to the request. The default is one, which drains
    /// the soonest.
    pub steps: NonZeroU8,
}

impl Default for UndershootConfig {
    fn default() -> Self {
        Self {
            exits: EarlyExits::default().on_rtt(DRAINED),
            steps: NonZeroU8::MIN,
        }
    }
}
