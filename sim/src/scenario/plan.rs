//! A scenario with its defaults filled in and its changes laid out in time, for one seed.

use std::collections::BTreeSet;
use std::sync::Arc;

use vtrate_units::{TimeDelta, Timestamp};

use super::{
    Call, CallPlan, Change, EncoderPlan, Flow, FlowPlan, ModelEncoder, Scenario, TcpPlan, Way,
};
use crate::error::Error;
use crate::link::{Capacity, Conditions, Schedule};
use crate::random::Random;
use crate::timeline::Timeline;

/// The most changes of loss and delay that are taken from a trace, its repeats included.
const MAX_TRACE_CHANGES: usize = 100_000;

#[derive(Clone, Debug)]
pub(crate) struct Plan {
    pub(crate) duration: TimeDelta,
    /// By [`Way`].
    pub(crate) links: [Schedule; 2],
    pub(crate) call: CallPlan,
    pub(crate) encoder: Timeline<EncoderPlan>,
    pub(crate) flows: Vec<FlowPlan>,
    /// One for each connection, with its way.
    pub(crate) tcp: Vec<(Way, TcpPlan)>,
}

impl Plan {
    /// The round trip of `flow` with empty queues, as it starts.
    pub(crate) fn rtt(&self, flow: &FlowPlan) -> TimeDelta {
        let one_way =
            |link: &Schedule| link.states.at(Timestamp::at(flow.start)).delay + flow.extra_delay;
        self.links.iter().map(one_way).sum()
    }

    /// How many calls send media this way.
    pub(crate) fn streams(&self, way: Way) -> usize {
        self.flows
            .iter()
            .filter(|flow| flow.direction.covers(way))
            .count()
    }
}

impl Call {
    /// The values, with the defaults moved out of the way of the limits that are set.
    pub(crate) fn plan(&self) -> CallPlan {
        let mut plan = self.values();
        let set = [self.min_rate, self.start_rate, self.max_rate]
            .into_iter()
            .flatten();
        plan.min_rate = self
            .min_rate
            .unwrap_or(set.clone().fold(plan.min_rate, Ord::min));
        plan.max_rate = self.max_rate.unwrap_or(set.fold(plan.max_rate, Ord::max));
        plan.start_rate = plan.start_rate.max(plan.min_rate).min(plan.max_rate);
        plan
    }
}

impl Scenario {
    pub(crate) fn call_plan(&self) -> CallPlan {
        self.call.plan()
    }

    pub(crate) fn plan(&self, random: &mut Random) -> Result<Plan, Error> {
        self.check()?;
        let shift = self.phase * random.uniform();
        let mut changes = self.trace_changes();
        changes.extend(self.change.iter().map(|change| Change {
            at: change.at + shift,
            until: change.until.map(|until| until + shift),
            ..change.clone()
        }));
        changes.sort_by_key(|change| change.at);
        let mut flows: Vec<_> = self.flow.iter().map(Flow::values).collect();
        if flows.is_empty() {
            flows.push(Flow::new().values());
        }
        let encoder = lay_out(
            &self.encoder,
            &changes,
            |change| &change.encoder,
            ModelEncoder::update,
        );
        Ok(Plan {
            duration: self.duration(),
            links: Way::BOTH.map(|way| self.schedule(way, &changes)),
            call: self.call.plan(),
            encoder: Timeline(
                encoder
                    .map(|(at, encoder)| (at, encoder.values()))
                    .collect(),
            ),
            flows,
            tcp: self.connections(),
        })
    }

    fn trace_changes(&self) -> Vec<Change> {
        let Some(trace) = self
            .trace
            .as_ref()
            .filter(|trace| !trace.conditions.is_empty())
        else {
            return Vec::new();
        };
        let starts = (0..).map(|round| trace.length * f64::from(round));
        let changes = starts.flat_map(|start| {
            trace.conditions.iter().map(move |(at, link)| Change {
                at: start + *at,
                link: link.clone(),
                return_link: Conditions {
                    delay: link.delay,
                    ..Conditions::new()
                },
                ..Change::default()
            })
        });
        changes
            .take_while(|change| change.at < self.duration())
            .take(MAX_TRACE_CHANGES)
            .collect()
    }

    fn schedule(&self, way: Way, changes: &[Change]) -> Schedule {
        let mut first = Conditions {
            delay: self.link.delay,
            ..Conditions::new()
        };
        let (own, pick): (_, fn(&Change) -> &Conditions) = match way {
            Way::Forward => (&self.link, |change| &change.link),
            Way::Return => (&self.return_link, |change| &change.return_link),
        };
        first.update(own);
        let states = lay_out(&first, changes, pick, Conditions::update);
        let states = Timeline(states.map(|(at, link)| (at, link.values())).collect());
        if let Some(trace) = self.trace.as_ref().filter(|_| way == Way::Forward) {
            let mean_rate = Some(trace.mean_rate(self.duration()));
            return Schedule {
                states,
                capacity: trace.capacity.clone(),
                mean_rate,
                duration: self.duration(),
            };
        }
        let mut capacity = Capacity::default();
        for (at, link) in &states.0 {
            capacity.set_rate(*at, link.rate);
        }
        Schedule {
            states,
            capacity: Arc::new(capacity),
            mean_rate: None,
            duration: self.duration(),
        }
    }

    fn connections(&self) -> Vec<(Way, TcpPlan)> {
        let mut connections = Vec::new();
        for tcp in self.tcp.iter().map(|tcp| tcp.values()) {
            for way in Way::BOTH
                .into_iter()
                .filter(|way| tcp.direction.covers(*way))
            {
                connections.extend(std::iter::repeat_n((way, tcp.clone()), tcp.count));
            }
        }
        connections
    }
}

/// The settings from each moment on at which one of the ordered `changes` begins or ends. Changes
/// that end lie on top of those that last, and later ones on top of earlier ones.
fn lay_out<T: Clone + 'static>(
    first: &T,
    changes: &[Change],
    pick: fn(&Change) -> &T,
    update: fn(&mut T, &T),
) -> impl Iterator<Item = (Timestamp, T)> {
    let edges = changes
        .iter()
        .flat_map(|change| [Some(change.at), change.until]);
    let moments: BTreeSet<_> = edges.flatten().chain([TimeDelta::ZERO]).collect();
    let (mut lasting, mut passing, mut coming) =
        (first.clone(), Vec::new(), changes.iter().peekable());
    moments.into_iter().map(move |moment| {
        while let Some(change) = coming.next_if(|change| change.at <= moment) {
            match change.until {
                Some(until) => passing.push((until, pick(change))),
                None => update(&mut lasting, pick(change)),
            }
        }
        passing.retain(|(until, _)| *until > moment);
        let mut settings = lasting.clone();
        passing
            .iter()
            .for_each(|(_, change)| update(&mut settings, change));
        (Timestamp::at(moment), settings)
    })
}
