//! Follows the recording through a moving window of candidates.

use std::collections::VecDeque;
use std::iter::Peekable;
use std::sync::Arc;

use vtrate_units::{Share, TimeDelta};

use crate::candidates::{Candidate, Candidates, Depth};
use crate::evidence::{curves, flow, pixels};
use crate::matches::{Choice, Verdicts};
use crate::path::{self, Span, Step};
use crate::recording::Shown;
use crate::{Config, Match, Method, StreamFrame};

/// The most candidates at once, however close their timestamps are.
const MAX_CANDIDATES: usize = 1024;
/// The odds that a picture unlike all frames interrupts the stream, rather than comes before it.
const FOREIGN: f64 = 0.02;

/// One picture that is not decided yet.
struct Column {
    shown: Shown,
    step: Step,
    /// Its possible places, in order: the window, and perhaps one before and one after the stream.
    spans: Vec<Span>,
    window: Vec<Arc<Candidate>>,
    /// For each place: the odds from this picture alone, and its chance given all up to it.
    fit: Vec<f64>,
    chance: Vec<f64>,
    resembles: bool,
}

impl Column {
    fn candidate(&self, place: usize) -> Option<&Arc<Candidate>> {
        self.window.iter().find(|it| it.span == self.spans[place])
    }

    /// Calls `visit` with each place of `before`, the first place here that is not earlier, and the
    /// chances of going to that and each later one.
    fn links(&self, before: &Self, mut visit: impl FnMut(usize, usize, &[f64])) {
        let (mut spans, mut chances) = (Vec::new(), Vec::new());
        for (place, from) in before.spans.iter().enumerate() {
            let later = self.spans.partition_point(|it| it.index <= from.index);
            let stays = later > 0 && self.spans[later - 1] == *from;
            spans.clear();
            spans.push(*from);
            spans.extend(&self.spans[later..]);
            self.step.chances(&spans, &mut chances);
            visit(
                place,
                later - usize::from(stays),
                &chances[usize::from(!stays)..],
            );
        }
    }
}

pub(crate) struct Tracker<I: Iterator<Item = StreamFrame>> {
    method: Method,
    reach: TimeDelta,
    candidates: Peekable<Candidates<I>>,
    window: Vec<Arc<Candidate>>,
    /// Where the latest picture most likely is.
    place: Span,
    /// Where it would be if the screen had not stood still since it last moved.
    clock: TimeDelta,
    columns: VecDeque<Column>,
    verdicts: Verdicts,
}

impl<I: Iterator<Item = StreamFrame>> Tracker<I> {
    pub(crate) fn new(
        config: &Config,
        method: Method,
        frames: I,
        start: Span,
        trust: Share,
    ) -> Self {
        let mut candidates = Candidates::new(frames, Depth::of(method).min(Depth::Maps));
        // Frames before the window are only decoded.
        let skipped = start.start - config.max_delay;
        while candidates.reached() < skipped && candidates.next().is_some() {}
        (candidates.depth, candidates.masked) = (Depth::of(method), config.masked);
        Self {
            method,
            reach: config.max_delay,
            candidates: candidates.peekable(),
            window: Vec::new(),
            place: start,
            clock: start.start,
            columns: VecDeque::new(),
            verdicts: Verdicts::new(trust, config.max_offset),
        }
    }

    /// Pictures that must follow one before it is decided. The weaker the evidence, the more.
    fn lag(&self) -> usize {
        if self.method == Method::Pixels {
            10
        } else {
            150
        }
    }

    pub(crate) fn push(&mut self, shown: Shown, out: &mut Vec<Match>) {
        self.clock += shown.elapsed;
        self.move_window();
        let mut column = self.compare(shown);
        match self.columns.back() {
            Some(before) => {
                let mut chance = vec![f64::MIN_POSITIVE.sqrt(); column.spans.len()];
                column.links(before, |from, first, chances| {
                    chance[first..]
                        .iter_mut()
                        .zip(chances)
                        .for_each(|(sum, it)| *sum += before.chance[from] * it);
                });
                column.chance = chance;
            }
            None => {
                column.chance = column
                    .spans
                    .iter()
                    .map(|span| path::prior(span, column.shown.at))
                    .collect()
            }
        }
        column
            .chance
            .iter_mut()
            .zip(&column.fit)
            .for_each(|(chance, fit)| *chance *= fit);
        path::normalize(&mut column.chance);
        let mut sum = 0.0;
        let median = column
            .chance
            .iter()
            .take_while(|chance| {
                sum += **chance;
                sum < 0.5
            })
            .count();
        let before = std::mem::replace(
            &mut self.place,
            column.spans[median.min(column.spans.len() - 1)],
        );
        if self.place.index == 0 || (self.place.index > before.index && column.shown.is_new()) {
            self.clock = self.place.start;
        }
        self.columns.push_back(column);
        if self.columns.len() >= 2 * self.lag() {
            self.decide(self.lag(), out);
        }
    }

