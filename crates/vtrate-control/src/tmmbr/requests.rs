//! Follows the peer's requests, with an undershoot after each drop.

use vtrate_undershoot::{Evidence, Governor, Phase, RateDrop};
use vtrate_units::{Bitrate, TimeDelta, Timestamp, millis, secs};

use super::UndershootConfig;
use super::pacing::Pacing;
use super::round_trips::RoundTrips;
use crate::send_log::Progress;
use crate::{Decision, RateLimits, Reason, ReceiverReport, SenderState};

/// A peer that reports more often than this can ask in time. Phones report every few seconds.
const OFTEN: TimeDelta = secs(1);
/// The time between reports is the mean of this many.
const REPORTS: f64 = 8.0;
/// Reports may lengthen an undershoot for this long after its drop. A delay that outlasts that is
/// another flow's queue or a longer route.
const PATIENCE: TimeDelta = millis(2500);
/// What was sent of late trails a rise, so it may be this much under the rate at a drop.
const TRAILS: f64 = 1.1;
/// A receiver that gets nothing asks for nothing. The link is down if two of its reports name the
/// same packet, and the next one is overdue by more than a stall of Wi-Fi lasts.
const DOWN: TimeDelta = millis(200);

/// What the sender does with a request for less.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum AfterDrop {
    Undershoot(UndershootConfig),
    Follow,
}

impl Default for AfterDrop {
    fn default() -> Self {
        Self::Undershoot(UndershootConfig::default())
    }
}

/// The sender when a request comes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Before {
    pub(super) target: Bitrate,
    /// What it has really sent of late.
    pub(super) sending: Bitrate,
}

/// The latest drop.
#[derive(Clone, Copy, Debug)]
struct Dropped {
    at: Timestamp,
    unnoticed_for: TimeDelta,
    /// Whether frames waited to be sent, as behind a local bottleneck.
    was_local: bool,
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
    round_trips: RoundTrips,
    /// When the latest report came, and what it named.
    last_report: Option<(Timestamp, Option<Timestamp>)>,
    /// The mean time between reports.
    interval: TimeDelta,
    is_down: bool,
    dropped: Option<Dropped>,
    pacing: Pacing,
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
            round_trips: RoundTrips::default(),
            last_report: None,
            interval: TimeDelta::ZERO,
            is_down: false,
            dropped: None,
            pacing: Pacing::default(),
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
        let named = progress.map(|it| it.sent);
        let (then, named_then) = self
            .last_report
            .replace((now, named))
            .unwrap_or((now, None));
        self.interval += ((now - then).min(OFTEN * 4.0) - self.interval) / REPORTS;
        self.round_trips.on_report(now, report, progress);
        self.is_down = named == named_then && self.round_trips.overdue(now) > Some(DOWN);
        let queue = report
            .rtt
            .zip(self.round_trips.base())
            .map(|(rtt, base)| rtt - base);
        let longest = queue.max(self.round_trips.overdue(now));
        self.pacing
            .on_report(now, report, longest.unwrap_or_default());

