//! H.264 over RTP, RFC 6184. `rtc-rtp`'s version is not used because it joins the fragments
//! around a lost one into a corrupt NAL unit.

pub(super) mod length_prefixed;
mod packet;

use std::ops::Range;

use bytes::Bytes;

use self::packet::Packet;
use super::{Packing, Payload, PayloadError, PayloadFormat, PayloadInfo, Slices, even_parts};

const SLICES: std::ops::RangeInclusive<u8> = 1..=5;
const STAP_A: u8 = 24;
const FU_A: u8 = 28;

const TYPE_BITS: u8 = 0x1f;
const IMPORTANCE_BITS: u8 = 0x60;
const FORBIDDEN_BIT: u8 = 0x80;
const FU_START: u8 = 0x80;
const FU_END: u8 = 0x40;
const START_CODE: [u8; 4] = [0, 0, 0, 1];

/// The format in one of the two packetization modes. Either mode accepts what the other sends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum H264 {
    /// Mode 0, section 6.2.
    SingleNal,
    /// Mode 1, section 6.3.
    NonInterleaved,
}

impl PayloadFormat for H264 {
    fn packetize(
        &mut self,
        frame: &Bytes,
        packing: Packing,
        out: &mut Vec<Payload>,
    ) -> Result<(), PayloadError> {
        let units = nal_units(frame)?;
        let (max, preferred) = (packing.max.bytes(), packing.preferred.bytes());
        let (join_up_to, split_over) = match (*self, packing.slices) {
            (Self::SingleNal, _) if units.iter().any(|unit| unit.len() > max) => {
                let cause = format!("packetization mode 0 needs NAL units of at most {max} bytes");
                return Err(PayloadError::new(cause));
            }
            (Self::SingleNal, _) => (0, max),
            (Self::NonInterleaved, Slices::OnePerPacket) => (preferred, max),
            (Self::NonInterleaved, Slices::Packed) => (preferred, preferred),
        };
        let mut first = 0;
        while let Some(unit) = units.get(first) {
            let count = joinable(&units[first..], join_up_to, packing.slices).max(1);
            let range = first..first + count;
            if count > 1 {
                out.push(aggregate(&units[range.clone()], range));
            } else if unit.len() > split_over {
                fragment(frame.slice_ref(unit), split_over, range, out);
            } else {
                out.push(Payload::new(&[], frame.slice_ref(unit), range));
            }
            first += count;
        }
        Ok(())
    }

    fn inspect(&self, payload: &[u8]) -> Result<PayloadInfo, PayloadError> {
        Packet::parse(payload).map(Packet::info)
    }

    fn depacketize(&mut self, payloads: &[Option<Bytes>]) -> Bytes {
        let size = payloads.iter().flatten().map(|payload| payload.len() + 16);
        let mut frame = Vec::with_capacity(size.sum());
        // The length of the whole units in `frame`, and the type of the unfinished one behind them.
        let (mut whole, mut unfinished) = (0, None);
        let begin = |frame: &mut Vec<u8>, unit: &[u8]| {
            frame.extend_from_slice(&START_CODE);
            frame.extend_from_slice(unit);
        };
        for payload in payloads {
            let packet = payload
                .as_deref()
                .and_then(|bytes| Packet::parse(bytes).ok());
            // Fragments have the type 0 if their unit was cut up with its start code on.
            let continued = unfinished.take().filter(|kind| {
                matches!(packet, Some(Packet::Fragment { header, flags, .. })
                    if flags & FU_START == 0 && [*kind, 0].contains(&(header & TYPE_BITS)))
            });
            if continued.is_none() {
                frame.truncate(whole);
            }
            match packet {
                Some(Packet::Single(unit)) => begin(&mut frame, unit),
                Some(Packet::Aggregate(units)) => units.for_each(|unit| begin(&mut frame, unit)),
                Some(Packet::Fragment {
                    header,
                    flags,
                    part,
                }) if continued.is_some() || flags & FU_START != 0 => {
                    if continued.is_none() {
                        begin(&mut frame, &[header]);
                    }
                    frame.extend_from_slice(part);
                    let kind = continued.unwrap_or(header & TYPE_BITS);
                    unfinished = (flags & FU_END == 0).then_some(kind);
                }
                Some(Packet::Fragment { .. }) | None => {}
            }
            if unfinished.is_none() {
                whole = frame.len();
            }
        }
        frame.truncate(whole);
        frame.into()
    }
}

/// Splits an Annex B access unit at its start codes.
fn nal_units(frame: &[u8]) -> Result<Vec<&[u8]>, PayloadError> {
    if length_prefixed::is_likely(frame) {
        return Err(PayloadError::new(
            "this H.264 has length prefixes (AVCC), not the start codes of Annex B: set `nal_framing` to `LengthPrefixed`",
        ));
    }
    if !vtrate_annexb::begins_with_start_code(frame) {
        return Err(PayloadError::new(
            "H.264 must be in Annex B form, with a start code first",
        ));
    }
    let units = Vec::from_iter(vtrate_annexb::nal_units(frame));
    if units.is_empty() || !units.iter().all(|unit| is_plain(unit[0])) {
        return Err(PayloadError::new(
            "H.264 must hold NAL units, all of types 1 to 23",
        ));
    }
    Ok(units)
}

fn is_plain(header: u8) -> bool {
    matches!(header & TYPE_BITS, 1..STAP_A)
}

fn is_slice(header: u8) -> bool {
    SLICES.contains(&(header & TYPE_BITS))
}

/// How many of the first `units` fit in one STAP-A of `limit` bytes.
fn joinable(units: &[&[u8]], limit: usize, slices: Slices) -> usize {
    let (mut size, mut full) = (1, false);
    let fits = |unit: &&&[u8]| {
        size += 2 + unit.len();
        let last = slices == Slices::OnePerPacket && is_slice(unit[0]);
        !std::mem::replace(&mut full, last) && size <= limit.min(u16::MAX.into())
    };
    units.iter().take_while(fits).count()
}

/// Section 5.7.1.
fn aggregate(units: &[&[u8]], range: Range<usize>) -> Payload {
    let mut body = Vec::with_capacity(units.iter().map(|unit| 2 + unit.len()).sum());
    let (mut importance, mut forbidden) = (0, 0);
    for unit in units {
        importance = (unit[0] & IMPORTANCE_BITS).max(importance);
        forbidden |= unit[0] & FORBIDDEN_BIT;
        body.extend_from_slice(&(unit.len() as u16).to_be_bytes());
        body.extend_from_slice(unit);
    }
    Payload::new(&[forbidden | importance | STAP_A], body.into(), range)
}

/// Section 5.8.
fn fragment(unit: Bytes, limit: usize, range: Range<usize>, out: &mut Vec<Payload>) {
    let (header, body) = (unit[0], unit.slice(1..));
    for part in even_parts(body.len(), limit.saturating_sub(2)) {
        let start = if part.start == 0 { FU_START } else { 0 };
        let end = if part.end == body.len() { FU_END } else { 0 };
        let headers = [header & !TYPE_BITS | FU_A, start | end | header & TYPE_BITS];
        out.push(Payload::new(&headers, body.slice(part), range.clone()));
    }
}
