//! Percentiles of any number of delays.

use std::ops::Range;

use vtrate_units::{TimeDelta, micros};

use crate::outcome::summary::Delays;

/// Each doubling of a delay is cut into `1 << PRECISION` buckets, so a percentile is within 0.1%.
const PRECISION: u32 = 9;

#[derive(Clone, Debug, Default)]
pub(crate) struct Histogram {
    buckets: Vec<u64>,
    count: u64,
    /// In microseconds. The ramps of a long freeze would overflow a `TimeDelta`.
    sum: i128,
    max: TimeDelta,
}

impl Histogram {
    pub(crate) fn add(&mut self, delay: TimeDelta) {
        let bucket = self.reach(delay.micros().max(0));
        self.buckets[bucket] += 1;
        self.count += 1;
        self.sum += i128::from(delay.micros());
        self.max = self.max.max(delay);
    }

    /// Counts a delay that grows with the clock, once for each microsecond that it lasts.
    pub(crate) fn add_ramp(&mut self, ramp: Range<TimeDelta>) {
        let [from, to] = [ramp.start, ramp.end].map(|edge| edge.micros().max(0));
        if from >= to {
            return;
        }
        for bucket in self.reach(from)..=self.reach(to - 1) {
            let values = values_of(bucket);
            self.buckets[bucket] += (values.end.min(to) - values.start.max(from)) as u64;
        }
        self.count += (to - from) as u64;
        self.sum += i128::from(to - from) * i128::from(from + to) / 2;
        self.max = self.max.max(ramp.end);
    }

    /// The bucket of `value`, which it makes if need be.
    fn reach(&mut self, value: i64) -> usize {
        let shift = (value | 1).ilog2().saturating_sub(PRECISION);
        let bucket = ((shift as usize) << PRECISION) + (value >> shift) as usize;
        if self.buckets.len() <= bucket {
            self.buckets.resize(bucket + 1, 0);
        }
        bucket
    }

    pub(crate) fn merge(&mut self, other: &Self) {
        self.buckets
            .resize(self.buckets.len().max(other.buckets.len()), 0);
        self.buckets
            .iter_mut()
            .zip(&other.buckets)
            .for_each(|(own, more)| *own += more);
        self.count += other.count;
        self.sum += other.sum;
        self.max = self.max.max(other.max);
    }

    /// With nothing counted, every figure is `TimeDelta::MAX`: what never came did not come fast.
    pub(crate) fn delays(&self) -> Delays {
        let known = |value| {
            if self.count == 0 {
                TimeDelta::MAX
            } else {
                value
            }
        };
        Delays {
            mean: known(micros((self.sum as f64 / self.count as f64).round() as i64)),
            p50: known(self.percentile(50)),
            p95: known(self.percentile(95)),
            max: known(self.max),
        }
    }

    /// By nearest rank: the middle of the bucket that holds it.
    fn percentile(&self, percent: u64) -> TimeDelta {
        let (rank, mut seen) = ((self.count * percent).div_ceil(100), 0);
        let reaches = |count: &u64| {
            seen += count;
            seen >= rank
        };
        let bucket = self.buckets.iter().position(reaches).unwrap_or_default();
        let values = values_of(bucket);
        micros(values.start.midpoint(values.end)).min(self.max)
    }
}

/// The microseconds that a bucket holds.
fn values_of(bucket: usize) -> Range<i64> {
    let shift = (bucket >> PRECISION).saturating_sub(1);
    let least = ((bucket - (shift << PRECISION)) as i64) << shift;
    least..least.saturating_add(1 << shift)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_ramp_counts_as_each_of_its_microseconds(from in 0..300_000_i64, length in 1..5000_i64) {
            let [mut ramp, mut points] = [Histogram::default(), Histogram::default()];
            ramp.add_ramp(micros(from)..micros(from + length));
            (from..from + length).for_each(|value| points.add(micros(value)));
            prop_assert!((ramp.delays().mean - points.delays().mean).abs() <= micros(1));
            prop_assert_eq!((ramp.buckets, ramp.count), (points.buckets, points.count));
        }

        #[test]
        fn percentiles_are_within_a_thousandth(
            mut values in prop::collection::vec(prop_oneof![0..2000_i64, 0..100_000_000_i64], 1..200),
        ) {
            let mut halves = [Histogram::default(), Histogram::default()];
            values.iter().zip(0..).for_each(|(value, i)| halves[i % 2].add(micros(*value)));
            let [mut whole, other] = halves;
            whole.merge(&other);
            values.sort_unstable();
            let delays = whole.delays();
            for (found, percent) in [(delays.p50, 50), (delays.p95, 95), (delays.max, 100)] {
                let exact = values[(values.len() * percent).div_ceil(100) - 1];
                prop_assert!((found.micros() - exact).abs() <= exact / 1000);
            }
        }
    }
}
