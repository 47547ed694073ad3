//! From the names on the command line to scenarios that a relay can play.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use vtrate::Overhead;
use vtrate::units::{TimeDelta, secs};
use vtrate_sim::{Scenario, Trace, everyday};

use crate::args::Args;

/// The pictures that PSNR is taken on are kept until a call ends.
const LONGEST: TimeDelta = secs(600);
/// The least that must be left of a call after its warm-up.
const SHORTEST_SPAN: TimeDelta = secs(1);

/// Checks them all before the first call.
pub(crate) fn load(args: &Args) -> Result<Vec<Scenario>> {
    let mut links: Vec<Scenario> = Vec::new();
    for name in &args.links {
        let link = read(name, args)?;
        let link = args.duration.into_iter().fold(link, Scenario::lasting);
        check(&link, args).with_context(|| format!("cannot use {}", name.display()))?;
        ensure!(
            links.iter().all(|other| other.name() != link.name()),
            "two links are called {}",
            link.name()
        );
        for note in link.trace().map_or(&[][..], Trace::notes) {
            eprintln!("{}: {note}", link.name());
        }
        links.push(link);
    }
    Ok(links)
}

fn read(path: &Path, args: &Args) -> Result<Scenario> {
    let name = path.to_string_lossy();
    ensure!(name != "trace", "give the trace's file in place of `trace`");
    if let Some(Ok(seed)) = name.strip_prefix("everyday-").map(str::parse) {
        let link = everyday::Link::draw(seed);
        let link = link.lasting(args.duration.unwrap_or(link.duration()))?;
        return Ok(Scenario::parse(&link.name(), &link.text())?);
    }
    let is_scenario = name.ends_with(".toml") || Scenario::built_in_text(&name).is_some();
    Ok(match args.trace_unit {
        unit if !is_scenario && path.exists() => {
            Scenario::load("trace")?.replaying(Trace::load_in(path, unit.unwrap_or_default())?)
        }
        Some(unit) => Scenario::load_in(path, unit)?,
        None => Scenario::load(path)?,
    })
}

fn check(link: &Scenario, args: &Args) -> Result<()> {
    let (duration, warm_up) = (link.duration(), args.warm_up);
    ensure!(
        duration <= LONGEST,
        "it lasts {duration}, and the limit is {LONGEST}: give --duration"
    );
    ensure!(
        duration - SHORTEST_SPAN >= warm_up,
        "it lasts {duration}, which leaves under {SHORTEST_SPAN} after a --warm-up of {warm_up}"
    );
    ensure!(
        link.is_one_plain_stream() && link.phone().is_none() && !link.has_fixed_rate(),
        "it has several calls, pauses, a phone or a fixed rate, and this makes one plain call"
    );
    let simulation = link.clone().simulate();
    ensure!(
        simulation.endpoint_config()?.overhead != Overhead::PayloadOnly,
        "it counts payloads alone, which Chromium cannot be told"
    );
    simulation.testbed()?;
    Ok(())
}
