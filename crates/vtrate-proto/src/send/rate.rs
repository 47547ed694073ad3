//! The controller's decision, held within the app's and the peer's limits.

use vtrate_rtcp::BoundingSet;
use vtrate_units::{Bitrate, Ssrc, TimeDelta, Timestamp, millis, secs};

use crate::context::Context;
use crate::control::{Controller, Decision, Observation, PeerLimit, Reason, SenderState, built_in};
use crate::{Config, Event, RateLimits, rtp};

/// The controller is asked at least this often while the app is capturing.
const TICK: TimeDelta = millis(25);
/// Smaller moves of the target make no event.
const NOTABLE_CHANGE: f64 = 0.05;

pub(crate) struct Rate {
    pub(crate) controller: Box<dyn Controller>,
    pub(crate) requests: BoundingSet,
    /// The latest REMB, and when it came.
    remb: Option<(Bitrate, Timestamp)>,
    pub(super) peer_limit: Option<Bitrate>,
    pub(super) decision: Decision,
    pub(super) next_tick: Timestamp,
    told: Option<(Bitrate, Reason)>,
}

impl Rate {
    pub(super) fn new(now: Timestamp, config: &Config, video: Ssrc) -> Self {
        Self {
            controller: built_in(config),
            requests: BoundingSet::new(video),
            remb: None,
            peer_limit: None,
            decision: Decision::new(config.limits.start(), Reason::Starting),
            next_tick: now,
            told: None,
        }
    }

    /// Installs another controller, and tells it the limits in force.
    pub(crate) fn replace(
        &mut self,
        now: Timestamp,
        controller: Box<dyn Controller>,
        limits: RateLimits,
    ) {
        self.controller = controller;
        self.controller.observe(now, &Observation::Limits(limits));
        if let Some(rate) = self.peer_limit {
            (self.controller).observe(now, &Observation::PeerLimit(Some(PeerLimit::new(rate))));
        }
    }

    pub(crate) fn target(&self) -> Bitrate {
        self.decision.target
    }

    pub(crate) fn on_remb(&mut self, now: Timestamp, rate: Bitrate) {
        self.remb = Some((rate, now));
    }

    /// Lifts the limits of a peer that has left or restarted.
    pub(crate) fn forget(&mut self, peer: Ssrc) {
        self.requests.on_bye(peer);
        self.remb = None;
    }

    /// Tells the controller and the app if the peer's limit has changed.
    fn follow_peer(&mut self, now: Timestamp, cx: &mut Context) {
        self.requests.expire(now);
        (self.remb).take_if(|(_, heard)| now - *heard >= BoundingSet::OWNER_TIMEOUT);
        let overhead = cx.config.overhead.cost(rtp::HEADER, 0);
        // The packet rate is that of the limit itself, so that the result does not follow our own.
        let full_packets = |rate: Bitrate| rate * secs(1) / (cx.config.max_packet + overhead);
        let frames = cx.config.video.frame_rate.per_second();
        let tmmbr = (self.requests.ceiling(0.0, overhead)).and_then(|rate| {
            self.requests
                .ceiling(full_packets(rate) + frames / 2.0, overhead)
        });
        let limit = tmmbr
            .into_iter()
            .chain(self.remb.map(|(rate, _)| rate))
            .min();
        if std::mem::replace(&mut self.peer_limit, limit) != limit {
            tracing::debug!(?limit, "the peer's limit has changed");
            let observation = Observation::PeerLimit(limit.map(PeerLimit::new));
            self.controller.observe(now, &observation);
            if let Some(limit) = limit {
                cx.events.push(Event::PeerLimit(limit));
            }
        }
    }

    pub(super) fn is_paused(&self, cx: &Context) -> bool {
        !cx.config.video.direction.sends() || self.peer_limit == Some(Bitrate::ZERO)
    }

    pub(super) fn decide(&mut self, now: Timestamp, state: &SenderState, cx: &mut Context) {
        self.follow_peer(now, cx);
        let mut decision = self.controller.decide(now, state);
        let own = (cx.config.limits.max(), Reason::MaxRate);
        let (ceiling, why) = match self.peer_limit.map(|limit| limit + state.audio_rate) {
            Some(peer) if peer < own.0 && !self.is_paused(cx) => (peer, Reason::PeerLimit),
            _ => own,
        };
        if decision.target > ceiling {
            decision.pacing = decision.pacing * (ceiling / decision.target);
            (decision.target, decision.reason) = (ceiling, why);
        }
        decision.padding = decision.padding.min(ceiling);
        if self.is_paused(cx) {
            decision.reason = Reason::Paused;
        }
        (self.decision, self.next_tick) = (decision, now + TICK);

        let Decision { target, reason, .. } = decision;
        let similar = |rate: Bitrate| target.max(rate) - target.min(rate) <= rate * NOTABLE_CHANGE;
        if (self.told).is_none_or(|(rate, why)| why != reason || !similar(rate)) {
            tracing::debug!(%target, %reason, "the send rate has changed");
            self.told = Some((target, reason));
            cx.events.push(Event::RateChanged { target, reason });
        }
    }
}
