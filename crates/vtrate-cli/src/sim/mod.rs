//! `vtrate sim`.

pub(crate) mod figures;
mod link_flags;
mod recorder;
mod setup;
mod summary;

use anyhow::Context;
use vtrate_sim::{Outcome, Run, Scenario};
use vtrate_units::{TimeDelta, millis};

use self::recorder::Recorder;
pub(crate) use self::setup::{Choices, Setup, load_trace, show_notes, with_controller};
pub(crate) use self::summary::{instant_repair, publish};
use crate::flags::CallFlags;
use crate::output::{self, Output};
use crate::{Usage, live, terminal};

/// How much of the call runs between two looks at the progress bar and at Ctrl-C.
const SLICE: TimeDelta = millis(500);

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A built-in scenario or a TOML file; --trace, --rate, --delay or --loss can stand in for it
    #[arg(required_unless_present_any = ["list", "trace", "rate", "delay", "loss"])]
    scenario: Option<std::path::PathBuf>,
    /// List the built-in scenarios
    #[arg(long, exclusive = true)]
    list: bool,
    /// Print a built-in scenario's file, as a start for your own
    #[arg(long, requires = "scenario", conflicts_with = "LinkFlags")]
    print: bool,
    #[command(flatten)]
    setup: Setup,
    #[command(flatten)]
    flags: CallFlags,
    /// Write rates, delays and the controller's state over time as CSV; `-` for stdout
    #[arg(long, value_name = "FILE.csv")]
    series: Option<Output>,
    /// The time between two rows of the series
    #[arg(long, value_name = "D", default_value = "100ms")]
    series_interval: TimeDelta,
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let Args { setup, flags, .. } = &args;
    let name = setup.name(args.scenario.as_deref(), "trace");
    if args.list {
        return list();
    }
    if let Some(name) = name.filter(|_| args.print) {
        let text = name.to_str().and_then(Scenario::built_in_text);
        let unknown = || {
            Usage(format!(
                "{} is not a built-in scenario; see --list",
                name.display()
            ))
        };
        return terminal::print(text.ok_or_else(unknown)?);
    }
    if flags.out.is_some() && flags.video.is_none() {
        return Err(
            Usage("--out needs --video: the model encoder makes no pictures".into()).into(),
        );
    }
    let simulation = setup
        .simulation(name, flags)?
        .sample_every(args.series_interval);
    let inputs = setup
        .inputs(name, simulation.scenario())
        .chain(flags.input());
    output::check(inputs, flags.outputs().chain(&args.series))?;
    let run = simulation.start()?;
    let recorder = Recorder::new(flags, &run)?;
    let outcome = live::block_on(play(run, recorder))?;
    if let Some(series) = &args.series {
        let written = outcome.write_series(series.create()?);
        terminal::unless_reader_left(written).with_context(|| series.cannot_write())?;
    }
    publish(&outcome, flags)
}

/// Runs to the end, or until Ctrl-C: the figures and files then cover the time so far.
async fn play(mut run: Run, mut recorder: Recorder) -> anyhow::Result<Outcome> {
    let interrupt = live::Interrupt::catch()?;
    let progress = terminal::progress("simulating", Some(run.duration().millis() as u64));
    let mut ran = Ok(());
    while ran.is_ok() && !recorder.has_failed() && !run.is_over() {
        ran = run.run_until(run.elapsed() + SLICE, &mut recorder);
        progress.set_position(run.elapsed().millis() as u64);
        tokio::select! {
            biased;
            () = interrupt.wait() => break,
            () = tokio::task::yield_now() => {}
        }
    }
    let recorded = recorder.finish(run.elapsed().min(run.duration()));
    ran?;
    live::unless_reader_left(recorded)?;
    Ok(run.stop())
}

fn list() -> anyhow::Result<()> {
    let line = |name| Ok(format!("{name:<20}{}", Scenario::load(name)?.description()));
    let lines: anyhow::Result<Vec<_>> = Scenario::built_in_names().map(line).collect();
    terminal::print(lines?.join("\n"))
}
