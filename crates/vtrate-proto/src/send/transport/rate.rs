//! The controller's decision, held within the app's and the peer's limits.

use vtrate_control::{
    Controller, Decision, Observation, PeerLimit, RateLimits, Reason, SenderState, Signal,
};
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis};

use super::video_cap::VideoCap;
use crate::config::{Config, Negotiated};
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
    video_cap: VideoCap,
    /// The limits and the bandwidth as the controller knows them, within that cap.
    passed_on: (RateLimits, Option<Bitrate>),
    /// The most for video, if the audio has a say in that.
    pub(in crate::send) left_by_audio: Option<Bitrate>,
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
            video_cap: VideoCap::default(),
            passed_on: (config.limits, None),
            left_by_audio: None,
            decision: Decision::new(config.limits.start(), Reason::Starting),
            next_update: now,
            told: None,
        };
        config.negotiated.inspect(|terms| rate.follow(now, terms));
        rate
    }

    /// Installs another controller, and tells it the limits in force.
    pub(crate) fn replace(&mut self, now: Timestamp, controller: Box<dyn Controller>) {
        self.controller = controller;
        self.passed_on.1 = None;
        self.set_limits(now, self.limits);
        if let Some(rate) = self.peer_limit {
            self.observe(now, &Observation::PeerLimit(Some(PeerLimit::new(rate))));
        }
    }

    pub(crate) fn set_limits(&mut self, now: Timestamp, limits: RateLimits) {
        self.limits = limits;
        self.pass_on_limits(now);
        self.pass_on_changes(now);
    }

    /// Takes the bandwidths that the signalling names.
    pub(in crate::send) fn follow(&mut self, now: Timestamp, terms: &Negotiated) {
        self.peer_bandwidth = terms.peer_max_rate;
        self.video_cap.follow(terms);
        self.pass_on_changes(now);
    }

    fn capped_limits(&self) -> RateLimits {
        (self.video_cap.with_audio()).map_or(self.limits, |cap| self.limits.capped(cap))
    }

    fn pass_on_limits(&mut self, now: Timestamp) {
        self.passed_on.0 = self.capped_limits();
        self.observe(now, &Observation::Limits(self.passed_on.0));
    }

    fn pass_on_changes(&mut self, now: Timestamp) {
        if self.passed_on.0 != self.capped_limits() {
            self.pass_on_limits(now);
        }
        let named = (self
            .peer_bandwidth
            .into_iter()
            .chain(self.video_cap.named_with_audio()))
        .min();
        if std::mem::replace(&mut self.passed_on.1, named) != named {
            self.observe(now, &Observation::PeerBandwidth(named));
        }
    }

    /// The most for video with its repairs, whatever the controller decides.
    pub(in crate::send) fn most_for_video(&self) -> Bitrate {
        (self.video_cap()).min(self.left_by_audio.unwrap_or(Bitrate::MAX))
    }

    /// The same by the signalling alone.
    pub(super) fn video_cap(&self) -> Bitrate {
        self.video_cap.video.unwrap_or(Bitrate::MAX)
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
        if self.video_cap.video.is_some() {
            self.video_cap.follow_audio(now, state.audio_rate);
            self.pass_on_changes(now);
        }
        let (mut decision, paused) = (
            self.controller.decide(now, state),
            demand.activity == Activity::Paused,
        );
        // The audio then decides when the video stops. With none, no report could raise the rate again.
        if self.left_by_audio.is_some() {
            decision.target = decision.target.max(state.audio_rate + RateLimits::LOWEST);
            decision.pacing = decision.pacing.max(decision.target);
        }
        let (mut ceiling, mut why) = (self.limits.max(), Reason::MaxRate);
        for (video, reason) in [
            (self.video_cap.video, Reason::MaxRate),
            (self.peer_limit, Reason::PeerLimit),
            (self.left_by_audio, Reason::AudioFirst),
        ] {
            if let Some(all) = video.map(|video| video + state.audio_rate)
                && all < ceiling
                && !paused
            {
                (ceiling, why) = (all, reason);
            }
        }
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
