//! The picture size and frame rate that suit a rate, and that the peer's decoder can take.

use vtrate_units::{Bitrate, FrameRate, Resolution, TimeDelta, Timestamp, kbps, secs};

use crate::ceiling::Ceiling;
use crate::config::DecoderLimits;

/// The largest picture and highest frame rate that look good at the call's rate. Together they keep to
/// the limits of the peer's decoder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FormatHint {
    max_pixels: u64,
    max_frames_per_second: Option<u32>,
    ceiling: Ceiling,
}

impl FormatHint {
    /// Keeps the camera's own format.
    pub const UNLIMITED: Self = Self {
        max_pixels: u64::MAX,
        max_frames_per_second: None,
        ceiling: Ceiling::NONE,
    };

    /// The size to encode a picture of size `source` at: `source` itself, or a smaller one of
    /// its shape with even sides.
    pub fn resolution(self, source: Resolution) -> Resolution {
        let scaled = |twelfths: u64| {
            let side = |full: u32| ((u64::from(full) * twelfths / 12) as u32 & !1).max(2);
            Resolution::new(side(source.width), side(source.height))
        };
        let mut sizes = [source].into_iter().chain([9, 8, 6, 4, 3, 2].map(scaled));
        let size = sizes.find(|size| size.pixels() <= self.max_pixels);
        self.ceiling.shrink(source, size.unwrap_or(scaled(1)))
    }

    /// The hint with no regard to the call's rate: only what the peer's decoder demands.
    #[doc(hidden)]
    #[must_use]
    pub fn decodable(self) -> Self {
        Self {
            ceiling: self.ceiling,
            ..Self::UNLIMITED
        }
    }

    /// The limits of the peer's decoder.
    pub fn peer_decoder(self) -> DecoderLimits {
        self.ceiling.limits()
    }

    /// The frame rate to encode a camera of rate `source` at: `source` divided by a whole number.
    pub fn frame_rate(self, source: FrameRate) -> FrameRate {
        let decodable = self.ceiling.frame_rate().map(FrameRate::per_second);
        let limits = self.max_frames_per_second.map(f64::from).into_iter();
        let Some(max) = limits.chain(decodable).reduce(f64::min) else {
            return source;
        };
        let (frames, seconds) = source.fraction();
        let divisor = (source.per_second() / max).ceil() as u32;
        FrameRate::new(frames, seconds.saturating_mul(divisor))
            .unwrap_or(self.ceiling.frame_rate().unwrap_or(source))
    }
}

const fn rung(rate: f64, width: u32, height: u32, frames: Option<u32>) -> (Bitrate, FormatHint) {
    let max_pixels = Resolution::new(width, height).pixels();
    (
        kbps(rate),
        FormatHint {
            max_pixels,
            max_frames_per_second: frames,
            ceiling: Ceiling::NONE,
        },
    )
}

/// Each format with the rate under which it is left: about 0.03 bits per pixel, where Baseline
/// H.264 turns blocky.
const LADDER: [(Bitrate, FormatHint); 8] = [
    rung(0.0, 320, 180, Some(15)),
    rung(60.0, 352, 288, Some(15)),
    rung(100.0, 352, 288, Some(30)),
    rung(220.0, 640, 360, Some(30)),
    rung(450.0, 960, 540, Some(30)),
    rung(800.0, 1280, 720, Some(30)),
    rung(1800.0, 1920, 1080, Some(60)),
    (kbps(6000.0), FormatHint::UNLIMITED),
];

/// A rung is entered only this far above the rate at which it is left.
const HEADROOM: f64 = 1.25;
/// A new size costs a keyframe, so a change waits longer than an undershoot lasts.
const PATIENCE: TimeDelta = secs(2);

