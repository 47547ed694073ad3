//! How old the viewer's picture is at each instant, and for how long it stands still.

use std::ops::Range;

use vtrate_units::{FrameRate, TimeDelta, Timestamp, millis};

use super::{Bins, Tally};
use crate::outcome::Sample;
use crate::scenario::FlowPlan;

/// A longer gap than this between two pictures is a freeze: 200 ms, or three frame intervals of a
/// camera that is slower than 15 frames a second.
pub fn freeze_threshold(frame_interval: TimeDelta) -> TimeDelta {
    millis(200).max(frame_interval * 3.0)
}

/// One picture's time on the screen.
#[derive(Debug)]
pub(super) struct Stay {
    /// The picture's age when it came up.
    first_age: TimeDelta,
    /// When it was up. Each planned pause splits this.
    spans: Vec<Range<Timestamp>>,
    /// Where the figures end.
    end: Timestamp,
    frozen: bool,
    /// Whether it is the wait for a first picture that did come.
    opening: bool,
}

/// The screen of one viewer.
///
/// It starts blank, which counts as a picture taken at the flow's start. No picture is older than
/// that, so holding pictures back never improves a figure.
#[derive(Debug)]
pub(super) struct Screen {
    pub(super) frame_rate: FrameRate,
    /// In the order of their beginnings.
    pauses: Vec<[TimeDelta; 2]>,
    /// When the camera stops.
    end: Timestamp,
    blank: bool,
    /// When the picture was taken, and when it came up.
    captured: Timestamp,
    since: Timestamp,
}

impl Screen {
    pub(super) fn new(plan: &FlowPlan, frame_rate: FrameRate, end: Timestamp) -> Self {
        let mut pauses = plan.pauses.clone();
        pauses.sort_unstable();
        let start = Timestamp::at(plan.start);
        Self {
            frame_rate,
            pauses,
            end: end.min(Timestamp::at(plan.stop)),
            blank: true,
            captured: start,
            since: start,
        }
    }

    /// The camera stops earlier than planned.
    pub(super) fn stop_at(&mut self, end: Timestamp) {
        self.end = self.end.min(end);
    }

    /// Puts a picture up, and returns the stay that this ends. `None` unless the picture is newer.
    pub(super) fn show(&mut self, now: Timestamp, captured: Timestamp) -> Option<Stay> {
        if !self.blank && captured <= self.captured {
            return None;
        }
        let now = now.max(self.since);
        let stay = Stay {
            opening: self.blank,
            ..self.stay(now, captured)
        };
        (self.blank, self.captured, self.since) = (false, captured, now);
        Some(stay)
    }

    /// The stay of the picture that is up when the camera stops.
    pub(super) fn last_stay(&self) -> Stay {
        let mut stay = self.stay(self.end, self.end);
        stay.frozen |= self.blank;
        stay
    }

    /// The picture gives way at `now` to one that was taken at `next`.
    fn stay(&self, now: Timestamp, next: Timestamp) -> Stay {
        // A pause reaches the screen as late as the picture before it did.
        let first_age = self.since - self.captured;
        let mut spans = Vec::new();
        let mut from = self.since;
        for pause in &self.pauses {
            let [begins, ends] = pause.map(|edge| Timestamp::at(edge).min(next) + first_age);
            if begins < ends && from < ends {
                spans.push(from..begins.min(now));
                from = ends;
            }
        }
        spans.push(from..now);
        spans.retain(|span| !span.is_empty());
        Stay {
            first_age,
            frozen: length(&spans) > freeze_threshold(self.frame_rate.interval()),
            spans,
            end: self.end,
            opening: false,
        }
    }
}

impl Stay {
    /// Adds it to the stream's totals, and to the samples that it touches.
    pub(super) fn count(&self, tally: &mut Tally, samples: &mut [Sample], bins: Bins) {
        if !self.opening {
            tally.longest_freeze = tally.longest_freeze.max(length(&self.spans));
        }
        let mut age = self.first_age;
        for span in &self.spans {
            let (mut at, end) = (span.start, span.end.min(self.end));
            while let Some(index) = bins.index(at).filter(|_| at < end) {
                let time = bins.span(index).end.min(end) - at;
                let frozen = if self.frozen { time } else { TimeDelta::ZERO };
                tally.picture_ages.add_ramp(age..age + time);
                tally.watched += time;
                tally.frozen += frozen;
                samples[index].watch(time, age + time / 2.0);
                samples[index].frozen += frozen;
                (at, age) = (at + time, age + time);
            }
        }
    }
}

fn length(spans: &[Range<Timestamp>]) -> TimeDelta {
    spans.iter().map(|span| span.end - span.start).sum()
}
