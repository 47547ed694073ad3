//! What the receiver asks of the sender: a rate, resends and keyframes.

use vtrate_control::tmmbr::{Drain, Receiver as Requester};
use vtrate_rtcp::{Limit, LimitRequest, Packet};
use vtrate_units::{Bitrate, Ssrc, TimeDelta, Timestamp, millis, secs};

use super::Receiver;
use super::release::Prospect;
use crate::announce::Resends;
use crate::context::Context;
use crate::control::Signal;
use crate::{Config, Event, Feature, RateLimits, Repair, rtp};

/// Beyond a round trip, a keyframe needs this long to be made and to begin arriving.
const KEYFRAME_WAIT: TimeDelta = millis(200);
/// A REMB is never confirmed, so it is said again this often.
const REMB_REPEAT: TimeDelta = secs(1);

#[derive(Debug)]
pub(super) struct Requests {
    pub(super) own: Ssrc,
    pub(super) requester: Requester,
    /// What the requester last found.
    estimate: Option<Bitrate>,
    pub(super) asked: Option<Bitrate>,
    tmmbr: LimitRequest,
    remb_due: Option<Timestamp>,
    keyframe_asked: Option<Timestamp>,
    fir_number: u8,
}

impl Requests {
    pub(super) fn new(own: Ssrc, config: &Config) -> Self {
        Self {
            own,
            requester: Requester::new(config.receive_limits.unwrap_or(config.limits)),
            estimate: None,
            asked: None,
            tmmbr: LimitRequest::new(own),
            remb_due: None,
            keyframe_asked: None,
            fir_number: 0,
        }
    }

    pub(super) fn forget_estimate(&mut self, config: &Config) {
        (self.requester, self.estimate) = (Self::new(self.own, config).requester, None);
    }
}

impl Receiver {
    /// Whether the peer resends without being asked.
    fn peer_reads_acks(&self, cx: &Context) -> bool {
        let resends = cx.peer.map(|peer| peer.resends);
        self.feedback.is_on()
            && matches!(
                resends,
                Some(Resends::Unacknowledged | Resends::UnacknowledgedKeyframes)
            )
    }

    fn sends_nacks(&self, cx: &Context) -> bool {
        cx.has(Feature::Nack)
            && cx.config.repair != Repair::None
            && cx.peer.is_none_or(|peer| peer.resends != Resends::Never)
            && !self.peer_reads_acks(cx)
    }

    pub(super) fn prospect(&self, cx: &Context) -> Prospect {
        match cx.peer.map(|peer| peer.resends) {
            Some(Resends::UnacknowledgedKeyframes) if self.feedback.is_on() => Prospect::Keyframes,
            _ if self.peer_reads_acks(cx) => Prospect::Good,
            _ if !self.sends_nacks(cx) => Prospect::None,
            None if self.stats.repaired == 0 => Prospect::Doubtful,
            _ => Prospect::Good,
        }
    }

    /// Whether the peer finds its rate from per-packet feedback, so that requests are only limits.
    pub(super) fn peer_steers_itself(&self, cx: &Context) -> bool {
        match cx.peer {
            Some(peer) => peer.signal == Signal::PacketFeedback && self.feedback.is_on(),
            None => self.feedback.is_transport_cc() && !cx.has(Feature::Tmmbr),
        }
    }

    /// Works out the rate to ask for, and asks if it has changed.
    pub(crate) fn request_rate(&mut self, now: Timestamp, cx: &mut Context) {
        let Some(stream) = self.video.source.as_ref().map(|source| source.ssrc) else {
            return;
        };
        let steers_itself = self.peer_steers_itself(cx);
        let requests = &mut self.requests;
        if steers_itself {
            requests.estimate = None;
        } else {
            let drain = if cx.peer.is_some() {
                Drain::Sender
            } else {
                Drain::Receiver
            };
            let found = requests.requester.poll(now, cx.rtt.or_guess(), drain);
            requests.estimate = found.or(requests.estimate);
        }
        let ceiling = cx.config.receive_limits.map(RateLimits::max);
        // A limit that was once set stays until a higher one replaces it.
        let lifted = requests.asked.map(|_| RateLimits::HIGHEST);
        let rate = match requests
            .estimate
            .into_iter()
            .chain(ceiling)
            .min()
            .or(lifted)
        {
            _ if !cx.config.video.direction.receives() => Bitrate::ZERO,
            Some(rate) => rate,
            None => return,
        };
        let limit = Limit::new(stream, rate, cx.config.overhead.cost(rtp::HEADER, 0));
        if requests.asked == Some(limit.rate) {
            return;
        } else if cx.has(Feature::Tmmbr) {
            requests.tmmbr.set(now, limit);
        } else if cx.has(Feature::Remb) {
            requests.remb_due = Some(now);
        } else {
            return;
        }
        requests.asked = Some(limit.rate);
    }

