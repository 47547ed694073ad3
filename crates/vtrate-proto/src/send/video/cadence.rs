//! The time between captures, as the captures themselves show it.

use vtrate_units::{FrameRate, TimeDelta, Timestamp, millis, secs};

/// With no capture for this long, the app has stopped.
const IDLE: TimeDelta = secs(2);
/// Under a limit, a capture may come this early, and by no more than this share of the least interval.
/// That is more than a camera's jitter, and less than a whole frame of one at 30 a second.
const EARLY: (TimeDelta, f64) = (millis(25), 0.75);

#[derive(Debug)]
pub(in crate::send) struct Cadence {
    /// The latest gaps. Their median ignores a hiccup.
    gaps: [TimeDelta; 5],
    interval: TimeDelta,
    last_capture: Option<Timestamp>,
    /// The last capture or frame: an app with ready-made frames may never ask for a budget.
    last_activity: Option<Timestamp>,
    /// The least mean time between frames that the peer's decoder takes, and when that allows the next.
    least_interval: Option<TimeDelta>,
    next_allowed: Option<Timestamp>,
}

impl Cadence {
    pub(super) fn new(interval: TimeDelta) -> Self {
        Self {
            gaps: [interval; 5],
            interval,
            last_capture: None,
            last_activity: None,
            least_interval: None,
            next_allowed: None,
        }
    }

    pub(super) fn set_limit(&mut self, most: Option<FrameRate>) {
        let least = most.map(FrameRate::interval);
        if std::mem::replace(&mut self.least_interval, least) != least {
            let least = least.unwrap_or_default();
            self.gaps = self.gaps.map(|gap| gap.max(least));
            (self.interval, self.next_allowed) = (self.interval.max(least), None);
        }
    }

    /// Returns whether the capture keeps to the limit. One that does not counts for nothing, so the
    /// others share out the whole rate.
    pub(super) fn on_capture(&mut self, now: Timestamp) -> bool {
        self.on_frame(now);
        if let Some(least) = self.least_interval {
            let allowed = self.next_allowed.unwrap_or(now);
            if allowed - now > EARLY.0.min(least * EARLY.1) {
                return false;
            }
            self.next_allowed = Some(allowed.max(now) + least);
        }
        let Some(last) = self.last_capture.replace(now) else {
            return true;
        };
        self.gaps.rotate_left(1);
        let gap = (now - last).clamp(millis(1), secs(1));
        self.gaps[4] = gap.max(self.least_interval.unwrap_or_default());
        let mut sorted = self.gaps;
        sorted.sort_unstable();
        self.interval += (sorted[2] - self.interval) / 4.0;
        true
    }

    pub(super) fn on_frame(&mut self, now: Timestamp) {
        self.last_activity = Some(now);
    }

    pub(super) fn interval(&self) -> TimeDelta {
        self.interval
    }

    pub(in crate::send) fn is_running(&self, now: Timestamp) -> bool {
        self.last_activity.is_some_and(|at| now - at < IDLE)
    }
}
