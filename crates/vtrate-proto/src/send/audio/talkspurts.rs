//! Which audio packets get the marker: the first after a pause (RFC 3551 section 4.1).

use vtrate_units::{TimeDelta, Timestamp, millis};

/// RFC 3551 section 4.2: no packet holds more.
const LONGEST_FRAME: TimeDelta = millis(200);
/// The default of RFC 3551 section 4.5.
const USUAL_FRAME: TimeDelta = millis(20);
/// Frames in calls last a multiple of this, which evens out an app's unsteady stamps.
const FRAME_STEP: TimeDelta = millis(10);
/// Under the two frames' time that the shortest pause leaves, and over an app's unsteady stamps.
const PAUSE: f64 = 1.75;

/// The app does not say how long its frames are, so the gaps between them have to.
#[derive(Debug)]
pub(super) struct Talkspurts {
    latest: Option<Timestamp>,
    gaps: [TimeDelta; 3],
}

impl Default for Talkspurts {
    fn default() -> Self {
        Self {
            latest: None,
            gaps: [LONGEST_FRAME; 3],
        }
    }
}

impl Talkspurts {
    /// Takes each frame that is sent, and says whether it follows a pause.
    pub(super) fn begins(&mut self, captured: Timestamp) -> bool {
        let gap = self
            .latest
            .replace(captured)
            .map(|latest| captured - latest);
        let Some(gap) = gap.filter(|gap| *gap <= LONGEST_FRAME) else {
            return true;
        };
        let usual = self.usual_gap();
        self.gaps = [self.gaps[1], self.gaps[2], gap];
        gap > usual * PAUSE
    }

    fn usual_gap(&self) -> TimeDelta {
        let mut sorted = self.gaps;
        sorted.sort_unstable();
        sorted[1]
    }

    /// How long a frame lasts, as far as is known.
    pub(super) fn frame_length(&self) -> TimeDelta {
        match self.usual_gap() {
            LONGEST_FRAME => USUAL_FRAME,
            gap => FRAME_STEP * (gap / FRAME_STEP).round().max(1.0),
        }
    }
}
