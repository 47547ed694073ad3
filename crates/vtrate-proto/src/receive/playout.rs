//! When a frame should play: late enough for most frames to have arrived, and no later.

use std::collections::VecDeque;

use vtrate_units::{ClockRate, RtpTime, TimeDelta, Timestamp, secs};

use crate::config::Config;

/// The path's own delay is the least transit of the last one or two of these periods, so it
/// follows a drifting clock and a new route.
const BASE_PERIOD: TimeDelta = secs(5);
/// The delay covers the frames of this long,
const WINDOW: TimeDelta = secs(4);
/// or at most this many,
const MAX_SAMPLES: usize = 256;
/// but not the latest twentieth of them.
const LATE_ONE_IN: usize = 20;
/// A delay that is no longer needed goes by playing this much faster.
const SPEED_UP: f64 = 0.1;

/// A video timestamp as a time on the sender's clock.
pub(super) fn video_time(time: RtpTime) -> Timestamp {
    Timestamp::at(ClockRate::VIDEO.span(time.0))
}

/// The least and the most that playout adds to the path's own delay.
#[derive(Clone, Copy, Debug)]
pub(super) struct PlayoutLimits {
    least: TimeDelta,
    most: TimeDelta,
}

impl PlayoutLimits {
    pub(super) fn new(config: &Config) -> Self {
        Self {
            least: config.min_playout_delay,
            most: config.max_playout_delay,
        }
    }
}

/// Transit is arrival less media time, so it includes the unknown offset between the two clocks.
#[derive(Debug)]
pub(super) struct Playout {
    pub(super) limits: PlayoutLimits,
    /// The least transit in the previous and in this period, and when this one began.
    base: [TimeDelta; 2],
    period_from: Option<Timestamp>,
    /// When recent frames were complete, with their transit; and the same transits in order.
    samples: VecDeque<(Timestamp, TimeDelta)>,
    sorted: Vec<TimeDelta>,
    /// The transit that this stream wants to allow.
    wanted: TimeDelta,
    /// The transit that keeps it in step with the other stream.
    pub(super) in_step: Option<TimeDelta>,
}

impl Playout {
    pub(super) fn new(limits: PlayoutLimits) -> Self {
        Self {
            limits,
            base: [TimeDelta::MAX; 2],
            period_from: None,
            samples: VecDeque::new(),
            sorted: Vec::new(),
            wanted: -TimeDelta::MAX,
            in_step: None,
        }
    }

    pub(super) fn on_packet(&mut self, now: Timestamp, media: Timestamp) {
        let age = now - *self.period_from.get_or_insert(now);
        if age >= BASE_PERIOD {
            let previous = if age < BASE_PERIOD * 2.0 {
                self.base[1]
            } else {
                TimeDelta::MAX
            };
            (self.base, self.period_from) = ([previous, TimeDelta::MAX], Some(now));
        }
        self.base[1] = self.base[1].min(now - media);
    }

    pub(super) fn on_frame(&mut self, now: Timestamp, media: Timestamp) {
        let elapsed = (self.samples.back()).map_or(TimeDelta::ZERO, |(at, _)| now - *at);
        while let Some(&(at, transit)) = self.samples.front()
            && (now - at > WINDOW || self.samples.len() == MAX_SAMPLES)
        {
            self.samples.pop_front();
            (self.sorted).remove(self.sorted.partition_point(|other| *other < transit));
        }
        let transit = now - media;
        self.samples.push_back((now, transit));
        (self.sorted).insert(
            self.sorted.partition_point(|other| *other < transit),
            transit,
        );
        let usual = self.sorted[self.sorted.len() - 1 - self.sorted.len() / LATE_ONE_IN];
        self.wanted = (usual + self.limits.least).max(self.own_transit() - elapsed * SPEED_UP);
    }

    fn base(&self) -> TimeDelta {
        self.base[0].min(self.base[1])
    }

    fn within_limits(&self, transit: TimeDelta) -> TimeDelta {
        transit.clamp(
            self.base() + self.limits.least,
            self.base() + self.limits.most,
        )
    }

    /// The transit that this stream would allow if it were alone.
    pub(super) fn own_transit(&self) -> TimeDelta {
        self.within_limits(self.wanted)
    }

    fn transit(&self) -> TimeDelta {
        self.within_limits(
            self.in_step
                .map_or(self.wanted, |other| other.max(self.wanted)),
        )
    }

    /// When to play a frame. However odd its timestamp, it waits no longer than the ceiling.
    pub(super) fn time(&self, media: Timestamp, arrived: Timestamp) -> Timestamp {
        (media + self.transit()).min(arrived + self.limits.most)
    }

    /// What playout adds to the path's own delay.
    pub(super) fn delay(&self) -> TimeDelta {
        self.transit() - self.base()
    }
}
