//! Maps values to pixels and picks round tick marks.

use std::ops::Range;

pub(super) struct Axis {
    values: Range<f64>,
    pixels: Range<f64>,
    tick: f64,
}

impl Axis {
    /// Spreads `values` over `pixels`, with at most `ticks` intervals of 1, 2 or 5 times a power of ten.
    pub(super) fn new(mut values: Range<f64>, pixels: Range<f64>, ticks: f64) -> Self {
        if !(values.end - values.start).is_finite() {
            values = 0.0..1.0;
        }
        if values.end - values.start < 1e-9 {
            values.end = values.start + values.start.abs().max(1.0);
        }
        let least = (values.end - values.start) / ticks;
        let power = 10_f64.powf(least.log10().floor());
        let round = [1.0, 2.0, 5.0].into_iter().find(|m| m * power >= least);
        let tick = round.unwrap_or(10.0) * power;
        Self {
            values,
            pixels,
            tick,
        }
    }

    /// Widens the range to whole ticks.
    pub(super) fn rounded(mut self) -> Self {
        self.values.start = (self.values.start / self.tick).floor() * self.tick;
        self.values.end = (self.values.end / self.tick).ceil() * self.tick;
        self
    }

    /// Where `value` lies. One outside the range sticks to the edge.
    pub(super) fn pixel(&self, value: f64) -> f64 {
        let along = (value - self.values.start) / (self.values.end - self.values.start);
        self.pixels.start + along.clamp(0.0, 1.0) * (self.pixels.end - self.pixels.start)
    }

    /// Each tick's pixel and label.
    pub(super) fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let first = (self.values.start / self.tick - 1e-6).ceil() as i64;
        let last = (self.values.end / self.tick + 1e-6).floor() as i64;
        let digits = (-self.tick.log10().floor()).max(0.0) as usize;
        (first..=last).map(move |index| {
            let value = index as f64 * self.tick;
            (self.pixel(value), format!("{value:.digits$}"))
        })
    }
}
