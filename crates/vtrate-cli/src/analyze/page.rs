//! The HTML report.

use std::ops::Range;

use vtrate_monitor::Interval;
use vtrate_monitor::capture::Stream;
use vtrate_report::{Chart, Color, Page, Series};
use vtrate_units::DataSize;

use super::timeline::{FrameColumn, Timeline};
use super::{Analysis, text};

const TIME: &str = "Seconds since the first frame";

// Each colour has one meaning on the whole page.
const FRAMES: Color = Color::Grey;
const INTRA: Color = Color::Nth(0);
const LOST: Color = Color::Nth(1);
const CLEAN: Color = Color::Nth(2);
const FRAME_RATE: Color = Color::Nth(3);
const IMPAIRED: Color = Color::Nth(4);
const BIT_RATE: Color = Color::Nth(5);
const FROZEN: Color = Color::Nth(6);
const DISTANCE: Color = Color::Nth(7);

pub(super) fn render(analysis: &Analysis) -> String {
    let streams = &analysis.report.streams;
    let mut page = Page::new(format_args!("Streams in {}", analysis.name));
    for warning in &analysis.warnings {
        page.paragraph(format_args!("Warning: {warning}."));
    }
    page.table(text::STREAM_HEADER, streams.iter().map(text::stream_row));
    for (id, timeline) in &analysis.timelines {
        let stream = &streams[id.0];
        page.heading(text::title(stream))
            .table(["", ""], text::video_facts(stream));
        for chart in charts(stream, timeline) {
            page.chart(&chart);
        }
        let hits = timeline.longest_hits(usize::MAX);
        if !hits.is_empty() {
            page.paragraph("The longest hits, each from a loss to the next intact intra frame:");
            page.table(text::HIT_HEADER, hits.iter().map(text::hit_row));
        }
    }
    page.finish()
}

fn charts(stream: &Stream, timeline: &Timeline) -> [Chart; 4] {
    let (columns, end) = (&timeline.frames.items, stream.summary.duration.secs());
    let sizes = |pick: fn(&FrameColumn) -> Option<DataSize>| {
        (columns.iter())
            .filter_map(move |it| Some((it.start.secs(), pick(it)?.bytes() as f64 / 1e3)))
    };
    let freezes = columns
        .iter()
        .filter_map(|it| Some(((it.start - it.freeze?).secs()..it.start.secs(), "frozen")));
    let frames = Chart::new("Frame size (kB)", TIME)
        .with(Series::bars("frames", sizes(|it| Some(it.largest))).color(FRAMES))
        .with(Series::bars("intra", sizes(|it| it.largest_intra)).color(INTRA))
        .with(Series::dots("lost packets", sizes(|it| it.largest_hit)).color(LOST))
        .lane("Picture", picture_states(columns, end))
        .lane("Freezes", freezes)
        .state_color("clean", CLEAN)
        .state_color("impaired", IMPAIRED)
        .state_color("frozen", FROZEN);
    let per_interval = |title: &str, name: &str, color, value: fn(&Interval) -> f64| {
        let steps = timeline
            .intervals
            .items
            .iter()
            .flat_map(|it| [it.start, it.start + it.duration].map(|at| (at.secs(), value(it))));
        Chart::new(title, TIME).with(Series::area(name, steps).color(color))
    };
    let distance = match text::score(stream) {
        Some(_) => {
            let scale = "0 is no damage, up to 10 rare, up to 50 frequent, 100 every frame spoiled";
            per_interval(
                "Weighted loss distance per 100 frames",
                scale,
                DISTANCE,
                per_100_frames,
            )
            .y_range(
                0.0..timeline
                    .intervals
                    .items
                    .iter()
                    .map(per_100_frames)
                    .fold(100.0, f64::max),
            )
        }
        None => per_interval("Loss distance (packets)", "per interval", DISTANCE, |it| {
            it.loss_distance as f64
        }),
    };
    [
        frames,
        distance,
        per_interval("Bit rate (kbit/s)", "received", BIT_RATE, |it| {
            it.bit_rate.kbps()
        }),
        per_interval("Frame rate (per second)", "sent", FRAME_RATE, |it| {
            it.frames as f64 / it.duration.secs()
        }),
    ]
    .map(|chart| chart.x_range(0.0..end))
}

/// What the interval would take off a score of 100.
fn per_100_frames(interval: &Interval) -> f64 {
    100.0 * interval.weighted_loss_distance / interval.frames.max(1) as f64
}

fn picture_states(columns: &[FrameColumn], end: f64) -> Vec<(Range<f64>, &'static str)> {
    let runs: Vec<_> = columns
        .chunk_by(|a, b| a.impaired == b.impaired)
        .map(|run| run[0])
        .collect();
    let ends = runs
        .iter()
        .skip(1)
        .map(|next| next.start.secs())
        .chain([end]);
    let label = |run: &FrameColumn| if run.impaired { "impaired" } else { "clean" };
    runs.iter()
        .zip(ends)
        .map(|(run, end)| (run.start.secs()..end, label(run)))
        .collect()
}
