//! What the viewer saw, added up.

use vtrate_units::{Share, TimeDelta, percent};

use crate::{Cause, Doubt, Mark, Match, Verdict};

/// The totals of a recording, from pixels and packets together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Pictures that were matched to a frame.
    pub matched: u64,
    /// Pictures for which no one frame stood out.
    pub unsure: u64,
    /// Pictures that are not of the stream.
    pub foreign: u64,
    /// The frames among the matched pictures.
    pub frames_shown: u64,
    /// Frames that arrived and were passed over.
    pub frames_skipped: u64,
    /// [`Freeze`](crate::Freeze)s.
    pub freezes: u64,
    /// Those of them that the packets do not explain.
    pub device_freezes: u64,
    /// The length of all freezes.
    pub frozen: TimeDelta,
    /// The length of the longest.
    pub longest_freeze: TimeDelta,
    /// Matched pictures with at least [`Self::VISIBLE`] marked [`Mark::Visible`].
    pub damaged: u64,
    /// The lowest, highest and last [`Matched::delay`](crate::Matched::delay).
    pub least_delay: TimeDelta,
    /// The highest.
    pub most_delay: TimeDelta,
    /// The last.
    pub final_delay: TimeDelta,
    visible_area: f64,
    /// The sum of the square roots of those areas.
    visible_extent: f64,
    /// The length of all pictures but the foreign ones.
    watched: TimeDelta,
    doubt: Option<Doubt>,
}

impl Summary {
    /// The share of a picture from which damage counts.
    pub const VISIBLE: Share = percent(1.0);

    /// Counts the next picture.
    pub fn add(&mut self, picture: &Match) {
        if let Some(freeze) = picture.freeze {
            self.freezes += 1;
            self.device_freezes += u64::from(freeze.cause == Cause::Device);
            self.frozen += freeze.length;
            self.longest_freeze = self.longest_freeze.max(freeze.length);
        }
        // A part that came close says more than a later one that did not.
        self.doubt = match (self.doubt, picture.doubt) {
            (None | Some(Doubt::OtherVideo | Doubt::Still), Some(later)) => Some(later),
            (earlier, _) => earlier,
        };
        if !matches!(picture.verdict, Verdict::Foreign) {
            self.watched += picture.duration;
        }
        let matched = match &picture.verdict {
            Verdict::Frame(matched) => matched,
            Verdict::Unsure => return self.unsure += 1,
            Verdict::Foreign => return self.foreign += 1,
        };
        self.matched += 1;
        self.frames_shown += u64::from(!matched.repeated);
        self.frames_skipped += u64::from(matched.skipped);
        let visible = matched.share(Mark::Visible);
        self.damaged += u64::from(visible >= Self::VISIBLE);
        self.visible_area += visible.get();
        self.visible_extent += visible.get().sqrt();
        self.least_delay = self.least_delay.min(matched.delay);
        self.most_delay = self.most_delay.max(matched.delay);
        self.final_delay = matched.delay;
    }

    /// All pictures.
    pub fn pictures(&self) -> u64 {
        self.matched + self.unsure + self.foreign
    }

    /// Whether any picture was matched to a frame. Unsure ones make no match.
    pub fn is_match(&self) -> bool {
        self.matched > 0
    }

    /// Why it is no match; `None` if it is one.
    pub fn doubt(&self) -> Option<Doubt> {
        let otherwise = match (self.unsure, self.foreign) {
            (0, 0) => Doubt::TooShort,
            (0, _) => Doubt::OtherVideo,
            _ => Doubt::WeakEvidence,
        };
        (!self.is_match()).then(|| self.doubt.unwrap_or(otherwise))
    }

    /// One figure for damage and freezes, from 100 for neither down to 0; `None` with no match.
    ///
    /// It is `100 (1 - frozen) (1 - damage)`: `frozen` is the share of the time in freezes, foreign
    /// pictures aside, and `damage` the mean square root of the share of a matched picture that is
    /// marked [`Mark::Visible`]. It ranks recordings that were aligned by one method, and is no MOS.
    pub fn score(&self) -> Option<f64> {
        self.is_match().then(|| {
            let frozen = Share::new(self.frozen / self.watched);
            let damage = Share::new(self.visible_extent / self.matched as f64);
            100.0 * (1.0 - frozen.get()) * (1.0 - damage.get())
        })
    }

    /// The mean share of a matched picture that is marked [`Mark::Visible`].
    pub fn visible_area(&self) -> Share {
        Share::new(self.visible_area / self.matched.max(1) as f64)
    }
}
