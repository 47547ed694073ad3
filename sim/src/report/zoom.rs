//! A close look at each drop of the link.

use std::ops::Range;

use vtrate_proto::control::Reason;
use vtrate_report::{Chart, Color, Page, Series};
use vtrate_units::{Bitrate, TimeDelta, millis};

use super::drops::{self, LinkDrop};
use super::{Line, quantile};
use crate::outcome::summary::Step;
use crate::{Sample, Stream};

/// The most drops that are shown. A trace has hundreds.
const MAX_ZOOMS: usize = 8;
/// Longer samples would hide an undershoot, which may be over in 300 ms.
const COARSEST: TimeDelta = millis(250);
const TIME: &str = "Time (s)";

/// The drops of one link that are shown.
pub(super) struct Zooms {
    shown: Vec<LinkDrop>,
    found: usize,
    sample_length: TimeDelta,
}

impl Zooms {
    pub(super) fn new(lines: &[Line<'_>], steps: &[Step]) -> Self {
        let streams: Vec<_> = lines.iter().map(|(_, stream)| *stream).collect();
        let found = drops::find(&streams, steps);
        let sample_length = (streams[0].samples.first()).map_or(TimeDelta::ZERO, Sample::length);
        let room = if sample_length > COARSEST {
            0
        } else {
            MAX_ZOOMS
        };
        Self {
            found: found.len(),
            shown: drops::worst(found, &streams, room),
            sample_length,
        }
    }

    /// Marks where they are in a chart of the whole call.
    pub(super) fn locate(&self, chart: Chart) -> Chart {
        (1..).zip(&self.shown).fold(chart, |chart, (number, drop)| {
            chart.mark(drop.at.secs(), format_args!("drop {number}"))
        })
    }

    pub(super) fn write(&self, page: &mut Page, lines: &[Line<'_>]) {
        let (found, shown) = (self.found, self.shown.len());
        if found == 0 {
            return;
        }
        page.heading("When the link drops");
        if shown == 0 {
            page.paragraph(format_args!(
                "Samples of {} are too long for a close look at the link's drops. That takes a \
                 --series-interval of at most {COARSEST}, and a run short enough to keep it.",
                self.sample_length
            ));
            return;
        }
        page.paragraph(
            "Until the sender learns of a drop, the excess waits in the link's queue. \
             In an undershoot it then sends below the new capacity, so that the queue drains.",
        );
        if shown < found {
            page.paragraph(format_args!(
                "The link drops {found} times. These are the {shown} drops that delayed the picture most."
            ));
        }
        for (number, drop) in (1..).zip(&self.shown) {
            page.subheading(format_args!(
                "Drop {number}: from {:.0} to {:.0} kbit/s at {:.1} s",
                drop.from.kbps(),
                drop.to.kbps(),
                drop.at.secs()
            ))
            .charts_beside(&[rates(drop, lines), delays(drop, lines)])
            .table(FIGURES, lines.iter().map(|line| figures(drop, line)));
        }
    }
}

const FIGURES: [&str; 5] = [
    "In this view",
    "Lowest target",
    "Undershoot",
    "Highest queue delay",
    "Frozen",
];

fn figures(drop: &LinkDrop, (name, stream): &Line<'_>) -> [String; 5] {
    let samples = stream.during(drop.view.clone());
    let time = |it: Option<TimeDelta>| match it.filter(|it| !it.is_zero()) {
        Some(time) => format!("{:.0} ms", time.millis()),
        None => "none".into(),
    };
    let lowest = samples.iter().filter_map(target).min();
    let undershoot = undershoots(samples).map(|it| it.end - it.start).sum();
    [
        name.clone(),
        lowest.map_or("none".into(), |it| format!("{:.0} kbit/s", it.kbps())),
        time(Some(undershoot)),
        time(samples.iter().filter_map(|it| it.queue_delay).max()),
        time(Some(samples.iter().map(|it| it.frozen).sum())),
    ]
}

fn rates(drop: &LinkDrop, lines: &[Line<'_>]) -> Chart {
    let rate = |stream, rate: fn(&Sample) -> Option<Bitrate>| {
        stairs(drop, stream, move |it| rate(it).map(Bitrate::kbps))
    };
    let capacity = rate(lines[0].1, |it| Some(it.capacity / it.length()));
    let sent = |stream| rate(stream, |it| Some(it.sent / it.length()));
    let used = lines.iter().flat_map(|(_, stream)| sent(stream));
    // A burst, or a link far faster than its calls, would squash them against the axis.
    let highest = quantile(used, 0.95).max(1.0);
    let top = quantile(capacity.iter().copied(), 1.0).clamp(highest, highest * 1.5);
    let chart = frame("Rate (kbit/s)", drop, lines)
        .y_range(0.0..top)
        .with(Series::area("capacity", capacity).color(Color::Grey));
    match lines {
        [(_, stream)] => chart
            .with(Series::line("sent", sent(stream)).color(Color::Nth(0)))
            .with(Series::line("target", rate(stream, target)).color(Color::Nth(9))),
        _ => (0..).zip(lines).fold(chart, |chart, (index, (name, it))| {
            chart.with(Series::line(name, sent(it)).color(Color::Nth(index)))
        }),
    }
}

fn delays(drop: &LinkDrop, lines: &[Line<'_>]) -> Chart {
    let delay = |stream: &Stream, delay: fn(&Sample) -> Option<TimeDelta>| {
        let samples = stream.during(drop.view.clone()).iter();
        let point = |it: &Sample| {
            let middle = it.time.start + it.length() / 2.0;
            Some((middle.secs(), delay(it)?.millis()))
        };
        samples.filter_map(point).collect::<Vec<_>>()
    };
    let queue = |stream| delay(stream, |it| it.queue_delay);
    match lines {
        [(_, stream)] => frame("Delay (ms)", drop, lines)
            .with(Series::area("queue", queue(stream)).color(Color::Nth(6)))
            .with(
                Series::line("picture age", delay(stream, |it| it.picture_age))
                    .color(Color::Nth(2)),
            ),
        _ => (lines.iter()).fold(
            frame("Queue delay (ms)", drop, lines),
            |chart, (name, it)| chart.with(Series::line(name, queue(it))),
        ),
    }
}

/// An empty chart of the view. A call that is alone in it has its undershoots shaded.
fn frame(title: &str, drop: &LinkDrop, lines: &[Line<'_>]) -> Chart {
    let chart = Chart::new(title, TIME)
        .x_range(seconds(drop.view.clone()))
        .mark(drop.at.secs(), "drop");
    let [(_, stream)] = lines else { return chart };
    let spans = undershoots(stream.during(drop.view.clone())).map(seconds);
    chart.shade("undershoot", Color::Nth(1), spans)
}

/// Each sample's value from its start to its end, with no smoothing.
fn stairs(
    drop: &LinkDrop,
    stream: &Stream,
    value: impl Fn(&Sample) -> Option<f64>,
) -> Vec<(f64, f64)> {
    let stair = |it: &Sample| {
        [it.time.start, it.time.end].map(|time| (time.secs(), value(it).unwrap_or(f64::NAN)))
    };
    let samples = stream.during(drop.view.clone());
    samples.iter().flat_map(stair).collect()
}

fn undershoots(samples: &[Sample]) -> impl Iterator<Item = Range<TimeDelta>> {
    let runs = samples.chunk_by(|a, b| a.reason == b.reason);
    runs.filter(|run| run[0].reason == Some(Reason::Undershoot))
        .map(|run| run[0].time.start..run[run.len() - 1].time.end)
}

/// `None` while the camera is off.
fn target(sample: &Sample) -> Option<Bitrate> {
    sample.reason.map(|_| sample.target)
}

fn seconds(time: Range<TimeDelta>) -> Range<f64> {
    time.start.secs()..time.end.secs()
}