/// Follows the rate along the ladder, with hysteresis in both rate and time.
#[derive(Debug)]
pub(crate) struct HintTracker {
    rung: usize,
    /// The rung that the rate points to, and since when it has pointed that way.
    wanted: Option<(usize, Timestamp)>,
    /// `None` before the first negotiation.
    ceiling: Option<Ceiling>,
    /// Whether a later one has changed the hint, and the app has yet to hear of it.
    is_news: bool,
}

impl HintTracker {
    pub(crate) fn new(rate: Bitrate) -> Self {
        Self {
            rung: rung_of(rate),
            wanted: None,
            ceiling: None,
            is_news: false,
        }
    }

    pub(crate) fn hint(&self) -> FormatHint {
        FormatHint {
            ceiling: self.ceiling.unwrap_or(Ceiling::NONE),
            ..LADDER[self.rung].1
        }
    }

    pub(crate) fn set_decoder(&mut self, limits: DecoderLimits) {
        let ceiling = Ceiling::new(limits);
        self.is_news |= (self.ceiling.replace(ceiling)).is_some_and(|before| before != ceiling);
    }

    /// The frame rate over which captures get no budget.
    pub(crate) fn most_frames(&self) -> Option<FrameRate> {
        self.ceiling?.enforced_frame_rate()
    }

    /// Gives, once, the hint that other limits of the decoder have made.
    pub(crate) fn take_news(&mut self) -> Option<FormatHint> {
        std::mem::take(&mut self.is_news).then(|| self.hint())
    }

    /// The new hint, if it has changed.
    pub(crate) fn update(&mut self, now: Timestamp, rate: Bitrate) -> Option<FormatHint> {
        let now_wanted = self.rung.clamp(rung_of(rate / HEADROOM), rung_of(rate));
        let side = |rung: usize| rung.cmp(&self.rung);
        self.wanted = match self.wanted {
            _ if now_wanted == self.rung => None,
            Some((earlier, since)) if side(earlier) == side(now_wanted) => {
                Some((now_wanted, since))
            }
            _ => Some((now_wanted, now)),
        };
        (self.rung, _) = self.wanted.take_if(|(_, since)| now - *since >= PATIENCE)?;
        Some(self.hint())
    }
}

fn rung_of(rate: Bitrate) -> usize {
    LADDER
        .iter()
        .rposition(|(least, _)| rate >= *least)
        .unwrap_or(0)
}

#[cfg(test)]
mod tests {
    use vtrate_units::millis;

    use super::*;

    const HD: Resolution = Resolution::new(1280, 720);

    fn heights(rates: impl IntoIterator<Item = (f64, i64)>) -> Vec<u32> {
        let mut tracker = HintTracker::new(kbps(1500.0));
        let mut now = Timestamp::ZERO;
        let hold = |(rate, tenths): (f64, i64)| {
            for _ in 0..tenths {
                now += millis(100);
                tracker.update(now, kbps(rate));
            }
            tracker.hint().resolution(HD).height
        };
        rates.into_iter().map(hold).collect()
    }

    #[test]
    fn follows_a_lasting_change_but_not_an_undershoot() {
        let path = [(150.0, 15), (1500.0, 10), (300.0, 30), (1500.0, 30)];
        assert_eq!(heights(path), [720, 720, 360, 720]);
    }

    #[test]
    fn a_rate_that_hovers_at_a_threshold_changes_the_size_once() {
        let path = [(790.0, 50), (850.0, 50), (790.0, 50), (950.0, 50)];
        assert_eq!(heights(path), [540; 4]);
    }

    #[test]
    fn never_enlarges_and_divides_the_frame_rate_evenly() {
        let odd = Resolution::new(175, 143);
        assert_eq!(HintTracker::new(kbps(500.0)).hint().resolution(odd), odd);
        let ntsc = FrameRate::new(30_000, 1001).unwrap();
        let slow = HintTracker::new(kbps(70.0)).hint().frame_rate(ntsc);
        assert_eq!(slow.fraction(), (15_000, 1001));
    }
}
