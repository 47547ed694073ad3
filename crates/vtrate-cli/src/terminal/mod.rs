//! Text for people: results on stdout, progress and notes on stderr.

mod panel;

use std::fmt::Display;
use std::io::{self, Write};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

pub(crate) use self::panel::{Panel, Row};

/// Replaces control characters, so that a name from a file cannot move the cursor or add a line.
pub(crate) fn plain(text: impl Display) -> String {
    text.to_string().replace(char::is_control, "\u{fffd}")
}

/// Writes one line to stderr. A closed stderr is no reason to stop.
pub(crate) fn note(line: impl Display) {
    let line = plain(line);
    let _ = panel::above(|| writeln!(io::stderr(), "{line}"));
}

/// Writes a result of one or more lines to stdout, or to stderr while stdout carries data.
pub(crate) fn print(text: impl Display) -> anyhow::Result<()> {
    let lines: Vec<_> = text.to_string().lines().map(plain).collect();
    let text = lines.join("\n");
    let written = panel::above(|| match crate::output::stdout_is_taken() {
        true => writeln!(io::stderr(), "{text}"),
        false => writeln!(io::stdout(), "{text}"),
    });
    Ok(unless_reader_left(written)?)
}

/// A reader that has seen enough, such as `head`, is not a failure.
pub(crate) fn unless_reader_left(written: io::Result<()>) -> io::Result<()> {
    match written {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        other => other,
    }
}

/// A bar on stderr that shows only on a terminal and clears itself when dropped.
/// With no `total` it counts.
pub(crate) fn progress(what: &'static str, total: Option<u64>) -> ProgressBar {
    let (bar, template) = match total {
        Some(total) => (ProgressBar::new(total), "{msg} {wide_bar} {percent}% {eta}"),
        None => (ProgressBar::no_length(), "{msg} {human_pos}"),
    };
    let style = ProgressStyle::with_template(template).expect("the template is well formed");
    bar.with_style(style)
        .with_message(what)
        .with_finish(ProgressFinish::AndClear)
}
