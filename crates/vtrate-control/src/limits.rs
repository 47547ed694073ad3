//! The range of rates that a call may use.

use vtrate_units::{Bitrate, kbps, mbps};

use crate::error::ConfigError;

/// The lowest, first and highest rate of a call. They count IP, UDP and RTP headers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RateLimits {
    min: Bitrate,
    start: Bitrate,
    max: Bitrate,
}

impl RateLimits {
    /// The lowest rate that can be set: under it, headers leave no room for a picture.
    pub const LOWEST: Bitrate = kbps(10.0);
    /// The highest rate that can be set.
    pub const HIGHEST: Bitrate = mbps(100.0);

    /// Checks that the three are in order and within [`Self::LOWEST`] and [`Self::HIGHEST`].
    pub fn new(min: Bitrate, start: Bitrate, max: Bitrate) -> Result<Self, ConfigError> {
        let supported = Self::LOWEST..=Self::HIGHEST;
        if min > max {
            Err(ConfigError::MinAboveMax { min, max })
        } else if let Some(rate) = [min, max].into_iter().find(|r| !supported.contains(r)) {
            Err(ConfigError::Rate(rate))
        } else if !(min..=max).contains(&start) {
            Err(ConfigError::StartOutsideLimits(start))
        } else {
            Ok(Self { min, start, max })
        }
    }

    /// These limits, each lowered to at most `ceiling`, but not under [`Self::LOWEST`].
    pub fn capped(self, ceiling: Bitrate) -> Self {
        let cap = |rate: Bitrate| rate.min(ceiling.max(Self::LOWEST));
        Self {
            min: cap(self.min),
            start: cap(self.start),
            max: cap(self.max),
        }
    }

    /// The lowest rate at which frames are encoded. On a slower link, captures are skipped.
    pub fn min(self) -> Bitrate {
        self.min
    }

    /// The rate before anything is known about the link.
    pub fn start(self) -> Bitrate {
        self.start
    }

    /// The highest rate.
    pub fn max(self) -> Bitrate {
        self.max
    }

    /// The nearest rate within the limits.
    pub fn clamp(self, rate: Bitrate) -> Bitrate {
        rate.clamp(self.min, self.max)
    }
}

/// 150k to 2.5M, starting at 150k: from a usable CIF picture to a sharp 720p one.
impl Default for RateLimits {
    fn default() -> Self {
        Self {
            min: kbps(150.0),
            start: kbps(150.0),
            max: mbps(2.5),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn limits_out_of_order_or_range_are_refused_with_the_cause() {
        let cause =
            |min, start, max| RateLimits::new(kbps(min), kbps(start), kbps(max)).unwrap_err();
        assert!(matches!(
            cause(300.0, 200.0, 100.0),
            ConfigError::MinAboveMax { .. }
        ));
        assert_eq!(cause(5.0, 50.0, 100.0), ConfigError::Rate(kbps(5.0)));
        assert_eq!(
            cause(50.0, 200.0, 100.0),
            ConfigError::StartOutsideLimits(kbps(200.0))
        );
    }

    #[test]
    fn a_cap_lowers_all_three_but_not_under_the_lowest_rate() {
        let rates = |it: RateLimits| [it.min(), it.start(), it.max()];
        let limits = RateLimits::default();
        assert_eq!(
            rates(limits.capped(kbps(400.0))),
            [150.0, 150.0, 400.0].map(kbps)
        );
        assert_eq!(rates(limits.capped(Bitrate::ZERO)), [RateLimits::LOWEST; 3]);
    }
}
