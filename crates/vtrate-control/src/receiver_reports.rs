//! The last resort: a rate from receiver reports, which may be seconds apart.
//!
//! A report is a snapshot of the queue. One that shows a queue or fresh loss gives the link's rate,
//! and the backlog is undershot. One that shows neither proves only what was sent just before it. So
//! the rate climbs shortly before each report is due, and otherwise stays under what is proven.

mod cadence;
mod delivery;
mod history;
mod loss;
mod probe;
mod queue;
mod refusals;

use vtrate_undershoot::{RateDrop, plan, rate_to_drain};
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, kbps, millis, secs};

use self::cadence::{Cadence, LONGEST_INTERVAL};
use self::delivery::{Delivery, Reading, Start};
use self::loss::{LinkLoss, Loss};
use self::probe::{Search, Sign};
use self::queue::{Queue, Standing};
use self::refusals::Refusals;
use crate::send_log::Progress;
use crate::{RateLimits, Reason, ReceiverReport, SentPacket};

/// The share of the link's rate that is used. The rest drains what no report has shown yet. Tried
/// from 0.88 to 0.95: higher uses little more of the link, and loses more packets.
const USED: f64 = 0.92;
/// A backlog is drained within this time, if the deepest undershoot can. A second left more delay.
const DRAIN_TIME: TimeDelta = millis(500);
/// An undershoot keeps this share of the link's rate, so that pictures and reports go on.
const DEEPEST: f64 = 0.2;
/// A link that carried less than this share of the rate has slowed. The rest is error of measurement.
const FALLEN: f64 = 0.95;
/// A link that slowed at an unknown time is taken to keep this share of its mean. A lower one would
/// have had to fall almost to nothing.
const LEAST_GUESS: f64 = 0.65;
/// One measurement leaves at least this share of the rate, since an outage says nothing of the link.
const DEEPEST_CUT: f64 = 0.125;
/// The rate stays above this share of the app's minimum: every fourth capture is then encoded.
const LOWEST: f64 = 0.25;
/// Only this much queue takes it under that minimum at all. Less may be a busy host, and loss may be
/// resends of packets that were merely late. An app that pins its rate has frames that it cannot skip.
const SEVERE: TimeDelta = millis(300);
/// The first clean report doubles the rate, up to this. Few links that carry video are slower.
const LIKELY: Bitrate = kbps(300.0);
/// With reports closer together than this, probes are quick enough without that.
const RARE: TimeDelta = secs(2);
/// A slow peer's request is followed at once up to this multiple of the rate. Android asks for a
/// tenth more than it gets, and for no more until it gets that.
const SMALL_RISE: f64 = 1.15;
/// It goes by the last second before its report. The rest is for the round trip.
const MEASURED: TimeDelta = millis(1500);
/// A refusal halves the rate for this long, which is time enough for more to show the link's rate.
const FIRST_REFUSAL: TimeDelta = millis(500);
/// A peer that has sent no report for this long is taken to send none: RFC 3550 allows 7.5 s.
const FIRST_REPORT: TimeDelta = secs(8);
/// With such a peer the rate doubles in this time, so that a late report or a refusal can stop it.
const BLIND_DOUBLING: TimeDelta = secs(2);
/// It stays this long at what the local socket took, since each new try may fill its buffer again.
const BLIND_REST: TimeDelta = secs(60);

/// A spell under the link's rate.
#[derive(Clone, Copy, Debug)]
struct Drain {
    rate: Bitrate,
    until: Timestamp,
}

/// All rates here are targets: what the app must be allowed, so that it sends that much.
#[derive(Clone, Debug)]
pub(crate) struct ReceiverReports {
    limits: RateLimits,
    /// The rate between undershoots and probes.
    rate: Bitrate,
    reason: Reason,
    /// The latest, which may be over.
    drain: Option<Drain>,
    /// The bandwidth that the peer's SDP names.
    named: Option<Bitrate>,
    cadence: Cadence,
    delivery: Delivery,
    queue: Queue,
    loss: LinkLoss,
    search: Search,
    /// The search as of the last clean report, to go back to if a queue turns out to be foreign.
    calm_search: Search,
    refusals: Refusals,
}

