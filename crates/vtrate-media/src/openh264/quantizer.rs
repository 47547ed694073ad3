//! Picks the quantizer that brings a frame nearest to its budget.
//!
//! OpenH264's own rate control averages over eight frames and never quantizes a keyframe coarser
//! than 40, so it overshoots just when the link has dropped. This one predicts each frame:
//!
//! ```text
//! ln(bits per pixel) = level + CHANGE * ln(change) - STEADY * qp - STEP * (qp - reference qp)
//! ```
//!
//! `change` is the mean difference from the previous picture, and `level` is learned from the
//! frames so far. The constants are a least-squares fit over five clips at random quantizers.

use vtrate_h264::{Picture, Plane};

const CHANGE: f64 = 0.7;
const STEADY: f64 = 0.14;
/// A frame finer than its reference also pays for sharpening what it inherits.
const STEP: f64 = 0.1;
/// The `level` of ordinary camera content: what anything new to the picture is taken to cost.
const USUAL_LEVEL: f64 = 0.7;
/// Keeps the logarithm finite on a still picture.
const LEAST_CHANGE: f64 = 0.05;
/// How far each frame moves the learned values.
const LEARNING: f64 = 0.4;
/// The fall of a keyframe's `ln(bits)` per quantizer step: half the bits in about seven.
const INTRA: f64 = 0.1;
/// A step of one grey level.
const FINEST: f64 = 4.0;
const COARSEST: f64 = 51.0;
/// The fit holds for steps of a few units, and a wrong step down costs far more than one up.
const LARGEST_STEP_DOWN: f64 = 4.0;

#[derive(Debug)]
pub(super) struct Quantizer {
    level: f64,
    reference_qp: f64,
    usual_change: Option<f64>,
}

impl Quantizer {
    pub(super) fn new() -> Self {
        Self {
            level: USUAL_LEVEL,
            reference_qp: COARSEST,
            usual_change: None,
        }
    }

    /// A first try for a keyframe. Camera pictures take about 0.3 bits per pixel at 36.
    pub(super) fn for_keyframe(bits_per_pixel: f64) -> u8 {
        Self::retry_keyframe(36, 0.3 / bits_per_pixel)
    }

    /// The next try, after `qp` filled `fill` times the budget.
    pub(super) fn retry_keyframe(qp: u8, fill: f64) -> u8 {
        Self::correct(qp, fill, INTRA)
    }

    /// The same for a recovery frame. Its bits fall much faster in a still scene than after a move,
    /// so the slope is taken from the try `before`, if there was one.
    pub(super) fn retry_recovery(qp: u8, fill: f64, before: Option<(u8, f64)>) -> u8 {
        let slope = before.map_or(STEADY, |(other_qp, other_fill)| {
            (other_fill / fill).ln() / (f64::from(qp) - f64::from(other_qp))
        });
        Self::correct(qp, fill, slope.max(INTRA / 2.0))
    }

    fn correct(qp: u8, fill: f64, slope: f64) -> u8 {
        (f64::from(qp) + fill.ln() / slope)
            .ceil()
            .clamp(FINEST, COARSEST) as u8
    }

    /// A first try for a recovery frame: as sharp as the stream was.
    pub(super) fn for_recovery(&self) -> u8 {
        self.reference_qp.round() as u8
    }

    /// Goes on from a keyframe or a recovery frame.
    pub(super) fn restart(&mut self, qp: u8) {
        self.reference_qp = qp.into();
    }

    pub(super) fn for_frame(&self, bits_per_pixel: f64, change: f64) -> u8 {
        let solve = |level: f64, change: f64| {
            let at_zero = level + CHANGE * change.ln() + STEP * self.reference_qp;
            (at_zero - bits_per_pixel.ln()) / (STEADY + STEP)
        };
        let learned = solve(self.level, change + LEAST_CHANGE);
        // A level learned on a still picture says nothing about a cut or a sudden move.
        let surprise = (change - 2.0 * self.usual_change.unwrap_or(change)).max(0.0);
        let qp = learned.max(solve(USUAL_LEVEL, surprise));
        (qp.max(self.reference_qp - LARGEST_STEP_DOWN).round()).clamp(FINEST, COARSEST) as u8
    }

    pub(super) fn frame_sent(&mut self, qp: u8, bits_per_pixel: f64, change: f64) {
        let qp = f64::from(qp);
        let level = bits_per_pixel.ln() - CHANGE * (change + LEAST_CHANGE).ln()
            + STEADY * qp
            + STEP * (qp - self.reference_qp);
        self.level += LEARNING * (level - self.level);
        self.reference_qp += 0.5 * (qp - self.reference_qp);
        let usual = self.usual_change.get_or_insert(change);
        *usual += LEARNING * (change - *usual);
    }
}

/// Every fourth luma row of the previous picture.
#[derive(Debug, Default)]
pub(super) struct ChangeMeter(Vec<u8>);

impl ChangeMeter {
    /// The mean absolute difference between `picture` and the one before.
    pub(super) fn measure(&mut self, picture: &Picture) -> f64 {
        let (width, height) = (
            picture.size().width as usize,
            picture.size().height as usize,
        );
        self.0.resize(width * height.div_ceil(4), 0);
        let rows = picture.plane(Plane::Y).chunks(width).step_by(4);
        let mut total = 0.0;
        for (row, before) in rows.zip(self.0.chunks_mut(width)) {
            let differences = row.iter().zip(&*before).map(|(a, b)| a.abs_diff(*b).into());
            total += f64::from(differences.fold(0, u32::wrapping_add));
            before.copy_from_slice(row);
        }
        total / self.0.len() as f64
    }
}
