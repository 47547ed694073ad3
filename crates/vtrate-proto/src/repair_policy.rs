//! How a video stream deals with loss. Its sender and its receiver go by the same rules.

use vtrate_units::{TimeDelta, millis};

use crate::config::{Config, LossHandling, MirrorVersion, Repair};
use crate::context::Context;

/// After a burst of losses, repairs wait about this long for later frames to pay for them.
const BUDGET_WAIT: TimeDelta = millis(160);

#[derive(Clone, Copy, Debug)]
pub(crate) struct RepairPolicy {
    pub(crate) repair: Repair,
    on_loss: LossHandling,
    max_playout_delay: TimeDelta,
}

impl RepairPolicy {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            repair: config.repair,
            on_loss: config.video.on_loss,
            max_playout_delay: config.max_playout_delay,
        }
    }

    /// The mirrored concealment that this end offers.
    pub(crate) fn mirror_version(self) -> Option<MirrorVersion> {
        match self.on_loss {
            LossHandling::Mirror(version) => Some(version),
            LossHandling::Freeze | LossHandling::Conceal => None,
        }
    }

    /// Whether the peer offers the same.
    pub(crate) fn mirrors(self, cx: &Context) -> bool {
        (self.mirror_version()).is_some_and(|own| cx.peer.and_then(|peer| peer.mirror) == Some(own))
    }

    /// Whether a frame that stays incomplete is decoded all the same.
    pub(crate) fn conceals(self, cx: &Context) -> bool {
        self.on_loss == LossHandling::Conceal || self.mirrors(cx)
    }

    /// How long after the next frame a mirrored frame can still be repaired.
    pub(crate) fn mirror_patience(self, cx: &Context) -> TimeDelta {
        (cx.repair_round() * 2.0 + BUDGET_WAIT).min(self.max_playout_delay)
    }
}
