//! The offline HTML report.

mod drops;
#[cfg(test)]
mod tests;
mod zoom;

use std::fmt::Display;

use vtrate_proto::control::Reason;
use vtrate_units::{DataSize, TimeDelta, millis};

use self::zoom::Zooms;
use crate::{Outcome, Sample, Stream, Way};
use vtrate_report::{Chart, Color, Page, Series, stacked_svg};

/// Rates are averaged over this time, or the plot would show only noise.
const SMOOTHING: TimeDelta = millis(300);

/// In the order of their colours.
const UNSTEADY: [Reason; 10] = [
    Reason::Probing,
    Reason::Undershoot,
    Reason::MaxRate,
    Reason::Loss,
    Reason::Competing,
    Reason::Starting,
    Reason::PeerLimit,
    Reason::NoFeedback,
    Reason::AppLimited,
    Reason::Paused,
];

/// One HTML file, with no script and nothing to fetch, that shows calls side by side.
#[derive(Debug)]
pub struct Report(Page);

impl Report {
    /// An empty report.
    pub fn new(title: impl Display) -> Self {
        Self(Page::new(title))
    }

    /// Starts a section with a line of text under its heading.
    pub fn section(&mut self, heading: impl Display, text: impl Display) -> &mut Self {
        self.0.heading(heading).paragraph(text);
        self
    }

    /// Adds a table of text.
    pub fn table(
        &mut self,
        header: impl IntoIterator<Item: Display>,
        rows: impl IntoIterator<Item: IntoIterator<Item: Display>>,
    ) -> &mut Self {
        self.0.table(header, rows);
        self
    }

    /// Plots runs of one scenario and seed over each other, named by their controllers. Runs with
    /// several streams are plotted one below the other. The link's drops follow, close up.
    pub fn plots(&mut self, calls: &[&Outcome]) -> &mut Self {
        for lines in groups(calls) {
            let summary = &calls[0].summary;
            let link = match lines[0].1.way {
                Way::Forward => Some(&summary.forward),
                Way::Return => summary.return_link.as_ref(),
            };
            let zooms = Zooms::new(&lines, link.map_or(&[], |link| &link.steps));
            for chart in charts(&lines, |rates| zooms.locate(rates)) {
                self.0.chart(&chart);
            }
            zooms.write(&mut self.0, &lines);
            let details = details(&lines);
            self.0.folded("Repair, loss and playout", |page| {
                details.iter().for_each(|chart| _ = page.chart(chart));
            });
        }
        self
    }

    /// The finished HTML.
    pub fn finish(self) -> String {
        self.0.finish()
    }

    /// The main plots of [`Self::plots`] as one SVG image.
    pub fn svg(calls: &[&Outcome]) -> String {
        stacked_svg(
            &groups(calls)
                .iter()
                .flat_map(|lines| charts(lines, |rates| rates))
                .collect::<Vec<_>>(),
        )
    }
}

/// A stream and its name in the legend.
type Line<'a> = (String, &'a Stream);

/// The streams that share a set of charts.
fn groups<'a>(calls: &[&'a Outcome]) -> Vec<Vec<Line<'a>>> {
    let name = |call: &Outcome| call.summary.labels.controller.clone();
    if calls.iter().all(|call| call.streams.len() == 1) {
        let lines: Vec<_> = calls
            .iter()
            .map(|call| (name(call), &call.streams[0]))
            .collect();
        return Some(lines)
            .filter(|lines| !lines.is_empty())
            .into_iter()
            .collect();
    }
    let on_link = |call: &'a Outcome, way| {
        let link = if way == Way::Return { ", return" } else { "" };
        let streams = call.streams.iter().filter(|stream| stream.way == way);
        streams
            .map(|stream| {
                (
                    format!("{}, flow {}{link}", name(call), stream.flow),
                    stream,
                )
            })
            .collect::<Vec<_>>()
    };
    let all = calls
        .iter()
        .flat_map(|call| Way::BOTH.map(|way| on_link(call, way)));
    all.filter(|lines| !lines.is_empty()).collect()
}

