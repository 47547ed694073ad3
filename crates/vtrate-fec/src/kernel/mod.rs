//! The multiply-add over slices, where nearly all the time goes. Every form gives the same result.

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
#[allow(unsafe_code)]
mod neon;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
#[allow(unsafe_code)]
mod x86;

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
use neon::fastest;
#[cfg(not(any(
    target_arch = "x86",
    target_arch = "x86_64",
    all(target_arch = "aarch64", target_feature = "neon")
)))]
use scalar as fastest;
#[cfg(any(target_arch = "x86", target_arch = "x86_64"))]
use x86::fastest;

use crate::field::Multiplier;

/// Adds `factor` times `term` to the start of `sum`, which must be at least as long.
#[inline]
pub(crate) fn multiply_add(sum: &mut [u8], factor: u8, term: &[u8]) {
    let (sum, multiplier) = (&mut sum[..term.len()], Multiplier::of(factor));
    // Headers and coefficients are often shorter than any vector.
    if term.len() < 16 {
        scalar(sum, multiplier, term);
    } else {
        fastest(sum, multiplier, term);
    }
}

#[inline]
fn scalar(sum: &mut [u8], multiplier: &Multiplier, term: &[u8]) {
    for (sum, &byte) in sum.iter_mut().zip(term) {
        *sum ^= multiplier.times(byte);
    }
}

/// Compares a kernel with the scalar one, for every factor, every length of tail and every alignment.
#[cfg(test)]
fn assert_equals_scalar(kernel: impl Fn(&mut [u8], &Multiplier, &[u8])) {
    let mut random = fastrand::Rng::with_seed(1);
    for factor in 0..=255 {
        for length in (0..200).chain([1200, 9006]) {
            let [mut term, mut sum] = [(); 2].map(|()| vec![0; length + 64]);
            random.fill(&mut term);
            random.fill(&mut sum);
            let mut expected = sum.clone();
            let (term, at) = (&term[random.usize(..32)..][..length], random.usize(..32));
            scalar(&mut expected[at..][..length], Multiplier::of(factor), term);
            kernel(&mut sum[at..][..length], Multiplier::of(factor), term);
            assert_eq!(sum, expected, "{length} bytes times {factor}");
        }
    }
}

#[test]
fn the_fastest_kernel_equals_the_scalar_one() {
    assert_equals_scalar(fastest);
}
