//! The class of service that packets ask of a network (RFC 2474).

use std::fmt;
use std::str::FromStr;

/// A differentiated services codepoint. It reads from a name such as `AF41`, `EF` or `CS3`, or from its
/// number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[doc(alias("TOS", "QoS", "traffic class"))]
pub struct Dscp(u8);

impl Dscp {
    /// For interactive video, with or without audio (RFC 8837).
    pub const AF41: Self = Self(34);
    /// For voice alone.
    pub const EF: Self = Self(46);

    /// `None` over 63.
    pub const fn new(number: u8) -> Option<Self> {
        if number < 64 {
            Some(Self(number))
        } else {
            None
        }
    }

    /// The number.
    pub const fn get(self) -> u8 {
        self.0
    }
}

/// Text that names no [`Dscp`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct DscpError;

impl fmt::Display for DscpError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a DSCP is AF11 to AF43, CS0 to CS7, EF, VA, LE, DF, or a number from 0 to 63")
    }
}

impl std::error::Error for DscpError {}

impl FromStr for Dscp {
    type Err = DscpError;

    fn from_str(text: &str) -> Result<Self, DscpError> {
        let number = match text.trim().to_ascii_uppercase().as_bytes() {
            [b'A', b'F', class @ b'1'..=b'4', drop @ b'1'..=b'3'] => {
                (class - b'0') * 8 + (drop - b'0') * 2
            }
            [b'C', b'S', class @ b'0'..=b'7'] => (class - b'0') * 8,
            b"EF" => Self::EF.0,
            b"VA" => 44,
            b"LE" => 1,
            b"DF" | b"BE" => 0,
            _ => text.trim().parse().map_err(|_| DscpError)?,
        };
        Self::new(number).ok_or(DscpError)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_and_numbers_read_as_the_registry_has_them() {
        let read = |text: &str| text.parse().ok().map(Dscp::get);
        let known = ["af41", "AF13", "CS5", "EF", "le", "63"].map(read);
        assert_eq!(known, [34, 14, 40, 46, 1, 63].map(Some));
        assert_eq!(
            ["AF44", "AF51", "CS8", "64", "", "video"].map(read),
            [None; 6]
        );
    }
}
