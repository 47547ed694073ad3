//! What H.264 and H.265 do alike: a frame is a run of NAL units, which travel alone, several to a
//! payload, or in fragments.

pub(super) mod length_prefixed;

use bytes::Bytes;
use vtrate_annexb::begins_with_start_code;

use super::{Packing, Payload, PayloadError, Slices, even_parts};

pub(super) const FORBIDDEN_BIT: u8 = 0x80;
pub(super) const FU_START: u8 = 0x80;
pub(super) const FU_END: u8 = 0x40;
const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// The headers of one codec.
pub(super) trait Syntax {
    const NAME: &str;
    /// The length of a unit's header, and of an aggregate's. A fragment's has one byte more.
    const HEADER: usize;
    /// The types for which [`Self::is_plain`] holds, in words.
    const PLAIN_TYPES: &str;

    /// Whether `unit` has a whole header, of a type that the codec itself defines.
    fn is_plain(unit: &[u8]) -> bool;
    /// Whether an encoder that writes length prefixes may have made it.
    fn is_usual(unit: &[u8]) -> bool;
    fn is_slice(unit: &[u8]) -> bool;
    fn aggregate_header(units: &[&[u8]]) -> impl AsRef<[u8]>;
    /// `flags` are [`FU_START`] and [`FU_END`].
    fn fragment_header(unit: &[u8], flags: u8) -> impl AsRef<[u8]>;
}

/// Splits an Annex B access unit at its start codes.
pub(super) fn units<S: Syntax>(frame: &[u8]) -> Result<Vec<&[u8]>, PayloadError> {
    let (name, types) = (S::NAME, S::PLAIN_TYPES);
    if length_prefixed::is_likely(frame, S::is_usual) {
        return Err(PayloadError::new(format!(
            "this {name} has length prefixes (AVCC or HVCC), not the start codes of Annex B: set `nal_framing` to `LengthPrefixed`",
        )));
    }
    if !begins_with_start_code(frame) {
        let cause = format!("{name} must be in Annex B form, with a start code first");
        return Err(PayloadError::new(cause));
    }
    let units = Vec::from_iter(vtrate_annexb::nal_units(frame));
    if units.is_empty() || !units.iter().all(|unit| S::is_plain(unit)) {
        let cause = format!("{name} must hold NAL units, all of types {types}");
        return Err(PayloadError::new(cause));
    }
    Ok(units)
}

/// Joins the small units of `frame`, and splits the large ones.
pub(super) fn packetize<S: Syntax>(
    frame: &Bytes,
    packing: Packing,
    out: &mut Vec<Payload>,
) -> Result<(), PayloadError> {
    let units = units::<S>(frame)?;
    let split_over = match packing.slices {
        Slices::OnePerPacket => packing.max.bytes(),
        Slices::Packed => packing.preferred.bytes(),
    };
    let mut first = 0;
    while let Some(unit) = units.get(first) {
        let count = joinable::<S>(&units[first..], packing).max(1);
        let range = first..first + count;
        if count > 1 {
            let joined = &units[range.clone()];
            let header = S::aggregate_header(joined);
            out.push(Payload::new(header.as_ref(), aggregate(joined), range));
        } else if unit.len() > split_over.max(S::HEADER) {
            let body = frame.slice_ref(&unit[S::HEADER..]);
            for part in even_parts(body.len(), split_over.saturating_sub(S::HEADER + 1)) {
                let start = if part.start == 0 { FU_START } else { 0 };
                let end = if part.end == body.len() { FU_END } else { 0 };
                let header = S::fragment_header(unit, start | end);
                out.push(Payload::new(
                    header.as_ref(),
                    body.slice(part),
                    range.clone(),
                ));
            }
        } else {
            out.push(Payload::new(&[], frame.slice_ref(unit), range));
        }
        first += count;
    }
    Ok(())
}

/// How many of the first `units` fit in one aggregate.
fn joinable<S: Syntax>(units: &[&[u8]], packing: Packing) -> usize {
    let limit = packing.preferred.bytes().min(u16::MAX.into());
    let (mut size, mut full) = (S::HEADER, false);
    let fits = |unit: &&&[u8]| {
        size += 2 + unit.len();
        let last = packing.slices == Slices::OnePerPacket && S::is_slice(unit);
        !std::mem::replace(&mut full, last) && size <= limit
    };
    units.iter().take_while(fits).count()
}

