//! The wire format, which the crate's documentation describes.

use bytes::Bytes;
use vtrate_units::SeqNo;

use crate::kernel::multiply_add;
use crate::{Error, field};

/// The most sources that one parity packet covers. Each takes one of half the field's elements.
pub const MAX_WINDOW: usize = 128;

/// The longest payload of a source, in bytes: a jumbo frame.
pub const MAX_PAYLOAD: usize = 9000;

/// By how many bytes a parity payload is longer than the longest payload that it covers.
pub const OVERHEAD: usize = HEADER + PREFIX;

/// The bytes of a [`Header`].
pub(crate) const HEADER: usize = 4;

/// The bytes of a symbol before its payload: the length and the tag.
pub(crate) const PREFIX: usize = 6;

/// What a parity payload says in the clear.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Header {
    pub(crate) first: SeqNo,
    pub(crate) count: u8,
    pub(crate) key: u8,
}

impl Header {
    /// Splits a parity payload into its header and its sum of symbols.
    pub(crate) fn read(near: SeqNo, parity: &[u8]) -> Result<(Self, &[u8]), Error> {
        let (&[high, low, count, key], sum) = parity.split_first_chunk().ok_or(Error::Malformed)?;
        if !(1..=MAX_WINDOW).contains(&count.into())
            || !(PREFIX..=PREFIX + MAX_PAYLOAD).contains(&sum.len())
        {
            return Err(Error::Malformed);
        }
        let first = near.nearest(u16::from_be_bytes([high, low]));
        Ok((Self { first, count, key }, sum))
    }

    pub(crate) fn to_bytes(self) -> [u8; HEADER] {
        let [high, low] = self.first.wire().to_be_bytes();
        [high, low, self.count, self.key]
    }

    /// The first number after the window.
    pub(crate) fn end(self) -> SeqNo {
        self.first + i64::from(self.count)
    }

    pub(crate) fn window(self) -> impl Iterator<Item = SeqNo> {
        (0..self.count).map(move |index| self.first + i64::from(index))
    }

    /// Keys and sources take opposite halves of the field, so their sum is never zero.
    pub(crate) fn coefficient(self, seq: SeqNo) -> u8 {
        field::inverse((self.key & 0x7f) ^ (seq.wire() as u8 | 0x80))
    }
}

/// Adds `factor` times a source's symbol to `sum`, which must have room for it.
#[inline]
pub(crate) fn add_symbol(sum: &mut [u8], factor: u8, tag: u32, payload: &[&[u8]]) {
    let mut end = PREFIX;
    for part in payload {
        multiply_add(&mut sum[end..], factor, part);
        end += part.len();
    }
    let ([a, b], [c, d, e, f]) = (((end - PREFIX) as u16).to_be_bytes(), tag.to_be_bytes());
    multiply_add(sum, factor, &[a, b, c, d, e, f]);
}

/// A symbol's tag and payload, unless its length or padding shows that no writer made it.
pub(crate) fn read_symbol(symbol: Vec<u8>) -> Option<(u32, Bytes)> {
    let (&[high, low, ref tag @ ..], padded) = symbol.split_first_chunk::<PREFIX>()?;
    let length = usize::from(u16::from_be_bytes([high, low]));
    let tag = u32::from_be_bytes(*tag);
    let clean = padded.get(length..)?.iter().all(|&byte| byte == 0);
    clean.then(|| (tag, Bytes::from(symbol).slice(PREFIX..PREFIX + length)))
}
