//! The NTP time formats of RFC 3550 section 4.

use vtrate_units::{TimeDelta, Timestamp, micros};

const MICROS_PER_SECOND: i64 = 1_000_000;
/// From 1900, where NTP counts from, to 1970.
const UNIX_EPOCH_SECONDS: u64 = 2_208_988_800;

/// Converts to fixed-point seconds with `bits` after the point, rounding down.
fn to_fixed(span: TimeDelta, bits: u32) -> i64 {
    let whole = span.micros().div_euclid(MICROS_PER_SECOND);
    let part = span.micros().rem_euclid(MICROS_PER_SECOND);
    (whole << bits) | ((part << bits) / MICROS_PER_SECOND)
}

/// Converts from fixed-point seconds with `bits` after the point, to the nearest microsecond.
pub(crate) fn from_fixed(value: i64, bits: u32) -> TimeDelta {
    let scaled = i128::from(value) * i128::from(MICROS_PER_SECOND);
    micros(((scaled + (1 << (bits - 1))) >> bits) as i64)
}

/// Seconds since 1900 in 32.32 fixed point. It wraps in 2036; differences stay right.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct NtpTime(pub u64);

impl NtpTime {
    /// The time that lies `elapsed` after the start of 1970.
    pub fn from_unix(elapsed: TimeDelta) -> Self {
        Self(UNIX_EPOCH_SECONDS << 32) + elapsed
    }

    /// The middle 32 bits.
    pub const fn compact(self) -> CompactNtp {
        CompactNtp((self.0 >> 16) as u32)
    }
}

impl std::ops::Add<TimeDelta> for NtpTime {
    type Output = Self;
    fn add(self, span: TimeDelta) -> Self {
        Self(self.0.wrapping_add_signed(to_fixed(span, 32)))
    }
}

impl std::ops::Sub for NtpTime {
    type Output = TimeDelta;
    fn sub(self, earlier: Self) -> TimeDelta {
        from_fixed(self.0.wrapping_sub(earlier.0) as i64, 32)
    }
}

/// Seconds in 16.16 fixed point: the middle of an [`NtpTime`], or a delay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct CompactNtp(pub u32);

impl CompactNtp {
    /// A delay, rounded down and limited to the 18 hours that fit.
    pub fn from_span(span: TimeDelta) -> Self {
        Self(to_fixed(span, 16).clamp(0, u32::MAX.into()) as u32)
    }

    /// The value as a delay.
    pub fn span(self) -> TimeDelta {
        from_fixed(self.0.into(), 16)
    }
}

/// Maps a monotonic clock to NTP time by a fixed offset, so a wall clock that jumps has no effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NtpClock {
    origin: NtpTime,
}

impl NtpClock {
    /// A clock on which [`Timestamp::ZERO`] reads `origin`.
    pub const fn new(origin: NtpTime) -> Self {
        Self { origin }
    }

    /// The NTP time at `now`.
    pub fn at(self, now: Timestamp) -> NtpTime {
        self.origin + now.since_origin()
    }
}

/// A timestamp sent back to its origin: LSR and DLSR of a report block, or LRR and DLRR of an XR.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[doc(alias("LSR", "DLSR", "LRR", "DLRR"))]
pub struct Echo {
    /// The time in the last report received; zero if there was none.
    pub last: CompactNtp,
    /// How long ago that report arrived.
    pub delay: CompactNtp,
}

impl Echo {
    /// Echoes at `now` the `time` in a report that came in at `arrived`.
    pub fn new(time: NtpTime, arrived: Timestamp, now: Timestamp) -> Self {
        Self {
            last: time.compact(),
            delay: CompactNtp::from_span(now - arrived),
        }
    }
}
