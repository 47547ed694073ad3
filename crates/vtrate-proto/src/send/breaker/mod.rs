//! The circuit breakers of RFC 8083, for one outgoing stream.
//!
//! They are the last resort behind the rate controller, so each waits for more than a controller
//! needs to act. None trips before the peer has been heard, since players send no RTCP.
//! A stopped stream sends probes of one padding packet or one audio frame, unless the peer is silent or
//! the cause is congestion. A new route, or an offer that changes directions, ends any stop.

mod overload;
mod stall;

use vtrate_rtcp::ReportBlock;
use vtrate_units::{SeqNo, Share, TimeDelta, Timestamp, millis, secs};

use self::overload::Overload;
use self::stall::{Progress, Stall};
use crate::config::CircuitBreakers;
use crate::context::Context;
use crate::event::{CircuitBreaker, Event, MediaKind};
use crate::silence::Expected;

/// Only a packet that arrives can make the peer report progress. The wait for the next one adds to the
/// freeze, so it is this share of the stop so far,
const PROBE_SHARE: f64 = 0.25;
/// within these bounds.
const PROBE_WAIT: [TimeDelta; 2] = [millis(250), secs(2)];
/// A shorter media timeout is a stall of the link, which the controller is made for.
const OUTDATED: TimeDelta = secs(2);
/// Section 4.5 allows a restart once the congestion can be expected to have gone. The rest starts at as
/// long as it took to trip, and doubles each time.
const REST: [TimeDelta; 2] = [secs(15), secs(240)];

/// What the stream and the peer are doing when the breakers are checked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Situation {
    /// There is nothing to report on.
    NotSending,
    Sending,
    PeerSilent,
}

#[derive(Clone, Copy, Debug)]
struct Stop {
    breaker: CircuitBreaker,
    since: Timestamp,
    /// `None` if a probe could learn nothing.
    next_probe: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Breaker {
    media: MediaKind,
    setting: CircuitBreakers,
    reports: Expected,
    stall: Stall,
    overload: Overload,
    stop: Option<Stop>,
    rest: TimeDelta,
    /// Set when a stop has ended that outdates all that was known of the path.
    fresh_start: bool,
}

impl Breaker {
    pub(super) fn new(now: Timestamp, media: MediaKind, setting: CircuitBreakers) -> Self {
        Self {
            media,
            setting,
            reports: Expected::new(now),
            stall: Stall::default(),
            overload: Overload::default(),
            stop: None,
            rest: REST[0],
            fresh_start: false,
        }
    }

    pub(super) fn tripped(&self) -> Option<CircuitBreaker> {
        self.stop.map(|stop| stop.breaker)
    }

    /// Takes a block about the stream, whose next packet is `next`.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        block: &ReportBlock,
        next: SeqNo,
        cx: &mut Context,
    ) {
        self.reports.on_heard(now);
        match (self.stall).on_report(now, block.highest_seq, next, cx.rtt.or_guess()) {
            Progress::Made => self.end_timeout(now, cx),
            Progress::Doubtful => {}
            Progress::Stalled => self.trip(now, CircuitBreaker::MediaTimeout, cx),
        }
    }

    /// Takes the share of the packets before `next` that a block puts down to congestion.
    pub(super) fn on_loss(&mut self, now: Timestamp, loss: Share, next: SeqNo, cx: &mut Context) {
        if self.stop.is_none() && self.overload.on_report(now, loss, next, &cx.rtt) {
            self.trip(now, CircuitBreaker::Congestion, cx);
        }
    }

    /// Per-packet feedback says that a packet of the stream has arrived.
    pub(super) fn on_acknowledged(&mut self, now: Timestamp, cx: &mut Context) {
        self.reports.on_heard(now);
        self.stall.clear();
        self.end_timeout(now, cx);
    }

    /// Call a few times a second.
    pub(super) fn check(&mut self, now: Timestamp, situation: Situation, cx: &mut Context) {
        // Some devices never put a block in their reports. vtrate does for all that reaches it.
        if cx.peer.is_some() && self.media == MediaKind::Video {
            self.reports.insist(now);
        }
        let budget = cx.rtcp_budget(self.media);
        if situation == Situation::NotSending || budget.silences_receivers() {
            self.reports.excuse(now);
        } else if situation == Situation::PeerSilent {
            self.trip(now, CircuitBreaker::RtcpTimeout, cx);
            self.stop.iter_mut().for_each(|stop| stop.next_probe = None);
            return;
        } else if self.stop.is_none() && self.reports.is_overdue(now, budget.report_interval) {
            self.trip(now, CircuitBreaker::RtcpTimeout, cx);
        }
        if (self.stop).is_some_and(|it| {
            it.breaker == CircuitBreaker::Congestion && now - it.since >= self.rest
        }) {
            self.rest = (self.rest * 2.0).min(REST[1]);
            self.reset(now, cx);
        }
    }

    /// Lets the stream try again, as for a new route or a peer that has returned.
    pub(super) fn reset(&mut self, now: Timestamp, cx: &mut Context) {
        self.reports.excuse(now);
        self.stall.clear();
        self.overload = Overload::default();
        if let Some(stop) = self.stop.take() {
            tracing::debug!(media = ?self.media, "sending again");
            self.fresh_start |=
                stop.breaker != CircuitBreaker::MediaTimeout || now - stop.since >= OUTDATED;
            cx.events.push(Event::MediaResumed(self.media));
        }
    }

    fn end_timeout(&mut self, now: Timestamp, cx: &mut Context) {
        if self
            .tripped()
            .is_some_and(|it| it != CircuitBreaker::Congestion)
        {
            self.reset(now, cx);
        }
    }

    fn trip(&mut self, now: Timestamp, breaker: CircuitBreaker, cx: &mut Context) {
        let stays = |running| running == breaker || breaker != CircuitBreaker::RtcpTimeout;
        if self.setting == CircuitBreakers::Off || self.tripped().is_some_and(stays) {
            return;
        }
        tracing::warn!(media = ?self.media, "sending has stopped: {breaker}");
        self.stop = Some(Stop {
            breaker,
            since: now,
            next_probe: (breaker != CircuitBreaker::Congestion).then_some(now + PROBE_WAIT[0]),
        });
        let media = self.media;
        cx.events.push(Event::MediaStopped { media, breaker });
    }

    /// When one small packet may ask whether the path is back.
    pub(super) fn probe_due(&self) -> Option<Timestamp> {
        self.stop?.next_probe
    }

    /// Returns whether that time has come, and if so starts the wait for the next.
    pub(super) fn take_probe(&mut self, now: Timestamp) -> bool {
        let is_due = self.probe_due().is_some_and(|due| due <= now);
        if let Some(stop) = self.stop.as_mut().filter(|_| is_due) {
            let wait = ((now - stop.since) * PROBE_SHARE).clamp(PROBE_WAIT[0], PROBE_WAIT[1]);
            stop.next_probe = Some(now + wait);
        }
        is_due
    }

    /// Says once that the controller should start afresh.
    pub(super) fn take_fresh_start(&mut self) -> bool {
        std::mem::take(&mut self.fresh_start)
    }
}
