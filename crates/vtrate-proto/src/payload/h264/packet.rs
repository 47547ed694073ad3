//! Reads a received payload. All leniency about its bytes is here.

use vtrate_annexb::nal_units;

use super::{FU_A, H264, STAP_A, TYPE_BITS, is_plain, is_slice};
use crate::frame::FrameKind;
use crate::payload::nal::{FU_END, FU_START, SliceHeader, aggregated, past_start_codes};
use crate::payload::{Contents, PayloadError, PayloadInfo, Position};

const SLICE: u8 = 1;
const IDR_SLICE: u8 = 5;
const SPS: u8 = 7;
const PPS: u8 = 8;
const DELIMITER: u8 = 9;
/// The sizes of an SPS without long scaling lists, and the profiles of H.264 annex A that it opens with.
const SPS_SIZES: std::ops::Range<usize> = 4..256;
const PROFILES: [u8; 8] = [66, 77, 88, 100, 110, 122, 244, 44];
/// `slice_type` modulo 5, table 7-6 of H.264.
const B_SLICE: u64 = 1;

/// A payload with something for a decoder. Its units are never empty.
pub(super) enum Packet<'a> {
    Single(&'a [u8]),
    Aggregate(&'a [u8]),
    Fragment {
        header: u8,
        flags: u8,
        part: &'a [u8],
    },
}

impl<'a> Packet<'a> {
    pub(super) fn parse(payload: &'a [u8]) -> Result<Self, PayloadError> {
        let payload = past_start_codes(payload);
        match *payload {
            [header, ..] if is_plain(header) => return Ok(Self::Single(payload)),
            [header, ref list @ ..]
                if header & TYPE_BITS == STAP_A && aggregated::<H264>(list).next().is_some() =>
            {
                return Ok(Self::Aggregate(list));
            }
            [indicator, flags, ref part @ ..] if indicator & TYPE_BITS == FU_A => {
                let mut header = indicator & !TYPE_BITS | flags & TYPE_BITS;
                let (mut part, is_first) = (part, flags & FU_START != 0);
                if is_first && let Some((inner, rest)) = unit_within(header, part) {
                    (header, part) = (inner, rest);
                }
                if is_plain(header) || (header & TYPE_BITS == 0 && !is_first) {
                    return Ok(Self::Fragment {
                        header,
                        flags,
                        part,
                    });
                }
            }
            _ => {}
        }
        Err(PayloadError::new("not H.264 in packetization mode 0 or 1"))
    }

    pub(super) fn info(self) -> PayloadInfo {
        let mut seen = Seen::default();
        match self {
            Self::Single(unit) => seen.start(unit[0], &unit[1..]),
            Self::Aggregate(list) => {
                aggregated::<H264>(list).for_each(|unit| seen.start(unit[0], &unit[1..]))
            }
            Self::Fragment {
                header,
                flags,
                part,
            } => {
                seen.contents.is_unfinished = flags & FU_END == 0;
                if flags & FU_START != 0 {
                    seen.start(header, part);
                } else {
                    seen.position = Some(Position::Later);
                    seen.part_of(header);
                    // An SPS that needs fragments has the whole keyframe in it.
                    seen.contents.has_picture |= header & TYPE_BITS == SPS;
                    seen.look_inside(header, part);
                }
            }
        }
        PayloadInfo {
            kind: if seen.is_key {
                FrameKind::Key
            } else {
                FrameKind::Delta
            },
            position: seen.position.unwrap_or(Position::Unknown),
            contents: seen.contents,
        }
    }
}

/// What the units of a payload have shown so far.
#[derive(Default)]
struct Seen {
    is_key: bool,
    position: Option<Position>,
    contents: Contents,
}

impl Seen {
    fn start(&mut self, header: u8, body: &[u8]) {
        self.unit(header, body);
        self.look_inside(header, body);
    }

    /// Some cameras send parameter sets and slices as one unit, with start codes between them.
    fn look_inside(&mut self, header: u8, body: &[u8]) {
        if !is_slice(header) {
            nal_units(body).for_each(|unit| self.unit(unit[0], &unit[1..]));
        }
    }

    fn unit(&mut self, header: u8, body: &[u8]) {
        self.part_of(header);
        self.position = self.position.or(place(header, body));
        match header & TYPE_BITS {
            SLICE => self.contents.is_bidirectional |= slice_type(body) == Some(B_SLICE),
            // This is no plain SPS, so no picture can be expected to follow it.
            SPS if !SPS_SIZES.contains(&body.len()) || !PROFILES.contains(&body[0]) => {
                self.contents.has_picture = true
            }
            _ => {}
        }
    }

    fn part_of(&mut self, header: u8) {
        // A camera with gradual refresh has no IDR picture, and is joined at its parameter sets.
        self.is_key |= matches!(header & TYPE_BITS, IDR_SLICE | SPS);
        self.contents.has_parameter_sets |= matches!(header & TYPE_BITS, SPS | PPS);
        self.contents.has_picture |= is_slice(header);
    }
}

/// Where the unit that starts with `header` and `body` stands in its frame, if it settles that.
fn place(header: u8, body: &[u8]) -> Option<Position> {
    // A slice opens with the number of its first macroblock, and zero is coded as a single 1 bit.
    let top_of_picture = body.first().map(|byte| byte & 0x80 != 0);
    match (header & TYPE_BITS, top_of_picture) {
        (DELIMITER | SPS, _) | (SLICE, Some(true)) => Some(Position::First),
        (SLICE | IDR_SLICE, Some(false)) => Some(Position::Later),
        (IDR_SLICE, _) => Some(Position::Unknown),
        _ => None,
    }
}

/// The second Exp-Golomb number of a slice, modulo 5.
fn slice_type(body: &[u8]) -> Option<u64> {
    Some(SliceHeader::new(body, 0).nth(1)? % 5)
}

/// The header and the body of a unit that was cut up with its start code on. The sender has then
/// taken the first zero for the header.
fn unit_within(header: u8, part: &[u8]) -> Option<(u8, &[u8])> {
    let unit = match part {
        [0, 1, unit @ ..] if header & TYPE_BITS == 0 => unit,
        _ => Some(past_start_codes(part)).filter(|unit| unit.len() < part.len())?,
    };
    unit.split_first().map(|(header, body)| (*header, body))
}