impl ReceiverReports {
    pub(crate) fn new(limits: RateLimits) -> Self {
        Self {
            limits,
            rate: limits.start(),
            reason: Reason::Starting,
            drain: None,
            named: None,
            cadence: Cadence::default(),
            delivery: Delivery::default(),
            queue: Queue::default(),
            loss: LinkLoss::default(),
            search: Search::default(),
            calm_search: Search::default(),
            refusals: Refusals::default(),
        }
    }

    /// One that knows only what the app and the signalling have said.
    pub(crate) fn afresh(&self) -> Self {
        Self {
            named: self.named,
            ..Self::new(self.limits)
        }
    }

    pub(crate) fn set_limits(&mut self, limits: RateLimits) {
        // A link that was found to be under the minimum still is.
        self.rate = match self.rate < self.limits.min() {
            true => self.rate.min(limits.max()),
            false => limits.clamp(self.rate),
        };
        self.limits = limits;
    }

    pub(crate) fn set_named_bandwidth(&mut self, named: Option<Bitrate>) {
        self.named = named;
    }

    /// Whether the peer's reports are mostly seconds apart.
    pub(crate) fn are_rare(&self) -> bool {
        self.cadence.is_slow()
    }

    /// The rate to keep to at `now`, if a slow phone may be measuring what arrives. It would take an
    /// undershoot for the link's rate, and ask for no more than that for minutes.
    pub(crate) fn while_measured(&self, now: Timestamp) -> Option<(Bitrate, Reason)> {
        let next = self.cadence.next_report().filter(|_| self.are_rare())?;
        let is_measured = (next.latest - MEASURED..next.latest).contains(&now);
        is_measured.then(|| self.undrained(now))
    }

    /// Goes on from a rate that is known by better means.
    pub(crate) fn restart_at(&mut self, now: Timestamp, rate: Bitrate) {
        (self.rate, self.reason) = (self.limits.clamp(rate), Reason::Steady);
        self.drain = None;
        self.search.on_found(now, self.link(), Sign::Told);
        self.delivery.interrupt(now);
    }

    /// The request of a peer whose reports are rare is only a limit, which the caller applies.
    pub(crate) fn on_request(&mut self, now: Timestamp, allowed: Bitrate) {
        if !self.are_rare() {
            self.restart_at(now, allowed);
        } else if self.search.is_open(self.link()) {
            self.rate = self.rate.max(allowed.min(self.rate * SMALL_RISE));
        }
    }

    pub(crate) fn on_sent(&mut self, packet: &SentPacket) {
        self.delivery.on_sent(packet);
    }

    /// The app may send at `target` from `now` on.
    pub(crate) fn on_target(&mut self, now: Timestamp, target: Bitrate) {
        self.cadence.start(now);
        self.delivery.on_target(now, target);
    }

    pub(crate) fn on_refused(&mut self, now: Timestamp, size: DataSize) {
        let accepted = self.delivery.on_refused(size);
        let before = self.unprobed(now).0;
        if let Some(taken) = self.refusals.on_refused(now, accepted) {
            self.rate = before;
            let link = self.delivery.as_target(taken).min(self.link());
            self.settle(now, link, Sign::Queue);
            let drop = RateDrop {
                from: before,
                to: self.link(),
                unnoticed_for: self.cadence.silent_for(now),
            };
            self.undershoot(now, refusals::backlog(drop));
            self.delivery.interrupt(now);
        } else if self.draining(now).is_none() {
            let (rate, until) = (before / 2.0, now + FIRST_REFUSAL);
            self.drain = Some(Drain { rate, until });
        }
    }

    /// `allowed` is what the peer's request allows, if one is in force.
    pub(crate) fn on_report(
        &mut self,
        now: Timestamp,
        report: &ReceiverReport,
        progress: Option<Progress>,
        allowed: Option<Bitrate>,
    ) {
        if let (rate, Reason::NoFeedback) = self.unprobed(now) {
            // The link is unknown again.
            self.restart_at(now, rate);
            self.search = Search::default();
        }
        self.cadence.on_report(now);
        let trip = self.queue.on_report(now, report, progress);
        if let Some(reading) = self.delivery.on_report(now, report, progress, trip) {
            self.cadence.on_reading(now);
            self.judge(now, &reading, allowed.unwrap_or(self.limits.max()));
        }
    }

