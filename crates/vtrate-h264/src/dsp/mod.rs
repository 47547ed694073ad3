//! The hot kernels, each in portable Rust and in AVX2, with identical results.
//!
//! They are our own because mirroring needs the same samples from every release, and for speed: on
//! an Intel Xeon, rusty_h264 0.17 took 1.0 to 5.4 times as long for the same prediction, SATD,
//! transforms and CAVLC. What that gives up is its SIMD for ARM.

#[cfg(target_arch = "x86_64")]
#[allow(unsafe_code)]
mod avx2;
mod scalar;
#[cfg(test)]
mod tests;

/// Sixteen samples side by side.
pub(crate) type Row = [u8; 16];

/// A 4x4 block of samples, row by row.
pub(crate) type Patch = [u8; 16];

/// A 4x4 block of coefficients, column by column, which saves the transforms one transposition.
pub(crate) type Block = [i16; 16];

/// Where each coefficient of the zig-zag scan lies in a [`Block`].
pub(crate) const ZIGZAG: [u8; 16] = [0, 4, 1, 2, 5, 8, 12, 9, 6, 3, 7, 10, 13, 14, 11, 15];

/// Rows of samples, starting at the first sample of `data`.
#[derive(Clone, Copy)]
pub(crate) struct View<'a> {
    pub(crate) data: &'a [u8],
    pub(crate) stride: usize,
}

impl<'a> View<'a> {
    #[inline(always)]
    pub(crate) fn of(rows: &'a [Row]) -> Self {
        Self {
            data: rows.as_flattened(),
            stride: 16,
        }
    }

    /// The view that starts `x` samples to the right and `y` rows down.
    #[inline(always)]
    pub(crate) fn at(self, x: usize, y: usize) -> Self {
        Self {
            data: &self.data[y * self.stride + x..],
            ..self
        }
    }

    #[inline(always)]
    pub(crate) fn row<const N: usize>(self, y: usize) -> &'a [u8; N] {
        self.data[y * self.stride..]
            .first_chunk()
            .expect("planes are padded")
    }
}

/// Turns coefficients into levels: `(|coefficient| + rounding) * factor >> 16`.
#[derive(Clone, Copy, Default)]
pub(crate) struct Quantizer {
    pub(crate) factor: [u16; 16],
    pub(crate) rounding: [u16; 16],
}

/// What quantizing four blocks side by side found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Quantized {
    /// For each block, a bit for each level that is not zero, in zig-zag order.
    pub(crate) masks: [u16; 4],
    /// For each block, its DC coefficient before quantization.
    pub(crate) dc: [i16; 4],
}

/// The direction in which a block edge runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Direction {
    Vertical,
    Horizontal,
}

/// Where the first sample behind an edge lies in its plane.
#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub(crate) at: usize,
    pub(crate) stride: usize,
    pub(crate) direction: Direction,
}

/// How to filter an edge (clause 8.7.2).
#[derive(Clone, Copy)]
pub(crate) struct EdgeFilter {
    pub(crate) alpha: u8,
    pub(crate) beta: u8,
    /// tC0 for each quarter of the edge, -1 to leave it alone; `None` for the strong filter.
    pub(crate) limits: Option<[i8; 4]>,
}

/// The 13 samples around a 4x4 block: the left column upwards from index 1, the corner at 5, and
/// the row above from 6. Both ends are repeated to fill the array.
pub(crate) type Rim = [u8; 16];

/// Where each sample of each directional intra 4x4 prediction comes from (clause 8.3.1.2): an index
/// into the rim, plus 16 for its two-tap mean or 32 for its three-tap mean. DC's entry is unused.
const INTRA_SOURCES: [Patch; 9] = {
    let mut sources = [[0; 16]; 9];
    let mut at = 0;
    while at < 9 * 16 {
        let (x, y) = (at as i32 % 4, at as i32 / 4 % 4);
        sources[at / 16][at % 16] = match at / 16 {
            0 | 2 => 6 + x,
            1 => 4 - y,
            3 => 32 + 7 + x + y,
            4 => 32 + 5 + x - y,
            5 if 2 * x + 1 < y => 32 + 6 - y,
            5 => 16 + y % 2 * 16 + 5 + x - y / 2,
            6 if 2 * y + 1 < x => 32 + 4 + x,
            6 => 16 + x % 2 * 17 + 4 - y + x / 2,
            7 => 16 + y % 2 * 17 + 6 + x + y / 2,
            _ if x + 2 * y > 5 => 1,
            _ => 16 + x % 2 * 16 + 3 - y - x / 2,
        } as u8;
        at += 1;
    }
    sources
};

