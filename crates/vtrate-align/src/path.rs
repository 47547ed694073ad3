//! How a device moves through the frames: a hidden Markov model whose states never go back.

use vtrate_units::{TimeDelta, micros, millis, secs};

/// The odds of a skip of one frame, what each further frame multiplies them by, and their floor.
const SKIP: f64 = 0.016;
const LONGER_SKIP: f64 = 0.75;
const LEAP: f64 = 1e-6;
/// A shorter stall is mostly a frame that is missing or looks the same, while the clock runs on.
const HICCUP: TimeDelta = millis(90);

/// Strides that have odds of their own. Longer ones share the last.
pub(crate) const STRIDES: usize = 8;

/// A frame's place in display order, from 1, and the time for which it is due on the screen.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Span {
    pub(crate) index: usize,
    pub(crate) start: TimeDelta,
    pub(crate) end: TimeDelta,
}

impl Span {
    /// Whatever the screen shows before the stream.
    pub(crate) const BEFORE: Self = Self {
        index: 0,
        start: secs(-1),
        end: TimeDelta::ZERO,
    };

    /// Whatever it shows after this frame, if that is the last.
    pub(crate) fn after(self) -> Self {
        Self {
            index: self.index + 1,
            start: self.end,
            end: self.end + secs(1),
        }
    }

    /// Whether it starts by `time`, on a clock that rounds otherwise.
    pub(crate) fn starts_by(&self, time: TimeDelta) -> bool {
        self.start <= time + micros(100)
    }

    /// The chance that a moment in this span falls in `other` after `time`.
    fn reaches(&self, other: &Self, time: TimeDelta) -> f64 {
        match (self.end + time).min(other.end) - (self.start + time).max(other.start) {
            overlap if overlap > TimeDelta::ZERO => overlap / (self.end - self.start),
            _ => 0.0,
        }
    }
}

/// What the recording alone says about the way from one picture to the next.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    pub(crate) elapsed: TimeDelta,
    /// How long the picture before had been standing, if this one ends that.
    pub(crate) stalled: TimeDelta,
    /// The odds of the same frame again, and of moving on.
    pub(crate) hold: f64,
    pub(crate) advance: f64,
    /// A factor on the odds of moving on by one frame, by two, and so on.
    pub(crate) strides: [f64; STRIDES],
}

impl Step {
    /// Fills `chances` with those of going from the first of `spans` to each of them.
    pub(crate) fn chances(&self, spans: &[Span], chances: &mut Vec<f64>) {
        let (from, mut skip) = (&spans[0], SKIP);
        // A frame that stood was first shown at the start of its time.
        let first_shown = Span {
            end: from.end.min(from.start + self.elapsed),
            ..*from
        };
        let catches_up = match self.stalled {
            TimeDelta::ZERO => 0.0,
            stalled if stalled < HICCUP => 0.9,
            _ => 0.5,
        };
        chances.clear();
        chances.push(self.hold + if from.index == 0 { 0.01 } else { 0.0 });
        chances.extend(spans[1..].iter().map(|to| {
            // After a freeze a device either goes on where it stopped, or catches up.
            let played = (1.0 - catches_up) * from.reaches(to, self.elapsed)
                + catches_up * first_shown.reaches(to, self.elapsed + self.stalled);
            skip *= LONGER_SKIP;
            let stride = self.strides[(to.index - from.index).min(STRIDES) - 1];
            // A decoder starts on the first frame, or not at all.
            let skip = if from.index == 0 { skip / 30.0 } else { skip };
            self.advance * stride * (played + skip + LEAP)
        }));
        normalize(chances);
    }

    /// The start of `spans` that all but a leap from the first stays within.
    pub(crate) fn within_reach<'a>(&self, spans: &'a [Span]) -> &'a [Span] {
        let horizon = spans[0].end + self.elapsed + self.stalled + millis(200);
        &spans[..spans
            .iter()
            .take(256)
            .take_while(|span| span.start <= horizon)
            .count()]
    }
}

/// The odds, before any evidence, that a picture at `at` in the recording is `span`: a recording
/// most likely starts with its stream.
pub(crate) fn prior(span: &Span, at: TimeDelta) -> f64 {
    match span.index {
        0 | 1 => 0.3 / (1.0 + at.secs()),
        _ => {
            0.3 * (span.end - span.start).secs().min(1.0)
                / (1.0 + (span.start - at).abs().secs() / 2.0).powi(2)
        }
    }
}

/// Scales odds to a sum of one, and returns their sum.
pub(crate) fn normalize(odds: &mut [f64]) -> f64 {
    let sum = odds.iter().sum::<f64>().max(f64::MIN_POSITIVE);
    odds.iter_mut().for_each(|it| *it /= sum);
    sum
}

/// The place of the first largest value.
pub(crate) fn best(odds: &[f64]) -> usize {
    (0..odds.len())
        .rev()
        .max_by(|a, b| odds[*a].total_cmp(&odds[*b]))
        .unwrap_or(0)
}
