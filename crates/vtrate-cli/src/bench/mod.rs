//! `vtrate bench`.

mod cases;
mod everyday;
mod markdown;
mod table;

use std::path::PathBuf;

use vtrate_media::Video;
use vtrate_proto::RepairTiming;
use vtrate_sim::{Outcome, Report, run_all};
use vtrate_units::TimeDelta;

use self::table::{Detail, Measured, Row, Table};
use crate::flags::{CodecName, ControllerName, RepairName, TradeoffName};
use crate::output::{self, Output};
use crate::{Usage, terminal};

/// The most calls in one benchmark.
const MAX_CALLS: usize = 100_000;
/// The most rows whose first seed a report plots.
const MAX_PLOTTED: usize = 400;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// Built-in names or TOML files; `rfc*` takes all that begin so [default: all built-in ones]
    #[arg(
        long,
        visible_alias = "scenarios",
        value_name = "NAME,...",
        value_delimiter = ','
    )]
    scenario: Vec<PathBuf>,
    /// A trace, or a folder of them, to run the scenario `trace` on; may be repeated
    #[arg(long, visible_alias = "trace", value_name = "PATH")]
    traces: Vec<PathBuf>,
    /// The unit of the traces that name none, such as Mbps, kB/s or ms,kbps
    #[arg(long, value_name = "UNIT")]
    trace_unit: Option<vtrate_sim::TraceUnit>,
    /// The controllers to compare [default: all in this build]
    #[arg(
        long,
        visible_alias = "controllers",
        value_name = "NAME,...",
        value_delimiter = ','
    )]
    controller: Vec<ControllerName>,
    /// The repair settings to compare
    #[arg(
        long,
        value_name = "NAME,...",
        value_delimiter = ',',
        default_value = "adaptive"
    )]
    repair: Vec<RepairName>,
    /// Run the repair schemes as published: finish each frame before the next, with no added delay
    #[arg(long)]
    instant_repair: bool,
    /// Keep adaptive repair from using parity
    #[arg(long)]
    no_fec: bool,
    /// What to favour on a link that varies or loses packets
    #[arg(long, default_value = "balanced")]
    tradeoff: TradeoffName,
    /// Run the seeds from 1 to N
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=1000))]
    seeds: u64,
    /// Replace every scenario's duration
    #[arg(long, value_name = "D")]
    duration: Option<TimeDelta>,
    /// Real video in place of the model encoder: `pattern` or a file
    #[arg(long, value_name = "SRC")]
    video: Option<Video>,
    /// The H.264 codec
    #[arg(long)]
    codec: Option<CodecName>,
    /// Keep the built-in codec from mirroring the receiver's concealment
    #[arg(long)]
    no_mirror: bool,
    /// Print each figure's range over the seeds beside its median
    #[arg(long)]
    ranges: bool,
    /// Write the table, and plots of seed 1 with the controllers side by side
    #[arg(long, value_name = "FILE.html")]
    report: Option<Output>,
    /// Write each figure's median, range and values as JSON; `-` for stdout
    #[arg(long, value_name = "FILE")]
    json: Option<Output>,
    #[command(flatten)]
    everyday: everyday::Flags,
}

impl Args {
    fn repair_timing(&self) -> RepairTiming {
        match self.instant_repair {
            true => RepairTiming::Instant,
            false => RepairTiming::default(),
        }
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    if let Some(count) = args.everyday.count {
        return everyday::run(&args, count);
    }
    let (cases, inputs) = cases::select(&args)?;
    let seeds = args.seeds as usize;
    if cases.len() * seeds > MAX_CALLS {
        return Err(Usage(format!(
            "{} calls are over the limit of {MAX_CALLS}",
            cases.len() * seeds
        ))
        .into());
    }
    if args.report.is_some() && cases.len() > MAX_PLOTTED {
        return Err(Usage(format!(
            "{} rows are over a report's limit of {MAX_PLOTTED}",
            cases.len()
        ))
        .into());
    }
    output::check(
        inputs.iter().map(PathBuf::as_path),
        args.report.iter().chain(&args.json),
    )?;

    let seeded = cases
        .iter()
        .flat_map(|case| (1..=args.seeds).map(|seed| case.simulation.clone().seed(seed)));
    let progress = terminal::progress("simulating", Some((cases.len() * seeds) as u64));
    let results = run_all(&seeded.collect::<Vec<_>>(), |index, call| {
        progress.inc(1);
        (
            Measured::of(&call),
            (args.report.is_some() && index % seeds == 0).then_some(call),
        )
    })?;
    drop(progress);

    let (measured, plotted): (Vec<_>, Vec<_>) = results.into_iter().unzip();
    let rows = cases
        .iter()
        .zip(measured.chunks(seeds))
        .map(|(case, runs)| Row::new(case, runs));
    let table = Table::new(args.seeds, rows.collect());
    let detail = if args.ranges {
        Detail::Ranges
    } else {
        Detail::Medians
    };
    let printed = terminal::print(table.markdown(detail));
    let json = args.json.map_or(Ok(()), |json| json.write_json(&table));
    if let Some(output) = args.report {
        output.write(report(&table, plotted.into_iter().flatten().collect()))?;
    }
    printed.and(json)
}

/// `calls` holds the first seed of each row.
fn report(table: &Table, mut calls: Vec<Outcome>) -> String {
    let mut report = Report::new("vtrate bench");
    let (header, cells) = table.cells(&table.rows, Detail::Medians);
    report
        .section("All scenarios", table.caption())
        .table(header, cells);
    if table.compares_repair() {
        for labels in calls.iter_mut().map(|call| &mut call.summary.labels) {
            labels.controller += &format!(", {}", labels.repair_mode);
        }
    }
    let mut calls = calls.iter();
    for rows in table.rows.chunk_by(|a, b| a.group == b.group) {
        let (header, cells) = table.cells(rows, Detail::Ranges);
        report
            .section(&rows[0].scenario, &rows[0].description)
            .table(header, cells);
        report.plots(&calls.by_ref().take(rows.len()).collect::<Vec<_>>());
    }
    report.finish()
}
