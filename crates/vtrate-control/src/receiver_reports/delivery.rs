//! What the link delivered between two reports.

use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, millis, secs};

use super::history::{History, Mark, Totals};
use super::queue::Trip;
use crate::send_log::Progress;
use crate::throughput::decay;
use crate::{ReceiverReport, SentPacket};

/// A rate is taken over at least this long. A shorter span shows the bursts of single frames.
const SHORTEST_SPAN: TimeDelta = millis(400);
/// A frame leaves in the first half of its interval, so a span between packets is this much short.
const HALF_FRAME: TimeDelta = millis(15);
/// Reports closer together than this are judged as one, so that each reading holds such a span.
const SHORTEST_INTERVAL: TimeDelta = millis(450);
/// The time from a sender report's arrival to the report gives a rate if it holds a few packets,
const SHORTEST_HOLD: TimeDelta = millis(50);
/// behind a queue this long. A shorter one may be a stall of the radio.
const LONG_QUEUE: TimeDelta = millis(300);
/// An encoder that makes less than this share of its target is idle, and not just frugal.
const LEAST_FILL: f64 = 0.5;
/// That share falls over about this long, since an encoder that lags seems frugal during a probe.
const FILL_SPAN: TimeDelta = secs(8);

/// How the time that a report covers began.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Start {
    Clear,
    /// Behind a long queue, which has been answered.
    Queued,
    /// At another rate than one that has since been set by other means.
    Interrupted,
}

/// A report that was judged.
#[derive(Clone, Copy, Debug)]
struct Anchor {
    arrived: Timestamp,
    /// When the newest packet that it named left, and the sums with that packet.
    passed: Mark,
    queue: TimeDelta,
}

/// What a report says about the time since the one before.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) trip: Trip,
    /// When the newest packet that has arrived left.
    pub(super) sent: Timestamp,
    pub(super) packets: u64,
    /// Without what the socket refused.
    pub(super) loss: Share,
    /// The rate at which a long queue was served just before the report.
    pub(super) latest: Option<Bitrate>,
    pub(super) start: Start,
    /// The size of the packets that a queue dropped, as a multiple of the mean size.
    dropped_size: f64,
    /// The report before, and this one.
    ends: [Anchor; 2],
}

impl Reading {
    /// The middle of the time in which its packets left.
    pub(super) fn midpoint(&self) -> Timestamp {
        self.sent - (self.sent - self.ends[0].passed.at) / 2.0
    }

    /// All that the link had taken by the report before, and what it has served by this one.
    fn served(&self, dropped: Share) -> [DataSize; 2] {
        let [before, passed] = self.ends.map(|end| end.passed.totals.accepted());
        [
            before,
            passed - (passed - before) * (dropped.get() * self.dropped_size).min(1.0),
        ]
    }
}

/// Its rates are targets: what the app must be allowed, so that it sends that much.
#[derive(Clone, Debug)]
pub(super) struct Delivery {
    history: History,
    anchor: Option<Anchor>,
    /// The packets that had passed by the last report.
    counted: u64,
    /// How many were lost since the anchor.
    lost: f64,
    /// What was sent before this says nothing about the link any more.
    interrupted: Option<Timestamp>,
    /// The share of its target that the app sends.
    fill: f64,
}

impl Default for Delivery {
    fn default() -> Self {
        Self {
            history: History::default(),
            anchor: None,
            counted: 0,
            lost: 0.0,
            interrupted: None,
            fill: 1.0,
        }
    }
}

impl Delivery {
    pub(super) fn on_sent(&mut self, packet: &SentPacket) {
        self.history.on_sent(packet);
    }

    pub(super) fn on_target(&mut self, now: Timestamp, target: Bitrate) {
        self.history.on_target(now, target);
    }

    /// Returns all that the socket has accepted.
    pub(super) fn on_refused(&mut self, size: DataSize) -> DataSize {
        self.history.on_refused(size);
        self.history.totals().accepted()
    }

    pub(super) fn interrupt(&mut self, now: Timestamp) {
        self.interrupted = Some(now);
    }

    /// The target at which the app sends `rate`.
    pub(super) fn as_target(&self, rate: Bitrate) -> Bitrate {
        rate / self.fill.max(LEAST_FILL)
    }

    pub(super) fn is_app_limited(&self) -> bool {
        self.fill < LEAST_FILL
    }