/// `annotate` is given the chart of the send rates.
fn charts(lines: &[Line<'_>], annotate: impl FnOnce(Chart) -> Chart) -> Vec<Chart> {
    let first = lines[0].1;
    // The flows of one run share their link, and so its queue and its TCP.
    let links: Vec<_> = match lines.iter().all(|(_, stream)| stream.flow == first.flow) {
        true => lines.to_vec(),
        false => vec![("all flows".to_owned(), first)],
    };
    let mut charts = vec![
        each("Picture age (ms)", lines, |sample| {
            sample.picture_age.map(TimeDelta::millis)
        }),
        annotate(send_rates(lines, &links)),
        each("Queue delay (ms)", &links, |sample| {
            sample.queue_delay.map(TimeDelta::millis)
        }),
        each("Frame delay (ms)", lines, |sample| {
            sample.frame_delay.map(TimeDelta::millis)
        }),
    ];
    if first.samples.iter().any(|sample| sample.psnr_db.is_some()) {
        charts.push(each("PSNR (dB)", lines, |sample| sample.psnr_db));
    }
    let states = lanes("Controller state", lines, |sample| sample.reason)
        .state_color(Reason::Steady, Color::Grey);
    charts.push((0..).zip(UNSTEADY).fold(states, |chart, (index, reason)| {
        chart.state_color(reason, Color::Nth(index))
    }));
    charts
}

fn send_rates(lines: &[Line<'_>], links: &[Line<'_>]) -> Chart {
    let first = lines[0].1;
    let capacity = || rates(first, |sample| sample.capacity);
    let sent = |stream| rates(stream, |sample| sample.sent);
    let top_sent = quantile(lines.iter().flat_map(|(_, stream)| sent(stream)), 1.0);
    // A trace's peaks, or a link far faster than its calls, would squash them against the axis.
    let top = quantile(capacity(), 0.9)
        .clamp(top_sent, top_sent * 4.0)
        .max(1.0);
    let chart = chart("Send rate (kbit/s)", first).y_range(0.0..top * 1.02);
    let chart = chart.with(Series::area("capacity", capacity()).color(Color::Grey));
    let calls = lines
        .iter()
        .map(|(name, stream)| Series::line(name, sent(stream)));
    let with_tcp = links
        .iter()
        .filter(|(_, stream)| stream.samples.iter().any(|sample| !sample.tcp.is_zero()));
    let tcp = with_tcp.map(|(name, stream)| {
        Series::line(
            format!("TCP beside {name}"),
            rates(stream, |sample| sample.tcp),
        )
    });
    calls
        .chain(tcp)
        .enumerate()
        .fold(chart, |chart, (index, series)| {
            chart.with(series.color(Color::Nth(index)))
        })
}

fn details(lines: &[Line<'_>]) -> Vec<Chart> {
    let active = |value: f64, sample: &Sample| sample.reason.map(|_| value);
    vec![
        each("Target rate (kbit/s)", lines, |sample| {
            active(sample.target.kbps(), sample)
        }),
        repairs(lines),
        each("Packet error rate (%)", lines, |sample| {
            active(sample.error_rate.get() * 100.0, sample)
        }),
        each("Residual packet error rate (%)", lines, |sample| {
            active(sample.residual_error_rate.get() * 100.0, sample)
        }),
        each("Playout delay (ms)", lines, |sample| {
            active(sample.playout_delay.millis(), sample)
        }),
        lanes("Repair scheme", lines, |sample| {
            sample
                .reason
                .map(|_| format!("scheme {}", sample.scheme.number()))
        }),
    ]
}

fn repairs(lines: &[Line<'_>]) -> Chart {
    let resends = lines
        .iter()
        .map(|(name, stream)| Series::line(name, rates(stream, |sample| sample.repairs)));
    let with_parity = lines
        .iter()
        .filter(|(_, stream)| stream.samples.iter().any(|sample| !sample.parity.is_zero()));
    let parity = with_parity.map(|(name, stream)| {
        Series::line(
            format!("parity of {name}"),
            rates(stream, |sample| sample.parity),
        )
    });
    let chart = chart("Repairs and parity (kbit/s)", lines[0].1);
    resends.chain(parity).fold(chart, Chart::with)
}

fn chart(title: &str, stream: &Stream) -> Chart {
    let end = stream
        .samples
        .last()
        .map_or(1.0, |sample| sample.time.end.secs());
    Chart::new(title, "Time (s)").x_range(0.0..end)
}

/// One line for each stream.
fn each(title: &str, lines: &[Line<'_>], value: impl Fn(&Sample) -> Option<f64>) -> Chart {
    let series = lines.iter().map(|(name, stream)| {
        let point = |sample: &Sample| (sample.time.start.secs(), value(sample).unwrap_or(f64::NAN));
        Series::line(name, stream.samples.iter().map(point))
    });
    series.fold(chart(title, lines[0].1), Chart::with)
}

/// One strip for each stream.
fn lanes<T: Display + PartialEq>(
    title: &str,
    lines: &[Line<'_>],
    state: impl Fn(&Sample) -> Option<T>,
) -> Chart {
    lines
        .iter()
        .fold(chart(title, lines[0].1), |chart, (name, stream)| {
            let runs = stream.samples.chunk_by(|a, b| state(a) == state(b));
            let span = |run: &[Sample]| {
                Some((
                    run[0].time.start.secs()..run.last()?.time.end.secs(),
                    state(&run[0])?,
                ))
            };
            chart.lane(name, runs.filter_map(span))
        })
}

fn rates(stream: &Stream, size: impl Fn(&Sample) -> DataSize) -> impl Iterator<Item = (f64, f64)> {
    let width = stream.samples.first().map_or(SMOOTHING, Sample::length);
    stream
        .samples
        .chunks((SMOOTHING / width).ceil() as usize)
        .map(move |chunk| {
            let length: TimeDelta = chunk.iter().map(Sample::length).sum();
            let total: DataSize = chunk.iter().map(&size).sum();
            (
                (chunk[0].time.start + length / 2.0).secs(),
                (total / length).kbps(),
            )
        })
}

fn quantile(points: impl Iterator<Item = (f64, f64)>, share: f64) -> f64 {
    let mut values: Vec<_> = points.map(|(_, value)| value).collect();
    values.sort_by(f64::total_cmp);
    let rank = (values.len().saturating_sub(1) as f64 * share) as usize;
    values.get(rank).copied().unwrap_or_default()
}