fn aggregate(units: &[&[u8]]) -> Bytes {
    let mut body = Vec::with_capacity(units.iter().map(|unit| 2 + unit.len()).sum());
    for unit in units {
        body.extend_from_slice(&(unit.len() as u16).to_be_bytes());
        body.extend_from_slice(unit);
    }
    body.into()
}

/// `bytes` without the start codes that a sender has left in front.
pub(super) fn past_start_codes(mut bytes: &[u8]) -> &[u8] {
    while bytes.first() == Some(&0) && begins_with_start_code(bytes) {
        let zeros = bytes.iter().take_while(|byte| **byte == 0).count();
        bytes = &bytes[zeros + 1..];
    }
    bytes
}

/// The units in an aggregate's body that a decoder knows. Padding, and a last unit that is cut short,
/// are left out.
pub(super) fn aggregated<S: Syntax>(mut body: &[u8]) -> impl Iterator<Item = &[u8]> {
    let units = std::iter::from_fn(move || {
        let (length, rest) = body.split_first_chunk()?;
        let (unit, rest) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        body = rest;
        Some(past_start_codes(unit))
    });
    units.filter(|unit| S::is_plain(unit))
}

/// Exp-Golomb numbers at the start of a slice, as far as 64 bits hold them.
pub(super) struct SliceHeader(u64);

impl SliceHeader {
    /// Begins after the first `flags` bits of `body`.
    pub(super) fn new(body: &[u8], flags: u32) -> Self {
        let bytes = body.iter().zip((0..8).rev());
        Self(
            bytes.fold(0, |bits, (byte, place)| {
                bits | u64::from(*byte) << (8 * place)
            }) << flags,
        )
    }
}

impl Iterator for SliceHeader {
    type Item = u64;

    fn next(&mut self) -> Option<u64> {
        let length = 2 * self.0.leading_zeros() + 1;
        let number = (self.0 >> 64_u32.checked_sub(length)?) - 1;
        self.0 <<= length;
        Some(number)
    }
}

/// A frame in Annex B form, of the units that have no part missing.
pub(super) struct Joiner {
    frame: Vec<u8>,
    /// The length of the whole units in `frame`, and the type of the unfinished one behind them.
    whole: usize,
    unfinished: Option<u8>,
}

impl Joiner {
    pub(super) fn new(payloads: &[Option<Bytes>]) -> Self {
        let size = payloads.iter().flatten().map(|payload| payload.len() + 16);
        Self {
            frame: Vec::with_capacity(size.sum()),
            whole: 0,
            unfinished: None,
        }
    }

    pub(super) fn add_unit(&mut self, header: &[u8], body: &[u8]) {
        self.begin(header);
        self.frame.extend_from_slice(body);
        self.whole = self.frame.len();
    }

    /// Adds a part of a unit with this type and header. A later part whose type is unknown goes with any.
    pub(super) fn add_fragment(
        &mut self,
        (kind, header): (Option<u8>, &[u8]),
        flags: u8,
        part: &[u8],
    ) {
        if flags & FU_START != 0 {
            self.begin(header);
            self.unfinished = kind;
        } else if self.unfinished.is_none() || kind.is_some_and(|it| Some(it) != self.unfinished) {
            return self.on_gap();
        }
        self.frame.extend_from_slice(part);
        if flags & FU_END != 0 {
            (self.whole, self.unfinished) = (self.frame.len(), None);
        }
    }

    /// A payload is missing here.
    pub(super) fn on_gap(&mut self) {
        self.frame.truncate(self.whole);
        self.unfinished = None;
    }

    fn begin(&mut self, header: &[u8]) {
        self.on_gap();
        self.frame.extend_from_slice(&START_CODE);
        self.frame.extend_from_slice(header);
    }

    pub(super) fn finish(mut self) -> Bytes {
        self.on_gap();
        self.frame.into()
    }
}
