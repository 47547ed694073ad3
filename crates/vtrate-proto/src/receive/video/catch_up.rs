//! How frames that are behind their time reach the screen.

use vtrate_units::{TimeDelta, Timestamp, micros, millis};

use crate::receive::playout::Playout;

/// One refresh of a 60 Hz screen. A picture that is up for less may never be seen.
const REFRESH: TimeDelta = micros(16_667);
/// Frames that came in time and only waited for a repair are shown up to this many times as late. The
/// link is keeping up, so no queue adds to their delay.
const AFTER_REPAIR: f64 = 3.0;
/// Viewers notice a picture that is further behind its sound (ITU-R BT.1359).
const BEHIND_SOUND: TimeDelta = millis(45);

/// Plays late frames at double speed, so that a short stall costs no picture. Those that are too late
/// for that leave at once, and so overtake each other.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct CatchUp {
    /// When the latest frame left, and its media time.
    latest: Option<(Timestamp, Timestamp)>,
}

impl CatchUp {
    /// When to hand out the frame with time `media`.
    pub(super) fn time(
        &self,
        media: Timestamp,
        arrived: Timestamp,
        playout: &Playout,
    ) -> Timestamp {
        let (due, limit) = (
            playout.time(media, arrived),
            playout.config.smoothness.catch_up,
        );
        let Some((left, previous)) = self.latest.filter(|_| arrived - due < limit) else {
            return due;
        };
        let limit = playout
            .in_step
            .map_or(limit * AFTER_REPAIR, |_| BEHIND_SOUND);
        let turn = left + ((media - previous) / 2.0).min(REFRESH);
        if turn - due <= limit {
            turn.max(due)
        } else {
            due
        }
    }

    pub(super) fn on_played(&mut self, now: Timestamp, media: Timestamp) {
        self.latest = Some((now, media));
    }
}
