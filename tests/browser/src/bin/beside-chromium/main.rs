//! Sets real Chromium beside vtrate on the same links. See `docs/benchmarks.md`.

mod args;
mod call;
mod contender;
mod links;
mod load;
mod results;
mod table;

use std::process::ExitCode;
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, thread};

use anyhow::{Result, ensure};
use clap::Parser;
use vtrate::units::TimeDelta;
use vtrate_browser::{Chromium, Clip, ClipOptions, Isolation, isolate};
use vtrate_sim::Scenario;

use self::args::Args;
use self::call::{Job, Stage};
use self::contender::Contender;
use self::results::{Call, Ending, Results, Settings};

static INTERRUPTED: AtomicBool = AtomicBool::new(false);

fn main() -> ExitCode {
    run(&Args::parse()).unwrap_or_else(|error| {
        eprintln!("error: {error:#}");
        ExitCode::FAILURE
    })
}

fn run(args: &Args) -> Result<ExitCode> {
    let limits = call::limits(args.max_rate)?;
    for (place, who) in args.calls.iter().enumerate() {
        ensure!(
            !args.calls[..place].contains(who),
            "--calls has {who} twice"
        );
    }
    if let Some(path) = &args.json {
        ensure!(
            args.resume || !path.exists(),
            "{} exists: remove it, or give --resume",
            path.display()
        );
    }
    let links = links::load(args)?;
    if let Isolation::Delegated(status) = isolate(env::args_os().skip(1))? {
        return Ok(ExitCode::from(status.code().unwrap_or(1) as u8));
    }
    catch_interrupt()?;
    let (size, grain) = (args.size, args.grain);
    let clip = Clip::new(&args.video, ClipOptions { size, grain })?;
    let mut results = open_results(args, &clip)?;
    let stage = Stage {
        clip: &clip,
        limits,
        warm_up: args.warm_up,
        interrupted: &INTERRUPTED,
    };
    let jobs = jobs(args, &links, &results);
    let saved = make_calls(args, &stage, &jobs, &mut results);

    let names = Vec::from_iter(links.iter().map(Scenario::name));
    print!("{}", table::render(&results, &names, &args.calls));
    saved?;
    ensure!(
        !INTERRUPTED.load(Ordering::Relaxed),
        "interrupted, so the table has only the calls that had ended"
    );
    let failed = results
        .calls
        .iter()
        .filter(|it| it.figures().is_none())
        .count();
    ensure!(failed == 0, "{failed} of the calls failed");
    Ok(ExitCode::SUCCESS)
}

/// Lets Ctrl-C end the calls in good order, which removes their temporary files.
fn catch_interrupt() -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()?;
    thread::spawn(move || {
        if runtime.block_on(tokio::signal::ctrl_c()).is_ok() {
            INTERRUPTED.store(true, Ordering::Relaxed);
        }
    });
    Ok(())
}

/// A Chromium that does not start and a file that cannot be written fail here, before the first call.
fn open_results(args: &Args, clip: &Clip) -> Result<Results> {
    let needs_chromium = args.calls.iter().any(Contender::needs_chromium);
    let version = needs_chromium.then(|| Chromium::builder().start()?.version());
    let settings = Settings {
        chromium: version.transpose()?,
        video: args.video.to_string(),
        size: clip.size().to_string(),
        grain: args.grain,
        duration: args.duration.map(|it| it.to_string()),
        warm_up: args.warm_up.to_string(),
        max_rate: args.max_rate.to_string(),
    };
    let calls = Vec::new();
    let mut results = Results { settings, calls };
    match &args.json {
        Some(path) if args.resume => results.resume(path)?,
        Some(path) => results.save(path)?,
        None => {}
    }
    Ok(results)
}

/// Run by run, so that an early stop leaves every link and contender with as many.
fn jobs<'a>(args: &'a Args, links: &'a [Scenario], done: &Results) -> Vec<Job<'a>> {
    let mut jobs = Vec::new();
    for seed in (u64::from(args.first_seed)..).take(args.runs as usize) {
        // Calls that run side by side get other neighbours in each run.
        let mut calls = Vec::from_iter(&args.calls);
        calls.rotate_left(seed as usize % args.calls.len());
        for link in links {
            jobs.extend(calls.iter().map(|who| Job { who, link, seed }));
        }
    }
    jobs.retain(|job| {
        done.of(job.link.name(), job.who)
            .all(|it| it.seed != job.seed)
    });
    jobs
}

/// Goes on if the file cannot be written, since the table is still worth having.
fn make_calls(
    args: &Args,
    stage: &Stage<'_>,
    jobs: &[Job<'_>],
    results: &mut Results,
) -> Result<()> {
    let batches = jobs.chunks(args.jobs.into());
    let length = |batch: &[Job<'_>]| batch.iter().map(|job| job.link.duration()).max();
    let time: TimeDelta = batches.clone().filter_map(length).sum();
    let (total, minutes) = (jobs.len(), time.secs() / 60.0);
    eprintln!("{total} calls to make, in over {minutes:.1} minutes");
    let (mut count, mut saved) = (0, Ok(()));
    for (batch, endings) in batches.map_while(|batch| Some((batch, stage.call(batch)?))) {
        for (job, ending) in batch.iter().zip(endings) {
            let call = Call {
                link: job.link.name().to_owned(),
                call: job.who.clone(),
                seed: job.seed,
                ending: ending.map_or_else(|it| Ending::Error(format!("{it:#}")), Ending::Figures),
            };
            count += 1;
            eprintln!("{count}/{total}: {}", describe(&call));
            results.calls.push(call);
        }
        saved = args.json.iter().try_for_each(|path| results.save(path));
    }
    saved
}

fn describe(call: &Call) -> String {
    let outcome = match &call.ending {
        Ending::Error(cause) => format!("failed: {cause}"),
        Ending::Figures(it) => format!(
            "{:.0} ms old, {:.1}% frozen, {:.1} dB, CPU {:.0}% busy{}",
            it.mean_age_ms,
            it.frozen_share * 100.0,
            it.psnr_all_db,
            it.load.busy_share * 100.0,
            if it.short_of_cpu {
                ", short of CPU"
            } else {
                ""
            }
        ),
    };
    format!(
        "{} on {}, seed {}: {outcome}",
        call.call, call.link, call.seed
    )
}
