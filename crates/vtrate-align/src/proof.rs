//! Whether a recording is of the stream at all.
//!
//! The evidence is a likelihood ratio, summed over every start and path by its prior. On another
//! video such a ratio has a mean of about one at most, so it passes 20 in at most one case in 20 (Markov's
//! inequality). That holds for cues that another video cannot foresee: surprises in size, and
//! losses. Keyframes can be foreseen, so their part is bounded.

use std::fmt;

use vtrate_units::{Share, TimeDelta, secs};

use crate::Method;
use crate::evidence::curves::Heed;
use crate::path::Span;
use crate::recording::Shown;
use crate::search::Index;

// Evidence is the natural logarithm of that ratio.

/// A ratio of 20.
const PROOF: f64 = 3.0;
/// The most that keyframes count: a ratio of 10. Any video from an encoder with the same period
/// fits them.
const KEYFRAMES: f64 = 2.3;
/// A recording under this length has little time to contradict a lucky start, and needs this on top.
const BRIEF: TimeDelta = secs(5);
const FOR_BRIEF: f64 = 1.5;
/// The least that `error-map` needs. Its odds take each picture's motion as news, so a chance
/// likeness counts many times over: 4 s of a wrong video reached 34, and of a right one 128 or more.
const MOTION: f64 = 45.0;
/// Under this, the pictures are of something else.
const DISPROOF: f64 = -PROOF;
/// Pictures that stand still fit anywhere in a still stream. It takes this many that move, or one
/// in six.
const MOVING: usize = 15;

/// Why a recording was not found in the stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Doubt {
    /// It shows something else.
    OtherVideo,
    /// It may be of the stream, but another video could fit as well.
    WeakEvidence,
    /// Too little moves in it.
    Still,
    /// It, or the stream, is shorter than [`Method::least_length`].
    TooShort,
    /// It fits later in the stream than [`Config::max_offset`](crate::Config::max_offset).
    BeyondMaxOffset,
}

impl fmt::Display for Doubt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::OtherVideo => "other-video",
            Self::WeakEvidence => "weak-evidence",
            Self::Still => "still",
            Self::TooShort => "too-short",
            Self::BeyondMaxOffset => "beyond-max-offset",
        })
    }
}

/// What one look for the pictures found.
pub(crate) enum Finding {
    /// Where they start, and the chance that they are of this stream at even prior odds.
    Found(Span, Share),
    /// They may be of the stream.
    Unsure(Doubt),
    Foreign(Doubt),
}

/// Looks for a recording in the stream, as often as it takes.
pub(crate) struct Proof {
    method: Method,
    max_offset: TimeDelta,
    /// The looks so far that could have found it.
    looks: u32,
}

impl Proof {
    pub(crate) fn new(method: Method, max_offset: TimeDelta) -> Self {
        Self {
            method,
            max_offset,
            looks: 0,
        }
    }

    pub(crate) fn look(&mut self, index: &Index, pictures: &[Shown]) -> Finding {
        let new = pictures.iter().filter(|it| it.is_new()).count();
        let moves = new >= MOVING || new * 6 >= pictures.len();
        self.looks = self.looks.saturating_add(moves.into());
        let length = pictures
            .last()
            .map_or(TimeDelta::ZERO, |it| it.at + it.elapsed);
        let is_short = length.min(index.length()) < self.method.least_length();
        let needed = self.needed(new) + if length < BRIEF { FOR_BRIEF } else { 0.0 };
        let search = |heed| index.search(pictures, self.max_offset, heed);
        let start = search(Heed::All);
        let fits_later = start.evidence_beyond > needed
            && start.evidence < (start.evidence_beyond * 0.8).min(start.evidence_beyond - PROOF);
        if moves && !fits_later {
            let keyframes = || search(Heed::Keyframes).evidence;
            let evidence = match self.method {
                Method::Pixels => start.evidence,
                Method::ErrorMap => start.evidence - (keyframes() - KEYFRAMES).max(0.0),
                Method::Headers => {
                    // At a high bit rate keyframes do not show, so they never count against it.
                    let keyframes = keyframes();
                    start.evidence - keyframes + keyframes.clamp(0.0, KEYFRAMES)
                }
            };
            if evidence > needed {
                return Finding::Found(start.span, Share::new(1.0 / (1.0 + (-evidence).exp())));
            }
        }
        let is_foreign = match self.method {
            Method::Headers => start.evidence < DISPROOF,
            _ => start.evidence <= needed,
        };
        let doubt = match () {
            () if fits_later && moves => return Finding::Unsure(Doubt::BeyondMaxOffset),
            () if is_short => Doubt::TooShort,
            () if is_foreign => Doubt::OtherVideo,
            () if !moves => Doubt::Still,
            () => Doubt::WeakEvidence,
        };
        match is_foreign {
            true => Finding::Foreign(doubt),
            false => Finding::Unsure(doubt),
        }
    }

    /// The evidence that proves a match from `new` pictures that are no repeats.
    fn needed(&self, new: usize) -> f64 {
        // A long recording gets many looks. With this, all of them together err 1.64 times as
        // often as the first.
        let for_looks = 2.0 * f64::from(self.looks.max(1)).ln();
        match self.method {
            Method::Pixels => 5.0,
            // Motion lasts, so a chance likeness of two videos grows with their length.
            Method::ErrorMap => (0.15 * new as f64).max(MOTION) + for_looks,
            Method::Headers => PROOF + for_looks,
        }
    }
}
