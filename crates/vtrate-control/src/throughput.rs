//! A rate as an exponentially weighted average.

use vtrate_units::{Bitrate, DataSize, TimeDelta};

/// What is left of a memory of length `span` after `elapsed`.
pub(crate) fn decay(elapsed: TimeDelta, span: TimeDelta) -> f64 {
    (-(elapsed / span).max(0.0)).exp()
}

/// Data over the time it took. Sizes and times are summed apart, so that packets which arrive
/// together, with no time between them, do not read as an endless rate.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Throughput {
    pub(crate) size: DataSize,
    pub(crate) time: TimeDelta,
}

impl Throughput {
    pub(crate) fn add(&mut self, size: DataSize, time: TimeDelta) {
        self.size += size;
        self.time += time;
    }

    /// Weighs what was counted so far by `kept`, and adds `newer`.
    pub(crate) fn blend(&mut self, kept: f64, newer: Self) {
        self.size = self.size * kept + newer.size;
        self.time = self.time * kept + newer.time;
    }

    pub(crate) fn rate(self) -> Option<Bitrate> {
        (!self.size.is_zero()).then(|| self.size / self.time)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    #[test]
    fn packets_that_arrive_together_share_the_time_before_them() {
        let mut rate = Throughput::default();
        assert_eq!(rate.rate(), None);
        rate.add(bytes(1000), millis(16));
        rate.add(bytes(1000), TimeDelta::ZERO);
        assert_eq!(rate.rate(), Some(mbps(1.0)));
    }

    #[test]
    fn older_samples_weigh_less() {
        let over_8_ms = |size| Throughput {
            size: bytes(size),
            time: millis(8),
        };
        let mut rate = over_8_ms(1000);
        rate.blend(0.25, over_8_ms(2000));
        assert_eq!(rate.rate(), Some(mbps(1.8)));
    }

    #[test]
    fn a_memory_fades_by_e_in_its_span_and_never_grows() {
        assert_within!(decay(secs(2), secs(2)), 0.367..0.369);
        assert_eq!(decay(secs(-2), secs(2)), 1.0);
    }
}
