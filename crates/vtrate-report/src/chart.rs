//! What a chart shows.

use std::fmt::Display;
use std::ops::Range;

/// The colour of a series.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Color {
    /// One of a palette that colour-blind readers can tell apart: blue, red, green, and so on.
    Nth(usize),
    /// For a background, such as the capacity of a link.
    Grey,
}

impl Color {
    pub(super) fn css(self) -> &'static str {
        const PALETTE: [&str; 10] = [
            "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#882255",
            "#999933", "#222222",
        ];
        match self {
            Self::Nth(index) => PALETTE[index % PALETTE.len()],
            Self::Grey => "#98a2b0",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Mark {
    Line,
    Area,
    Dots,
    Bars,
}

/// Named `(x, y)` points in the order of `x`. A `y` that is not finite leaves a gap.
#[derive(Clone, Debug)]
pub struct Series {
    pub(super) name: String,
    pub(super) mark: Mark,
    pub(super) color: Option<Color>,
    pub(super) points: Vec<(f64, f64)>,
}

impl Series {
    /// Points joined by a line.
    pub fn line(name: impl Display, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self {
            name: name.to_string(),
            mark: Mark::Line,
            color: None,
            points: points.into_iter().filter(|(x, _)| x.is_finite()).collect(),
        }
    }

    /// A line with a pale fill under it.
    pub fn area(name: impl Display, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::line(name, points).marked(Mark::Area)
    }

    /// A dot for each point.
    pub fn dots(name: impl Display, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::line(name, points).marked(Mark::Dots)
    }

    /// A thin bar from zero to each point.
    pub fn bars(name: impl Display, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        Self::line(name, points).marked(Mark::Bars)
    }

    /// Replaces the colour that the series' place in its chart gives it.
    pub fn color(mut self, color: Color) -> Self {
        self.color = Some(color);
        self
    }

    fn marked(self, mark: Mark) -> Self {
        Self { mark, ..self }
    }
}

/// A strip that shows which state held when.
#[derive(Clone, Debug)]
pub(super) struct Lane {
    pub(super) name: String,
    pub(super) spans: Vec<(Range<f64>, String)>,
}

/// Stretches of the horizontal axis that are tinted behind the series.
#[derive(Clone, Debug)]
pub(super) struct Shade {
    pub(super) name: String,
    pub(super) color: Color,
    pub(super) spans: Vec<Range<f64>>,
}

/// Series over one pair of axes, lanes of states, or both. Long series are thinned to the pixel.
#[derive(Clone, Debug)]
pub struct Chart {
    pub(super) title: String,
    pub(super) x_label: String,
    pub(super) x_range: Option<Range<f64>>,
    pub(super) y_range: Option<Range<f64>>,
    pub(super) series: Vec<Series>,
    pub(super) lanes: Vec<Lane>,
    pub(super) state_colors: Vec<(String, Color)>,
    pub(super) shades: Vec<Shade>,
    pub(super) marks: Vec<(f64, String)>,
}

impl Chart {
    /// An empty chart. The title names the vertical axis and its unit.
    pub fn new(title: impl Display, x_label: impl Display) -> Self {
        Self {
            title: title.to_string(),
            x_label: x_label.to_string(),
            x_range: None,
            y_range: None,
            series: Vec::new(),
            lanes: Vec::new(),
            state_colors: Vec::new(),
            shades: Vec::new(),
            marks: Vec::new(),
        }
    }

    /// Draws `series` over the earlier ones.
    pub fn with(mut self, mut series: Series) -> Self {
        series.color.get_or_insert(Color::Nth(self.series.len()));
        self.series.push(series);
        self
    }

    /// Adds a strip of spans, coloured by their labels.
    pub fn lane(
        mut self,
        name: impl Display,
        spans: impl IntoIterator<Item = (Range<f64>, impl Display)>,
    ) -> Self {
        let spans = spans.into_iter();
        self.lanes.push(Lane {
            name: name.to_string(),
            spans: spans.map(|(x, label)| (x, label.to_string())).collect(),
        });
        self
    }

    /// Tints `spans` of the horizontal axis behind the series. With none, the legend leaves it out.
    pub fn shade(
        mut self,
        name: impl Display,
        color: Color,
        spans: impl IntoIterator<Item = Range<f64>>,
    ) -> Self {
        let (name, spans) = (name.to_string(), Vec::from_iter(spans));
        if !spans.is_empty() {
            self.shades.push(Shade { name, color, spans });
        }
        self
    }

    /// Adds a dashed upright line. Marks come from left to right, and a label that would run into
    /// the one before is left out.
    pub fn mark(mut self, x: f64, label: impl Display) -> Self {
        self.marks.push((x, label.to_string()));
        self
    }

    /// Fixes the colour of the spans with this label, so that it is the same in every chart.
    pub fn state_color(mut self, label: impl Display, color: Color) -> Self {
        self.state_colors.push((label.to_string(), color));
        self
    }

    /// Fixes the horizontal axis, which otherwise spans the data.
    pub fn x_range(mut self, range: Range<f64>) -> Self {
        self.x_range = Some(range);
        self
    }

    /// Fixes the vertical axis, which otherwise spans zero and the data.
    pub fn y_range(mut self, range: Range<f64>) -> Self {
        self.y_range = Some(range);
        self
    }

    pub(super) fn x_extent(&self) -> Range<f64> {
        let spans = self.lanes.iter().flat_map(|lane| &lane.spans);
        let edges = spans.flat_map(|(x, _)| [x.start, x.end]);
        let values = self.points().map(|(x, _)| x).chain(edges);
        self.x_range.clone().unwrap_or_else(|| extent(values))
    }

    pub(super) fn y_extent(&self) -> Range<f64> {
        let values = self.points().map(|(_, y)| y).chain([0.0]);
        self.y_range.clone().unwrap_or_else(|| extent(values))
    }

    fn points(&self) -> impl Iterator<Item = (f64, f64)> {
        self.series
            .iter()
            .flat_map(|series| &series.points)
            .copied()
    }
}

fn extent(values: impl Iterator<Item = f64>) -> Range<f64> {
    let finite = values.filter(|value| value.is_finite());
    finite.fold(f64::INFINITY..f64::NEG_INFINITY, |range, value| {
        range.start.min(value)..range.end.max(value)
    })
}
