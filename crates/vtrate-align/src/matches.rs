//! What is said about each picture.

use std::sync::Arc;

use vtrate_monitor::Frame;
use vtrate_units::{Share, TimeDelta, millis};

use crate::candidates::Candidate;
use crate::evidence::pixels;
use crate::recording::Shown;
use crate::{Doubt, ErrorMap, Mark, Method};

/// The [`pixels::change`] under which two frames are the same picture.
const STILL: f64 = 1.5;

/// One picture of the recording.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Match {
    /// Its index, from 0.
    pub shown: u64,
    /// Its time in the recording.
    pub at: TimeDelta,
    /// How long it is on the screen.
    pub duration: TimeDelta,
    /// What it was judged by.
    pub method: Method,
    /// The chance that the likeliest frame is the right one; without [`Method::Pixels`], that it is
    /// at most one frame off. Zero for a still picture.
    pub confidence: Share,
    /// What it is.
    pub verdict: Verdict,
    /// The freeze that this picture ended. The last picture ends one that has lasted until then.
    pub freeze: Option<Freeze>,
    /// Why it has no frame, if the recording has not been found in the stream so far.
    pub doubt: Option<Doubt>,
}

/// What a picture is.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Verdict {
    /// This frame.
    Frame(Box<Matched>),
    /// It may be of the stream, but no one frame stands out.
    Unsure,
    /// It is not of the stream, like a black screen before the call.
    Foreign,
}

/// A frame on the screen.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Matched {
    /// What its packets say.
    pub frame: Frame,
    /// Where losses reached it, if the stream was decoded.
    pub error_map: Option<ErrorMap>,
    /// Whether the latest matched picture was the same frame.
    pub repeated: bool,
    /// The display delay when the frame first showed, less that of the first matched frame.
    pub delay: TimeDelta,
    /// Frames that arrived but were passed over since the latest matched picture, beyond those
    /// that the recording was too slow to catch.
    pub skipped: u32,
    /// The same as [`Match::freeze`].
    pub freeze: Option<Freeze>,
}

/// One frame that stood for over three frame times, and over one frame time plus 150 ms.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Freeze {
    /// When the frame first showed, in the recording.
    pub start: TimeDelta,
    /// How long it stood.
    pub length: TimeDelta,
    /// What the packets say about it.
    pub cause: Cause,
}

/// Why the picture froze.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Cause {
    /// The next frame lost packets.
    Loss,
    /// The next frame came late, or was not sent.
    Late,
    /// The next frame was there.
    Device,
}

impl std::fmt::Display for Cause {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Loss => "loss",
            Self::Late => "late",
            Self::Device => "device",
        })
    }
}

impl Match {
    /// The frame, if the match is sure.
    pub fn matched(&self) -> Option<&Matched> {
        match &self.verdict {
            Verdict::Frame(matched) => Some(matched),
            _ => None,
        }
    }

    pub(crate) fn without_frame(shown: &Shown, method: Method, verdict: Verdict) -> Self {
        Self {
            shown: shown.index,
            at: shown.at,
            duration: shown.elapsed,
            method,
            confidence: Share::ZERO,
            freeze: match &verdict {
                Verdict::Frame(matched) => matched.freeze,
                _ => None,
            },
            verdict,
            doubt: None,
        }
    }
}

impl Matched {
    /// The share of the picture with at least this mark. Without an error map: all of a frame
    /// between a loss and the next clean intra frame, and none of any other.
    pub fn share(&self, mark: Mark) -> Share {
        match &self.error_map {
            Some(map) => map.share(mark),
            None if self.frame.impaired || mark == Mark::Clean => Share::ONE,
            None => Share::ZERO,
        }
    }
}

/// The likeliest frame for a picture.
pub(crate) struct Choice {
    pub(crate) candidate: Option<Arc<Candidate>>,
    pub(crate) confidence: f64,
    /// The frames before and after it.
    pub(crate) neighbours: [Option<Arc<Candidate>>; 2],
}

impl Choice {
    /// Whether nothing moves from its frame to those around it.
    fn is_still(&self) -> bool {
        let view =
            |it: &Option<Arc<Candidate>>| it.as_ref().filter(|it| it.is_decoded)?.view.clone();
        let own = view(&self.candidate);
        let changes = self
            .neighbours
            .iter()
            .filter_map(|other| Some(pixels::change(own.as_deref()?, &*view(other)?)));
        changes
            .reduce(f64::min)
            .is_some_and(|change| change < STILL)
    }
}

