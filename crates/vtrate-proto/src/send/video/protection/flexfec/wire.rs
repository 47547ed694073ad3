//! The payload of a FlexFEC packet with a flexible mask and one protected SSRC, as in
//! draft-ietf-payload-flexible-fec-scheme-03 section 4.2.

use vtrate_units::SeqNo;

use crate::rtp::HEADER;

/// The bits of each part of the mask. One more bit in front of each tells whether it is the last.
const MASK_PARTS: [usize; 3] = [15, 31, 63];
/// The packets that one mask can span.
pub(super) const MAX_SPAN: usize = MASK_PARTS[0] + MASK_PARTS[1] + MASK_PARTS[2];
/// Where the SSRC count, the SSRC and the first sequence number stand, and where the mask begins.
const COUNT_AT: usize = 8;
const SSRC_AT: usize = 12;
const BASE_AT: usize = 16;
const MASK_AT: usize = 18;
/// With the longest mask.
pub(in crate::send::video) const MAX_HEADER: usize = MASK_AT + (MAX_SPAN + MASK_PARTS.len()) / 8;

/// The packets that one FlexFEC packet sums.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Mask {
    pub(super) base: SeqNo,
    /// Bit `n` stands for packet `base + n`. The lowest is set, and none from [`MAX_SPAN`] on.
    pub(super) bits: u128,
}

impl Mask {
    pub(super) fn members(self) -> impl Iterator<Item = SeqNo> {
        let without_lowest = |bits: &u128| Some(bits & (bits - 1)).filter(|rest| *rest != 0);
        std::iter::successors(Some(self.bits), without_lowest)
            .map(move |bits| self.base + i64::from(bits.trailing_zeros()))
    }

    fn write(self, out: &mut Vec<u8>) {
        let mut rest = self.bits;
        for length in MASK_PARTS {
            let part = (rest as u64).reverse_bits() >> (64 - length);
            rest >>= length;
            let word = u64::from(rest == 0) << length | part;
            out.extend_from_slice(&word.to_be_bytes()[7 - length / 8..]);
            if rest == 0 {
                break;
            }
        }
    }
}

/// Replaces `out` with the sum of `packets`, which are the whole RTP packets that `mask` names.
pub(super) fn write<'a>(out: &mut Vec<u8>, mask: Mask, packets: impl Iterator<Item = &'a [u8]>) {
    out.clear();
    out.resize(BASE_AT, 0);
    out[COUNT_AT] = 1;
    out.extend_from_slice(&mask.base.wire().to_be_bytes());
    mask.write(out);
    let start = out.len();
    for packet in packets {
        let (header, rest) = packet.split_at(HEADER);
        add(&mut out[..2], header);
        add(&mut out[2..4], &(rest.len() as u16).to_be_bytes());
        add(&mut out[4..8], &header[4..]);
        out[SSRC_AT..BASE_AT].copy_from_slice(&header[8..]);
        out.resize(out.len().max(start + rest.len()), 0);
        add(&mut out[start..], rest);
    }
    // In place of the version stand the flags for a retransmission and for a fixed mask.
    out[0] &= 0x3f;
}

fn add(sum: &mut [u8], term: &[u8]) {
    (sum.iter_mut().zip(term)).for_each(|(sum, term)| *sum ^= term);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mask_has_as_many_parts_as_its_last_packet_needs() {
        let written = |last: u32| {
            let (mut out, base) = (Vec::new(), SeqNo(7));
            let bits = 1 | 1 << last;
            Mask { base, bits }.write(&mut out);
            out
        };
        assert_eq!(written(14), [0xc0, 1]);
        assert_eq!(written(15), [0x40, 0, 0xc0, 0, 0, 0]);
        assert_eq!(written(45), [0x40, 0, 0x80, 0, 0, 1]);
        assert_eq!(written(46)[..7], [0x40, 0, 0, 0, 0, 0, 0xc0]);
        assert_eq!(written(108)[6..], [0x80, 0, 0, 0, 0, 0, 0, 1]);
        assert_eq!(MASK_AT + written(108).len(), MAX_HEADER);
    }
}
