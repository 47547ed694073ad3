//! Which controllers meet on which links, and the running of their calls.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Context;
use clap::ValueEnum;
use vtrate_proto::Parity;
use vtrate_sim::everyday::{Link, Trial};
use vtrate_sim::{Scenario, Simulation};

use crate::bench::Args;
use crate::flags::{ControllerName, RepairName, TradeoffName};
use crate::sim::with_controller;
use crate::{Usage, terminal};

/// The first controller is judged against each of the others, its rivals.
pub(super) struct Contest {
    /// At least one.
    pub(super) links: Vec<Link>,
    controllers: Vec<ControllerName>,
    /// Of the controllers; at least one.
    pub(super) names: Vec<String>,
    pub(super) repair: RepairName,
    pub(super) tradeoff: TradeoffName,
    pub(super) parity: Parity,
}

impl Contest {
    pub(super) fn new(args: &Args, count: u32) -> Result<Self, Usage> {
        let [repair] = args.repair[..] else {
            let cause = "--everyday compares controllers, so it takes only one --repair";
            return Err(Usage(cause.into()));
        };
        if args.instant_repair {
            let cause = "--instant-repair needs mirrored concealment, which the model encoder of --everyday lacks";
            return Err(Usage(cause.into()));
        }
        let controllers = controllers(&args.controller)?;
        let first = args.everyday.first_seed;
        let last = (first.checked_add(u64::from(count) - 1))
            .ok_or_else(|| Usage(format!("--first-seed leaves no room for {count} links")))?;
        let links = (first..=last).map(Link::draw).map(|link| {
            (link.lasting(args.duration.unwrap_or(link.duration())))
                .map_err(|error| Usage(error.to_string()))
        });
        Ok(Self {
            links: links.collect::<Result<_, _>>()?,
            names: controllers.iter().map(spelling).collect(),
            controllers,
            repair,
            tradeoff: args.tradeoff,
            parity: match args.no_fec {
                true => Parity::Off,
                false => Parity::default(),
            },
        })
    }

    /// The flags that give `vtrate sim` the same settings, each after a space.
    pub(super) fn flags(&self) -> String {
        let mut flags = String::new();
        if self.repair != RepairName::Adaptive {
            flags += &format!(" --repair {}", spelling(&self.repair));
        }
        if self.tradeoff != TradeoffName::Balanced {
            flags += &format!(" --tradeoff {}", spelling(&self.tradeoff));
        }
        if self.parity == Parity::Off {
            flags += " --no-fec";
        }
        flags
    }

    /// Runs every controller on each link, on all cores, and returns what `keep` makes of each
    /// link's calls, in the links' order. After an error no further link starts.
    pub(super) fn run<T: Send>(
        &self,
        links: &[Link],
        keep: impl Fn(Link, Vec<Trial>) -> T + Sync,
    ) -> anyhow::Result<Vec<T>> {
        let progress = terminal::progress("simulating", Some(links.len() as u64));
        let next = AtomicUsize::new(0);
        let run_next = || {
            let index = next.fetch_add(1, Ordering::Relaxed);
            let link = *links.get(index)?;
            let trials = self.trials(link);
            if trials.is_err() {
                next.store(links.len(), Ordering::Relaxed);
            }
            progress.inc(1);
            Some((index, trials.map(|trials| keep(link, trials))))
        };
        let work = || std::iter::from_fn(&run_next).collect::<Vec<_>>();
        let cores = thread::available_parallelism().map_or(1, usize::from);
        let mut results: Vec<_> = thread::scope(|scope| {
            let workers: Vec<_> = (0..cores).map(|_| scope.spawn(work)).collect();
            (workers.into_iter().map(|worker| worker.join()))
                .flat_map(|done| done.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }

    fn trials(&self, link: Link) -> anyhow::Result<Vec<Trial>> {
        let trial = |controller: &ControllerName| {
            (link.run(|call| self.choose(call, *controller)))
                .with_context(|| format!("link {} under {}", link.seed(), spelling(controller)))
        };
        self.controllers.iter().map(trial).collect()
    }

    fn choose(&self, call: Simulation, controller: ControllerName) -> Simulation {
        let (tradeoff, parity) = (self.tradeoff.into(), self.parity);
        let call = (call.repair(self.repair.into()))
            .config(move |config| (config.tradeoff, config.parity) = (tradeoff, parity));
        with_controller(call, controller).expect("each controller was found in this build")
    }
}

fn controllers(named: &[ControllerName]) -> Result<Vec<ControllerName>, Usage> {
    for (index, name) in named.iter().enumerate() {
        with_controller(Scenario::default().simulate(), *name)?;
        if named[..index].contains(name) {
            let name = spelling(name);
            return Err(Usage(format!("--controller names {name} twice")));
        }
    }
    Ok(match named {
        [] if cfg!(feature = "peers") => vec![ControllerName::Ack, ControllerName::GoogCc],
        [] => vec![ControllerName::Ack, ControllerName::Tmmbr],
        _ => named.to_vec(),
    })
}

/// A choice as the command line spells it.
pub(super) fn spelling(choice: &impl ValueEnum) -> String {
    (choice.to_possible_value()).map_or_else(String::new, |value| value.get_name().to_owned())
}
