//! Calls in virtual time.

mod clock;
mod devices;
mod end;
mod model;
mod parallel;
mod simulation;

use std::fmt;

use vtrate_media::Picture;
use vtrate_proto::{Config, Endpoint, Event, Transmit};
use vtrate_units::{FrameRate, TimeDelta, Timestamp, secs};

use self::end::{End, Shutter, World};
pub use self::parallel::run_all;
pub use self::simulation::Simulation;
use crate::error::Mistake;
use crate::random::Random;
use crate::scenario::{FlowPlan, Plan, Way};
use crate::{Error, Outcome, Testbed};

/// The links and endpoints go on for this long after the last capture, so that it can arrive.
const TAIL: TimeDelta = secs(1);
/// This many rounds in one microsecond mean that an endpoint's timer is stuck.
const MAX_ROUNDS: u32 = 100_000;

/// Watches a run. An end is named by its flow and the link that it sends on; `()` watches nothing.
#[allow(unused_variables, reason = "the names are the documentation")]
pub trait Observer {
    /// An end is about to send a packet. On `false` it vanishes, and the link never counts it.
    fn sends(&mut self, now: Timestamp, flow: usize, way: Way, packet: &Transmit) -> bool {
        true
    }

    /// A packet came out of a link.
    fn arrived(&mut self, now: Timestamp, packet: &crate::Datagram) {}

    /// An end's endpoint gave an event.
    fn event(&mut self, now: Timestamp, flow: usize, way: Way, event: &Event) {}

    /// An end's camera took a real picture.
    fn captured(&mut self, now: Timestamp, flow: usize, way: Way, picture: &Picture) {}

    /// A real picture that came this `way` was put on the screen.
    fn shown(&mut self, now: Timestamp, flow: usize, way: Way, picture: &Picture) {}
}

impl Observer for () {}

/// A simulation under way.
///
/// An end is named by its flow and the link that it sends on: `(0, Way::Forward)` is the first
/// call's sender. Naming a flow that the scenario lacks panics.
pub struct Run {
    simulation: Simulation,
    config: Config,
    plan: Plan,
    testbed: Testbed,
    random: Random,
    /// By flow, then by [`Way`].
    calls: Vec<[End; 2]>,
    now: Timestamp,
}

impl Run {
    fn new(simulation: Simulation) -> Result<Self, Error> {
        let config = simulation.endpoint_config()?;
        let (plan, mut testbed, mut random) = simulation.prepare()?;
        if simulation.reads_stdin() && plan.streams(Way::Forward) + plan.streams(Way::Return) > 1 {
            let mistake =
                Mistake::new("several streams cannot share the video on stdin; name a file");
            return Err(mistake.in_file(simulation.scenario().name()));
        }
        let mut calls = Vec::new();
        for (flow, life) in plan.flows.iter().enumerate() {
            let mut end = |way| {
                End::new(
                    &simulation,
                    &config,
                    (flow, way),
                    (life.clone(), plan.rtt(life)),
                    random.fork(),
                )
            };
            let ends = [end(Way::Forward)?, end(Way::Return)?];
            for (way, end) in Way::BOTH.into_iter().zip(&ends) {
                if let (Some(log), Some(rate)) = (testbed.stream(flow, way), end.frame_rate()) {
                    log.set_frame_rate(rate);
                }
            }
            calls.push(ends);
        }
        Ok(Self {
            simulation,
            config,
            plan,
            testbed,
            random,
            calls,
            now: Timestamp::ZERO,
        })
    }

    /// How far the run has come.
    pub fn elapsed(&self) -> TimeDelta {
        self.now.since_origin()
    }

    /// When the cameras stop: at the scenario's end, or earlier if a piped video ran out.
    pub fn duration(&self) -> TimeDelta {
        self.plan.duration
    }

    /// Whether the last capture has had its time to arrive.
    pub fn is_over(&self) -> bool {
        self.elapsed() >= self.plan.duration + TAIL
    }

    /// The link that the first stream of flow 0 goes over.
    pub fn first_way(&self) -> Way {
        let forward = self.plan.flows[0].direction.covers(Way::Forward);
        if forward { Way::Forward } else { Way::Return }
    }