    /// `None` if the report comes too soon after the last, or nothing was under way.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        report: &ReceiverReport,
        progress: Option<Progress>,
        trip: Trip,
    ) -> Option<Reading> {
        let first = self.history.marks().next().map(|passed| Anchor {
            arrived: passed.at + trip.base,
            passed,
            queue: TimeDelta::ZERO,
        });
        let before = *self.anchor.insert(self.anchor.or(first)?);
        let newest = progress.map_or(now - trip.base - trip.queue, |it| it.sent);
        let at = newest.max(before.passed.at);
        let (totals, earlier) = (self.history.by(at), before.passed.totals);
        let fresh = totals.packets.saturating_sub(self.counted);
        self.counted += fresh;
        self.lost += fresh as f64 * report.loss.get();
        if now - before.arrived < SHORTEST_INTERVAL {
            return None;
        }
        let anchor = *self.anchor.insert(Anchor {
            arrived: now,
            passed: Mark { at, totals },
            queue: trip.queue,
        });
        self.history.forget_before(before.passed.at);
        let lost = std::mem::take(&mut self.lost);
        if self.history.totals().sent == earlier.sent {
            return None;
        }
        self.learn_fill([before, anchor]);
        let packets = totals.packets.saturating_sub(earlier.packets);
        let share = |part: DataSize| part / (totals.sent - earlier.sent);
        // A resend on the media SSRC hides its loss from the report.
        let loss = (lost / packets.max(1) as f64).max(share(totals.resent - earlier.resent));
        Some(Reading {
            trip,
            sent: at,
            packets,
            loss: Share::new(loss - share(totals.refused - earlier.refused)),
            latest: (self.latest(now, report, totals)).filter(|_| trip.queue >= LONG_QUEUE),
            start: match before.queue {
                _ if self.interrupted > Some(before.arrived) => Start::Interrupted,
                queue if queue >= LONG_QUEUE => Start::Queued,
                _ => Start::Clear,
            },
            dropped_size: self.dropped_size(before, totals),
            ends: [before, anchor],
        })
    }

    /// What a long queue dropped was sent before the cut that followed, in larger packets.
    fn dropped_size(&self, before: Anchor, passed: Totals) -> f64 {
        let earlier = before.passed.totals;
        let mean_size = |later: Totals| {
            (later.sent - earlier.sent)
                / later.packets.saturating_sub(earlier.packets).max(1) as f64
        };
        match before.queue >= LONG_QUEUE {
            true => (mean_size(self.history.by(before.arrived)) / mean_size(passed)).max(1.0),
            false => 1.0,
        }
    }

    /// It rises at once, so that a still picture that begins to move does not get twice the link.
    fn learn_fill(&mut self, [from, to]: [Anchor; 2]) {
        let later = to.passed.totals;
        let fill_since = |earlier: Totals| {
            let allowed = later.allowed - earlier.allowed;
            (!allowed.is_zero()).then(|| ((later.sent - earlier.sent) / allowed).min(1.0))
        };
        if let Some(whole) = fill_since(from.passed.totals) {
            let recent = fill_since(self.history.by(to.passed.at - SHORTEST_SPAN));
            let fill = whole.max(recent.unwrap_or_default());
            let kept = decay(to.arrived - from.arrived, FILL_SPAN);
            self.fill = fill + (self.fill - fill).max(0.0) * kept;
        }
    }

    /// DLSR is how long the packets behind the sender report took to arrive.
    fn latest(&self, now: Timestamp, report: &ReceiverReport, passed: Totals) -> Option<Bitrate> {
        let (sent, rtt) = report.sender_report_sent.zip(report.rtt)?;
        let (held, behind) = (
            now - sent - rtt,
            passed.accepted() - self.history.by(sent).accepted(),
        );
        let is_usable = held >= SHORTEST_HOLD && self.history.marks().next()?.at <= sent;
        is_usable.then(|| self.as_target(behind / held))
    }

    /// The rate that arrived between the two reports, if the bottleneck `dropped` that share.
    pub(super) fn mean(&self, reading: &Reading, dropped: Share) -> Option<Bitrate> {
        let ([before, served], [from, to]) = (reading.served(dropped), reading.ends);
        let span = to.arrived - from.arrived;
        (reading.start != Start::Interrupted && span >= SHORTEST_SPAN)
            .then(|| self.as_target((served - before) / span))
    }

    /// The least rate that explains what has arrived: from any moment on, the link has served all
    /// of it that left later. Behind a queue, that is the link's rate.
    pub(super) fn peak(&self, reading: &Reading, dropped: Share) -> Option<Bitrate> {
        let [_, served] = reading.served(dropped);
        let [from, to] = reading.ends.map(|end| end.arrived - reading.trip.base);
        let counts = |mark: &Mark| {
            Some(mark.at) >= self.interrupted && mark.at > from && to - mark.at >= SHORTEST_SPAN
        };
        let rate = |mark: Mark| (served - mark.totals.accepted()) / (to - mark.at + HALF_FRAME);
        let peak = self.history.marks().filter(counts).map(rate).max();
        (peak.map(|rate| self.as_target(rate))).max(self.mean(reading, dropped))
    }

    /// What waits now on a link of that rate, whose bottleneck `dropped` that share.
    pub(super) fn backlog(&self, reading: &Reading, link: Bitrate, dropped: Share) -> DataSize {
        let [_, passed] = reading.served(Share::ZERO);
        let outstanding = (self.history.totals().accepted() - passed) / self.fill.max(LEAST_FILL);
        let waiting = outstanding - link * reading.trip.base;
        match dropped > Share::ZERO && reading.start == Start::Clear {
            // The queue is full, and has not kept all that was sent.
            true => waiting.min(link * reading.trip.queue),
            false => waiting,
        }
    }
}
