//! The rate that this end asks the peer for, by TMMBR or REMB.

use vtrate_control::tmmbr::{self, Arrival, Drain, Timing};
use vtrate_control::{RateLimits, Signal};
use vtrate_rtcp::{Limit, LimitRequest, Packet};
use vtrate_units::{Bitrate, Ssrc, TimeDelta, Timestamp, secs};

use crate::config::{Direction, Feature};
use crate::context::Context;
use crate::receive::feedback::Feedback;
use crate::rtp;

/// A REMB is never confirmed, so it is said again this often.
const REMB_REPEAT: TimeDelta = secs(1);

#[derive(Debug)]
pub(crate) struct RateRequests {
    pub(super) own: Ssrc,
    /// The app's. They also cap a peer that steers itself.
    limits: Option<RateLimits>,
    /// Without those, the app's own maximum does, unless that was left at its default.
    own_max: Option<Bitrate>,
    /// This end's sending limits, which stand in for those from the next stream on.
    pub(crate) default_limits: RateLimits,
    estimator: tmmbr::Receiver,
    /// What the estimator last found.
    estimate: Option<Bitrate>,
    asked: Option<Bitrate>,
    /// Whether that may wait for the next report.
    timing: Timing,
    tmmbr: LimitRequest,
    remb_due: Option<Timestamp>,
}

impl RateRequests {
    pub(super) fn new(own: Ssrc, limits: Option<RateLimits>, default_limits: RateLimits) -> Self {
        let max = default_limits.max();
        Self {
            own,
            limits,
            own_max: (max != RateLimits::default().max()).then_some(max),
            default_limits,
            estimator: tmmbr::Receiver::new(limits.unwrap_or(default_limits)),
            estimate: None,
            asked: None,
            timing: Timing::Early,
            tmmbr: LimitRequest::new(own),
            remb_due: None,
        }
    }

    /// For a new stream, of which nothing has been asked.
    pub(super) fn restart(&mut self) {
        *self = Self::new(self.own, self.limits, self.default_limits);
    }

    /// The peer's limit is held under this end's SSRC, so a new one has to ask again.
    pub(crate) fn rename(&mut self, own: Ssrc) {
        if std::mem::replace(&mut self.own, own) != own {
            self.forget_asked();
        }
    }

    /// The peer holds no limit of this end's any more.
    pub(crate) fn forget_asked(&mut self) {
        (self.tmmbr, self.remb_due, self.asked) = (LimitRequest::new(self.own), None, None);
    }

    pub(super) fn forget_estimate(&mut self) {
        self.estimator = tmmbr::Receiver::new(self.limits.unwrap_or(self.default_limits));
        self.estimate = None;
    }

    pub(super) fn set_limits(&mut self, limits: RateLimits) {
        self.limits = Some(limits);
        self.estimator.set_limits(limits);
    }

    pub(super) fn on_packet(
        &mut self,
        arrival: impl FnOnce() -> Arrival,
        feedback: &Feedback,
        cx: &Context,
    ) {
        if !peer_steers_itself(feedback, cx) {
            self.estimator.on_packet(arrival());
        }
    }

    /// Works out the rate for `stream`, and asks if it has changed.
    pub(super) fn update(
        &mut self,
        now: Timestamp,
        stream: Ssrc,
        direction: Direction,
        feedback: &Feedback,
        cx: &Context,
    ) {
        let mut timing = Timing::Early;
        let drain = cx.peer.map_or(Drain::Receiver, |_| Drain::Sender);
        let mut cap = self.limits.map(RateLimits::max);
        if peer_steers_itself(feedback, cx) {
            let peer_max = cx.peer.and_then(|peer| peer.max_rate);
            cap = cap.or(self
                .own_max
                .filter(|own| peer_max.is_none_or(|it| it > *own)));
            self.estimate = None;
        } else if let Some(request) = self.estimator.poll(now, cx.rtt.or_guess(), drain) {
            (self.estimate, timing) = (Some(request.rate), request.timing);
        }
        let lowest = self.estimate.into_iter().chain(cap).min();
        // A limit that was once set stays until a higher one replaces it.
        let rate = match lowest.or(self.asked.map(|_| RateLimits::HIGHEST)) {
            _ if !direction.receives() => Bitrate::ZERO,
            Some(rate) => rate,
            None => return,
        };
        let limit = Limit::new(stream, rate, cx.overhead.cost(rtp::HEADER, 0));
        if self.asked == Some(limit.rate) {
            return;
        } else if cx.has(Feature::Tmmbr) {
            self.tmmbr.set(now, limit);
        } else if cx.has(Feature::Remb) {
            self.remb_due = Some(now);
        } else {
            return;
        }
        (self.asked, self.timing) = (Some(limit.rate), timing);
    }

    pub(crate) fn on_tmmbn(&mut self, now: Timestamp, stream: Ssrc, limits: &[Limit]) {
        self.tmmbr.on_notification(now, stream, limits);
    }

    /// When a request needs a packet of its own. Any other is taken along by the next one.
    pub(super) fn due(&self) -> Option<Timestamp> {
        (self.tmmbr.due().or(self.remb_due)).filter(|_| self.timing == Timing::Early)
    }

    /// The request that is due, with its rate.
    pub(super) fn poll(
        &mut self,
        now: Timestamp,
        stream: Ssrc,
        cx: &Context,
    ) -> Option<(Packet, Bitrate)> {
        let rate = self.asked?;
        let packet = self.tmmbr.poll(now, cx.rtt.or_guess()).or_else(|| {
            *self.remb_due.as_mut().filter(|due| **due <= now)? = now + REMB_REPEAT;
            let (sender, streams) = (self.own, vec![stream]);
            Some(Packet::Remb {
                sender,
                rate,
                streams,
            })
        });
        Some((packet?, rate))
    }
}

/// Whether the peer finds its rate from per-packet feedback, so that requests are only limits.
fn peer_steers_itself(feedback: &Feedback, cx: &Context) -> bool {
    match cx.peer {
        Some(peer) => peer.signal == Signal::PacketFeedback && feedback.is_on(),
        None if cx.has(Feature::Tmmbr) => false,
        None => feedback.is_twcc() || (feedback.is_on() && cx.is_strangers_bundle()),
    }
}
