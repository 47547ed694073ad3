//! When a frame should play: after the lateness that recurs, and no later.
//!
//! Transit is arrival less media time, so it includes the unknown offset between the two clocks.
//! The transit allowed is the least of the last moments, which follows a queue down at once, plus
//! a margin for how far frames usually trail that.

mod margin;
mod smoothness;

use vtrate_units::{ClockRate, RtpTime, TimeDelta, Timestamp, millis, secs};

use self::margin::Margin;
pub(super) use self::smoothness::Smoothness;
use crate::config::Config;
use crate::least::Least;

/// The path's own delay is the least transit of one or two of these periods, so it follows a
/// drifting clock and a new route.
const BASE_PERIOD: TimeDelta = secs(5);
/// A queue that stands for one or two of these is waited for. Until then frames play as they come.
const FLOOR_PERIOD: TimeDelta = millis(500);

/// A video timestamp as a time on the sender's clock.
pub(super) fn video_time(time: RtpTime) -> Timestamp {
    Timestamp::at(ClockRate::VIDEO.span(time.0))
}

/// How one stream is played.
#[derive(Clone, Copy, Debug)]
pub(super) struct PlayoutConfig {
    /// The least and the most that playout adds to the path's own delay.
    least: TimeDelta,
    most: TimeDelta,
    pub(super) smoothness: Smoothness,
}

impl PlayoutConfig {
    pub(super) fn video(config: &Config) -> Self {
        Self {
            least: config.min_playout_delay,
            most: config.max_playout_delay,
            smoothness: Smoothness::video(config.tradeoff),
        }
    }

    pub(super) fn audio(config: &Config) -> Self {
        Self {
            smoothness: Smoothness::AUDIO,
            ..Self::video(config)
        }
    }
}

/// Whether frames wait for the lateness that recurs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pace {
    Even,
    /// They wait only for the other stream, and for the least delay that the app has set.
    AtOnce,
}

#[derive(Debug)]
pub(super) struct Playout {
    pub(super) config: PlayoutConfig,
    pub(super) pace: Pace,
    /// The least transit of packets, and that of whole frames.
    base: Least,
    floor: Least,
    margin: Margin,
    /// The transit that keeps it in step with the other stream.
    pub(super) in_step: Option<TimeDelta>,
    /// How far the media times that it is given are ahead of the stream's timestamps. The two streams
    /// compare transits by their timestamps.
    pub(super) shift: TimeDelta,
}

impl Playout {
    pub(super) fn new(config: PlayoutConfig) -> Self {
        Self {
            config,
            pace: Pace::Even,
            base: Least::new(BASE_PERIOD),
            floor: Least::new(FLOOR_PERIOD),
            margin: Margin::new(config.smoothness),
            in_step: None,
            shift: TimeDelta::ZERO,
        }
    }

    pub(super) fn on_packet(&mut self, now: Timestamp, media: Timestamp) {
        self.base.add(now, now - media);
    }

    /// All of a frame is there.
    pub(super) fn on_complete(&mut self, now: Timestamp, media: Timestamp) {
        self.floor.add(now, now - media);
    }

    /// A frame could be decoded from `ready` on, since all that it refers to was there too.
    pub(super) fn on_ready(&mut self, ready: Timestamp, media: Timestamp) {
        self.margin.add(ready, ready - media, self.floor());
    }

    fn base(&self) -> TimeDelta {
        self.base.get().unwrap_or_default()
    }

    fn floor(&self) -> TimeDelta {
        self.floor.get().unwrap_or(self.base())
    }

    fn within_limits(&self, transit: TimeDelta) -> TimeDelta {
        let base = self.base();
        transit.clamp(base + self.config.least, base + self.config.most)
    }

    /// The transit that this stream would allow if it were alone.
    pub(super) fn own_transit(&self) -> TimeDelta {
        self.alone() + self.shift
    }

    fn alone(&self) -> TimeDelta {
        if self.pace == Pace::AtOnce {
            return self.base() + self.config.least;
        }
        let least = self.config.least.max(self.config.smoothness.spare.1);
        self.within_limits(self.floor() + self.margin.get() + least)
    }

    fn transit(&self) -> TimeDelta {
        let own = self.alone();
        (self.in_step).map_or(own, |other| self.within_limits(own.max(other - self.shift)))
    }

    /// When to play a frame.
    pub(super) fn time(&self, media: Timestamp, arrived: Timestamp) -> Timestamp {
        (media + self.transit()).min(self.latest(media, arrived))
    }

    /// The ceiling on that. It holds however odd the timestamp is.
    pub(super) fn latest(&self, media: Timestamp, arrived: Timestamp) -> Timestamp {
        (media + self.base()).min(arrived) + self.config.most
    }

    /// What playout adds to the path's own delay.
    pub(super) fn delay(&self) -> TimeDelta {
        self.transit() - self.base()
    }

    /// How much less than `margin` the app has asked frames to wait.
    pub(super) fn short_of(&self, margin: TimeDelta) -> TimeDelta {
        (margin - self.config.least).max(TimeDelta::ZERO)
    }
}
