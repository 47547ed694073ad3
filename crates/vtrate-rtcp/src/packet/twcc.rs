//! Transport-wide feedback (draft-holmer-rmcat-transport-wide-cc-extensions-01 section 3.1).
//!
//! rtc-rtcp 0.21 has this packet, but reads past the end when a two-byte delta is cut short,
//! refuses a report that ends with its last chunk, and leaves the choice of chunks to its caller.

use bytes::{Buf, BufMut};
use vtrate_units::{Ssrc, TimeDelta, micros, millis};

use super::Malformed;

const MAX_RUN: usize = 0x1fff;
/// Symbols in a status vector of one bit each, and of two bits each.
const NARROW_VECTOR: usize = 14;
const WIDE_VECTOR: usize = 7;

/// A TWCC report.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias("TWCC", "transport-cc"))]
pub struct TransportCc {
    /// Who reports.
    pub sender: Ssrc,
    /// Any stream of the transport.
    pub media: Ssrc,
    /// The first packet's transport-wide sequence number.
    pub begin: u16,
    /// What the first delta counts from, in 24 bits of 64 ms.
    pub reference_time: u32,
    /// Counts the reports; wraps.
    pub number: u8,
    /// One entry per consecutive packet. At most 65,535 are written.
    pub statuses: Vec<TransportStatus>,
}

/// What a TWCC report says about one packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TransportStatus {
    /// It has not arrived.
    Lost,
    /// It arrived this many times 250 µs after the previous packet that has a delta.
    Delta(i16),
    /// It arrived at a time that is not given.
    Untimed,
}

impl TransportStatus {
    fn symbol(self) -> u16 {
        match self {
            Self::Lost => 0,
            Self::Delta(0..=255) => 1,
            Self::Delta(_) => 2,
            Self::Untimed => 3,
        }
    }

    /// A status whose delta, if it has one, is a placeholder of the right width.
    fn from_symbol(symbol: u16) -> Self {
        [Self::Lost, Self::Delta(0), Self::Delta(-1), Self::Untimed][usize::from(symbol & 3)]
    }

    /// The bytes that the delta takes.
    pub(crate) fn delta_len(self) -> usize {
        usize::from(self.symbol() % 3)
    }
}

impl TransportCc {
    pub(crate) const TICK: TimeDelta = micros(250);
    pub(crate) const REFERENCE_TICK: TimeDelta = millis(64);

    /// An upper bound on the size of a report. Every chunk but the last covers seven packets or more.
    pub(crate) fn max_len(packets: usize, delta_bytes: usize) -> usize {
        (20 + 2 * packets.div_ceil(WIDE_VECTOR) + delta_bytes).next_multiple_of(4)
    }

    pub(super) fn read(mut body: &[u8]) -> Result<Self, Malformed> {
        let (sender, media) = (Ssrc(body.try_get_u32()?), Ssrc(body.try_get_u32()?));
        let (begin, count) = (body.try_get_u16()?, usize::from(body.try_get_u16()?));
        let time_and_number = body.try_get_u32()?;
        let mut statuses = Vec::with_capacity(count.min(body.len()) + NARROW_VECTOR);
        while statuses.len() < count {
            read_chunk(body.try_get_u16()?, &mut statuses);
        }
        statuses.truncate(count);
        for status in &mut statuses {
            match status.delta_len() {
                1 => *status = TransportStatus::Delta(body.try_get_u8()?.into()),
                2 => *status = TransportStatus::Delta(body.try_get_i16()?),
                _ => {}
            }
        }
        // More than padding is left if chunks were read as deltas, and then every time is wrong.
        // GStreamer 1.22 writes too many chunks when one number arrives twice.
        if body.iter().skip(3).any(|byte| *byte != 0) {
            return Err(Malformed::Contents);
        }
        Ok(Self {
            sender,
            media,
            begin,
            reference_time: time_and_number >> 8,
            number: time_and_number as u8,
            statuses,
        })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        let statuses = &self.statuses[..self.statuses.len().min(u16::MAX.into())];
        out.put_u32(self.sender.0);
        out.put_u32(self.media.0);
        out.put_u16(self.begin);
        out.put_u16(statuses.len() as u16);
        out.put_u32((self.reference_time << 8) | u32::from(self.number));
        let mut rest = statuses;
        while !rest.is_empty() {
            let (chunk, covered) = best_chunk(rest);
            out.put_u16(chunk);
            rest = &rest[covered.min(rest.len())..];
        }
        for status in statuses {
            match *status {
                TransportStatus::Delta(small @ 0..=255) => out.put_u8(small as u8),
                TransportStatus::Delta(large) => out.put_i16(large),
                TransportStatus::Lost | TransportStatus::Untimed => {}
            }
        }
    }
}

fn read_chunk(chunk: u16, statuses: &mut Vec<TransportStatus>) {
    let status = TransportStatus::from_symbol;
    match chunk >> 14 {
        0b10 => statuses.extend((0..NARROW_VECTOR).rev().map(|at| status((chunk >> at) & 1))),
        0b11 => statuses.extend((0..WIDE_VECTOR).rev().map(|at| status(chunk >> (2 * at)))),
        _ => statuses.extend(std::iter::repeat_n(
            status(chunk >> 13),
            usize::from(chunk) & MAX_RUN,
        )),
    }
}

/// The chunk that covers the most of `statuses`, and how many it can cover.
fn best_chunk(statuses: &[TransportStatus]) -> (u16, usize) {
    let symbols = || statuses.iter().map(|status| status.symbol());
    let first = statuses[0].symbol();
    let run = symbols()
        .take(MAX_RUN)
        .take_while(|symbol| *symbol == first)
        .count();
    let narrow = symbols().take(NARROW_VECTOR).all(|symbol| symbol <= 1);
    let (marker, count, width) = match narrow {
        true => (0x8000, NARROW_VECTOR, 1),
        false => (0xc000, WIDE_VECTOR, 2),
    };
    if run >= count.min(statuses.len()) {
        return ((first << 13) | run as u16, run);
    }
    let places = (0..count).rev().map(|at| at * width);
    let vector = symbols()
        .zip(places)
        .fold(marker, |chunk, (symbol, at)| chunk | (symbol << at));
    (vector, count)
}
