//! Draws charts.

use std::collections::BTreeSet;
use std::ops::Range;

use super::axis::Axis;
use super::chart::{Chart, Color, Lane, Mark, Series};
use super::{Escaped, put};

const WIDTH: f64 = 960.0;
const LEFT: f64 = 56.0;
const RIGHT_MARGIN: f64 = 18.0;
/// The least room for a label of the horizontal axis.
const TICK_WIDTH: f64 = 63.0;
const TINT: &str = "stroke-opacity=\".2\"";
const PLOT_HEIGHT: f64 = 170.0;
const ROW: f64 = 18.0;
/// The mean width of a letter; SVG cannot flow text by itself.
const LETTER: f64 = 6.8;

/// One SVG image with the charts below each other.
pub fn stacked_svg(charts: &[Chart]) -> String {
    svg(charts, WIDTH)
}

/// One of two charts that share the width of the page.
pub(super) fn half_svg(chart: &Chart) -> String {
    svg(std::slice::from_ref(chart), WIDTH / 2.0)
}

fn svg(charts: &[Chart], width: f64) -> String {
    let mut canvas = Canvas {
        out: String::new(),
        top: 0.0,
        right: width - RIGHT_MARGIN,
    };
    charts.iter().for_each(|chart| canvas.chart(chart));
    let Canvas { out, top, .. } = canvas;
    format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 {width} {top}\" role=\"img\" \
         font-family=\"system-ui,sans-serif\" font-size=\"12\" fill=\"#39424e\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n{out}</svg>\n"
    )
}

/// The drawing so far, and where the next part starts.
struct Canvas {
    out: String,
    top: f64,
    right: f64,
}

impl Canvas {
    fn chart(&mut self, chart: &Chart) {
        let states = states(chart);
        let ticks = ((self.right - LEFT) / TICK_WIDTH).floor().max(8.0);
        let x = Axis::new(chart.x_extent(), LEFT..self.right, ticks);
        self.legend(chart, &states);
        if chart.lanes.is_empty() || !chart.series.is_empty() {
            self.plot(chart, &x);
        }
        for lane in &chart.lanes {
            self.lane(lane, &states, &x);
        }
        self.top += 15.0;
        for (pixel, label) in x.ticks() {
            self.text((pixel, self.top), "text-anchor=\"middle\"", &label);
        }
        if !chart.x_label.is_empty() {
            self.top += 15.0;
            self.text(
                (self.right, self.top),
                "text-anchor=\"end\"",
                &chart.x_label,
            );
        }
        self.top += 6.0;
    }

    fn legend(&mut self, chart: &Chart, states: &[(&str, Color)]) {
        self.top += ROW;
        self.text((LEFT, self.top), "font-weight=\"bold\"", &chart.title);
        let mut left = LEFT + chart.title.chars().count() as f64 * LETTER * 1.1 + 20.0;
        let series = chart
            .series
            .iter()
            .map(|series| (&*series.name, color(series), ""));
        let shades = chart
            .shades
            .iter()
            .map(|it| (&*it.name, it.color.css(), TINT));
        let states = states.iter().map(|(name, color)| (*name, color.css(), ""));
        let entries = series.chain(shades).chain(states);
        for (name, color, style) in entries.filter(|(name, ..)| !name.is_empty()) {
            let width = name.chars().count() as f64 * LETTER + 28.0;
            if left + width > self.right + RIGHT_MARGIN {
                (left, self.top) = (LEFT, self.top + ROW);
            }
            let swatch = format!("M{left:.0} {}h10", self.top - 4.0);
            self.stroke(
                &swatch,
                color,
                format!("stroke-width=\"10\" {style}").trim_end(),
            );
            self.text((left + 14.0, self.top), "", name);
            left += width;
        }
        self.top += if chart.marks.is_empty() { 10.0 } else { 22.0 };
    }

    fn plot(&mut self, chart: &Chart, x: &Axis) {
        let (top, bottom) = (self.top, self.top + PLOT_HEIGHT);
        let y = Axis::new(chart.y_extent(), bottom..top, 6.0).rounded();
        let mut grid = String::new();
        for (pixel, label) in y.ticks() {
            put!(grid, "M{LEFT} {pixel:.1}H{}", self.right);
            self.text((LEFT - 6.0, pixel + 4.0), "text-anchor=\"end\"", &label);
        }
        for (pixel, _) in x.ticks() {
            put!(grid, "M{pixel:.1} {top}V{bottom}");
        }
        self.stroke(&grid, "#e4e8ed", "");
        for shade in &chart.shades {
            let middle = top + PLOT_HEIGHT / 2.0;
            let span = |it: &Range<f64>| {
                format!("M{:.1} {middle}H{:.1}", x.pixel(it.start), x.pixel(it.end))
            };
            let path: String = shade.spans.iter().map(span).collect();
            self.stroke(
                &path,
                shade.color.css(),
                &format!("stroke-width=\"{PLOT_HEIGHT}\" {TINT}"),
            );
        }
        for series in &chart.series {
            self.series(series, x, &y);
        }
        self.marks(chart, x);
        self.top = bottom;
    }

