//! The multiply-add in AVX2 and SSSE3: one shuffle looks up the products of each half of a byte.

#[cfg(target_arch = "x86")]
use std::arch::x86::*;
#[cfg(target_arch = "x86_64")]
use std::arch::x86_64::*;

use super::scalar;
use crate::field::Multiplier;

#[inline]
pub(super) fn fastest(sum: &mut [u8], multiplier: &Multiplier, term: &[u8]) {
    if is_x86_feature_detected!("avx2") {
        // SAFETY: the processor has AVX2.
        unsafe { avx2(sum, multiplier, term) }
    } else if is_x86_feature_detected!("ssse3") {
        // SAFETY: the processor has SSSE3.
        unsafe { ssse3(sum, multiplier, term) }
    } else {
        scalar(sum, multiplier, term);
    }
}

#[target_feature(enable = "avx2")]
fn avx2(sum: &mut [u8], multiplier: &Multiplier, term: &[u8]) {
    let low = _mm256_broadcastsi128_si256(load_16(&multiplier.low));
    let high = _mm256_broadcastsi128_si256(load_16(&multiplier.high));
    let half = _mm256_set1_epi8(15);
    let ((sums, sum_tail), (terms, term_tail)) = (sum.as_chunks_mut(), term.as_chunks());
    for (sum, term) in sums.iter_mut().zip(terms) {
        let term = load_32(term);
        let product = _mm256_xor_si256(
            _mm256_shuffle_epi8(low, _mm256_and_si256(term, half)),
            _mm256_shuffle_epi8(high, _mm256_and_si256(_mm256_srli_epi16::<4>(term), half)),
        );
        let total = _mm256_xor_si256(load_32(sum), product);
        // SAFETY: the array has the 32 bytes that are written, and the store needs no alignment.
        unsafe { _mm256_storeu_si256(sum.as_mut_ptr().cast(), total) };
    }
    ssse3(sum_tail, multiplier, term_tail);
}

#[inline]
#[target_feature(enable = "ssse3")]
fn ssse3(sum: &mut [u8], multiplier: &Multiplier, term: &[u8]) {
    let (low, high) = (load_16(&multiplier.low), load_16(&multiplier.high));
    let half = _mm_set1_epi8(15);
    let ((sums, sum_tail), (terms, term_tail)) = (sum.as_chunks_mut(), term.as_chunks());
    for (sum, term) in sums.iter_mut().zip(terms) {
        let term = load_16(term);
        let product = _mm_xor_si128(
            _mm_shuffle_epi8(low, _mm_and_si128(term, half)),
            _mm_shuffle_epi8(high, _mm_and_si128(_mm_srli_epi16::<4>(term), half)),
        );
        let total = _mm_xor_si128(load_16(sum), product);
        // SAFETY: the array has the 16 bytes that are written, and the store needs no alignment.
        unsafe { _mm_storeu_si128(sum.as_mut_ptr().cast(), total) };
    }
    scalar(sum_tail, multiplier, term_tail);
}

#[inline]
#[target_feature(enable = "avx2")]
fn load_32(bytes: &[u8; 32]) -> __m256i {
    // SAFETY: the array has the 32 bytes that are read, and the load needs no alignment.
    unsafe { _mm256_loadu_si256(bytes.as_ptr().cast()) }
}

#[inline]
#[target_feature(enable = "ssse3")]
fn load_16(bytes: &[u8; 16]) -> __m128i {
    // SAFETY: the array has the 16 bytes that are read, and the load needs no alignment.
    unsafe { _mm_loadu_si128(bytes.as_ptr().cast()) }
}

/// Where there is AVX2, `fastest` gives this kernel only the tails.
#[test]
fn ssse3_equals_the_scalar_kernel() {
    if is_x86_feature_detected!("ssse3") {
        // SAFETY: the processor has SSSE3.
        super::assert_equals_scalar(|sum, by, term| unsafe { ssse3(sum, by, term) });
    }
}
