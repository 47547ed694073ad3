//! Arithmetic on single elements of GF(256), in which a sum is an exclusive or.

/// What x⁸ equals: x⁴ + x³ + x² + 1.
const REDUCTION: u8 = 0x1d;

/// Shifts and adds, which is slow. It only fills tables.
const fn long_product(mut a: u8, mut b: u8) -> u8 {
    let mut product = 0;
    while b != 0 {
        product ^= a * (b & 1);
        a = (a << 1) ^ (REDUCTION * (a >> 7));
        b >>= 1;
    }
    product
}

/// One factor's products with each half of a byte. Sixteen entries are what a SIMD shuffle looks up.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(crate) struct Multiplier {
    pub(crate) low: [u8; 16],
    pub(crate) high: [u8; 16],
}

static MULTIPLIERS: [Multiplier; 256] = {
    let mut table = [Multiplier {
        low: [0; 16],
        high: [0; 16],
    }; 256];
    let mut entry = 0;
    while entry < 256 * 16 {
        let (factor, half) = (entry / 16, entry % 16);
        table[factor].low[half] = long_product(factor as u8, half as u8);
        table[factor].high[half] = long_product(factor as u8, (half as u8) << 4);
        entry += 1;
    }
    table
};

static INVERSES: [u8; 256] = {
    // The powers of x are all elements but zero, and this is 1 / x.
    const HALF: u8 = 0x80 | REDUCTION >> 1;
    let (mut table, mut power, mut inverse) = ([0; 256], 1, 1);
    while table[power as usize] == 0 {
        table[power as usize] = inverse;
        (power, inverse) = (long_product(power, 2), long_product(inverse, HALF));
    }
    table
};

impl Multiplier {
    #[inline]
    pub(crate) fn of(factor: u8) -> &'static Self {
        &MULTIPLIERS[usize::from(factor)]
    }

    #[inline]
    pub(crate) fn times(&self, byte: u8) -> u8 {
        self.low[usize::from(byte & 15)] ^ self.high[usize::from(byte >> 4)]
    }
}

/// `1 / element`, for any element but zero.
pub(crate) fn inverse(element: u8) -> u8 {
    INVERSES[usize::from(element)]
}

/// `dividend / divisor`, for any divisor but zero.
pub(crate) fn quotient(dividend: u8, divisor: u8) -> u8 {
    Multiplier::of(inverse(divisor)).times(dividend)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_hold_every_product_and_inverse() {
        assert_eq!(long_product(0x80, 2), 0x1d);
        for a in 0..=255 {
            for b in 0..=255 {
                assert_eq!(Multiplier::of(a).times(b), long_product(b, a));
            }
            assert_eq!(long_product(a, inverse(a)), u8::from(a != 0));
        }
    }
}
