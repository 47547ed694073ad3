//! Takes from a series what its own past foretells.
//!
//! What is left has no trend, no autocorrelation and no short period. Two unrelated videos share
//! all of those, so only the rest can show that two series are of the same video.

use std::array::from_fn;

/// How fast the level of a series follows it.
const FOLLOWING: f64 = 0.2;
/// The past values that foretell the next. Temporal layers and groups of B-frames repeat within
/// four frames.
const LAGS: usize = 4;
/// The most that one value counts, in standard deviations.
const LIMIT: f64 = 2.5;

/// The recent spread of values around zero.
#[derive(Debug, Default)]
pub(crate) struct Spread {
    mean: f64,
    count: u32,
}

impl Spread {
    fn deviation(&self) -> f64 {
        if self.count < 6 {
            (2.0 * self.mean).max(0.1)
        } else {
            1.25 * self.mean.max(1e-3)
        }
    }

    /// `value` in standard deviations. One outlier widens the spread little.
    pub(crate) fn push(&mut self, value: f64) -> f64 {
        let deviation = self.deviation();
        self.count = (self.count + 1).min(24);
        self.mean += (value.abs().min(3.0 * deviation) - self.mean) / f64::from(self.count);
        value / deviation
    }
}

/// Turns a series into surprises.
#[derive(Debug, Default)]
pub(crate) struct Surprise {
    level: Option<f64>,
    spread: Spread,
    forecast: Forecast,
    errors: Spread,
}

impl Surprise {
    /// How far `value` lies from what the recent ones foretold, in standard deviations.
    pub(crate) fn push(&mut self, value: f64) -> f64 {
        let Some(level) = &mut self.level else {
            self.level = Some(value);
            return 0.0;
        };
        let (departure, limit) = (value - *level, 3.0 * self.spread.deviation());
        *level += FOLLOWING * departure.clamp(-limit, limit);
        let departure = self.spread.push(departure).clamp(-LIMIT, LIMIT);
        let error = self.forecast.error(departure);
        self.errors.push(error).clamp(-LIMIT, LIMIT)
    }
}

/// A linear forecast from the latest values, fitted as they come by a Kalman filter.
#[derive(Debug)]
struct Forecast {
    past: [f64; LAGS],
    weights: [f64; LAGS],
    covariance: [[f64; LAGS]; LAGS],
}

impl Forecast {
    /// The variance of a weight at the start, and what each value adds to it so that the fit
    /// follows about the last 200.
    const UNKNOWN: f64 = 0.1;
    const DRIFT: f64 = 2.5e-5;

    fn error(&mut self, value: f64) -> f64 {
        let past = self.past;
        let times_past = |row: &[f64; LAGS]| row.iter().zip(past).map(|(a, b)| a * b).sum::<f64>();
        let error = value - times_past(&self.weights);
        let gain = self.covariance.each_ref().map(times_past);
        let variance = 1.0 + times_past(&gain);
        for (lag, row) in self.covariance.iter_mut().enumerate() {
            self.weights[lag] += gain[lag] * error / variance;
            *row = from_fn(|other| row[other] - gain[lag] * gain[other] / variance);
            row[lag] += Self::DRIFT;
        }
        self.past.rotate_right(1);
        self.past[0] = value;
        error
    }
}

impl Default for Forecast {
    fn default() -> Self {
        let row = |lag| from_fn(|other| if other == lag { Self::UNKNOWN } else { 0.0 });
        Self {
            past: [0.0; LAGS],
            weights: [0.0; LAGS],
            covariance: from_fn(row),
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::assert_within;

    use super::*;

    /// The correlation of the surprises of two series that are `shared` plus noise of their own.
    fn correlation(mut shared: impl FnMut(usize) -> f64) -> f64 {
        let (mut rng, mut series) = (fastrand::Rng::with_seed(1), <[Surprise; 2]>::default());
        let pair = |index| {
            let shared = shared(index);
            let [a, b] = series.each_mut().map(|it| it.push(shared + rng.f64()));
            a * b
        };
        (0..2000).map(pair).sum::<f64>() / 2000.0
    }

    #[test]
    fn a_shared_rhythm_or_trend_is_no_likeness_but_shared_accidents_are() {
        assert_within!(correlation(|it| [1.0, 0.0, 0.5, 0.0][it % 4]), -0.15..0.15);
        assert_within!(correlation(|it| (it as f64 / 20.0).sin()), -0.15..0.15);
        let mut rng = fastrand::Rng::with_seed(2);
        assert_within!(correlation(|_| rng.f64()), 0.35..0.6);
    }
}
