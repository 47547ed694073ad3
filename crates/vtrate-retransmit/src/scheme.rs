//! The four schemes and the error rates that choose between them.

use vtrate_units::{Bitrate, Share, TimeDelta, kbps, millis, percent, secs};

/// How a capture's budget is spent. The source numbers them 0 to 3.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Scheme {
    /// 0: all of it on source bits. With mirrored concealment nothing is resent.
    #[default]
    SourceOnly,
    /// 1: part of it is kept for resends.
    Split,
    /// 2: two budgets are split together, and the next capture is skipped.
    DoubleInterval,
    /// 3: the capture is skipped, and its budget finishes earlier frames.
    RepairOnly,
}

impl Scheme {
    /// The scheme's number, 0 to 3.
    pub const fn number(self) -> u8 {
        self as u8
    }
}

/// Where the schemes begin and end. The default error rates are those of the published method.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Thresholds {
    pub(crate) split_from: Share,
    pub(crate) double_above: Share,
    pub(crate) repair_only_above: Share,
    pub(crate) repair_only_limit: TimeDelta,
    pub(crate) target_residual: Share,
    pub(crate) min_source: Share,
    pub(crate) ample_source: Bitrate,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            split_from: percent(10.0),
            double_above: percent(30.0),
            repair_only_above: percent(15.0),
            // A longer freeze is worse than the damage that it would repair.
            repair_only_limit: millis(200),
            target_residual: percent(5.0),
            // Scheme 2 then gives a frame at least half of what scheme 0 would.
            min_source: percent(25.0),
            // Near the default minimum rate. Above it, halving the frame rate costs more PSNR
            // than twice the bits win back.
            ample_source: kbps(120.0),
        }
    }
}

impl Thresholds {
    /// Scheme 1 applies from a PER of `split_from` (10%), scheme 2 above `double_above` (30%).
    pub fn with_schemes(
        self,
        split_from: Share,
        double_above: Share,
    ) -> Result<Self, ThresholdError> {
        if split_from > double_above {
            return Err(ThresholdError::Order {
                split_from,
                double_above,
            });
        }
        Ok(Self {
            split_from,
            double_above,
            ..self
        })
    }

    /// Scheme 3 applies above a residual PER of `above` (15%), for at most `limit` (200 ms).
    /// [`Timing::Instant`](crate::Timing::Instant) knows no such limit.
    pub fn with_repair_only(self, above: Share, limit: TimeDelta) -> Result<Self, ThresholdError> {
        if !(TimeDelta::ZERO..=secs(2)).contains(&limit) {
            return Err(ThresholdError::TimeLimit(limit));
        }
        Ok(Self {
            repair_only_above: above,
            repair_only_limit: limit,
            ..self
        })
    }

    /// A split plans for enough rounds to leave `target_residual` (5%) lost, but keeps at least
    /// `min_source` (25%) of the budget for source bits.
    pub fn with_split(
        self,
        target_residual: Share,
        min_source: Share,
    ) -> Result<Self, ThresholdError> {
        if min_source == Share::ZERO {
            return Err(ThresholdError::NoSource);
        }
        Ok(Self {
            target_residual,
            min_source,
            ..self
        })
    }

    /// Without mirrored concealment, scheme 1 stays in place of scheme 2 while it leaves `rate`
    /// (120k) for source bits. `Bitrate::MAX` gives the published rule, which mirrored calls follow.
    #[must_use]
    pub fn with_ample_source(self, rate: Bitrate) -> Self {
        Self {
            ample_source: rate,
            ..self
        }
    }

    /// The scheme for a frame that is encoded while the PER is `error_rate`.
    pub fn scheme(&self, error_rate: Share) -> Scheme {
        if error_rate > self.double_above {
            Scheme::DoubleInterval
        } else if error_rate >= self.split_from {
            Scheme::Split
        } else {
            Scheme::SourceOnly
        }
    }
}

/// Thresholds that cannot work.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum ThresholdError {
    #[error("scheme 1 would begin at {split_from}, after scheme 2 at {double_above}")]
    Order {
        split_from: Share,
        double_above: Share,
    },
    #[error("the time limit {0} of scheme 3 is outside 0 to 2s")]
    TimeLimit(TimeDelta),
    #[error("a frame needs more than 0% of its budget for source bits")]
    NoSource,
}
