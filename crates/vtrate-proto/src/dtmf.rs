//! The keys of a telephone, and the payload that tells of them (RFC 4733).

use std::fmt;

use vtrate_units::TimeDelta;

/// In the order of their event codes (RFC 4733 section 3.2).
const KEYS: &[u8; 16] = b"0123456789*#ABCD";
/// In -dBm0: the usual level of a telephone's tones.
const VOLUME: u8 = 10;
const END: u8 = 0x80;

/// A key of a telephone: `0` to `9`, `*`, `#`, or `A` to `D`.
///
/// ```
/// # use vtrate_proto::DtmfDigit;
/// let digit = DtmfDigit::try_from('#')?;
/// assert_eq!(char::from(digit), '#');
/// # Ok::<(), vtrate_proto::DtmfError>(())
/// ```
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[doc(alias = "telephone-event")]
pub struct DtmfDigit(u8);

/// Letters may be of either case.
impl TryFrom<char> for DtmfDigit {
    type Error = DtmfError;

    fn try_from(key: char) -> Result<Self, DtmfError> {
        let mut digits = (0..KEYS.len() as u8).map(Self);
        (digits.find(|digit| char::from(*digit) == key.to_ascii_uppercase()))
            .ok_or(DtmfError::NoSuchKey(key))
    }
}

impl From<DtmfDigit> for char {
    fn from(digit: DtmfDigit) -> Self {
        KEYS[usize::from(digit.0)].into()
    }
}

impl fmt::Display for DtmfDigit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&char::from(*self), f)
    }
}

impl fmt::Debug for DtmfDigit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DtmfDigit({:?})", char::from(*self))
    }
}

/// Why a digit is not sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum DtmfError {
    #[error("{0:?} is no DTMF digit: those are 0 to 9, *, # and A to D")]
    NoSuchKey(char),
    #[error("a DTMF digit of {0} is outside 40ms to 30s")]
    Duration(TimeDelta),
    #[error("the call has no DTMF: both ends must agree on audio with telephone-event")]
    NotAgreed,
    #[error("DTMF travels with the audio, which is muted, on hold or stopped")]
    NotSending,
    #[error("64 DTMF digits are waiting to be sent already")]
    QueueFull,
    #[error("the call has ended")]
    Closed,
}

/// What one payload says of a key press (RFC 4733 section 2.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TelephoneEvent {
    pub(crate) digit: DtmfDigit,
    pub(crate) has_ended: bool,
    /// Ticks since the packet's timestamp.
    pub(crate) duration: u16,
}

impl TelephoneEvent {
    pub(crate) const LENGTH: usize = 4;
    /// The ticks that one timestamp can cover. A longer press has several (section 2.5.1.3).
    pub(crate) const SEGMENT: i64 = u16::MAX as i64;

    /// `None` for an event that is no key, such as a hook flash.
    pub(crate) fn read([code, flags, high, low]: [u8; Self::LENGTH]) -> Option<Self> {
        (usize::from(code) < KEYS.len()).then(|| Self {
            digit: DtmfDigit(code),
            has_ended: flags & END != 0,
            duration: u16::from_be_bytes([high, low]),
        })
    }

    pub(crate) fn write(self) -> [u8; Self::LENGTH] {
        let [high, low] = self.duration.to_be_bytes();
        let end = if self.has_ended { END } else { 0 };
        [self.digit.0, end | VOLUME, high, low]
    }
}