    /// The frame rate of the cameras.
    pub fn frame_rate(&self) -> FrameRate {
        let mut rates = self.calls.iter().flatten().filter_map(End::frame_rate);
        rates.next().unwrap_or(self.config.video.frame_rate)
    }

    /// Runs until `time` after the scenario's start, or to its end.
    pub fn run_until(&mut self, time: TimeDelta, observer: &mut dyn Observer) -> Result<(), Error> {
        let mut rounds = 0;
        loop {
            let limit = Timestamp::at(time.min(self.plan.duration + TAIL));
            let ends = self.calls.iter().flatten().map(|end| end.wakes);
            let next = ends.fold(self.testbed.next_timeout(), Ord::min);
            if next > limit {
                self.now = self.now.max(limit);
                return Ok(());
            }
            rounds = if next > self.now { 0 } else { rounds + 1 };
            if rounds > MAX_ROUNDS {
                return Err(Error::Stalled(self.elapsed()));
            }
            self.now = self.now.max(next);
            self.step(observer)?;
        }
    }

    /// Lends out an endpoint with the time on its own clock. What it then has to send leaves when
    /// the run goes on.
    pub fn with_endpoint<T>(
        &mut self,
        flow: usize,
        way: Way,
        act: impl FnOnce(&mut Endpoint, Timestamp) -> T,
    ) -> T {
        let end = &mut self.calls[flow][way as usize];
        if end.is_up(self.now) {
            end.wakes = self.now;
        }
        act(&mut end.endpoint, end.clock.read(self.now))
    }

    /// Replaces an end with a new one, as when its program crashes and is started again.
    pub fn restart(&mut self, flow: usize, way: Way) -> Result<(), Error> {
        let life = &self.plan.flows[flow];
        let life = FlowPlan {
            start: life.start.max(self.elapsed()),
            ..life.clone()
        };
        let rtt = self.plan.rtt(&life);
        let end = End::new(
            &self.simulation,
            &self.config,
            (flow, way),
            (life, rtt),
            self.random.fork(),
        )?;
        self.calls[flow][way as usize] = end;
        Ok(())
    }

    /// Runs to the end and works out the figures.
    pub fn finish(mut self, observer: &mut dyn Observer) -> Result<Outcome, Error> {
        self.run_until(TimeDelta::MAX, observer)?;
        Ok(self.stop())
    }

    /// Works out the figures of the run so far.
    pub fn stop(mut self) -> Outcome {
        for (flow, ends) in self.calls.iter().enumerate() {
            Way::BOTH
                .into_iter()
                .for_each(|way| sample(&mut self.testbed, self.now, (flow, way), ends));
        }
        self.testbed.finish(self.now)
    }

    fn step(&mut self, observer: &mut dyn Observer) -> Result<(), Error> {
        let now = self.now;
        let mut world = World {
            now,
            plan: &self.plan,
            testbed: &mut self.testbed,
            observer,
        };
        while let Some(packet) = world.testbed.poll(now) {
            world.observer.arrived(now, &packet);
            self.calls[packet.flow][packet.way.opposite() as usize].receive(&mut world, packet);
        }
        let mut out_of_pictures = false;
        for (flow, ends) in self.calls.iter_mut().enumerate() {
            for way in Way::BOTH {
                if ends[way as usize].wakes <= now {
                    match ends[way as usize].wake(&mut world)? {
                        Shutter::Idle => {}
                        Shutter::Fired => sample(world.testbed, now, (flow, way), ends),
                        Shutter::OutOfPictures => out_of_pictures = true,
                    }
                }
            }
        }
        if out_of_pictures {
            self.plan.duration = now.since_origin();
            self.testbed.cut_short(now);
        }
        Ok(())
    }
}

fn sample(testbed: &mut Testbed, now: Timestamp, (flow, way): (usize, Way), ends: &[End; 2]) {
    if let Some(log) = testbed.stream(flow, way) {
        let [sender, viewer] = [way, way.opposite()].map(|way| ends[way as usize].stats());
        log.sample(now, &sender, &viewer);
    }
}

impl fmt::Debug for Run {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Run({:?} at {})", self.simulation, self.elapsed())
    }
}
