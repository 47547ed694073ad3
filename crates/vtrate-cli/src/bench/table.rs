//! The result of a benchmark: medians over seeds.

use std::collections::BTreeMap;

use serde::Serialize;
use vtrate_sim::Outcome;
use vtrate_sim::summary::Labels;

use super::cases::Case;
use super::markdown;
use crate::sim::figures::{FIGURES, Figure};
use crate::terminal;

/// The version of the JSON. Fields may be added within one version.
const VERSION: u32 = 1;

/// What is kept of one call.
pub(super) struct Measured {
    labels: Labels,
    /// In the order of [`FIGURES`].
    values: Vec<Option<f64>>,
}

impl Measured {
    pub(super) fn of(call: &Outcome) -> Self {
        let values = FIGURES.iter().map(|figure| (figure.read)(call)).collect();
        Self {
            labels: call.summary.labels.clone(),
            values,
        }
    }
}

/// One figure over the seeds. "Never" is infinite, which JSON writes as `null`.
#[derive(Debug, PartialEq, Serialize)]
struct Spread {
    median: f64,
    min: f64,
    max: f64,
    /// In the order of the seeds.
    values: Vec<f64>,
}

impl Spread {
    fn of(values: impl Iterator<Item = f64>) -> Option<Self> {
        let round = |value: f64| (value * 1e5).round() / 1e5;
        let values: Vec<_> = values.map(round).collect();
        let mut sorted = values.clone();
        sorted.sort_by(f64::total_cmp);
        let (min, max) = (*sorted.first()?, *sorted.last()?);
        let median = round((sorted[(sorted.len() - 1) / 2] + sorted[sorted.len() / 2]) / 2.0);
        Some(Self {
            median,
            min,
            max,
            values,
        })
    }
}

#[derive(Debug, Serialize)]
pub(super) struct Row {
    #[serde(skip)]
    pub(super) group: usize,
    pub(super) scenario: String,
    #[serde(skip)]
    pub(super) description: String,
    #[serde(skip)]
    is_trace: bool,
    controller: String,
    repair_mode: &'static str,
    no_fec: bool,
    instant_repair: bool,
    encoder: &'static str,
    #[serde(flatten)]
    figures: BTreeMap<&'static str, Spread>,
}

impl Row {
    /// From one or more runs of `case`.
    pub(super) fn new(case: &Case, runs: &[Measured]) -> Self {
        let Labels {
            scenario,
            controller,
            repair_mode,
            no_fec,
            instant_repair,
            encoder,
            ..
        } = runs[0].labels.clone();
        let figures = FIGURES.iter().enumerate().filter_map(|(index, figure)| {
            Some((
                figure.key,
                Spread::of(runs.iter().filter_map(|run| run.values[index]))?,
            ))
        });
        let description = case.simulation.scenario().description().to_owned();
        Self {
            group: case.group,
            scenario,
            description,
            is_trace: case.simulation.scenario().trace().is_some(),
            controller,
            repair_mode,
            no_fec,
            instant_repair,
            encoder,
            figures: figures.collect(),
        }
    }

