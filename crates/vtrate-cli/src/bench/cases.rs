//! Which calls a benchmark runs.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Context;
use clap::ValueEnum;
use vtrate_media::Video;
use vtrate_proto::Parity;
use vtrate_sim::{Scenario, Simulation};

use super::Args;
use crate::Usage;
use crate::flags::ControllerName;
use crate::sim::{Choices, Setup, load_trace, show_notes, with_controller};

/// The most files that are taken from one folder of traces.
const MAX_TRACES: usize = 1000;

/// One row of the table.
pub(super) struct Case {
    /// The number of its scenario; two files may share a name.
    pub(super) group: usize,
    pub(super) simulation: Simulation,
}

/// The cases, and the files that they read.
pub(super) fn select(args: &Args) -> anyhow::Result<(Vec<Case>, Vec<PathBuf>)> {
    if args.video == Some(Video::Stdin) {
        return Err(Usage("many calls cannot share the video on stdin; name a file".into()).into());
    }
    let mut inputs: Vec<_> = args
        .video
        .iter()
        .filter_map(Video::path)
        .map(Path::to_owned)
        .collect();
    let built = |name: &ControllerName| *name != ControllerName::GoogCc || cfg!(feature = "peers");
    let controllers = match args.controller.is_empty() {
        true => ControllerName::value_variants()
            .iter()
            .copied()
            .filter(built)
            .collect(),
        false => args.controller.clone(),
    };
    let mut cases = Vec::new();
    let (tradeoff, timing) = (args.tradeoff.into(), args.repair_timing());
    let parity = if args.no_fec {
        Parity::Off
    } else {
        Parity::default()
    };
    let choices = Choices {
        duration: args.duration,
        video: args.video.as_ref(),
        codec: args.codec,
        no_mirror: args.no_mirror,
    };
    for (group, scenario) in scenarios(args, &mut inputs)?.into_iter().enumerate() {
        let fixed = scenario.has_fixed_rate();
        let simulation = choices
            .simulate(scenario)?
            .config(move |config| (config.tradeoff, config.parity) = (tradeoff, parity))
            .config(move |config| config.repair_timing = timing);
        for controller in &controllers[..if fixed { 1 } else { controllers.len() }] {
            for repair in &args.repair {
                let simulation =
                    with_controller(simulation.clone().repair((*repair).into()), *controller)?;
                cases.push(Case { group, simulation });
            }
        }
    }
    Ok((cases, inputs))
}

fn scenarios(args: &Args, inputs: &mut Vec<PathBuf>) -> anyhow::Result<Vec<Scenario>> {
    let everything = [PathBuf::from("*")];
    let patterns = if args.scenario.is_empty() {
        &everything[..]
    } else {
        &args.scenario
    };
    let mut scenarios = Vec::new();
    for name in patterns.iter().flat_map(|pattern| expand(pattern)) {
        if name == Path::new("trace") && args.traces.is_empty() {
            return Err(Usage("the scenario `trace` needs --traces PATH".into()).into());
        }
        if name != Path::new("trace") {
            let scenario = Setup::scenario(&name, args.trace_unit)?;
            if let Some(trace) = scenario.trace() {
                show_notes(&name, trace);
            }
            inputs.extend(
                scenario
                    .trace_file()
                    .map(Path::to_owned)
                    .into_iter()
                    .chain([name]),
            );
            scenarios.push(scenario);
        }
    }
    for path in &args.traces {
        for file in trace_files(path)? {
            scenarios.push(Scenario::load("trace")?.replaying(load_trace(&file, args.trace_unit)?));
            inputs.push(file);
        }
    }
    Ok(scenarios)
}

/// The built-in names that a pattern ending in `*` stands for, or else the pattern itself.
fn expand(pattern: &Path) -> Vec<PathBuf> {
    let prefix = pattern.to_str().and_then(|text| text.strip_suffix('*'));
    let matches = |name: &&str| {
        prefix.is_some_and(|p| name.starts_with(p)) && !["demo", "trace"].contains(name)
    };
    let names: Vec<_> = Scenario::built_in_names()
        .filter(matches)
        .map(PathBuf::from)
        .collect();
    if names.is_empty() {
        vec![pattern.to_owned()]
    } else {
        names
    }
}

/// The file itself, or a folder's files in order, without hidden ones and those about the others.
fn trace_files(path: &Path) -> anyhow::Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let cannot_read = || format!("cannot read {}", path.display());
    let mut files = Vec::new();
    for entry in fs::read_dir(path).with_context(cannot_read)? {
        let entry = entry.with_context(cannot_read)?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        let aside = [
            ".",
            "readme",
            "license",
            "licence",
            "copying",
            "thumbs.db",
            "desktop.ini",
        ];
        if entry.path().is_file() && !aside.iter().any(|start| name.starts_with(start)) {
            files.push(entry.path());
        }
        anyhow::ensure!(
            files.len() <= MAX_TRACES,
            "{} holds more than the limit of {MAX_TRACES} traces",
            path.display()
        );
    }
    anyhow::ensure!(!files.is_empty(), "{} holds no traces", path.display());
    files.sort();
    Ok(files)
}
