//! Reads a received payload. All leniency about its bytes is here.

use std::ops::RangeInclusive;

use vtrate_annexb::nal_units;

use super::header::{AGGREGATE, FRAGMENT, Header, PACI, TYPE_BITS, VPS};
use crate::frame::FrameKind;
use crate::payload::nal::{FU_END, FU_START, SliceHeader, aggregated, past_start_codes};
use crate::payload::{Contents, PayloadInfo, Position};

// Table 7-1 of H.265.
/// Pictures that are sent after an IRAP picture and shown before it.
const LEADING: RangeInclusive<u8> = 6..=9;
const IRAP: RangeInclusive<u8> = 16..=23;
const SPS: u8 = 33;
const PPS: u8 = 34;
const DELIMITER: u8 = 35;
/// Table 7-7.
const P_AND_I_SLICES: [u64; 2] = [1, 2];

/// A payload with something for a decoder.
pub(super) enum Packet<'a> {
    Single(Header, &'a [u8]),
    Aggregate(&'a [u8]),
    /// With the header of its unit.
    Fragment {
        header: Header,
        flags: u8,
        part: &'a [u8],
    },
}

impl<'a> Packet<'a> {
    pub(super) fn parse(payload: &'a [u8]) -> Option<Self> {
        let (mut header, mut body) = Header::split(past_start_codes(payload))?;
        if header.kind() == PACI {
            (header, body) = unwrap_paci(header, body)?;
        }
        match header.kind() {
            AGGREGATE => (aggregated::<Header>(body).next()).map(|_| Self::Aggregate(body)),
            FRAGMENT => {
                let (&flags, mut part) = body.split_first()?;
                let (mut header, is_first) =
                    (header.with_kind(flags & TYPE_BITS), flags & FU_START != 0);
                // The unit was cut up with its start code on.
                if is_first
                    && header == Header::ZERO
                    && let [0, 1, unit @ ..] | [1, unit @ ..] = part
                {
                    (header, part) = Header::split(unit)?;
                }
                let is_known = header.is_plain() || (header == Header::ZERO && !is_first);
                is_known.then_some(Self::Fragment {
                    header,
                    flags,
                    part,
                })
            }
            _ => header.is_plain().then_some(Self::Single(header, body)),
        }
    }

    pub(super) fn info(self) -> PayloadInfo {
        let mut seen = Seen::default();
        match self {
            Self::Single(header, body) => seen.start(header, body),
            Self::Aggregate(body) => (aggregated::<Header>(body).filter_map(Header::split))
                .for_each(|(header, body)| seen.start(header, body)),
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
                    // A VPS that needs fragments has the whole keyframe in it.
                    seen.contents.has_picture |= header.kind() == VPS;
                    seen.look_inside(header, part);
                }
            }
        }
        PayloadInfo {
            kind: match seen.is_key {
                true => FrameKind::Key,
                false => FrameKind::Delta,
            },
            position: seen.position.unwrap_or(Position::Unknown),
            contents: seen.contents,
        }
    }
}

/// Section 4.4.4: the payload that a PACI packet wraps. Its extensions are only hints.
fn unwrap_paci(outer: Header, body: &[u8]) -> Option<(Header, &[u8])> {
    let (&[first, second], rest) = body.split_first_chunk()?;
    let extensions = usize::from((first & 1) << 4 | second >> 4);
    let header = Header([first & !1 | outer.0[0] & 1, outer.0[1]]);
    Some((header, rest.get(extensions..)?))
}

/// What the units of a payload have shown so far.
#[derive(Default)]
struct Seen {
    is_key: bool,
    position: Option<Position>,
    contents: Contents,
}

impl Seen {
    fn start(&mut self, header: Header, body: &[u8]) {
        self.unit(header, body);
        self.look_inside(header, body);
    }

    /// Some cameras send parameter sets and slices as one unit, with start codes between them.
    fn look_inside(&mut self, header: Header, body: &[u8]) {
        if header.kind() >= VPS {
            let units = nal_units(body).filter_map(Header::split);
            units.for_each(|(header, body)| self.unit(header, body));
        }
    }

    fn unit(&mut self, header: Header, body: &[u8]) {
        self.part_of(header);
        let place = place(header, body);
        self.position = self.position.or(place);
        if header.kind() < VPS && place == Some(Position::First) {
            // The PPS may put reserved bits before the type. A type that cannot be read may be B.
            let kind = SliceHeader::new(body, 1).nth(1);
            self.contents.is_bidirectional |= LEADING.contains(&header.kind())
                || kind.is_none_or(|it| !P_AND_I_SLICES.contains(&it));
        }
    }

    fn part_of(&mut self, header: Header) {
        // A camera with gradual refresh has no IRAP picture, and is joined at its parameter sets.
        self.is_key |= IRAP.contains(&header.kind()) || matches!(header.kind(), VPS | SPS);
        self.contents.has_parameter_sets |= matches!(header.kind(), VPS | SPS | PPS);
        self.contents.has_picture |= header.kind() < VPS;
    }
}

/// Where the unit with `header` and `body` stands in its frame, if it settles that.
fn place(header: Header, body: &[u8]) -> Option<Position> {
    match header.kind() {
        DELIMITER | VPS => Some(Position::First),
        // A slice opens with `first_slice_segment_in_pic_flag`.
        ..VPS if body.first()? & 0x80 == 0 || header.layer() > 0 => Some(Position::Later),
        kind if IRAP.contains(&kind) => Some(Position::Unknown),
        ..VPS => Some(Position::First),
        _ => None,
    }
}
