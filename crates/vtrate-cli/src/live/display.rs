//! The live state of a call on stderr: small charts on a terminal, else a line a second.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use vtrate::Event;
use vtrate::control::Reason;
use vtrate_units::{Bitrate, TimeDelta, Timestamp, kbps, millis};

use crate::terminal::{self, Panel, Row};

pub(crate) const SAMPLE_INTERVAL: TimeDelta = millis(500);
const SAMPLES_PER_LINE: u64 = 2;
/// With its label, a chart fits a terminal of 80 columns. It shows the last 30 seconds; a narrower
/// terminal shows the newest of them.
const COLUMNS: usize = 60;

/// One measured value. Values of one kind share a scale.
#[derive(Clone, Copy)]
pub(crate) enum Reading {
    Rate(Bitrate),
    Delay(TimeDelta),
    /// From 100 to 0, if there was anything to rate.
    Quality(Option<f64>),
}

impl Reading {
    fn text(self) -> String {
        match self {
            Self::Rate(rate) => format!("{:5.0}k", rate.kbps()),
            Self::Delay(delay) => format!("{:4.0}ms", delay.millis()),
            Self::Quality(Some(score)) => format!("{:3.0}/100", score.floor()),
            Self::Quality(None) => "  -/100".into(),
        }
    }

    /// The value over the least that fills a chart, so that noise does not look like a peak.
    fn level(self) -> f64 {
        match self {
            Self::Rate(rate) => rate / kbps(100.0),
            Self::Delay(delay) => delay / millis(100),
            Self::Quality(score) => score.unwrap_or_default() / 100.0,
        }
    }
}

#[derive(Default)]
pub(crate) struct Display {
    /// Set for one call among several. It has no live view, and its notes bear this name.
    name: Option<String>,
    panel: Option<Panel>,
    samples: Cell<u64>,
    columns: RefCell<VecDeque<Vec<Reading>>>,
}

impl Display {
    pub(crate) fn new(title: impl std::fmt::Display) -> Self {
        terminal::note(title);
        Self {
            panel: Panel::open(),
            ..Self::default()
        }
    }

    #[cfg(feature = "serve")]
    pub(crate) fn among_others(name: impl std::fmt::Display) -> Self {
        Self {
            name: Some(name.to_string()),
            ..Self::default()
        }
    }

    /// Logs the events that a user would want to see.
    pub(crate) fn log(&self, now: Timestamp, event: &Event) {
        let text = match event {
            Event::RateRequested(_) if self.name.is_some() => return,
            Event::RateRequested(rate) => format!("TMMBR sent: {} bit/s", rate.bps()),
            Event::PeerLimit(rate) => format!("limit from the peer: {} bit/s", rate.bps()),
            Event::PeerJoined(ssrc) => format!("video from the peer, SSRC {ssrc}"),
            Event::Dtmf {
                digit, duration, ..
            } => format!("DTMF digit {digit}, {:.0} ms", duration.millis()),
            Event::PeerLeft => "the peer said goodbye".into(),
            _ => return,
        };
        self.note(now, text);
    }

    pub(crate) fn note(&self, now: Timestamp, text: impl std::fmt::Display) {
        match &self.name {
            Some(name) => terminal::note(format_args!("{name}: {text}")),
            None => note(now, text),
        }
    }

    /// Call every [`SAMPLE_INTERVAL`], with the same labels.
    pub(crate) fn sample(&self, now: Timestamp, rows: &[(&str, Reading)], reason: Option<Reason>) {
        if self.name.is_some() {
            return;
        }
        let state = reason.map_or("receiving".into(), |reason| reason.to_string());
        self.samples.update(|count| count + 1);
        let Some(panel) = &self.panel else {
            if self.samples.get().is_multiple_of(SAMPLES_PER_LINE) {
                let cells = rows
                    .iter()
                    .map(|(label, reading)| format!("  {label} {}", reading.text()));
                terminal::note(format_args!(
                    "{}{}  {state}",
                    clock(now),
                    String::from_iter(cells)
                ));
            }
            return;
        };
        let mut columns = self.columns.borrow_mut();
        if columns.len() == COLUMNS {
            columns.pop_front();
        }
        columns.push_back(rows.iter().map(|(_, reading)| *reading).collect());
        let figures = rows
            .iter()
            .enumerate()
            .map(|(row, (label, reading))| Row::Figure {
                label: label.to_string(),
                value: reading.text(),
                chart: chart(&columns, row, reading),
            });
        let clock = clock(now);
        panel.show(figures.chain([Row::Status { clock, state }]).collect());
    }
}

/// A line with the time on the call's clock.
pub(crate) fn note(now: Timestamp, text: impl std::fmt::Display) {
    terminal::note(format_args!("{}  {text}", clock(now)));
}

fn chart(columns: &VecDeque<Vec<Reading>>, row: usize, like: &Reading) -> String {
    const HEIGHTS: [char; 8] = ['▁', '▂', '▃', '▄', '▅', '▆', '▇', '█'];
    let alike =
        |reading: &&Reading| std::mem::discriminant(*reading) == std::mem::discriminant(like);
    let levels = columns
        .iter()
        .flatten()
        .filter(alike)
        .map(|reading| reading.level());
    let top = levels.fold(1.0, f64::max);
    let height =
        |column: &Vec<Reading>| HEIGHTS[(column[row].level() / top * 7.0).round() as usize];
    columns.iter().map(height).collect()
}

fn clock(now: Timestamp) -> String {
    format!("{:6.2}s", now.since_origin().secs())
}
