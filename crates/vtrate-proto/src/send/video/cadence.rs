//! The time between captures, as the captures themselves show it.

use vtrate_units::{TimeDelta, Timestamp, millis, secs};

/// With no capture for this long, the app has stopped.
const IDLE: TimeDelta = secs(2);

#[derive(Debug)]
pub(in crate::send) struct Cadence {
    /// The latest gaps. Their median ignores a hiccup.
    gaps: [TimeDelta; 5],
    interval: TimeDelta,
    last_capture: Option<Timestamp>,
    /// The last capture or frame: an app with ready-made frames may never ask for a budget.
    last_activity: Option<Timestamp>,
}

impl Cadence {
    pub(super) fn new(interval: TimeDelta) -> Self {
        Self {
            gaps: [interval; 5],
            interval,
            last_capture: None,
            last_activity: None,
        }
    }

    pub(in crate::send) fn on_capture(&mut self, now: Timestamp) {
        self.on_frame(now);
        let Some(last) = self.last_capture.replace(now) else {
            return;
        };
        self.gaps.rotate_left(1);
        self.gaps[4] = (now - last).clamp(millis(1), secs(1));
        let mut sorted = self.gaps;
        sorted.sort_unstable();
        self.interval += (sorted[2] - self.interval) / 4.0;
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