    fn judge(&mut self, now: Timestamp, reading: &Reading, ceiling: Bitrate) {
        let (excess, drained) = (self.loss.excess(reading), self.drain.map(|it| it.until));
        let standing = (self.queue).judge(reading, excess, drained, self.rate);
        let loss = (self.loss).judge(reading, self.search.sign(self.link()), drained, self.rate);
        match (standing, loss) {
            (Standing::Foreign { rate_before }, _) => {
                self.restart_at(now, self.rate.max(rate_before));
                self.search = self.calm_search;
            }
            (_, Loss::Random { rate_before }) => self.restart_at(now, self.rate.max(rate_before)),
            (Standing::None, Loss::Usual) => {
                self.calm_search = self.search;
                self.on_clean(now, self.proven_by(reading, Share::ZERO), ceiling);
            }
            (Standing::None, Loss::Answered) => {
                let proven = self.proven_by(reading, excess);
                self.on_clean(now, proven.filter(|_| !self.loss.is_in_doubt()), ceiling);
            }
            (Standing::None, Loss::Overload) => self.on_overload(now, reading, Sign::Policer),
            (Standing::Own, Loss::Overload) => self.on_overload(now, reading, Sign::Overflow),
            (Standing::Own, _) => self.on_overload(now, reading, Sign::Queue),
        }
    }

    fn proven_by(&self, reading: &Reading, dropped: Share) -> Option<Bitrate> {
        match self.search.sign(self.link()) {
            // Its bucket lets any short burst pass.
            Some(Sign::Policer) => self.delivery.mean(reading, dropped),
            _ => self.delivery.peak(reading, dropped),
        }
    }

    fn on_clean(&mut self, now: Timestamp, proven: Option<Bitrate>, ceiling: Bitrate) {
        if self.reason == Reason::Starting
            && self
                .cadence
                .next_report()
                .is_some_and(|next| next.mean() >= RARE)
        {
            self.rate = self.rate.max((self.rate * 2.0).min(LIKELY));
        }
        self.rate = (self.rate.max(proven.unwrap_or_default() * USED)).min(self.limits.max());
        // No probe can prove more, so nothing is kept in reserve unless the link has shown a limit.
        if proven >= Some(ceiling * FALLEN) && self.search.is_open(ceiling) {
            self.rate = self.rate.max(ceiling);
        }
        (self.drain.iter_mut()).for_each(|drain| drain.until = drain.until.min(now));
        self.reason = match self.delivery.is_app_limited() {
            true => Reason::AppLimited,
            false => Reason::Steady,
        };
    }

    fn on_overload(&mut self, now: Timestamp, reading: &Reading, sign: Sign) {
        let dropped = match sign {
            Sign::Queue => Share::ZERO,
            _ => self.loss.excess(reading),
        };
        let carried = match (sign, self.search.sign(self.link())) {
            _ if reading.start == Start::Interrupted => None,
            // What a policer lets pass beyond its rate is its bucket.
            (Sign::Policer, Some(Sign::Policer)) => {
                (self.delivery.mean(reading, dropped)).map(|mean| mean.min(self.link()))
            }
            (Sign::Policer, _) => self.delivery.mean(reading, dropped),
            _ => self.delivery.peak(reading, dropped),
        };
        let least = match reading.trip.queue >= SEVERE {
            true => Bitrate::ZERO,
            false => self.limits.min().min(self.rate),
        };
        if let Some(carried) = carried {
            let link = self.link_now(reading, carried, sign);
            self.settle(now, link.max(least / USED), sign);
        }
        self.undershoot(now, self.delivery.backlog(reading, self.link(), dropped));
        (self.drain.iter_mut()).for_each(|drain| drain.rate = drain.rate.max(least));
    }

