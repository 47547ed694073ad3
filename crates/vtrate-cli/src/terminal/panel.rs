//! Rows of figures that are drawn over and over at the foot of a terminal, whatever its size.
//!
//! Between two drawings the cursor rests at the panel's top. A terminal that is resized wraps the
//! old rows anew, so their number is unknown; but they all still lie below the cursor.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use console::Term;

/// A chart of fewer samples shows no trend.
const LEAST_CHART: usize = 4;

/// What is on the screen. There is one stderr, and any thread may write a note to it.
static SHOWN: Mutex<Vec<Row>> = Mutex::new(Vec::new());

/// One line. Every character takes one column.
pub(crate) enum Row {
    /// The chart has a character for each sample, the newest last.
    Figure {
        label: String,
        value: String,
        chart: String,
    },
    /// The time, and what is going on.
    Status { clock: String, state: String },
}

/// The panel on stderr. Its last rows stay on the screen when it is dropped.
pub(crate) struct Panel(());

impl Panel {
    /// `None` unless stderr is a terminal that can move its cursor, and that no log writes to.
    pub(crate) fn open() -> Option<Self> {
        let is_dumb = std::env::var_os("TERM").is_some_and(|name| name == "dumb");
        let is_logging = tracing::enabled!(tracing::Level::DEBUG);
        (Term::stderr().is_term() && !is_dumb && !is_logging).then(|| Self(()))
    }

    pub(crate) fn show(&self, rows: Vec<Row>) {
        let mut shown = lock();
        *shown = rows;
        let _ = draw(&shown, Cursor::AtTop);
    }
}

impl Drop for Panel {
    fn drop(&mut self) {
        let _ = draw(&std::mem::take(&mut *lock()), Cursor::Below);
    }
}

/// Lets `write` add whole lines above the panel, if there is one.
pub(super) fn above<T>(write: impl FnOnce() -> T) -> T {
    let shown = lock();
    if !shown.is_empty() {
        let _ = Term::stderr().clear_to_end_of_screen();
    }
    let written = write();
    let _ = draw(&shown, Cursor::AtTop);
    written
}

fn lock() -> MutexGuard<'static, Vec<Row>> {
    SHOWN.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(PartialEq)]
enum Cursor {
    AtTop,
    Below,
}

fn draw(rows: &[Row], cursor: Cursor) -> io::Result<()> {
    if rows.is_empty() {
        return Ok(());
    }
    let terminal = Term::buffered_stderr();
    let (height, width) = terminal.size();
    // Some terminals wrap as soon as the last column is written, and the cursor needs a line.
    let [width, height] = [width, height].map(|side| usize::from(side).saturating_sub(1));
    let lines = lay_out(rows, width, height);
    terminal.clear_to_end_of_screen()?;
    lines.iter().try_for_each(|it| terminal.write_line(it))?;
    terminal.flush()?;
    if cursor == Cursor::AtTop {
        terminal.move_cursor_up(lines.len())?;
    }
    terminal.flush()
}

/// What does not fit goes in this order: the oldest samples, the chart, the clock, and the ends of
/// the labels. A value is shown whole or not at all. Of the rows, the last ones go.
fn lay_out(rows: &[Row], width: usize, height: usize) -> Vec<String> {
    let length = |text: &str| text.chars().count();
    let (mut labels, mut values) = (0, 0);
    for row in rows {
        if let Row::Figure { label, value, .. } = row {
            (labels, values) = (labels.max(length(label)), values.max(length(value)));
        }
    }
    let labels = labels.min(width.saturating_sub(values + 1));
    let samples = width.saturating_sub(labels + values + 2);
    let line = |row: &Row| match row {
        Row::Figure { .. } if values >= width => String::new(),
        Row::Figure { label, value, .. } if samples < LEAST_CHART => {
            format!("{label:>labels$.labels$} {value:>values$}")
        }
        Row::Figure {
            label,
            value,
            chart,
        } => {
            let newest = chart.chars().skip(length(chart).saturating_sub(samples));
            format!(
                "{label:>labels$} {value:>values$} {}",
                String::from_iter(newest)
            )
        }
        Row::Status { clock, state } => match format!("{clock:>labels$} {state}") {
            both if length(&both) <= width => both,
            _ => format!("{state:.width$}"),
        },
    };
    rows.iter().take(height).map(line).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rows() -> [Row; 3] {
        let figure = |label: &str, value: &str| Row::Figure {
            label: label.into(),
            value: value.into(),
            chart: "▁".repeat(58) + "▄█",
        };
        let status = Row::Status {
            clock: " 12.50s".into(),
            state: "undershoot".into(),
        };
        [
            figure("sent", " 1850k"),
            figure("quality", "100/100"),
            status,
        ]
    }

    #[test]
    fn no_line_wraps_and_no_row_scrolls_at_any_size() {
        for (width, height) in (0..100).flat_map(|width| (0..5).map(move |it| (width, it))) {
            let lines = lay_out(&rows(), width, height);
            assert_eq!(lines.len(), height.min(3));
            assert!(
                lines.iter().all(|it| it.chars().count() <= width),
                "{lines:?}"
            );
        }
    }

    #[test]
    fn the_figures_and_the_newest_samples_are_the_last_to_go() {
        let at = |width| lay_out(&rows(), width, 24);
        assert_eq!(at(79)[0].chars().count(), 16 + 60);
        assert_eq!(
            at(21),
            [
                "   sent   1850k ▁▁▁▄█",
                "quality 100/100 ▁▁▁▄█",
                " 12.50s undershoot"
            ]
        );
        assert_eq!(
            at(19),
            ["   sent   1850k", "quality 100/100", " 12.50s undershoot"]
        );
        assert_eq!(at(11), ["sen   1850k", "qua 100/100", "undershoot"]);
    }
}
