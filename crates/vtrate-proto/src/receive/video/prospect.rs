//! Whether missing packets can be expected again, and whether they must be asked for.

use crate::announce::Resends;
use crate::config::{Feature, Repair};
use crate::context::Context;
use crate::receive::feedback::Feedback;

/// How a missing packet may come again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Prospect {
    /// It will not.
    None,
    /// The peer resends what is not acknowledged.
    Unasked,
    /// The same, but only in keyframes.
    UnaskedKeyframes,
    /// The same in all frames, but only until the next one begins.
    UntilNextFrame,
    /// The peer answers NACKs.
    OnNack,
    /// NACKs are sent, but the peer has never answered one.
    Doubtful,
}

impl Prospect {
    /// `repaired` is the number of resends that have arrived so far.
    pub(super) fn new(repair: Repair, repaired: u64, feedback: &Feedback, cx: &Context) -> Self {
        match cx.peer.map(|peer| peer.resends) {
            Some(Resends::Unacknowledged) if feedback.is_on() => Self::Unasked,
            Some(Resends::UnacknowledgedKeyframes) if feedback.is_on() => Self::UnaskedKeyframes,
            Some(Resends::UntilNextFrame) if feedback.is_on() => Self::UntilNextFrame,
            Some(Resends::Never) => Self::None,
            _ if !cx.has(Feature::Nack) || repair == Repair::None => Self::None,
            None if repaired == 0 => Self::Doubtful,
            _ => Self::OnNack,
        }
    }

    pub(super) fn needs_nacks(self) -> bool {
        matches!(self, Self::OnNack | Self::Doubtful)
    }
}
