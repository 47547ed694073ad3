//! Frames whose NAL units each have a length of four bytes in front, as in MP4 (ISO/IEC 14496-15).

use bytes::Bytes;

use super::START_CODE;
use crate::payload::PayloadError;

/// Each unit, and then `None` if the lengths do not add up to the frame.
fn units(mut frame: &[u8]) -> impl Iterator<Item = Option<&[u8]>> {
    std::iter::from_fn(move || {
        let whole = Some(std::mem::take(&mut frame)).filter(|it| !it.is_empty())?;
        let split = whole.split_first_chunk().and_then(|(length, rest)| {
            rest.split_at_checked(usize::try_from(u32::from_be_bytes(*length)).ok()?)
        });
        frame = split.map_or(&[], |(_, rest)| rest);
        Some(split.map(|(unit, _)| unit))
    })
}

/// Whether `frame` has this form. A first length of 256 to 511 also reads as a start code, but
/// Annex B does not go on to fill exactly that length with one sound unit.
pub(super) fn is_likely(frame: &[u8], is_usual: impl Fn(&[u8]) -> bool) -> bool {
    let is_sound = |unit: &[u8]| is_usual(unit) && vtrate_annexb::last_start_code(unit).is_none();
    !frame.is_empty()
        && !frame.starts_with(&START_CODE)
        && units(frame).all(|unit| unit.is_some_and(is_sound))
}

/// The same frame with start codes.
pub(crate) fn to_annex_b(frame: &[u8]) -> Result<Bytes, PayloadError> {
    let mut converted = Vec::with_capacity(frame.len());
    for unit in units(frame) {
        converted.extend_from_slice(&START_CODE);
        converted.extend_from_slice(unit.ok_or(PayloadError::new(
            "`nal_framing` is `LengthPrefixed`, but the frame's 4-byte lengths do not add up to its size",
        ))?);
    }
    Ok(converted.into())
}
