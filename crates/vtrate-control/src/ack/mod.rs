//! The `ack` controller: the rate from per-packet feedback. `docs/rate-control.md` explains it.

mod backlog;
mod capacity;
mod ceiling;
mod congestion;
mod link;
mod noise;
mod pacing;
mod path;
mod queue;
mod report;
mod silence;
mod spikes;
#[cfg(test)]
mod testing;
mod upswitch;

use vtrate_undershoot::rate_to_drain;
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis};

use self::congestion::Congestion;
pub(crate) use self::pacing::first_pacing;
use self::pacing::{EVEN, Pacing};
use self::path::Path;
use self::silence::Silence;
use self::spikes::DelaySpikes;
pub use self::spikes::Tradeoff;
use self::upswitch::Upswitch;
use crate::{Decision, Marks, PacketResult, RateLimits, Reason, SenderState, SentPacket};

/// The share of a steady link that is used. The rest covers the error of the measure, and RTCP.
const USED: f64 = 0.96;
/// The most that is taken of a link whose queue another flow holds, so that it has room to live.
const BESIDE_OTHERS: f64 = 0.75;
/// A frame that is surely split there. Single packets in another's queue only measure their own rate.
const PAIR: DataSize = bytes(800);
/// A backlog is drained over about two frames. In less, one frame would make up for all of it.
const DRAIN: TimeDelta = millis(60);
/// A backlog that is no reason to drain: a packet on the wire.
const ON_THE_WIRE: DataSize = bytes(1000);
/// The rate stays at the app's minimum while the backlog would still drain in this time. Below the
/// minimum captures are skipped, which ages the picture more than a short queue does.
const LONGEST_DRAIN: TimeDelta = millis(520);
/// The share of its service that a call keeps when the queue may be another flow's. Half drains the
/// call's own part of it; less would only hand the link over.
const YIELD: f64 = 0.5;
/// A drain that leaves less than this share of the rate is reported as an undershoot. Frames that
/// vary in size cause smaller ones all the time.
const UNDERSHOOT: f64 = 0.85;

/// A rate, and what sets it.
#[derive(Clone, Copy, Debug, PartialEq)]
struct Bound {
    rate: Bitrate,
    reason: Reason,
}

impl Bound {
    const NONE: Self = Self {
        rate: Bitrate::MAX,
        reason: Reason::Steady,
    };

    fn new(rate: Bitrate, reason: Reason) -> Self {
        Self { rate, reason }
    }

    fn min(self, other: Self) -> Self {
        if other.rate < self.rate { other } else { self }
    }
}

#[derive(Debug)]
pub(crate) struct Ack {
    path: Path,
    spikes: DelaySpikes,
    congestion: Congestion,
    upswitch: Upswitch,
    silence: Silence,
    pacing: Pacing,
    last: Decision,
}

impl Ack {
    /// Takes over a call that is sending as `last` says.
    pub(crate) fn new(now: Timestamp, last: Decision, tradeoff: Tradeoff) -> Self {
        Self {
            path: Path::new(last.target, tradeoff.hidden_delay()),
            spikes: DelaySpikes::new(tradeoff),
            congestion: Congestion::new(now),
            upswitch: Upswitch::new(now, last.target),
            silence: Silence::default(),
            pacing: Pacing::new(last.pacing),
            last,
        }
    }

    pub(crate) fn proven_rate(&self) -> Bitrate {
        self.upswitch.proven()
    }

    /// Whether feedback is overdue by more than `time`.
    pub(crate) fn is_overdue(&self, now: Timestamp, time: TimeDelta) -> bool {
        self.path.overdue(now) > time
    }

    pub(crate) fn on_sent(&mut self, packet: &SentPacket) {
        (self.path.backlog).on_sent(packet, self.path.link.capacity(), self.pacing.rate());
    }

