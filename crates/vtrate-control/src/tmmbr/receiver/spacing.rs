//! The rate at which the packets within frames arrive.

use vtrate_units::{Bitrate, TimeDelta, millis};

use crate::throughput::Throughput;

/// The spacing is that of a dozen frames,
const SPAN: TimeDelta = millis(400);
/// and of this multiple of the jitter more.
const SPAN_JITTERS: f64 = 20.0;
/// A frame agrees with the rest within this share. Another flow's packet moves it by more.
const NEAR: f64 = 0.03;
/// This share of the frames must agree. The rest may have met RTCP or a stall.
const AGREEING: f64 = 0.7;
/// What the newest reading weighs in the verdict, which so takes about ten frames to turn,
const WEIGHT: f64 = 0.1;
/// and the share of the readings that must agree.
const STEADY: f64 = 0.6;
/// Jitter beyond half of this, about a packet's time at 1 Mbit/s, spreads pairs and hides capacity.
const NOISY: TimeDelta = millis(10);
/// What each further such time hides.
const HIDDEN: f64 = 0.2;

/// It is at most the sender's pacing, and at least the rate that arrives.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Spacing {
    /// Frame after frame shows the same, so nothing else uses the link: this is all that it has.
    Steady(Bitrate),
    /// Other flows or jitter move it, and there may be more to be had.
    Unsteady {
        mean: Bitrate,
        /// The same with what jitter hides.
        likely: Bitrate,
    },
}

impl Spacing {
    pub(super) fn mean(self) -> Bitrate {
        match self {
            Self::Steady(mean) | Self::Unsteady { mean, .. } => mean,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Spacings {
    /// The share of the latest readings in which the frames agreed.
    agreement: f64,
}

impl Spacings {
    /// How far back the frames of a reading go.
    pub(super) fn span(jitter: TimeDelta) -> TimeDelta {
        SPAN + jitter * SPAN_JITTERS
    }

    /// Takes the packet pairs of each frame. The slowest frame is left out: a stall may have split it.
    pub(super) fn read(
        &mut self,
        frames: impl Iterator<Item = Throughput> + Clone,
        jitter: TimeDelta,
    ) -> Option<Spacing> {
        let (mut sum, rates) = (
            Throughput::default(),
            frames.clone().filter_map(Throughput::rate),
        );
        frames.clone().for_each(|it| sum.add(it.size, it.time));
        let slowest = frames.min_by_key(|it| it.rate().unwrap_or(Bitrate::MAX))?;
        let rest = Throughput {
            size: sum.size - slowest.size,
            time: sum.time - slowest.time,
        };
        let mean = rest.rate().or(sum.rate())?;

        let near = rates.clone().filter(|it| (*it / mean - 1.0).abs() < NEAR);
        let agree = near.count() as f64 >= rates.count() as f64 * AGREEING;
        self.agreement += (f64::from(agree) - self.agreement) * WEIGHT;
        let likely = mean * (1.0 + HIDDEN * (jitter / NOISY - 0.5).max(0.0));
        Some(match self.agreement > STEADY {
            true => Spacing::Steady(mean),
            false => Spacing::Unsteady { mean, likely },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// After a second of frames whose pairs of 1,000 bytes take these times.
    fn spacing(times: &[i64], jitter: i64) -> Option<Spacing> {
        let frames = times.iter().map(|time| Throughput {
            size: bytes(1000),
            time: millis(*time),
        });
        let mut spacings = Spacings::default();
        let readings = (0..30).map(|_| spacings.read(frames.clone(), millis(jitter)));
        readings.reduce(|_, last| last)?
    }

    #[test]
    fn one_frame_that_a_stall_split_changes_nothing() {
        let steady = Some(Spacing::Steady(mbps(1.0)));
        assert_eq!(spacing(&[8, 8, 150, 8, 8], 0), steady);
        assert_eq!(spacing(&[], 0), None);
    }

    #[test]
    fn frames_that_disagree_leave_room_and_more_of_it_under_jitter() {
        let (mean, times) = (mbps(1.0), [6, 10, 7, 9, 12]);
        let unsteady = |likely| Some(Spacing::Unsteady { mean, likely });
        assert_eq!(spacing(&times, 0), unsteady(mean));
        assert_eq!(spacing(&times, 15), unsteady(mbps(1.2)));
    }
}