    /// If the link slowed between two reports, what it `carried` still holds the time before that.
    fn link_now(&self, reading: &Reading, carried: Bitrate, sign: Sign) -> Bitrate {
        if carried >= self.rate * FALLEN || reading.start == Start::Queued {
            return carried;
        }
        let drop = RateDrop {
            from: self.rate,
            to: carried,
            unnoticed_for: TimeDelta::ZERO,
        };
        match reading.latest.filter(|_| sign == Sign::Queue) {
            Some(latest) => latest.min(carried),
            // When it slowed is unknown, so the guess is as far below that as that is below the rate.
            None => plan(drop, carried * LEAST_GUESS).map_or(carried, |undershoot| undershoot.rate),
        }
    }

    /// The link has been found to carry `link`.
    fn settle(&mut self, now: Timestamp, link: Bitrate, sign: Sign) {
        let lowest = (self.limits.min() * LOWEST).max(RateLimits::LOWEST);
        let rate = (link * USED).max(self.rate * DEEPEST_CUT).max(lowest);
        self.rate = rate.min(self.limits.max());
        self.reason = match sign {
            Sign::Overflow | Sign::Policer => Reason::Loss,
            Sign::Queue | Sign::Told => Reason::Steady,
        };
        self.search.on_found(now, self.link(), sign);
    }

    fn undershoot(&mut self, now: Timestamp, backlog: DataSize) {
        let link = self.link();
        let rate = rate_to_drain(backlog, link, DRAIN_TIME).clamp(link * DEEPEST, self.rate);
        let until = now + (backlog / (link - rate)).min(LONGEST_INTERVAL);
        self.drain = Some(Drain { rate, until });
    }

    /// What the link is known to carry.
    fn link(&self) -> Bitrate {
        self.rate / USED
    }

    pub(crate) fn rate(&self, now: Timestamp) -> (Bitrate, Reason) {
        match self.draining(now) {
            Some(rate) => (rate.min(self.unprobed(now).0), Reason::Undershoot),
            None => self.undrained(now),
        }
    }

    fn draining(&self, now: Timestamp) -> Option<Bitrate> {
        (self.drain.filter(|drain| now < drain.until)).map(|drain| drain.rate)
    }

    fn undrained(&self, now: Timestamp) -> (Bitrate, Reason) {
        let (rate, reason) = self.unprobed(now);
        // A probe would spoil the test of whose a queue or a loss is.
        let may_probe = matches!(reason, Reason::Steady | Reason::Loss)
            && self.draining(now).is_none()
            && !self.queue.is_in_doubt()
            && !self.loss.is_in_doubt();
        let next = self.cadence.next_report().filter(|_| may_probe);
        match next.and_then(|next| self.search.probe(now, next, self.link())) {
            Some(probe) => (probe.min(self.limits.max()), Reason::Probing),
            None => (rate, reason),
        }
    }

    /// Once reports have stopped for three intervals, the rate halves with each further three.
    fn unprobed(&self, now: Timestamp) -> (Bitrate, Reason) {
        match self.cadence.timeouts(now) {
            None => self.blind(now),
            Some(0) => (self.rate, self.reason),
            Some(count) => {
                let floor = self.limits.min().min(self.rate);
                let halved = self.rate / f64::from(count).exp2();
                (halved.max(floor), Reason::NoFeedback)
            }
        }
    }

    /// With no report ever, the rate rises to the bandwidth that the peer has named.
    fn blind(&self, now: Timestamp) -> (Bitrate, Reason) {
        let overdue = self.cadence.silent_for(now) - FIRST_REPORT;
        if overdue <= TimeDelta::ZERO {
            return (self.rate, self.reason);
        }
        let rising_for = match self.search.last_found() {
            None => overdue,
            Some((_, Sign::Told)) => TimeDelta::ZERO,
            Some((at, _)) => now - at - BLIND_REST,
        };
        let named = (self.named.unwrap_or_default() * USED).min(self.limits.max());
        let risen = self.rate * (rising_for / BLIND_DOUBLING).exp2();
        (risen.min(named).max(self.rate), Reason::NoFeedback)
    }
}

#[cfg(test)]
mod tests;
