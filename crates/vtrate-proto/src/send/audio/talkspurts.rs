//! Which audio packets get the marker: the first after a pause (RFC 3551 section 4.1).

use vtrate_units::{TimeDelta, Timestamp, millis};

/// RFC 3551 section 4.2: no packet holds more.
const LONGEST_FRAME: TimeDelta = millis(200);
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
        let mut sorted = self.gaps;
        sorted.sort_unstable();
        self.gaps = [self.gaps[1], self.gaps[2], gap];
        gap > sorted[1] * PAUSE
    }
}
