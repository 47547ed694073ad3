//! Finds the drops of a link that deserve a close look.

use std::ops::Range;

use vtrate_proto::control::Reason;
use vtrate_units::{Bitrate, DataSize, TimeDelta, millis, secs};

use crate::outcome::summary::Step;
use crate::{Sample, Stream};

/// A trace has no steps. It drops where a second carries at most this share of the second before;
/// a cellular link swings by less than that all the time.
const DEEP: f64 = 0.6;
const SECOND: TimeDelta = secs(1);
/// What is shown before a drop, and after the calls have settled.
const MARGIN: TimeDelta = secs(1);
/// How long after a drop its view ends: a shorter one hides the recovery, and a longer one shrinks
/// an undershoot of 300 ms to under ten pixels.
const AFTERMATH: Range<TimeDelta> = secs(3)..secs(11);

/// A fall of the link's rate.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct LinkDrop {
    pub(super) at: TimeDelta,
    pub(super) from: Bitrate,
    pub(super) to: Bitrate,
    /// From before it until every call has settled.
    pub(super) view: Range<TimeDelta>,
}

/// The drops of the link that `streams` share, in order: those among its `steps`, or else those
/// that its capacity shows.
pub(super) fn find(streams: &[&Stream], steps: &[Step]) -> Vec<LinkDrop> {
    let drop = |(at, from, to)| LinkDrop {
        at,
        from,
        to,
        view: view(streams, at),
    };
    let planned = steps.iter().filter(|step| step.to < step.from);
    let mut falls: Vec<_> = planned.map(|it| (it.at, it.from, it.to)).collect();
    if steps.is_empty() {
        falls = falls_in_capacity(streams[0]);
    }
    falls.into_iter().map(drop).collect()
}

/// The `count` drops with the oldest pictures after them, in order. Of drops that lie in one
/// another's view, only the worst is kept unless all fit.
pub(super) fn worst(mut drops: Vec<LinkDrop>, streams: &[&Stream], count: usize) -> Vec<LinkDrop> {
    if drops.len() <= count {
        return drops;
    }
    drops.sort_by_cached_key(|drop| {
        let after = |it: &&'_ Stream| {
            let samples = it.during(drop.at..drop.view.end);
            samples.iter().filter_map(|it| it.picture_age).max()
        };
        std::cmp::Reverse(streams.iter().filter_map(after).max())
    });
    let mut kept = Vec::<LinkDrop>::new();
    for drop in drops {
        let is_shown = |it: &LinkDrop| it.view.contains(&drop.at) || drop.view.contains(&it.at);
        if kept.len() < count && !kept.iter().any(is_shown) {
            kept.push(drop);
        }
    }
    kept.sort_by_key(|drop| drop.at);
    kept
}

fn falls_in_capacity(stream: &Stream) -> Vec<(TimeDelta, Bitrate, Bitrate)> {
    let capacity = |time: Range<TimeDelta>| {
        let samples = stream.during(time);
        let length: TimeDelta = samples.iter().map(Sample::length).sum();
        samples.iter().map(|it| it.capacity).sum::<DataSize>() / length
    };
    let end = stream.samples.last().map_or(SECOND, |last| last.time.end);
    let falls: Vec<_> = (stream.during(SECOND..end - SECOND).iter())
        .map(|sample| sample.time.start)
        .map(|at| (at, capacity(at - SECOND..at), capacity(at..at + SECOND)))
        .filter(|(_, from, to)| to < from && *to <= *from * DEEP)
        .collect();
    // One fall passes the test at several moments in a row.
    let runs = falls.chunk_by(|a, b| b.0 - a.0 < SECOND / 2.0);
    let steepest = runs.filter_map(|run| run.iter().max_by_key(|(_, from, to)| *from - *to));
    let mut falls: Vec<_> = steepest.copied().collect();
    // A link that has not come back is still in the same fall.
    falls.dedup_by(|later, first| later.0 - first.0 < AFTERMATH.start && later.1 <= first.1 * DEEP);
    falls
}

fn view(streams: &[&Stream], at: TimeDelta) -> Range<TimeDelta> {
    let settled = streams.iter().map(|it| settled(it, at)).max();
    let length = settled.unwrap_or(at) - at + MARGIN;
    let end = streams[0].samples.last().map_or(at, |last| last.time.end);
    let length = length.clamp(AFTERMATH.start, AFTERMATH.end);
    (at - MARGIN).max(TimeDelta::ZERO)..(at + length).min(end)
}

/// The start of the first second after `at` with a short queue and no undershoot.
fn settled(stream: &Stream, at: TimeDelta) -> TimeDelta {
    const SHORT: TimeDelta = millis(100);
    let is_troubled = |it: &&Sample| {
        it.reason == Some(Reason::Undershoot)
            || it.queue_delay > Some(SHORT)
            || !it.frozen.is_zero()
    };
    let troubled = stream.during(at..at + AFTERMATH.end).iter();
    troubled
        .filter(is_troubled)
        .fold(at, |calm, sample| match sample.time.start - calm < SECOND {
            true => sample.time.end,
            false => calm,
        })
}
