//! Finds where in the stream the recording starts.

use std::array::from_fn;

use vtrate_units::{FrameRate, Resolution, TimeDelta, millis};

use crate::candidates::{Candidate, Candidates};
use crate::evidence::curves::{self, Heed};
use crate::evidence::flow;
use crate::path::{self, Span};
use crate::recording::Shown;
use crate::view::{COLUMNS, TILES, View};
use crate::{ErrorMap, StreamFrame};

/// The most frames that are searched: an hour at 60 a second.
const MAX_FRAMES: usize = 216_000;

/// The brightness of each four tiles, with no mean and a fixed norm.
pub(crate) struct Sketch([i16; TILES / 4]);

impl Sketch {
    const NORM: f32 = 16_384.0;

    pub(crate) fn new(view: &View) -> Self {
        let sums: [f32; TILES / 4] = from_fn(|index| {
            let first = index / (COLUMNS / 2) * 2 * COLUMNS + index % (COLUMNS / 2) * 2;
            [0, 1, COLUMNS, COLUMNS + 1]
                .iter()
                .map(|step| view.tiles[first + step].mean)
                .sum()
        });
        let mean = sums.iter().sum::<f32>() / sums.len() as f32;
        let norm = sums
            .iter()
            .map(|sum| (sum - mean).powi(2))
            .sum::<f32>()
            .sqrt();
        Self(sums.map(|sum| ((sum - mean) / norm.max(1.0) * Self::NORM).round() as i16))
    }

    /// One less their correlation.
    fn distance(&self, other: &Self) -> f64 {
        let (mut product, mut difference) = (0, 0);
        for (a, b) in self
            .0
            .iter()
            .zip(&other.0)
            .map(|(a, b)| (i32::from(*a), i32::from(*b)))
        {
            (product, difference) = (product + a * b, difference + (a - b) * (a - b));
        }
        if product > 0 {
            f64::from(difference) / f64::from(2.0 * Self::NORM * Self::NORM)
        } else {
            1.0
        }
    }

    /// How much likelier it is that the two are the same frame than that they are unrelated.
    fn odds(&self, other: &Self) -> f64 {
        const UNRELATED: f64 = 0.1;
        (UNRELATED / (self.distance(other) + 1e-5)).max(0.3).powi(2)
    }
}

/// The start of the stream, a few hundred bytes to the frame.
pub(crate) struct Index {
    /// With one more before and after the frames.
    spans: Vec<Span>,
    frames: Vec<(Candidate, Option<Sketch>)>,
    /// The size of the first decoded picture.
    pub(crate) picture_size: Option<Resolution>,
}

/// The outcome of a search.
pub(crate) struct Start {
    /// Where the first picture most likely is.
    pub(crate) span: Span,
    /// The logarithm of how much likelier the pictures are to show this stream than another.
    pub(crate) evidence: f64,
    /// The same for a start that is later than allowed.
    pub(crate) evidence_beyond: f64,
}

impl Index {
    pub(crate) fn new(
        candidates: &mut Candidates<impl Iterator<Item = StreamFrame>>,
        length: TimeDelta,
    ) -> Self {
        let mut index = Self {
            spans: vec![Span::BEFORE],
            frames: Vec::new(),
            picture_size: None,
        };
        for mut candidate in candidates
            .take(MAX_FRAMES)
            .take_while(|it| it.span.start <= length)
        {
            index.picture_size =
                index
                    .picture_size
                    .or(candidate.map.take().as_ref().map(ErrorMap::size));
            candidate.weights = Vec::new();
            candidate.outline = candidate.outline.map(|it| it.coarse());
            let sketch = candidate.view.take().map(|view| Sketch::new(&view));
            index.spans.push(candidate.span);
            index.frames.push((candidate, sketch));
        }
        index
            .spans
            .extend(index.spans.last().map(|last| last.after()));
        index
    }

    /// The odds of each frame, and of anything outside the stream.
    fn odds(&self, shown: &Shown, heed: Heed) -> (Vec<f64>, f64) {
        let Some((_, own)) = &shown.looks else {
            let mut odds = curves::odds(shown, self.frames.iter().map(|it| &it.0), heed);
            if let Some(artefacts) = shown.artefacts.as_ref().filter(|_| heed == Heed::All) {
                let sent = self
                    .frames
                    .iter()
                    .map(|(it, _)| Some(&it.outline.as_ref()?.flow));
                odds.iter_mut()
                    .zip(flow::odds(&artefacts.flow.coarse(), shown.repeat, sent))
                    .for_each(|(odds, flow)| *odds *= flow);
            }
            return (odds, curves::odds_outside(shown));
        };
        // A repeat adds little to what its first showing said.
        let odds = |sketch: &Sketch| own.odds(sketch).powf(1.0 - 0.9 * shown.repeat);
        (
            self.frames
                .iter()
                .map(|(_, sketch)| sketch.as_ref().map_or(1.0, odds))
                .collect(),
            1.0,
        )
    }

    /// The median time from one frame to the next.
    pub(crate) fn frame_interval(&self) -> TimeDelta {
        let mut intervals: Vec<_> = self.frames.iter().map(|(it, _)| it.interval).collect();
        intervals.sort_unstable();
        let median = intervals.get(intervals.len() / 2).copied();
        median.map_or(FrameRate::DEFAULT.interval(), |it| it.max(millis(1)))
    }

    /// How much of the stream it holds.
    pub(crate) fn length(&self) -> TimeDelta {
        self.spans.last().map_or(TimeDelta::ZERO, |it| it.start)
    }

    /// Sums over all paths of `pictures` through the frames, from the last picture back. Each start
    /// is weighted by its prior, so searching more of them gives chance no more of an opening.
    pub(crate) fn search(&self, pictures: &[Shown], max_offset: TimeDelta, heed: Heed) -> Start {
        let (mut onward, mut chances, mut evidence) =
            (vec![1.0; self.spans.len()], Vec::new(), 0.0);
        for (number, shown) in pictures.iter().enumerate().rev() {
            let (inside, outside) = self.odds(shown, heed);
            let fits = [outside].into_iter().chain(inside).chain([outside]);
            onward
                .iter_mut()
                .zip(fits)
                .for_each(|(odds, fit)| *odds *= fit);
            let step = shown.step();
            for place in 0..onward.len() {
                onward[place] = if number == 0 {
                    onward[place] * path::prior(&self.spans[place], shown.at)
                } else {
                    step.chances(step.within_reach(&self.spans[place..]), &mut chances);
                    chances
                        .iter()
                        .zip(&onward[place..])
                        .map(|(chance, odds)| chance * odds)
                        .sum()
                };
            }
            evidence += path::normalize(&mut onward).ln();
        }
        let latest = pictures.first().map_or(TimeDelta::ZERO, |it| it.at) + max_offset;
        let allowed = self.spans.partition_point(|it| it.starts_by(latest));
        let [within, beyond] = [&onward[..allowed], &onward[allowed..]]
            .map(|starts| evidence + starts.iter().sum::<f64>().max(f64::MIN_POSITIVE).ln());
        Start {
            span: self.spans[path::best(&onward[..allowed])],
            evidence: within,
            evidence_beyond: beyond,
        }
    }
}
