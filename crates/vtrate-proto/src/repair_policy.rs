//! How a video stream deals with loss. Its sender and its receiver go by the same rules.

use vtrate_control::Tradeoff;
use vtrate_units::{TimeDelta, millis};

use crate::config::{Config, FlexFecConfig, LossHandling, MirrorVersion, Parity, Repair};
use crate::context::Context;

/// After a burst of losses, repairs wait about this long for later frames to pay for them.
const BUDGET_WAIT: TimeDelta = millis(160);
/// A call that favours delay conceals before the wait becomes a freeze. At 5% loss in runs of three
/// that leaves a quarter of the frozen time, and costs 0.9 dB.
const HURRIED_WAIT: TimeDelta = millis(130);

/// The kinds of parity.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Code {
    /// That of `vtrate-fec`.
    Own,
    FlexFec(FlexFecConfig),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct RepairPolicy {
    pub(crate) repair: Repair,
    parity: Parity,
    flexfec: Option<FlexFecConfig>,
    tradeoff: Tradeoff,
    on_loss: LossHandling,
    max_playout_delay: TimeDelta,
}

impl RepairPolicy {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            repair: config.repair,
            parity: config.parity,
            flexfec: config.video.flexfec,
            tradeoff: config.tradeoff,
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

    /// Whether the viewer keeps the last good picture up in place of a smeared one. That is the part of
    /// scheme 3 that a viewer sees, so the settings that leave that scheme or all repair out do not.
    pub(crate) fn holds_stills(self) -> bool {
        matches!(self.repair, Repair::Adaptive | Repair::Nack)
    }

    /// How long after the next frame a mirrored frame can still be repaired.
    pub(crate) fn mirror_patience(self, cx: &Context) -> TimeDelta {
        let patience = (cx.repair_round() * 2.0 + BUDGET_WAIT).min(self.max_playout_delay);
        match self.tradeoff == Tradeoff::Delay {
            true => patience.min(HURRIED_WAIT),
            false => patience,
        }
    }

    /// The stronger kind of parity that both ends allow.
    pub(crate) fn code(self, cx: &Context) -> Option<Code> {
        let own = cx.peer_parity().map(|_| Code::Own);
        (own.or(self.flexfec.map(Code::FlexFec))).filter(|_| self.parity != Parity::Off)
    }

    pub(crate) fn flexfec(self, cx: &Context) -> Option<FlexFecConfig> {
        match self.code(cx)? {
            Code::FlexFec(config) => Some(config),
            Code::Own => None,
        }
    }
}
