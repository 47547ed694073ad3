//! What the viewer saw, worked out from the pictures alone.

#[cfg(test)]
mod tests;

use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use vtrate::units::{Share, TimeDelta};
use vtrate_media::{Picture, psnr_db, scale};
use vtrate_sim::freeze_threshold;

use crate::{Capture, Clip, Shown, mark};

/// PSNR is taken on the frames whose number this divides. It is a prime, so that it keeps step with
/// no thinning of the frame rate.
pub(crate) const SCORE_EVERY: u16 = 7;
/// A picture that stayed longer may have seen the numbers come round.
pub(crate) const LONG_STAY: Duration = Duration::from_secs(5);
/// How often the picture's age is sampled.
const TICK: Duration = Duration::from_millis(1);
/// The page may hear of a capture this long after its picture, if the call takes no time.
const SLACK: Duration = Duration::from_millis(100);

/// Whether `picture`, which `next` replaced, stands for a frame that PSNR is taken on.
pub(crate) fn is_scored(picture: &Shown, next: &Shown) -> bool {
    let scored = picture.number.map(|it| it.next_multiple_of(SCORE_EVERY));
    scored < next.number || next.number < picture.number || next.at - picture.at > LONG_STAY
}

/// The figures of a span of a call, as the simulator defines them.
///
/// A picture counts if its number can be read and it is newer than the one before. Until the first,
/// the screen is frozen and grey, and as old as the first capture.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Viewing {
    /// The mean over time of how long ago the picture on the screen was captured.
    pub mean_age: TimeDelta,
    /// The 95th percentile of the same.
    pub p95_age: TimeDelta,
    /// The share of the time in gaps between pictures of over 200 ms and three frame intervals.
    pub frozen_share: Share,
    /// How many such gaps there were.
    pub freezes: usize,
    /// The mean luma PSNR in decibels over captures, at the clip's size. One that was not shown is
    /// scored as the picture before it, so skipping does not pay.
    pub psnr_all: f64,
    /// The same over the captures that were shown; NaN if none was.
    pub psnr_shown: f64,
    /// How many new pictures came up.
    pub pictures: usize,
    /// How many pictures had no number that could be read.
    pub unreadable: usize,
}

/// A picture that came up.
struct Showing<'a> {
    at: Instant,
    /// Its place among the captures.
    capture: usize,
    picture: Option<&'a Picture>,
}

impl Viewing {
    /// From the sender's captures of `clip` and the viewer's pictures.
    pub fn of(
        clip: &Clip,
        captures: &[Capture],
        shown: &[Shown],
        span: Range<Instant>,
    ) -> Result<Self> {
        ensure!(!captures.is_empty(), "the camera took no picture");
        ensure!(span.start + TICK <= span.end, "the span is empty");
        let captures = fill_gaps(captures, clip.pictures().len() as u16);
        let screen = screen(&captures, shown);
        let (mean_age, p95_age) = ages(&captures, &screen, &span);
        let freezes = freezes(clip, &screen, &span);
        let (psnr_all, psnr_shown) = psnr(clip, &captures, &screen, &span)?;
        let frozen: Duration = freezes.iter().sum();
        let in_span = shown.iter().filter(|it| span.contains(&it.at));
        Ok(Self {
            mean_age,
            p95_age,
            frozen_share: Share::new(frozen.div_duration_f64(span.end - span.start)),
            freezes: freezes.len(),
            psnr_all,
            psnr_shown,
            pictures: screen.iter().filter(|it| span.contains(&it.at)).count(),
            unreadable: in_span.filter(|it| it.number.is_none()).count(),
        })
    }
}

/// A busy page misses captures that the encoder still gets. They lie evenly between their neighbours.
fn fill_gaps(captures: &[Capture], length: u16) -> Vec<Capture> {
    let between = captures.array_windows().flat_map(|[before, after]| {
        let steps = (after.number + length - before.number) % length;
        (1..=steps).map(move |step| Capture {
            at: before.at + (after.at - before.at) * u32::from(step) / u32::from(steps),
            number: (before.number + step) % length,
        })
    });
    [captures[0]].into_iter().chain(between).collect()
}

fn screen<'a>(captures: &[Capture], shown: &'a [Shown]) -> Vec<Showing<'a>> {
    let mut screen: Vec<Showing<'_>> = Vec::new();
    for it in shown {
        let taken = &captures[..captures.partition_point(|capture| capture.at <= it.at + SLACK)];
        let capture = (taken.iter()).rposition(|capture| Some(capture.number) == it.number);
        if let Some(capture) = capture
            && screen.last().is_none_or(|last| last.capture < capture)
        {
            screen.push(Showing {
                at: it.at,
                capture,
                picture: it.picture.as_ref(),
            });
        }
    }
    screen
}

fn ages(
    captures: &[Capture],
    screen: &[Showing<'_>],
    span: &Range<Instant>,
) -> (TimeDelta, TimeDelta) {
    let ticks = (0..).map(|count| span.start + TICK * count + TICK / 2);
    let age = |now: Instant| {
        let up = screen[..screen.partition_point(|it| it.at <= now)].last();
        now.saturating_duration_since(captures[up.map_or(0, |it| it.capture)].at)
    };
    let mut ages = Vec::from_iter(ticks.take_while(|now| *now < span.end).map(age));
    ages.sort_unstable();
    let mean = ages.iter().sum::<Duration>() / ages.len() as u32;
    (mean.into(), ages[ages.len() * 95 / 100].into())
}

/// How much of each freeze lies in the span. A gap is judged by its whole length.
fn freezes(clip: &Clip, screen: &[Showing<'_>], span: &Range<Instant>) -> Vec<Duration> {
    let threshold = Duration::from(freeze_threshold(clip.frame_rate().interval()));
    let changes = Vec::from_iter(screen.iter().map(|it| it.at).chain([span.end]));
    let gaps = changes.array_windows().map(|[from, to]| *from..*to);
    let frozen = gaps.filter(|gap| gap.end.saturating_duration_since(gap.start) > threshold);
    let blank = span.start..changes[0];
    let within = |gap: Range<Instant>| {
        (gap.end.min(span.end)).saturating_duration_since(gap.start.max(span.start))
    };
    let parts = frozen.chain([blank]).map(within);
    parts.filter(|part| !part.is_zero()).collect()
}

fn psnr(
    clip: &Clip,
    captures: &[Capture],
    screen: &[Showing<'_>],
    span: &Range<Instant>,
) -> Result<(f64, f64)> {
    let blank = Picture::from_i420(clip.size(), vec![128; Picture::byte_len(clip.size())?])?;
    let (mut all, mut shown) = (Vec::new(), Vec::new());
    for (place, capture) in captures.iter().enumerate() {
        if !span.contains(&capture.at) || !capture.number.is_multiple_of(SCORE_EVERY) {
            continue;
        }
        let up = screen[..screen.partition_point(|it| it.capture <= place)].last();
        let picture = up.map_or(Some(&blank), |it| it.picture);
        let picture = picture.context("a picture that is scored was not kept")?;
        let source = &clip.pictures()[usize::from(capture.number)];
        let enlarged = scale(picture, clip.size())?;
        let score = psnr_db(&mark::below(source), &mark::below(&enlarged));
        all.push(score);
        shown.extend(up.filter(|it| it.capture == place).map(|_| score));
    }
    let mean = |scores: &[f64]| scores.iter().sum::<f64>() / scores.len() as f64;
    Ok((mean(&all), mean(&shown)))
}