    /// Takes `rate` for the capacity, until packets that leave from now on have measured it.
    pub(crate) fn on_hint(&mut self, now: Timestamp, rate: Bitrate) {
        self.path.link.restart(now, rate);
        self.congestion = Congestion::new(now);
        self.upswitch.allow(rate);
        self.pacing.follow(rate);
    }

    pub(crate) fn on_feedback(&mut self, now: Timestamp, results: &[PacketResult]) {
        let pacing = self.pacing.rate();
        let Some(report) = self.path.on_feedback(now, results, pacing) else {
            return;
        };
        (self.upswitch).on_report(&report, &self.path.link, self.last.reason);
        self.silence.on_report(&report);
        match self.path.queue.is_foreign() {
            true => self.spikes.forget(),
            false => self.spikes.on_report(&report),
        }
        (self.congestion).on_report(&report, &self.path, self.last.target, pacing);
    }

    pub(crate) fn decide(
        &mut self,
        now: Timestamp,
        sender: &SenderState,
        limits: RateLimits,
    ) -> Decision {
        let Path { link, noise, .. } = &self.path;
        let (capacity, service) = (link.capacity(), link.service());
        let utilization = self.spikes.utilization();
        let grace = self.silence.grace(utilization);
        let backlog = self.path.backlog.size(now, service, grace) - service * noise.allowance();
        let overdue = self.path.overdue(now) - noise.allowance() - grace;

        let (bound, least) = if self.path.queue.is_foreign() {
            // At many frames a second, pairs alone would flood a very slow link.
            let paired = sender.audio_rate + (PAIR / sender.frame_interval).min(capacity * 2.0);
            let share = Bound::new((capacity * BESIDE_OTHERS).max(paired), Reason::Competing);
            (share.min(self.congestion.most_rate(now)), limits.min())
        } else {
            let used = USED * noise.certainty() * utilization;
            let usable = Bound::new(capacity * used, Reason::Steady);
            let least = rate_to_drain(backlog, capacity, LONGEST_DRAIN).min(limits.min());
            (
                self.drain(backlog, usable.min(self.congestion.most_rate(now))),
                least,
            )
        };
        let ceiling = self.congestion.most_pacing(now);
        let evenly = Bound::new(ceiling.rate / EVEN, ceiling.reason);
        let most = (self.upswitch.limit(now, link)).min(Bound::new(limits.max(), Reason::MaxRate));
        let Bound { rate, reason } = silence::fade(bound.min(evenly).min(most), overdue);
        // With no video at all, there would be no news of the link.
        let lowest = sender.audio_rate + RateLimits::LOWEST;
        let trickle = silence::trickle(limits.min(), overdue, utilization);
        let target = rate.max(least).min(trickle).max(lowest);

        let mut decision = Decision::new(target, reason);
        decision.pacing = (self.pacing).decide(now, &self.path, target..=most.rate, ceiling.rate);
        // No capacity shows above the pacing, so what holds that holds the rate.
        if reason == Reason::Steady && ceiling.rate <= self.pacing.rate() {
            decision.reason = ceiling.reason;
        }
        decision.min_packets = 2;
        decision.marks = Marks::Answered;
        self.silence.keep_alive(now, overdue, &mut decision);
        self.last = decision;
        decision
    }

    /// The undershoot: `usable`, less what it takes to drain `backlog`.
    fn drain(&self, backlog: DataSize, usable: Bound) -> Bound {
        let yielded = self.path.link.service() * YIELD;
        let mut rate = rate_to_drain(backlog - ON_THE_WIRE, usable.rate, DRAIN);
        if self.path.queue.is_tested() {
            rate = rate.min(yielded);
        }
        if self.path.link.is_shared() {
            rate = rate.max(yielded.min(usable.rate));
        }
        match rate < usable.rate * UNDERSHOOT {
            true => Bound::new(rate, Reason::Undershoot),
            false => Bound::new(rate, usable.reason),
        }
    }
}

#[cfg(test)]
mod tests;
