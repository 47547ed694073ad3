//! Whole calls in virtual time. Each test tells one story and bounds its result from both sides.

mod audio;
mod batching;
mod ecn;
mod faults;
mod instant;
mod mirror;
mod out_of_range;
mod parity;
mod phones;
mod playout;
mod rate;
#[cfg(feature = "peers")]
mod rate_everyday;
mod rate_faults;
#[cfg(feature = "peers")]
mod rate_peers;
mod rate_sharing;
mod rate_signals;
mod recovery;
mod repair;
mod simulator;
mod slices;
mod soak;
mod tmmbr;

use std::path::PathBuf;

use vtrate_sim::{Outcome, Scenario, Simulation, run_all};
use vtrate_units::{Bitrate, Share, TimeDelta};

/// What a story needs, in one import.
#[allow(unused_imports, reason = "no file needs all of it")]
mod prelude {
    pub(crate) use vtrate_media::{Codec, Video};
    pub(crate) use vtrate_proto::Repair;
    pub(crate) use vtrate_proto::control::{ControllerKind, Reason};
    pub(crate) use vtrate_sim::*;
    pub(crate) use vtrate_units::*;

    pub(crate) use crate::{
        Seeds, ShortStory, Story, built_in, data, fair_share, goodput, loss, no_parity, queue_p95,
    };
}

fn built_in(name: &str) -> Scenario {
    Scenario::load(name).unwrap()
}

fn goodput(call: &Outcome) -> Bitrate {
    call.summary.shown_goodput
}

fn loss(call: &Outcome) -> Share {
    Share::of(call.summary.packets.lost, call.summary.packets.sent)
}

fn queue_p95(call: &Outcome) -> TimeDelta {
    call.summary.queue_delay.p95
}

fn fair_share(call: &Outcome) -> f64 {
    call.summary.tcp.as_ref().unwrap().media_fair_share
}

fn no_parity(config: &mut vtrate_proto::Config) {
    config.parity = vtrate_proto::Parity::Off;
}

/// A file among the public clips and traces that `VTRATE_DATA` points at.
fn data(name: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("VTRATE_DATA").expect("VTRATE_DATA is set")).join(name)
}

/// Runs a [`Scenario`] or a [`Simulation`].
trait Story: Into<Simulation> {
    #[track_caller]
    fn once(self) -> Outcome {
        self.into().run().unwrap()
    }

    /// Runs the seeds from 1 to `count`.
    #[track_caller]
    fn seeds(self, count: u64) -> Seeds {
        let simulation = self.into();
        let seeded: Vec<_> = (1..=count)
            .map(|seed| simulation.clone().seed(seed))
            .collect();
        Seeds(run_all(&seeded, |_, call| call).unwrap())
    }
}

impl<T: Into<Simulation>> Story for T {}

trait ShortStory {
    /// Runs for `duration` with seed 1 and default endpoints.
    fn run(self, duration: TimeDelta) -> Outcome;
}

impl ShortStory for Scenario {
    #[track_caller]
    fn run(self, duration: TimeDelta) -> Outcome {
        self.lasting(duration).once()
    }
}

/// One call under several seeds.
struct Seeds(Vec<Outcome>);

impl Seeds {
    fn median<T: Figure>(&self, figure: impl Fn(&Outcome) -> T) -> T {
        let values = self.sorted(figure);
        values[(values.len() - 1) / 2].halfway_to(values[values.len() / 2])
    }

    fn min<T: Figure>(&self, figure: impl Fn(&Outcome) -> T) -> T {
        self.sorted(figure)[0]
    }

    fn max<T: Figure>(&self, figure: impl Fn(&Outcome) -> T) -> T {
        self.sorted(figure)[self.0.len() - 1]
    }

    fn sorted<T: Figure>(&self, figure: impl Fn(&Outcome) -> T) -> Vec<T> {
        let mut values: Vec<_> = self.0.iter().map(figure).collect();
        values.sort_by(|a, b| a.partial_cmp(b).expect("a figure is a number"));
        values
    }
}

/// What a median can be taken of.
trait Figure: Copy + PartialOrd {
    fn halfway_to(self, larger: Self) -> Self;
}

macro_rules! figures {
    ($($kind:ty: |$a:ident, $b:ident| $halfway:expr;)*) => {$(
        impl Figure for $kind {
            fn halfway_to(self, $b: Self) -> Self {
                let $a = self;
                $halfway
            }
        }
    )*};
}

figures! {
    f64: |a, b| a.midpoint(b);
    u64: |a, b| a.midpoint(b);
    Share: |a, b| Share::new(a.get().midpoint(b.get()));
    Bitrate: |a, b| a + (b - a) / 2.0;
    TimeDelta: |a, b| a + (b - a) / 2.0;
}