    pub(crate) fn finish(&mut self, out: &mut Vec<Match>) {
        self.decide(self.columns.len(), out);
        if let Some(last) = out.last_mut() {
            self.verdicts.finish(last);
        }
    }

    /// The window runs from half the reach behind the likeliest frame to a whole reach ahead. In a
    /// long freeze it moves on with the clock, and keeps the frozen frame.
    fn move_window(&mut self) {
        let end = (self.place.end + self.reach).max(self.clock + self.reach * 0.25);
        let (start, place) = (end - self.reach * 1.5, self.place);
        self.window
            .retain(|it| it.span.end > start || it.span == place);
        while self.window.len() < MAX_CANDIDATES
            && let Some(next) = self.candidates.next_if(|it| it.span.start <= end)
        {
            if next.span.end > start {
                self.window.push(Arc::new(next));
            }
        }
        if self.window.len() == MAX_CANDIDATES && self.window[0].span.index < place.index {
            self.window.remove(0);
        }
    }

    fn compare(&mut self, mut shown: Shown) -> Column {
        let (step, window) = (shown.step(), self.window.clone());
        let (mut fit, mut resembles) = (Vec::new(), true);
        let outside = match shown.looks.take() {
            Some((view, _)) => {
                let comparison = pixels::compare(&view, shown.repeat, &window);
                resembles = comparison.resembles;
                fit.extend(
                    comparison
                        .odds
                        .iter()
                        .map(|odds| if resembles { *odds } else { FOREIGN }),
                );
                if resembles { 1e-9 } else { 1.0 }
            }
            None => {
                fit = curves::odds(&shown, window.iter().map(|it| &**it), curves::Heed::All);
                if let Some(artefacts) = shown.artefacts.take() {
                    let outlines = || window.iter().map(|it| it.outline.as_ref());
                    let flows = flow::odds(
                        &artefacts.flow,
                        shown.repeat,
                        outlines().map(|it| Some(&it?.flow)),
                    );
                    for ((fit, outline), flow) in fit.iter_mut().zip(outlines()).zip(flows) {
                        *fit *= outline.map_or(1.0, |it| it.odds(&artefacts)) * flow;
                    }
                }
                curves::odds_outside(&shown)
            }
        };
        let mut spans: Vec<_> = window.iter().map(|it| it.span).collect();
        let last = spans.last().copied().unwrap_or(self.place);
        if self.candidates.peek().is_none() || spans.is_empty() {
            spans.push(if spans.is_empty() { last } else { last.after() });
            // Something else on the screen is no sign that the stream is over.
            fit.push(if resembles { outside } else { FOREIGN });
        }
        if spans[0].index == 1 || (self.place.index == 0 && spans[0].index > 0) {
            spans.insert(0, Span::BEFORE);
            fit.insert(0, outside);
        }
        Column {
            shown,
            step,
            spans,
            window,
            fit,
            chance: Vec::new(),
            resembles,
        }
    }

    /// Decides the oldest `count` pictures in the light of all that came after them.
    fn decide(&mut self, count: usize, out: &mut Vec<Match>) {
        let mut chances = Vec::new();
        let mut onward = vec![1.0; self.columns.back().map_or(0, |last| last.spans.len())];
        for (number, column) in self.columns.iter().enumerate().rev() {
            if number < count {
                chances.push(
                    column
                        .chance
                        .iter()
                        .zip(&onward)
                        .map(|(a, b)| a * b)
                        .collect::<Vec<_>>(),
                );
            }
            let Some(before) = number.checked_sub(1).map(|number| &self.columns[number]) else {
                break;
            };
            let mut earlier = vec![0.0; before.spans.len()];
            onward
                .iter_mut()
                .zip(&column.fit)
                .for_each(|(odds, fit)| *odds *= fit);
            column.links(before, |from, first, chances| {
                earlier[from] = chances
                    .iter()
                    .zip(&onward[first..])
                    .map(|(a, b)| a * b)
                    .sum::<f64>()
                    + 1e-100;
            });
            path::normalize(&mut earlier);
            onward = earlier;
        }
        for (column, mut chances) in self.columns.drain(..count).zip(chances.into_iter().rev()) {
            path::normalize(&mut chances);
            let place = path::best(&chances);
            // Only the pixels can tell a frame from the next.
            let slack = usize::from(self.method != Method::Pixels);
            let near =
                &chances[place.saturating_sub(slack)..(place + slack + 1).min(chances.len())];
            let choice = Choice {
                candidate: column
                    .candidate(place)
                    .filter(|_| column.resembles)
                    .cloned(),
                confidence: near.iter().sum(),
                neighbours: [place.wrapping_sub(1), place + 1].map(|it| {
                    column
                        .spans
                        .get(it)
                        .and_then(|_| column.candidate(it).cloned())
                }),
            };
            out.push(self.verdicts.judge(&column.shown, self.method, choice));
        }
    }
}
