//! The HTML report.

use vtrate_align::{Freeze, Mark, Match};
use vtrate_media::Video;
use vtrate_report::{Chart, Color, Page, Series};

use super::stills::Stills;
use super::{Alignment, text};
use crate::analyze::timeline::{Columns, Merge};

const TIME: &str = "Seconds of the recording";
/// The longest freezes, which are drawn and listed.
const MAX_FREEZES: usize = 200;

/// The recording's course, in bounded memory.
#[derive(Default)]
pub(super) struct Course {
    columns: Columns<Column>,
    freezes: Vec<Freeze>,
    pub(super) stills: Stills,
}

/// One or more pictures in a row. A value that is not a number leaves a gap.
#[derive(Clone, Copy, Default)]
struct Column {
    start: f64,
    end: f64,
    verdict: &'static str,
    delay_ms: f64,
    reached: f64,
    visible: f64,
    confidence: f64,
    skipped: u32,
}

impl Merge for Column {
    fn merge(&mut self, later: Self) {
        self.end = later.end;
        self.delay_ms = self.delay_ms.max(later.delay_ms);
        self.reached = self.reached.max(later.reached);
        self.visible = self.visible.max(later.visible);
        self.confidence = self.confidence.min(later.confidence);
        self.skipped = self.skipped.saturating_add(later.skipped);
    }
}

impl Course {
    pub(super) fn add(&mut self, picture: &Match) {
        let matched = picture.matched();
        let percent = |mark| matched.map_or(f64::NAN, |it| it.share(mark).get() * 100.0);
        self.columns.push(Column {
            start: picture.at.secs(),
            end: (picture.at + picture.duration).secs(),
            verdict: text::verdict(picture),
            delay_ms: matched.map_or(f64::NAN, |it| it.delay.millis()),
            reached: percent(Mark::Reached),
            visible: percent(Mark::Visible),
            confidence: picture.confidence.get(),
            skipped: matched.map_or(0, |it| it.skipped),
        });
        self.freezes.extend(picture.freeze);
        if let Some(shortest) = (0..self.freezes.len())
            .min_by_key(|it| self.freezes[*it].length)
            .filter(|_| self.freezes.len() > MAX_FREEZES)
        {
            self.freezes.remove(shortest);
        }
        self.stills.add(picture);
    }

    pub(super) fn render(&self, shown: &Video, alignment: &Alignment) -> anyhow::Result<String> {
        let mut page = Page::new(text::headline(shown, alignment));
        for warning in &alignment.warnings {
            page.paragraph(format_args!("Warning: {warning}."));
        }
        page.table(["", ""], text::facts(alignment));
        for chart in self.charts() {
            page.chart(&chart);
        }
        if !self.stills.worst.is_empty() {
            page.heading("The most damaged pictures").paragraph(
                "Red: damage that probably shows. Yellow: all else that a loss can have reached.",
            );
        }
        for still in &self.stills.worst {
            let (picture, visible) = (&still.picture, still.visible);
            page.picture(
                &still.png()?,
                format_args!(
                    "Picture {} at {:.2}s: {visible:.0} red",
                    picture.shown,
                    picture.at.secs()
                ),
            );
        }
        if !self.freezes.is_empty() {
            let row = |it: &Freeze| {
                [
                    format!("{:.2}s", it.start.secs()),
                    format!("{:.2}s", it.length.secs()),
                    it.cause.to_string(),
                ]
            };
            page.heading("Freezes")
                .table(["From", "For", "Cause"], self.freezes.iter().map(row));
        }
        Ok(page.finish())
    }

    fn charts(&self) -> [Chart; 3] {
        let columns = &self.columns.items;
        let points =
            |value: fn(&Column) -> f64| columns.iter().map(move |it| (it.start, value(it)));
        let skips = columns
            .iter()
            .filter(|it| it.skipped > 0)
            .map(|it| (it.start, it.delay_ms));
        let runs = columns.chunk_by(|a, b| a.verdict == b.verdict);
        let freezes = self
            .freezes
            .iter()
            .map(|it| (it.start.secs()..(it.start + it.length).secs(), it.cause));
        [
            Chart::new("Change of the display delay (ms)", TIME)
                .with(Series::line("delay", points(|it| it.delay_ms)))
                .with(Series::dots("frames skipped", skips))
                .lane(
                    "Pictures",
                    runs.map(|run| (run[0].start..run[run.len() - 1].end, run[0].verdict)),
                )
                .lane("Freezes", freezes),
            Chart::new("Damaged area (%)", TIME)
                .with(Series::area("reached by a loss", points(|it| it.reached)).color(Color::Grey))
                .with(Series::area("visible", points(|it| it.visible)))
                .y_range(0.0..100.0),
            Chart::new("Confidence", TIME)
                .with(Series::line("confidence", points(|it| it.confidence)))
                .y_range(0.0..1.0),
        ]
        .map(|chart| chart.x_range(0.0..columns.last().map_or(0.0, |last| last.end)))
    }
}
