//! Choosing a built-in controller.

use crate::ack::Tradeoff;
use crate::controller::Controller;
use crate::fallback::Fallback;
use crate::limits::RateLimits;
use crate::tmmbr::{AfterDrop, Sender, UndershootConfig};

/// The built-in rate controllers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ControllerKind {
    /// Follows per-packet feedback while the peer sends it, else TMMBR, else loss and RTT.
    #[default]
    #[doc(alias("TWCC", "send-side BWE"))]
    Ack,
    /// Follows the peer's TMMBR, and undershoots after a drop.
    Tmmbr,
    /// Follows the peer's TMMBR straight to the new rate: a baseline for `Tmmbr`.
    NoUndershoot,
}

/// The settings of a built-in controller. Start from the default.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ControllerConfig {
    /// Which one.
    pub kind: ControllerKind,
    /// The rates to send at, headers included.
    pub limits: RateLimits,
    /// The trade between delay and picture quality.
    pub tradeoff: Tradeoff,
    /// How the queue is drained after a lower request.
    pub undershoot: UndershootConfig,
}

impl ControllerConfig {
    /// A controller for one call.
    pub fn build(&self) -> Box<dyn Controller> {
        let undershoot = AfterDrop::Undershoot(self.undershoot);
        match self.kind {
            ControllerKind::Ack => Box::new(Fallback::new(self.limits, self.tradeoff, undershoot)),
            ControllerKind::Tmmbr => Box::new(Sender::new(self.limits, undershoot)),
            ControllerKind::NoUndershoot => Box::new(Sender::new(self.limits, AfterDrop::Follow)),
        }
    }
}
