//! The controller's decision, held within the app's and the peer's limits.

use vtrate_control::{
    Controller, Decision, Observation, PeerLimit, RateLimits, Reason, SenderState, Signal,
};
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis};

use crate::config::Config;
use crate::control::built_in;
use crate::event::Event;
use crate::outbox::Outbox;

/// The controller is asked at least this often while the app is capturing.
const UPDATE_INTERVAL: TimeDelta = millis(25);
/// Smaller moves of the target make no event.
const NOTABLE_CHANGE: f64 = 0.05;

/// What the video brings to a decision. The default is a call without any.
#[derive(Clone, Copy, Debug, Default)]
pub(in crate::send) struct Demand {
    pub(in crate::send) activity: Activity,
    pub(in crate::send) peer_limit: Option<Bitrate>,
    pub(in crate::send) frame_interval: TimeDelta,
    /// The packets that the peer takes in that time, if it has said.
    pub(in crate::send) most_packets: Option<usize>,
    pub(in crate::send) queued: DataSize,
    pub(in crate::send) queue_delay: TimeDelta,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::send) enum Activity {
    Running,
    /// The app has stopped capturing.
    Idle,
    /// Muted, on hold, or paused by the peer.
    #[default]
    Paused,
    /// By a circuit breaker.
    Stopped,
}

pub(crate) struct RateControl {
    controller: Box<dyn Controller>,
    limits: RateLimits,
    peer_limit: Option<Bitrate>,
    /// The bandwidth that the signalling names.
    peer_bandwidth: Option<Bitrate>,
    decision: Decision,
    next_update: Timestamp,
    /// What the app was last told.
    told: Option<(Bitrate, Reason)>,
}

impl RateControl {
    pub(super) fn new(now: Timestamp, config: &Config) -> Self {
        let mut rate = Self {
            controller: built_in(config),
            limits: config.limits,
            peer_limit: None,
            peer_bandwidth: None,
            decision: Decision::new(config.limits.start(), Reason::Starting),
            next_update: now,
            told: None,
        };
        rate.set_peer_bandwidth(now, config.negotiated.and_then(|terms| terms.peer_max_rate));
        rate
    }

    /// Installs another controller, and tells it the limits in force.
    pub(crate) fn replace(&mut self, now: Timestamp, controller: Box<dyn Controller>) {
        self.controller = controller;
        self.set_limits(now, self.limits);
        let named = self.peer_bandwidth.take();
        self.set_peer_bandwidth(now, named);
        if let Some(rate) = self.peer_limit {
            self.observe(now, &Observation::PeerLimit(Some(PeerLimit::new(rate))));
        }
    }

    pub(crate) fn set_limits(&mut self, now: Timestamp, limits: RateLimits) {
        self.limits = limits;
        self.observe(now, &Observation::Limits(limits));
    }

    pub(crate) fn set_peer_bandwidth(&mut self, now: Timestamp, named: Option<Bitrate>) {
        if std::mem::replace(&mut self.peer_bandwidth, named) != named {
            self.observe(now, &Observation::PeerBandwidth(named));
        }
    }

    pub(crate) fn observe(&mut self, now: Timestamp, observation: &Observation<'_>) {
        self.controller.observe(now, observation);
    }

    pub(crate) fn signal(&self) -> Signal {
        self.controller.signal()
    }

    pub(crate) fn limits(&self) -> RateLimits {
        self.limits
    }

    pub(crate) fn peer_limit(&self) -> Option<Bitrate> {
        self.peer_limit
    }

    pub(crate) fn decision(&self) -> &Decision {
        &self.decision
    }

    pub(crate) fn next_update(&self) -> Timestamp {
        self.next_update
    }

    pub(super) fn decide(
        &mut self,
        now: Timestamp,
        state: &SenderState,
        demand: Demand,
        events: &mut Outbox,
    ) {
        self.follow_peer(now, demand.peer_limit, events);
        let (mut decision, paused) = (
            self.controller.decide(now, state),
            demand.activity == Activity::Paused,
        );
        let own = (self.limits.max(), Reason::MaxRate);
        let (ceiling, why) = match self.peer_limit.map(|limit| limit + state.audio_rate) {
            Some(peer) if peer < own.0 && !paused => (peer, Reason::PeerLimit),
            _ => own,
        };
        if decision.target > ceiling {
            decision.pacing = decision.pacing * (ceiling / decision.target);
            (decision.target, decision.reason) = (ceiling, why);
        }
        decision.padding = decision.padding.min(ceiling);
        decision.min_packets =
            (decision.min_packets).min(demand.most_packets.unwrap_or(usize::MAX));
        match demand.activity {
            Activity::Paused => decision.reason = Reason::Paused,
            Activity::Stopped => decision.reason = Reason::Stopped,
            Activity::Running | Activity::Idle => {}
        }
        (self.decision, self.next_update) = (decision, now + UPDATE_INTERVAL);

        let Decision { target, reason, .. } = decision;
        let similar = |rate: Bitrate| target.max(rate) - target.min(rate) <= rate * NOTABLE_CHANGE;
        if (self.told).is_none_or(|(rate, why)| why != reason || !similar(rate)) {
            tracing::debug!(%target, %reason, "the send rate has changed");
            self.told = Some((target, reason));
            events.push(Event::RateChanged { target, reason });
        }
    }

    /// Tells the controller and the app if the peer's limit has changed.
    fn follow_peer(&mut self, now: Timestamp, limit: Option<Bitrate>, events: &mut Outbox) {
        if std::mem::replace(&mut self.peer_limit, limit) != limit {
            tracing::debug!(?limit, "the peer's limit has changed");
            self.observe(now, &Observation::PeerLimit(limit.map(PeerLimit::new)));
            if let Some(limit) = limit {
                events.push(Event::PeerLimit(limit));
            }
        }
    }
}