/// Turns choices into matches, in order.
pub(crate) struct Verdicts {
    /// The chance that the recording is of this stream at all.
    trust: Share,
    max_offset: TimeDelta,
    /// The first matched picture's time less its frame's.
    origin: Option<TimeDelta>,
    latest: Option<Showing>,
}

/// A frame, and the times of the first and the last picture that were matched to it.
struct Showing {
    candidate: Arc<Candidate>,
    first: TimeDelta,
    last: TimeDelta,
}

impl Verdicts {
    pub(crate) fn new(trust: Share, max_offset: TimeDelta) -> Self {
        Self {
            trust,
            max_offset,
            origin: None,
            latest: None,
        }
    }

    pub(crate) fn judge(&mut self, shown: &Shown, method: Method, choice: Choice) -> Match {
        let confidence = Share::new(if choice.is_still() {
            0.0
        } else {
            choice.confidence
        });
        let Some(candidate) = choice.candidate else {
            return Match::without_frame(shown, method, Verdict::Foreign);
        };
        let goes_back = self
            .latest
            .as_ref()
            .is_some_and(|it| it.candidate.span.index > candidate.span.index);
        // The first match sets the offset, and the window reaches further than the search may.
        let is_too_far =
            self.origin.is_none() && !candidate.span.starts_by(shown.at + self.max_offset);
        let verdict = match goes_back || is_too_far || confidence.get() < 0.5 {
            true => Verdict::Unsure,
            false => Verdict::Frame(Box::new(self.show(shown, candidate))),
        };
        Match {
            confidence: Share::new(confidence.get() * self.trust.get()),
            doubt: is_too_far.then_some(Doubt::BeyondMaxOffset),
            ..Match::without_frame(shown, method, verdict)
        }
    }

    /// Gives the `last` picture the freeze that no later frame will end.
    pub(crate) fn finish(&mut self, last: &mut Match) {
        let open = self.latest.take().and_then(|it| it.freeze(last.duration));
        last.freeze = last.freeze.or(open);
        if let Verdict::Frame(matched) = &mut last.verdict {
            matched.freeze = last.freeze;
        }
    }

    fn show(&mut self, shown: &Shown, candidate: Arc<Candidate>) -> Matched {
        let same = self
            .latest
            .take_if(|it| it.candidate.span == candidate.span);
        let (first, before) = (
            same.as_ref().map_or(shown.at, |it| it.first),
            self.latest.take(),
        );
        let lag = first - candidate.span.start;
        let matched = Matched {
            frame: candidate.frame,
            error_map: candidate.map.clone(),
            repeated: same.is_some(),
            delay: lag - *self.origin.get_or_insert(lag),
            skipped: before
                .as_ref()
                .map_or(0, |it| it.skipped_up_to(shown, &candidate)),
            freeze: before.and_then(|it| it.freeze(shown.elapsed)),
        };
        self.latest = Some(Showing {
            candidate,
            first,
            last: shown.at,
        });
        matched
    }
}

impl Showing {
    fn skipped_up_to(&self, shown: &Shown, next: &Candidate) -> u32 {
        let in_time = (shown.at - self.last) / self.candidate.interval.min(next.interval);
        let passed = (next.span.index - self.candidate.span.index) as u32;
        passed.saturating_sub(((in_time - 0.1).ceil() as u32).max(1))
    }

    /// The thresholds are those of `freezeCount` in WebRTC's statistics.
    fn freeze(&self, picture_time: TimeDelta) -> Option<Freeze> {
        let Candidate {
            frame,
            usual_interval,
            ..
        } = *self.candidate;
        let (length, interval) = (
            self.last + picture_time - self.first,
            usual_interval.max(picture_time),
        );
        let wait = || Some(self.candidate.next?.arrival? - frame.arrival?);
        let cause = match () {
            () if self.candidate.precedes_loss() => Cause::Loss,
            () if self.candidate.next.is_none() => Cause::Late,
            () if wait().is_some_and(|wait| wait * 2.0 > length) => Cause::Late,
            () => Cause::Device,
        };
        (length > (interval * 3.0).max(interval + millis(150))).then_some(Freeze {
            start: self.first,
            length,
            cause,
        })
    }
}
