//! A controller that does not adapt.

use vtrate_units::{Bitrate, Timestamp};

use crate::controller::{Controller, SenderState};
use crate::decision::{Decision, Reason};
use crate::observation::Observation;

/// Sends at one rate whatever happens. It is for a link that is reserved for the call: on a shared
/// one it does not yield.
#[derive(Clone, Copy, Debug)]
pub struct FixedRate(Bitrate);

impl FixedRate {
    /// Sends at `rate`, as far as the app's maximum and the peer's limit allow.
    pub fn new(rate: Bitrate) -> Self {
        Self(rate)
    }
}

impl Controller for FixedRate {
    fn observe(&mut self, _: Timestamp, _: &Observation<'_>) {}

    fn decide(&mut self, _: Timestamp, _: &SenderState) -> Decision {
        Decision::new(self.0, Reason::Steady)
    }
}
