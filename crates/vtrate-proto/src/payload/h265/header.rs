//! The two bytes that open a NAL unit and a payload (RFC 7798 section 1.1.4).

use crate::payload::nal::{FORBIDDEN_BIT, Syntax};

pub(super) const AGGREGATE: u8 = 48;
pub(super) const FRAGMENT: u8 = 49;
pub(super) const PACI: u8 = 50;
/// The types under this one are slices (table 7-1 of H.265).
pub(super) const VPS: u8 = 32;

/// Of a fragment's third byte, and of the first byte once it is shifted.
pub(super) const TYPE_BITS: u8 = 0x3f;
const TEMPORAL_ID_BITS: u8 = 0x07;

/// The forbidden bit, the type, the layer and the temporal id, in 1, 6, 6 and 3 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Header(pub(super) [u8; 2]);

impl Header {
    /// What a sender makes of a start code that it takes for a header.
    pub(super) const ZERO: Self = Self([0, 0]);

    /// The header of `unit`, and its body.
    pub(super) fn split(unit: &[u8]) -> Option<(Self, &[u8])> {
        (unit.split_first_chunk()).map(|(header, body)| (Self(*header), body))
    }

    pub(super) fn kind(self) -> u8 {
        self.0[0] >> 1 & TYPE_BITS
    }

    pub(super) fn with_kind(self, kind: u8) -> Self {
        Self([self.0[0] & !(TYPE_BITS << 1) | kind << 1, self.0[1]])
    }

    pub(super) fn layer(self) -> u8 {
        (self.0[0] & 1) << 5 | self.0[1] >> 3
    }

    pub(super) fn is_plain(self) -> bool {
        self.kind() < AGGREGATE && self != Self::ZERO
    }
}

impl Syntax for Header {
    const NAME: &str = "H.265";
    const HEADER: usize = 2;
    const PLAIN_TYPES: &str = "0 to 47";

    fn is_plain(unit: &[u8]) -> bool {
        Self::split(unit).is_some_and(|(header, _)| header.is_plain())
    }

    fn is_usual(unit: &[u8]) -> bool {
        Self::split(unit).is_some_and(|(header, _)| {
            header.is_plain() && header.layer() == 0 && unit[0] & FORBIDDEN_BIT == 0
        })
    }

    fn is_slice(unit: &[u8]) -> bool {
        Self::split(unit).is_some_and(|(header, _)| header.kind() < VPS)
    }

    /// Section 4.4.2: it has the lowest layer and the lowest temporal id of its units.
    fn aggregate_header(units: &[&[u8]]) -> impl AsRef<[u8]> {
        let (mut forbidden, mut layer, mut temporal_id) = (0, u8::MAX, u8::MAX);
        for (header, _) in units.iter().filter_map(|unit| Self::split(unit)) {
            forbidden |= header.0[0] & FORBIDDEN_BIT;
            layer = layer.min(header.layer());
            temporal_id = temporal_id.min(header.0[1] & TEMPORAL_ID_BITS);
        }
        [
            forbidden | AGGREGATE << 1 | layer >> 5,
            layer << 3 | temporal_id,
        ]
    }

    /// Section 4.4.3.
    fn fragment_header(unit: &[u8], flags: u8) -> impl AsRef<[u8]> {
        let header = Self([unit[0], unit[1]]);
        let [first, second] = header.with_kind(FRAGMENT).0;
        [first, second, flags | header.kind()]
    }
}