    fn cell(&self, figure: &Figure, detail: Detail) -> String {
        let Some(spread) = self.figures.get(figure.key) else {
            return String::new();
        };
        let [median, min, max] =
            [spread.median, spread.min, spread.max].map(|value| figure.unit.show(value));
        if detail == Detail::Medians || min == max {
            median
        } else {
            format!("{median} ({min}-{max})")
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Detail {
    Medians,
    Ranges,
}

#[derive(Debug, Serialize)]
pub(super) struct Table {
    version: u32,
    seeds: u64,
    pub(super) rows: Vec<Row>,
}

impl Table {
    pub(super) fn new(seeds: u64, rows: Vec<Row>) -> Self {
        Self {
            version: VERSION,
            seeds,
            rows,
        }
    }

    pub(super) fn caption(&self) -> String {
        let seeds = match self.seeds {
            1 => "One seed".to_owned(),
            seeds => format!("Medians of {seeds} seeds"),
        };
        let no_fec = self.rows.iter().any(|row| row.no_fec);
        let parity = if no_fec { ", without parity" } else { "" };
        let timing = match self.rows.iter().any(|row| row.instant_repair) {
            true => ", with instant repair where it can run",
            false => "",
        };
        format!(
            "{seeds}{parity}{timing}. Age is that of the picture on the screen, over time. Shown is the payload of the frames shown; goodput counts those on time. Peak, drain and regain are those of the worst step."
        )
    }

    pub(super) fn compares_repair(&self) -> bool {
        self.rows
            .iter()
            .any(|row| row.repair_mode != self.rows[0].repair_mode)
    }

    /// The header and the cells of `rows`, without the columns that would be empty.
    pub(super) fn cells(&self, rows: &[Row], detail: Detail) -> (Vec<String>, Vec<Vec<String>>) {
        let figures = || {
            FIGURES
                .iter()
                .filter(|figure| rows.iter().any(|row| row.figures.contains_key(figure.key)))
        };
        let labels = self.label_columns();
        let header = ["Scenario", "Controller", "Repair"]
            .into_iter()
            .take(labels);
        let cells = rows.iter().map(|row| {
            let names = [&*row.scenario, &row.controller, row.repair_mode]
                .into_iter()
                .take(labels);
            names
                .map(String::from)
                .chain(figures().map(|figure| row.cell(figure, detail)))
                .collect()
        });
        (
            header
                .chain(figures().map(|figure| figure.heading))
                .map(String::from)
                .collect(),
            cells.collect(),
        )
    }

    /// A table that lines up on a terminal and pastes into Markdown.
    pub(super) fn markdown(&self, detail: Detail) -> String {
        let (header, mut lines) = self.cells(&self.rows, detail);
        for name in lines.iter_mut().map(|cells| &mut cells[0]) {
            *name = terminal::plain(&name)
                .replace('|', "\\|")
                .replace('<', "\\<");
        }
        markdown::table(header, lines, self.label_columns())
            + "\n"
            + &self.caption()
            + &self.trace_means()
    }

    /// A line for each contender that ran on several traces.
    fn trace_means(&self) -> String {
        let mut contenders = BTreeMap::<_, Vec<_>>::new();
        for row in self.rows.iter().filter(|row| row.is_trace) {
            contenders
                .entry((&row.controller, row.repair_mode))
                .or_default()
                .push(row);
        }
        contenders.retain(|_, rows| rows.len() > 1);
        let line = |((controller, repair), rows): (_, Vec<&Row>)| {
            let mean = |key: &str, scale: fn(f64) -> f64| {
                rows.iter()
                    .map(|row| scale(row.figures[key].median))
                    .sum::<f64>()
                    / rows.len() as f64
            };
            let geometric = |key| mean(key, f64::ln).exp();
            let percent = |key| mean(key, |share| share * 100.0);
            format!(
                "\n{} traces, {controller}, {repair}: picture age {:.0} ms, shown {:.0} kbit/s, goodput {:.0} kbit/s (geometric means); {:.1}% frozen, {:.1}% on time",
                rows.len(),
                geometric("picture_age_mean_ms"),
                geometric("shown_goodput_kbps"),
                geometric("on_time_goodput_kbps"),
                percent("frozen_share"),
                percent("on_time_share"),
            )
        };
        contenders.into_iter().map(line).collect()
    }

    fn label_columns(&self) -> usize {
        2 + usize::from(self.compares_repair())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_seed_that_never_gets_there_counts_against_the_median() {
        let median =
            |values: &[f64]| Spread::of(values.iter().copied()).map(|spread| spread.median);
        assert_eq!(median(&[4.0, 1.0, f64::INFINITY, 2.0]), Some(3.0));
        assert_eq!(
            median(&[f64::INFINITY, 1.0, f64::INFINITY]),
            Some(f64::INFINITY)
        );
        assert_eq!(median(&[]), None);
    }
}