    pub(crate) fn on_tmmbn(&mut self, now: Timestamp, stream: Ssrc, limits: &[Limit]) {
        self.requests.tmmbr.on_notification(now, stream, limits);
    }

    fn keyframe_due(&self, cx: &Context) -> Option<Timestamp> {
        let can_ask = cx.has(Feature::Pli) || cx.has(Feature::Fir);
        let wanted = self.buffer.wants_keyframe().filter(|_| can_ask)?;
        let again = (self.requests.keyframe_asked).map(|at| at + cx.rtt.or_guess() + KEYFRAME_WAIT);
        Some(again.map_or(wanted, |again| again.max(wanted)))
    }

    /// When there is next something to ask for.
    pub(crate) fn requests_due(&self, cx: &Context) -> Option<Timestamp> {
        self.video
            .source
            .as_ref()
            .filter(|source| !source.has_left())?;
        let rate = self.requests.tmmbr.due().or(self.requests.remb_due);
        if !cx.config.video.direction.receives() {
            return rate;
        }
        let nack = (self.buffer.assembly.gaps.nack_due()).filter(|_| self.sends_nacks(cx));
        [rate, nack, self.keyframe_due(cx)]
            .into_iter()
            .flatten()
            .min()
    }

    /// The requests to send now.
    pub(crate) fn take_requests(&mut self, now: Timestamp, cx: &mut Context) -> Vec<Packet> {
        let mut packets = Vec::new();
        let is_due = |due: Option<Timestamp>| due.is_some_and(|due| due <= now);
        let Some(source) = self
            .video
            .source
            .as_ref()
            .filter(|_| is_due(self.requests_due(cx)))
        else {
            return packets;
        };
        let (sender, media) = (self.requests.own, source.ssrc);
        packets.extend(self.requests.tmmbr.poll(now, cx.rtt.or_guess()));
        if let Some(rate) = self
            .requests
            .asked
            .filter(|_| is_due(self.requests.remb_due))
        {
            self.requests.remb_due = Some(now + REMB_REPEAT);
            let streams = vec![media];
            packets.push(Packet::Remb {
                sender,
                rate,
                streams,
            });
        }
        // A request that was replaced before it could leave is not told.
        if let Some(rate) = self.requests.asked.filter(|_| !packets.is_empty())
            && self.stats.requested.replace(rate) != Some(rate)
        {
            tracing::debug!(%rate, "asking the peer for a rate");
            cx.events.push(Event::RateRequested(rate));
        }
        if !cx.config.video.direction.receives() {
            return packets;
        }
        if self.sends_nacks(cx) {
            let lost = self.buffer.take_nacks(now, cx);
            packets.extend((!lost.is_empty()).then_some(Packet::Nack {
                sender,
                media,
                lost,
            }));
        }
        if is_due(self.keyframe_due(cx)) {
            packets.push(self.keyframe_request(now, media, cx));
        }
        packets
    }

    fn keyframe_request(&mut self, now: Timestamp, media: Ssrc, cx: &Context) -> Packet {
        let (requests, wanted) = (&mut self.requests, self.buffer.wants_keyframe());
        self.stats.keyframe_requests += 1;
        // A repeat keeps its number (RFC 5104 section 4.3.1.1).
        if requests.keyframe_asked.replace(now) < wanted {
            requests.fir_number = requests.fir_number.wrapping_add(1);
        }
        let sender = requests.own;
        if cx.has(Feature::Pli) {
            return Packet::Pli { sender, media };
        }
        let requests = vec![(media, requests.fir_number)];
        Packet::Fir { sender, requests }
    }
}
