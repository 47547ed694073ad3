//! The largest picture and the highest frame rate that a decoder's limits allow together.
//!
//! An endpoint does not know the camera's size, so it splits the macroblocks a second into a frame rate
//! and a picture size that hold for any camera.

use std::num::NonZeroU32;

use vtrate_units::{FrameRate, Resolution};

use crate::config::DecoderLimits;

const MACROBLOCK: u32 = 16;
/// The usual frame rate of a camera. Under it, every second capture has to go.
const FULL_RATE: u32 = 30;
/// So the picture shrinks in its place, as long as the largest would still run at this rate.
const NEARLY_FULL_RATE: u32 = 20;
/// Motion is lost under this rate, so only the picture shrinks from here.
const HALF_RATE: u32 = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ceiling(Option<DecoderLimits>);

impl Ceiling {
    pub(crate) const NONE: Self = Self(None);

    pub(crate) fn new(limits: DecoderLimits) -> Self {
        Self(Some(limits).filter(|it| *it != DecoderLimits::default()))
    }

    pub(crate) fn limits(self) -> DecoderLimits {
        self.0.unwrap_or_default()
    }

    pub(crate) fn frame_rate(self) -> Option<FrameRate> {
        let limits = self.0?;
        let by_throughput = limits.macroblocks_per_second.and_then(|throughput| {
            let rate = match (limits.macroblocks).map(|largest| throughput.get() / largest) {
                Some(rate @ FULL_RATE..) => rate,
                Some(NEARLY_FULL_RATE..) | None => FULL_RATE,
                Some(_) => HALF_RATE,
            };
            // No camera is as fast as a rate that is refused here.
            FrameRate::new(rate.min(throughput.get()), 1)
        });
        (by_throughput.into_iter().chain(limits.frame_rate)).max_by_key(|rate| rate.interval())
    }

    /// The same, unless it is only the hint's share of an ample throughput. A fast camera with a small
    /// picture keeps to that level too.
    pub(crate) fn enforced_frame_rate(self) -> Option<FrameRate> {
        let is_slow = |rate: &FrameRate| rate.per_second() < f64::from(FULL_RATE);
        self.frame_rate().filter(is_slow).or(self.0?.frame_rate)
    }

    /// The most macroblocks in a picture, at that frame rate.
    fn macroblocks(self) -> Option<u64> {
        let limits = self.0?;
        let by_throughput = limits.macroblocks_per_second.zip(self.frame_rate());
        let by_throughput = by_throughput.map(|(throughput, rate)| {
            let (frames, seconds) = rate.fraction();
            u64::from(throughput.get()) * u64::from(seconds) / u64::from(frames)
        });
        let largest = limits.macroblocks.map(|it| u64::from(it.get()));
        by_throughput.into_iter().chain(largest).min()
    }

    /// `wanted` if it fits, or else the largest size under it that has the shape of `source`, with whole
    /// macroblocks along its longer side.
    pub(crate) fn shrink(self, source: Resolution, wanted: Resolution) -> Resolution {
        let Some(most) = self.macroblocks() else {
            return wanted;
        };
        // H.264 section A.3.1.
        let largest = self.limits().macroblocks.map(NonZeroU32::get);
        let longest = largest.map_or(most, |it| (8 * u64::from(it)).isqrt());
        let fits = |size: &Resolution| {
            let [wide, high] =
                [size.width, size.height].map(|it| u64::from(it.div_ceil(MACROBLOCK)));
            wide * high <= most && wide.max(high) <= longest
        };
        if fits(&wanted) {
            return wanted;
        }
        let scaled = |macroblocks: u64| {
            let (to, from) = (
                macroblocks * u64::from(MACROBLOCK),
                source.width.max(source.height),
            );
            let side = |full: u32| ((u64::from(full) * to / u64::from(from)) as u32 & !1).max(2);
            Resolution::new(side(source.width), side(source.height))
        };
        let first = u64::from(wanted.width.max(wanted.height) / MACROBLOCK).min(longest);
        ((2..=first).rev().map(scaled).find(fits)).unwrap_or(scaled(1))
    }
}