/// Chooses between the two sets of kernels.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Cpu {
    #[cfg(target_arch = "x86_64")]
    avx2: Option<avx2::Detected>,
}

impl Cpu {
    pub(crate) const PORTABLE: Self = Self {
        #[cfg(target_arch = "x86_64")]
        avx2: None,
    };

    pub(crate) fn detect() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            avx2: avx2::Detected::new(),
        }
    }

    /// Runs `job`, compiled for this CPU as far as it is inlined: bit parsing gains much from
    /// instructions that count zeros and shift by a variable.
    #[inline(always)]
    pub(crate) fn specialized<T>(self, job: impl FnOnce() -> T) -> T {
        #[cfg(target_arch = "x86_64")]
        if let Some(detected) = self.avx2 {
            return detected.run(job);
        }
        job()
    }
}

macro_rules! kernels {
    ($($(#[$doc:meta])* fn $name:ident $(<const $n:ident>)? ($($arg:ident: $type:ty),*) $(-> $out:ty)?;)*) => {
        impl Cpu {$(
            $(#[$doc])*
            #[inline(always)]
            #[allow(unsafe_code)]
            pub(crate) fn $name $(<const $n: usize>)? (self, $($arg: $type),*) $(-> $out)? {
                #[cfg(target_arch = "x86_64")]
                if self.avx2.is_some() {
                    // SAFETY: `Detected` exists only on a CPU with the kernel's target features.
                    return unsafe { avx2::$name($($arg),*) };
                }
                scalar::$name($($arg),*)
            }
        )*}
    };
}

kernels! {
    /// Half samples between columns. `source` starts two columns early; `out` has an even length.
    fn half_across(source: View, out: &mut [Row]);
    /// Half samples between rows. `source` starts two rows early.
    fn half_down(source: View, out: &mut [Row]);
    /// Half samples between both. `source` starts two columns and two rows early.
    fn half_both(source: View, out: &mut [Row]);
    /// Eight U and eight V samples per row, at a fraction given in eighths.
    fn chroma(u: View, v: View, fraction: [u8; 2], out: &mut [Row]);
    /// All nine intra 4x4 predictions, given the value of the DC one.
    fn intra_patches(rim: &Rim, dc: u8) -> [Patch; 9];
    /// Scales and inverse-transforms four blocks side by side, and adds them to `rows`.
    fn add_strip(rows: &mut [Row; 4], levels: &[Block; 4], scale: &Block);
    /// The same for one block.
    fn add_patch(patch: &mut Patch, levels: &Block, scale: &Block);
    /// Transforms and quantizes the difference of four blocks side by side.
    fn quantize_strip(source: &[Row; 4], predicted: &[Row; 4], by: &Quantizer, levels: &mut [Block; 4]) -> Quantized;
    /// The same for one block; returns its mask.
    fn quantize_patch(source: &Patch, predicted: &Patch, by: &Quantizer, levels: &mut Block) -> u16;
    /// The sums of absolute differences from the mean of `a` and `b`, for the left and right half.
    fn sad<const H>(source: &[Row; H], a: View, b: View) -> [u32; 2];
    /// Like `sad`, for each quarter in raster order.
    fn sad_quarters(source: &[Row; 16], a: View, b: View) -> [u32; 4];
    /// Like `sad`, but half the sum after a 4x4 Hadamard transform.
    fn satd<const H>(source: &[Row; H], a: View, b: View) -> [u32; 2];
    /// The sums of squared differences, for the left and right half.
    fn ssd(a: &[Row; 8], b: &[Row; 8]) -> [u32; 2];
    /// The SATD of each of nine predictions.
    fn satd_patches(source: &Patch, predicted: &[Patch; 9]) -> [u16; 9];
    /// Deblocks sixteen samples of a luma edge.
    fn filter_luma(plane: &mut [u8], edge: Edge, filter: EdgeFilter);
    /// Deblocks eight samples of an edge in both chroma planes.
    fn filter_chroma(u: &mut [u8], v: &mut [u8], edge: Edge, filter: EdgeFilter);
}