    fn marks(&mut self, chart: &Chart, x: &Axis) {
        let (mut path, mut free_from) = (String::new(), 0.0);
        for (at, label) in &chart.marks {
            let pixel = x.pixel(*at);
            put!(path, "M{pixel:.1} {}v{PLOT_HEIGHT}", self.top);
            let half = label.chars().count() as f64 * LETTER / 2.0;
            if pixel - half >= free_from {
                self.text(
                    (pixel, self.top - 4.0),
                    "text-anchor=\"middle\" font-size=\"11\"",
                    label,
                );
                free_from = pixel + half;
            }
        }
        self.stroke(&path, "#39424e", "stroke-dasharray=\"3 3\"");
    }

    fn series(&mut self, series: &Series, x: &Axis, y: &Axis) {
        let (zero, color) = (y.pixel(0.0), color(series));
        let mut path = String::new();
        for run in series.points.split(|(_, value)| !value.is_finite()) {
            let pixels: Vec<_> = run.iter().map(|p| (x.pixel(p.0), y.pixel(p.1))).collect();
            path += &outline(series.mark, &pixels, zero);
        }
        let style = match series.mark {
            Mark::Line => "fill=\"none\" stroke-width=\"1.4\" stroke-linejoin=\"round\" stroke-linecap=\"round\"".into(),
            Mark::Area => format!("fill=\"{color}\" fill-opacity=\".22\""),
            Mark::Dots => "stroke-width=\"4\" stroke-linecap=\"round\"".into(),
            Mark::Bars => "stroke-width=\"1.5\"".into(),
        };
        self.stroke(&path, color, &style);
    }

    fn lane(&mut self, lane: &Lane, states: &[(&str, Color)], x: &Axis) {
        self.top += 14.0;
        self.text((LEFT, self.top), "", &lane.name);
        self.top += 12.0;
        for (state, color) in states {
            let spans = lane.spans.iter().filter(|(_, label)| label == state);
            let mut path = String::new();
            let mut drawn_to = 0.0;
            for (span, _) in spans {
                let (from, to) = (x.pixel(span.start), x.pixel(span.end));
                if to > drawn_to {
                    drawn_to = to.max(from + 0.5);
                    put!(path, "M{from:.1} {}H{drawn_to:.1}", self.top);
                }
            }
            self.stroke(&path, color.css(), "stroke-width=\"16\"");
        }
        self.top += 8.0;
    }

    fn text(&mut self, (x, y): (f64, f64), style: &str, text: &str) {
        let text = Escaped(text);
        put!(
            self.out,
            "<text x=\"{x:.0}\" y=\"{y:.0}\" {style}>{text}</text>\n"
        );
    }

    fn stroke(&mut self, path: &str, color: &str, style: &str) {
        if !path.is_empty() {
            put!(
                self.out,
                "<path stroke=\"{color}\" {style} d=\"{path}\"/>\n"
            );
        }
    }
}

fn color(series: &Series) -> &'static str {
    series.color.unwrap_or(Color::Grey).css()
}

/// The labels of the spans with their colours, in the order of their first use.
fn states(chart: &Chart) -> Vec<(&str, Color)> {
    let mut seen = BTreeSet::new();
    let spans = chart.lanes.iter().flat_map(|lane| &lane.spans);
    let labels = spans
        .map(|span| &*span.1)
        .filter(|label| seen.insert(*label));
    let colored = labels.enumerate().map(|(index, label)| {
        let fixed = chart.state_colors.iter().find(|(name, _)| name == label);
        (label, fixed.map_or(Color::Nth(index), |(_, color)| *color))
    });
    colored.collect()
}

/// Path data for points without a gap, given in pixels.
fn outline(mark: Mark, pixels: &[(f64, f64)], zero: f64) -> String {
    let (Some(first), Some(last)) = (pixels.first(), pixels.last()) else {
        return String::new();
    };
    let line = || -> String {
        let points = extremes(pixels).map(|(x, y)| format!(" {x:.1} {y:.1}"));
        points.collect()
    };
    match mark {
        Mark::Line => format!("M{}h0", line()),
        Mark::Area => format!(
            "M{:.1} {zero:.1}{} {:.1} {zero:.1}",
            first.0,
            line(),
            last.0
        ),
        Mark::Bars => extremes(pixels)
            .map(|(x, y)| format!("M{x:.1} {zero:.1}V{y:.1}"))
            .collect(),
        Mark::Dots => {
            let mut taken = BTreeSet::new();
            let cell = |pixel: f64| (pixel / 2.0) as i64;
            let distinct = pixels
                .iter()
                .filter(|(x, y)| taken.insert((cell(*x), cell(*y))));
            distinct.map(|(x, y)| format!("M{x:.1} {y:.1}h0")).collect()
        }
    }
}

/// The lowest and the highest point of each pixel column, in their own order.
fn extremes(pixels: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
    let columns = pixels.chunk_by(|a, b| a.0 as i64 == b.0 as i64);
    columns.flat_map(|column| {
        let by_height = |a: &usize, b: &usize| column[*a].1.total_cmp(&column[*b].1);
        let indices = || 0..column.len();
        let ends = [indices().min_by(by_height), indices().max_by(by_height)];
        let ordered: BTreeSet<usize> = ends.into_iter().flatten().collect();
        ordered.into_iter().map(|index| column[index])
    })
}
