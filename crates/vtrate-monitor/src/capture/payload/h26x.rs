//! The payload headers of H.263, H.264 and H.265.
//!
//! Some senders pass a whole access unit for one NAL unit, start codes and all. So wherever a unit
//! is expected a start code may come first, and more units may follow behind others.

use vtrate_annexb::{begins_with_start_code, nal_units};

use super::{Payload, Reading, ensure};

/// Reads a NAL unit from its header on.
type ReadUnit = fn(&[u8]) -> Option<Reading>;

/// RFC 6184, sections 5.6 to 5.8.
pub(super) fn h264(payload: &Payload<'_>) -> Option<Reading> {
    let read: ReadUnit = |unit| h264_unit(*unit.first()?, &unit[1..]);
    let (&header, rest) = payload.data.split_first()?;
    ensure(header < 0x80)?;
    match header & 0x1f {
        24 => aggregate(rest, payload.size - 1, read),
        28 => {
            let (&fragment, rest) = rest.split_first()?;
            ensure(fragment & 0x20 == 0 && matches!(fragment & 0x1f, 0 | 1 | 5..=9 | 12))?;
            let reading = match (starts_unit(fragment, payload)?, fragment & 0x1f) {
                // The first zero of a start code was taken for the unit's header.
                (true, 0) => or_behind(Reading::default(), &[&[0], rest].concat(), read),
                (true, unit_type) => {
                    or_behind(h264_unit(header & 0x60 | unit_type, rest)?, rest, read)
                }
                (false, 5) => Reading::typed(0, true),
                (false, 1) => Reading::default(),
                (false, _) => continued(payload, rest, read),
            };
            Some(Reading { odds: 8, ..reading })
        }
        _ => units(payload.data, read),
    }
}

/// Reads what should be one unit.
fn units(data: &[u8], read: ReadUnit) -> Option<Reading> {
    let first = match begins_with_start_code(data) {
        true => read(nal_units(data).next()?)?,
        false => read(data)?,
    };
    Some(or_behind(first, data, read))
}

/// Lets the slices behind start codes in `data` speak for a `first` unit that is no slice.
fn or_behind(first: Reading, data: &[u8], read: ReadUnit) -> Reading {
    if first.frame_type.is_some() {
        return first;
    }
    let slices = nal_units(data)
        .filter_map(read)
        .filter(|it| it.frame_type.is_some());
    slices.max_by_key(|it| it.frame_type).unwrap_or(first)
}

/// Reads a later fragment of a unit that is no slice. A start code may straddle two fragments.
fn continued(payload: &Payload<'_>, data: &[u8], read: ReadUnit) -> Reading {
    let before = payload.before.as_ref().map_or(&[][..], |tail| &tail.0);
    or_behind(Reading::default(), &[before, data].concat(), read)
}

fn h264_unit(header: u8, body: &[u8]) -> Option<Reading> {
    let referenced = header & 0x60 != 0;
    match header & 0x9f {
        5 if referenced => {
            ensure(is_intra_slice(body) != Some(false)).map(|()| Reading::typed(6, true))
        }
        1 if body.len() < 4 => Some(Reading::untyped(3)),
        1 => Some(Reading::typed(5, is_intra_slice(body)?)),
        7 | 8 if referenced => Some(Reading::default()),
        // SEI, delimiters, filler and the units of the scalable extension.
        6 | 9..=12 | 14 | 15 | 20 => Some(Reading::default()),
        // Left to vendors.
        30 | 31 => Some(Reading::default()),
        _ => None,
    }
}

/// Reads `slice_type`, the second Exp-Golomb code of a slice header.
fn is_intra_slice(header: &[u8]) -> Option<bool> {
    let mut start = [0; 8];
    start
        .iter_mut()
        .zip(header)
        .for_each(|(to, from)| *to = *from);
    let mut bits = u64::from_be_bytes(start);
    let mut code = |max_zeros: u32| {
        ensure(bits.leading_zeros() <= max_zeros)?;
        let length = 2 * bits.leading_zeros() + 1;
        let value = (bits >> (64 - length)) - 1;
        bits <<= length;
        Some(value)
    };
    code(17)?;
    code(3)
        .filter(|slice_type| *slice_type < 10)
        .map(|slice_type| slice_type % 5 == 2)
}

/// RFC 7798, section 4.4, without decoding order numbers.
pub(super) fn h265(payload: &Payload<'_>) -> Option<Reading> {
    let read: ReadUnit = |unit| h265_unit(h265_header(unit)?.0);
    match h265_header(payload.data) {
        Some((48, rest)) => aggregate(rest, payload.size - 2, read),
        Some((49, [fragment, rest @ ..])) => {
            let first = h265_unit(fragment & 0x3f)?;
            Some(match starts_unit(*fragment, payload)? {
                false if first.frame_type.is_none() => continued(payload, rest, read),
                _ => or_behind(first, rest, read),
            })
        }
        _ => units(payload.data, read),
    }
}

/// The type of a unit in the base layer, and what follows its header.
fn h265_header(unit: &[u8]) -> Option<(u8, &[u8])> {
    match unit {
        [first, 1..=7, rest @ ..] if first & 0x81 == 0 => Some((first >> 1, rest)),
        _ => None,
    }
}

fn h265_unit(unit_type: u8) -> Option<Reading> {
    match unit_type {
        0..=9 | 16..=21 => Some(Reading::typed(8, unit_type >= 16)),
        // Parameter sets, delimiters, filler and SEI; and what is left to vendors.
        32..=40 | 56..=63 => Some(Reading::default()),
        _ => None,
    }
}

/// Whether a fragment starts its unit; `None` if its flags contradict the RTP header.
fn starts_unit(fragment_header: u8, payload: &Payload<'_>) -> Option<bool> {
    let (start, end) = (fragment_header & 0x80 != 0, fragment_header & 0x40 != 0);
    ensure(start || payload.starts_frame != Some(true))?;
    ensure(end || !payload.marker)?;
    Some(start)
}

/// Reads units that each follow their 16-bit length, and fill `size` bytes of which `data` were
/// captured. Zeros may pad them.
fn aggregate(data: &[u8], size: usize, read: ReadUnit) -> Option<Reading> {
    let (mut offset, mut frame_type) = (0, None);
    while let Some([high, low, rest @ ..]) = data.get(offset..) {
        let length = usize::from(u16::from_be_bytes([*high, *low]));
        offset += 2 + length;
        ensure(offset <= size)?;
        if length > 0 && rest.len() >= length.min(2) {
            frame_type = frame_type.max(units(&rest[..length.min(rest.len())], read)?.frame_type);
        }
    }
    ensure(matches!(data.get(offset..), Some([] | [0])) || data.len() < size)?;
    Some(Reading {
        odds: 8,
        frame_type,
    })
}

/// RFC 2190, section 5. A frame starts with the picture start code.
pub(super) fn h263(payload: &Payload<'_>) -> Option<Reading> {
    let (header, predicted) = match *payload.data {
        [..0x80, second, ..] => (4, second & 0x10 != 0),
        [first, _, _, _, fifth, ..] => (if first < 0xc0 { 8 } else { 12 }, fifth >= 0x80),
        _ => return None,
    };
    let starts = matches!(payload.data.get(header..)?, [0, 0, 0x80..=0x83, ..]);
    ensure(
        payload
            .starts_frame
            .is_none_or(|expected| expected == starts),
    )?;
    Some(Reading::typed(if starts { 22 } else { 0 }, !predicted))
}