        self.measure_backlog(now);
        let (Some(governor), Some(dropped)) = (&mut self.governor, self.dropped) else {
            return;
        };
        // A sender report from before the request may never have met the queue.
        if let Some(queue) = queue.filter(|_| report.sender_report_sent > Some(dropped.at)) {
            governor.on_evidence(now, Evidence::RttAboveBase(queue));
        }
        governor.on_evidence(now, Evidence::Jitter(report.jitter));
    }

    /// Makes a running undershoot last until the backlog that a report has just shown is gone.
    fn measure_backlog(&mut self, now: Timestamp) {
        if let (Some(governor), Some(dropped)) = (&mut self.governor, self.dropped)
            && let Some(backlog) = self.round_trips.backlog(now, governor.link())
            && (now - dropped.at < PATIENCE || backlog < governor.backlog(now))
        {
            governor.on_backlog(now, backlog);
        }
    }

    pub(super) fn on_sender(&mut self, now: Timestamp, sender: &SenderState) {
        self.sender = *sender;
        if let Some(governor) = &mut self.governor
            && self.dropped.is_some_and(|dropped| dropped.was_local)
        {
            governor.on_evidence(now, Evidence::SendQueueAboveBase(sender.queue_delay));
        }
    }

    /// What the latest request allows for all streams together.
    pub(super) fn allowed(&self) -> Bitrate {
        self.requested.min(self.limits.max())
    }

    pub(super) fn on_request(&mut self, now: Timestamp, video: Bitrate, before: Before) {
        self.requested = video + self.sender.audio_rate;
        self.count = self.count.saturating_add(1);
        let to = self.allowed();
        let mut governor = (self.governor.take()).unwrap_or_else(|| self.steady(before.target));
        self.pacing.on_request(now, governor.link(), to);
        let was_draining = !governor.backlog(now).is_zero();
        if self.after_drop == AfterDrop::Follow || video.is_zero() {
            governor = self.steady(to);
        } else if to < governor.link() {
            let SenderState {
                frame_interval,
                queue_delay,
                ..
            } = self.sender;
            let from = before.target.min(before.sending * TRAILS).max(to);
            let drop = match self.pacing.is_overflow(now) {
                // What overflowed is not queued but gone.
                true => RateDrop {
                    from: to,
                    to,
                    unnoticed_for: TimeDelta::ZERO,
                },
                false => self.round_trips.drop(now, from, to, frame_interval * 2.0),
            };
            governor.on_drop(now, drop);
            self.dropped = Some(Dropped {
                at: now,
                unnoticed_for: drop.unnoticed_for,
                was_local: queue_delay > frame_interval,
            });
        } else {
            governor.on_rise(now, to);
        }
        self.governor = Some(governor);
        if was_draining {
            // The report in front of the request showed the old drop's queue and the new one's together.
            self.measure_backlog(now);
        }
    }

    /// The peer no longer asks for anything. Returns the rate that it allowed last.
    pub(super) fn lift(&mut self) -> Option<Bitrate> {
        self.governor.take().map(|governor| governor.link())
    }

    pub(super) fn set_limits(&mut self, limits: RateLimits) {
        self.limits = limits;
        self.governor = self.governor.take().map(|_| self.steady(self.allowed()));
    }

    /// A request stays in force, since only the peer can lift it.
    pub(super) fn on_route_changed(&mut self) {
        (self.round_trips, self.pacing, self.is_down) = Default::default();
    }

    /// What the request in force allows at `now`, if there is one.
    pub(super) fn rate(&self, now: Timestamp) -> Option<(Bitrate, Reason)> {
        Some(match self.governor.as_ref()?.phase(now) {
            phase if self.is_down && self.is_attentive() => {
                (phase.rate().min(self.limits.min()), Reason::NoFeedback)
            }
            Phase::Steady(rate) => (rate, Reason::PeerLimit),
            phase => (phase.rate(), Reason::Undershoot),
        })
    }

    /// Sends so that the receiver can read the link's rate from the spacing of a frame's packets.
    pub(super) fn shape(&self, now: Timestamp, decision: &mut Decision) {
        decision.min_packets = 2;
        let link = (self.governor.as_ref()).map_or(decision.target, Governor::link);
        decision.pacing = link.max(self.limits.min()) * self.pacing.factor(now);
        let is_draining = self
            .governor
            .as_ref()
            .is_some_and(|it| !it.backlog(now).is_zero());
        decision.unnoticed_for = self
            .dropped
            .filter(|_| is_draining)
            .map(|it| it.unnoticed_for);
    }

    fn steady(&self, link: Bitrate) -> Governor {
        let governor = Governor::new(link, self.limits.min());
        match self.after_drop {
            AfterDrop::Undershoot(config) => {
                governor.with_exits(config.exits).with_steps(config.steps)
            }
            AfterDrop::Follow => governor,
        }
    }
}

#[cfg(test)]
mod tests;
