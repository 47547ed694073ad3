//! The multiply-add in NEON: one table lookup finds the products of each half of a byte.

use std::arch::aarch64::*;

use super::scalar;
use crate::field::Multiplier;

#[inline]
pub(super) fn fastest(sum: &mut [u8], multiplier: &Multiplier, term: &[u8]) {
    // SAFETY: this module is compiled only for targets that have NEON.
    unsafe { neon(sum, multiplier, term) }
}

#[target_feature(enable = "neon")]
fn neon(sum: &mut [u8], multiplier: &Multiplier, term: &[u8]) {
    let (low, high) = (load(&multiplier.low), load(&multiplier.high));
    let ((sums, sum_tail), (terms, term_tail)) = (sum.as_chunks_mut(), term.as_chunks());
    for (sum, term) in sums.iter_mut().zip(terms) {
        let term = load(term);
        let product = veorq_u8(
            vqtbl1q_u8(low, vandq_u8(term, vdupq_n_u8(15))),
            vqtbl1q_u8(high, vshrq_n_u8::<4>(term)),
        );
        let total = veorq_u8(load(sum), product);
        // SAFETY: the array has the 16 bytes that are written, and the store needs no alignment.
        unsafe { vst1q_u8(sum.as_mut_ptr(), total) };
    }
    scalar(sum_tail, multiplier, term_tail);
}

#[inline]
#[target_feature(enable = "neon")]
fn load(bytes: &[u8; 16]) -> uint8x16_t {
    // SAFETY: the array has the 16 bytes that are read, and the load needs no alignment.
    unsafe { vld1q_u8(bytes.as_ptr()) }
}
