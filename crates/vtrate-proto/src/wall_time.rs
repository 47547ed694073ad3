//! Moments on the peer's wall clock.

use vtrate_rtcp::NtpTime;
use vtrate_units::{TimeDelta, secs};

/// NTP's seconds wrap in 2036. Counted from this time, in 2038, they read as 1970 to 2106.
const PIVOT: TimeDelta = secs(1 << 31);

/// A moment on the sender's wall clock, as its sender reports tell it.
///
/// Frames of one peer with the same time were captured together, so an app keeps lip sync by showing
/// a picture when the sound of that time is heard. The clock need not be set right: compare it with
/// this end's only if both are known to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[doc(alias("NTP", "lip sync", "capture time"))]
pub struct WallTime(TimeDelta);

impl WallTime {
    /// `None` for the zero of a sender that has no wall clock (RFC 3550 section 6.4.1).
    pub(crate) fn from_ntp(time: NtpTime) -> Option<Self> {
        (time != NtpTime(0)).then(|| Self(PIVOT + (time - NtpTime::from_unix(PIVOT))))
    }

    /// The time since 1970, as [`Config::wall_clock`](crate::Config::wall_clock) counts it.
    pub fn since_1970(self) -> TimeDelta {
        self.0
    }
}

impl std::ops::Add<TimeDelta> for WallTime {
    type Output = Self;
    fn add(self, span: TimeDelta) -> Self {
        Self(self.0 + span)
    }
}

impl std::ops::Sub for WallTime {
    type Output = TimeDelta;
    fn sub(self, earlier: Self) -> TimeDelta {
        self.0 - earlier.0
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_read_right_on_both_sides_of_the_wrap_in_2036() {
        for time in [0, 1_800_000_000, 2_100_000_000, 4_000_000_000].map(secs) {
            let read = WallTime::from_ntp(NtpTime::from_unix(time));
            assert_eq!(read.map(WallTime::since_1970), Some(time));
        }
        assert_eq!(WallTime::from_ntp(NtpTime(0)), None);
    }
}
