//! Rates as a mantissa and a binary exponent, and the TMMBR tuple built on them.

use vtrate_units::{Bitrate, DataSize, Ssrc, bytes};

const MANTISSA_BITS: u32 = 17;
const OVERHEAD_BITS: u32 = 9;
const MAX_OVERHEAD: usize = (1 << OVERHEAD_BITS) - 1;

/// Packs a rate, rounded down, as a 6-bit exponent above a mantissa.
pub(super) fn pack_rate(rate: Bitrate, mantissa_bits: u32) -> u32 {
    let exponent = (u64::BITS - rate.bps().leading_zeros()).saturating_sub(mantissa_bits);
    (exponent << mantissa_bits) | (rate.bps() >> exponent) as u32
}

/// Unpacks a rate, which saturates: the format reaches far beyond 64 bits.
pub(super) fn unpack_rate(packed: u32, mantissa_bits: u32) -> Bitrate {
    let mantissa = u64::from(packed & ((1 << mantissa_bits) - 1));
    let exponent = (packed >> mantissa_bits) & 0x3f;
    Bitrate::from_bps(mantissa.saturating_mul(1 << exponent))
}

/// One tuple of a TMMBR or TMMBN (RFC 5104 section 4.2.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[doc(alias("TMMBR", "TMMBN"))]
pub struct Limit {
    /// In a TMMBR the stream to limit; in a TMMBN the limit's owner.
    pub ssrc: Ssrc,
    /// The highest total rate, overhead included. Zero pauses the stream.
    pub rate: Bitrate,
    /// The headers per packet that `rate` counts.
    pub overhead: DataSize,
}

impl Limit {
    /// A limit as the wire can carry it: the rate rounded down, the overhead at most 511 bytes.
    pub fn new(ssrc: Ssrc, rate: Bitrate, overhead: DataSize) -> Self {
        let exact = Self {
            ssrc,
            rate,
            overhead,
        };
        Self::from_word(ssrc, exact.word())
    }

    pub(super) fn from_word(ssrc: Ssrc, word: u32) -> Self {
        Self {
            ssrc,
            rate: unpack_rate(word >> OVERHEAD_BITS, MANTISSA_BITS),
            overhead: bytes(word as usize & MAX_OVERHEAD),
        }
    }

    pub(super) fn word(self) -> u32 {
        let overhead = self.overhead.bytes().min(MAX_OVERHEAD) as u32;
        (pack_rate(self.rate, MANTISSA_BITS) << OVERHEAD_BITS) | overhead
    }
}
