//! Follows the peer's requests, with an undershoot after each drop.

use vtrate_undershoot::{Delays, EarlyExits, Evidence, Governor, Phase, RateDrop, ReportTimes};
use vtrate_units::{Bitrate, TimeDelta, Timestamp, millis, secs};

use super::DETECTION;
use crate::send_log::Progress;
use crate::{Decision, MinDelay, RateLimits, Reason, ReceiverReport, SenderState};

/// Stands in for the round trip until one is measured.
const USUAL_RTT: TimeDelta = millis(100);
/// A round trip this near its base ends an undershoot.
const DRAINED: TimeDelta = millis(10);
/// How fast the base round trip rises, so that a longer route is accepted in the end.
const BASE_CREEP: f64 = 0.005;
/// A peer that reports more often than this can ask in time. Phones report every few seconds.
const OFTEN: TimeDelta = secs(1);

/// What the sender does with a request for less.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AfterDrop {
    Undershoot,
    Follow,
}

/// The sender when a request comes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Before {
    pub(super) target: Bitrate,
    /// What it has really sent of late.
    pub(super) sending: Bitrate,
}

#[derive(Clone, Debug)]
pub(super) struct Requests {
    limits: RateLimits,
    after_drop: AfterDrop,
    /// Present while a request is in force. Its rates include audio.
    governor: Option<Governor>,
    /// The latest request, which may be above the app's maximum.
    requested: Bitrate,
    count: u32,
    times: ReportTimes,
    base_rtt: MinDelay,
    last_report: Option<Timestamp>,
    /// The mean time between reports.
    interval: TimeDelta,
    /// The queue that the latest report showed.
    queue: Option<TimeDelta>,
    last_drop: Timestamp,
    sender: SenderState,
}

impl Requests {
    pub(super) fn new(limits: RateLimits, after_drop: AfterDrop) -> Self {
        Self {
            limits,
            after_drop,
            governor: None,
            requested: Bitrate::ZERO,
            count: 0,
            times: ReportTimes::default(),
            base_rtt: MinDelay::default(),
            last_report: None,
            interval: TimeDelta::ZERO,
            queue: None,
            last_drop: Timestamp::ZERO,
            sender: SenderState::default(),
        }
    }

    /// Whether the peer watches the queue itself: its requests change, and it reports often.
    pub(super) fn is_attentive(&self) -> bool {
        self.governor.is_some() && self.count > 1 && self.interval < OFTEN
    }

    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        report: &ReceiverReport,
        progress: Option<Progress>,
    ) {
        let elapsed = now - self.last_report.replace(now).unwrap_or(now);
        self.interval += (elapsed.min(OFTEN * 4.0) - self.interval) / 8.0;
        self.times.on_report(now, report.sender_report_sent);
        let waited = progress.and_then(|it| it.next_sent).map(|sent| now - sent);
        self.queue = report.rtt.map(|rtt| {
            let base = self.base_rtt.update(rtt, elapsed * BASE_CREEP);
            rtt.max(waited.unwrap_or_default()) - base
        });
        // A sender report from before the drop never met the queue.
        if let (Some(governor), Some(queue)) = (&mut self.governor, self.queue)
            && report.sender_report_sent > Some(self.last_drop)
        {
            governor.on_evidence(now, Evidence::RttAboveBase(queue));
        }
    }

    pub(super) fn on_sender(&mut self, _now: Timestamp, sender: &SenderState) {
        self.sender = *sender;
    }

    /// What the latest request allows for all streams together.
    pub(super) fn allowed(&self) -> Bitrate {
        self.requested.min(self.limits.max())
    }

    pub(super) fn on_request(&mut self, now: Timestamp, video: Bitrate, before: Before) {
        self.requested = video + self.sender.audio_rate;
        self.count = self.count.saturating_add(1);
        let to = self.allowed();
        let drop = self.drop(before.target.min(before.sending * 1.1), to);
        let floor = self.limits.min();
        let fresh = |link| steady(link, floor);
        let governor = self.governor.get_or_insert_with(|| fresh(before.target));
        if self.after_drop == AfterDrop::Follow || video.is_zero() {
            *governor = fresh(to);
        } else if to < governor.link() {
            governor.on_drop(now, drop);
            self.last_drop = now;
        } else {
            governor.on_rise(now, to);
        }
    }

    /// The peer no longer asks for anything. Returns the rate that it allowed last.
    pub(super) fn lift(&mut self) -> Option<Bitrate> {
        self.governor.take().map(|governor| governor.link())
    }

    pub(super) fn set_limits(&mut self, limits: RateLimits) {
        self.limits = limits;
        if let Some(governor) = &mut self.governor {
            *governor = steady(self.requested.min(limits.max()), limits.min());
        }
    }

    /// A request stays in force, since only the peer can lift it.
    pub(super) fn on_route_changed(&mut self) {
        (self.base_rtt, self.queue) = Default::default();
    }

    /// What the request in force allows at `now`, if there is one.
    pub(super) fn rate(&self, now: Timestamp) -> Option<(Bitrate, Reason)> {
        Some(match self.governor.as_ref()?.phase(now) {
            Phase::Steady(rate) => (rate, Reason::PeerLimit),
            phase => (phase.rate(), Reason::Undershoot),
        })
    }

    /// Sends so that the receiver can read the link's rate from the spacing of a frame's packets.
    pub(super) fn shape(&self, _now: Timestamp, decision: &mut Decision) {
        decision.min_packets = 2;
        let link = (self.governor.as_ref()).map_or(decision.target, Governor::link);
        decision.pacing = link.max(self.limits.min()) * 2.0;
    }

    fn drop(&self, from: Bitrate, to: Bitrate) -> RateDrop {
        let delays = Delays {
            rtt: self.base_rtt.get().unwrap_or(USUAL_RTT),
            detection: DETECTION,
            encoder: self.sender.frame_interval * 2.0,
        };
        let lasting = |unnoticed_for| RateDrop {
            from: from.max(to),
            to,
            unnoticed_for,
        };
        // A report that came just before the request bounds the time too tightly, and rare sender
        // reports too loosely. The queue is at most what was measured and what a reaction adds.
        let bound = self.times.unnoticed_for(delays);
        let reaction = lasting(delays.rtt + delays.detection + delays.encoder);
        let drop = lasting(bound.max(reaction.unnoticed_for));
        drop.capped_by(self.queue.unwrap_or_default() + reaction.backlog() / to)
    }
}

fn steady(link: Bitrate, floor: Bitrate) -> Governor {
    Governor::new(link, floor).with_exits(EarlyExits::default().on_rtt(DRAINED))
}
