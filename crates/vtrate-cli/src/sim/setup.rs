//! From a scenario's name and the flags to a simulation.

use std::path::{Path, PathBuf};

use vtrate_media::Video;
use vtrate_proto::control::ControllerKind;
use vtrate_sim::{Error, Scenario, Simulation, Trace, TraceUnit};
use vtrate_units::TimeDelta;

use super::link_flags::LinkFlags;
use crate::flags::{CallFlags, CodecName, ControllerName, choose_codec};
use crate::{Usage, terminal};

/// The flags that `sim`, `demo` and `serve` have beside a scenario's name.
#[derive(Debug, clap::Args)]
pub(crate) struct Setup {
    /// Make the link follow a trace: Mahimahi, CSV, iperf's output, or OpenNetLab's or Sabre's JSON
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,
    /// The unit of a trace that names none, such as Mbps, kB/s or ms,kbps
    #[arg(long, value_name = "UNIT")]
    trace_unit: Option<TraceUnit>,
    #[command(flatten)]
    link: LinkFlags,
    /// What every random choice follows from
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

impl Setup {
    /// The scenario that is `given`, or else the `usual` one. `None` if the flags make the link.
    pub(crate) fn name<'a>(&self, given: Option<&'a Path>, usual: &'a str) -> Option<&'a Path> {
        let from_flags = self.link.any() && self.trace.is_none();
        given.or((!from_flags).then_some(usual.as_ref()))
    }

    /// Whether any flag says what the link is like.
    #[cfg(feature = "serve")]
    pub(crate) fn shapes_link(&self) -> bool {
        self.link.any() || self.trace.is_some()
    }

    /// The scenario called `name`, or a plain link, with all that the flags change in it.
    pub(crate) fn simulation(
        &self,
        name: Option<&Path>,
        flags: &CallFlags,
    ) -> anyhow::Result<Simulation> {
        let mut scenario = match name {
            Some(name) => Self::scenario(name, self.trace_unit)?,
            None => Scenario::parse("link", "version = 1")?,
        };
        match (&self.trace, name, scenario.trace()) {
            (Some(path), ..) => {
                let unit = self.trace_unit.or(scenario.trace_unit());
                scenario = scenario.replaying(load_trace(path, unit)?);
            }
            (None, Some(name), _) if name == "trace" => {
                return Err(Usage("the scenario `trace` needs --trace FILE".into()).into());
            }
            (None, Some(name), Some(trace)) => show_notes(name, trace),
            _ if self.trace_unit.is_some() => {
                return Err(Usage(
                    "--trace-unit needs --trace FILE, or a scenario with a trace".into(),
                )
                .into());
            }
            _ => {}
        }
        let scenario = self.link.apply(scenario)?;
        let choices = Choices {
            duration: flags.duration,
            video: flags.video.as_ref(),
            codec: flags.codec,
            no_mirror: flags.no_mirror,
        };
        let mut simulation = choices.simulate(scenario)?.seed(self.seed);
        let mut config = simulation.endpoint_config()?;
        flags.apply(&mut config)?;
        simulation = simulation.config(move |own| own.clone_from(&config));
        Ok(with_controller(
            simulation,
            flags.controller.unwrap_or(ControllerName::Ack),
        )?)
    }

    /// A built-in scenario or a file. A name that is neither is bad usage.
    pub(crate) fn scenario(name: &Path, unit: Option<TraceUnit>) -> anyhow::Result<Scenario> {
        let loaded = unit.map_or_else(
            || Scenario::load(name),
            |unit| Scenario::load_in(name, unit),
        );
        loaded.map_err(|error| match error {
            Error::UnknownScenario(_) => Usage(error.to_string()).into(),
            other => other.into(),
        })
    }

    /// The files that the scenario called `name` was read from.
    pub(crate) fn inputs<'a>(
        &'a self,
        name: Option<&'a Path>,
        scenario: &'a Scenario,
    ) -> impl Iterator<Item = &'a Path> {
        let file = name.filter(|name| name.to_str().and_then(Scenario::built_in_text).is_none());
        [file, self.trace.as_deref(), scenario.trace_file()]
            .into_iter()
            .flatten()
    }
}

/// What the flags of `sim` and `bench` alike change about a scenario.
pub(crate) struct Choices<'a> {
    pub(crate) duration: Option<TimeDelta>,
    pub(crate) video: Option<&'a Video>,
    pub(crate) codec: Option<CodecName>,
    pub(crate) no_mirror: bool,
}

impl Choices<'_> {
    pub(crate) fn simulate(&self, mut scenario: Scenario) -> Result<Simulation, Usage> {
        if let Some(duration) = self.duration {
            scenario = scenario.lasting(duration);
            scenario.check().map_err(|error| Usage(error.to_string()))?;
        }
        let usual = scenario.codec();
        let mut simulation = scenario.simulate();
        if let Some(video) = self.video {
            simulation = simulation.video(video.clone());
        }
        // The model encoder stands for no codec unless one is named.
        if self.video.is_some() || self.codec.is_some() || usual.is_some() {
            simulation = simulation.codec(choose_codec(
                self.codec,
                self.no_mirror,
                usual.unwrap_or_default(),
            ));
        }
        Ok(simulation)
    }
}

pub(crate) fn load_trace(path: &Path, unit: Option<TraceUnit>) -> Result<Trace, Error> {
    Trace::load_in(path, unit.unwrap_or_default()).inspect(|trace| show_notes(path, trace))
}

pub(crate) fn show_notes(path: &Path, trace: &Trace) {
    for note in trace.notes() {
        terminal::note(format_args!("note: {}: {note}", path.display()));
    }
}

pub(crate) fn with_controller(
    simulation: Simulation,
    name: ControllerName,
) -> Result<Simulation, Usage> {
    Ok(match name {
        ControllerName::Ack => simulation.controller(ControllerKind::Ack),
        ControllerName::Tmmbr => simulation.controller(ControllerKind::Tmmbr),
        ControllerName::NoUndershoot => simulation.controller(ControllerKind::NoUndershoot),
        #[cfg(feature = "peers")]
        ControllerName::GoogCc => simulation.goog_cc(),
        #[cfg(not(feature = "peers"))]
        ControllerName::GoogCc => {
            return Err(Usage(
                "goog-cc needs a build with `--features peers`".into(),
            ));
        }
    })
}
