//! The rate that the receiver asks for.

mod arrivals;

use vtrate_units::{Bitrate, TimeDelta, Timestamp, millis, secs};
use vtrate_upswitch::{Headroom, Ladder, drain};

pub use self::arrivals::Arrival;
use self::arrivals::{Arrivals, LATE, Reading};
use super::DETECTION;
use crate::RateLimits;

/// The part of the link's rate that is asked for. The rest absorbs frames that come out large.
const USED: f64 = 0.96;
/// How long a drain from this side should take.
const DRAIN_TIME: TimeDelta = secs(1);
/// The most playout margin that one step may stake. Until the first drop each step stakes this
/// much, since a call at its start rate has little picture to lose.
const MOST_MARGIN: TimeDelta = millis(100);
/// How long steps stay under the rate of a drop that the spacing did not foretell.
const RETRY: TimeDelta = secs(4);
/// That ends once this many times the rate arrives.
const DISPROVED: f64 = 1.15;
/// A delay that does not shrink for this long is first tested with a lower request. If that does
/// not move it either, it is a longer route.
const STUCK: TimeDelta = millis(1200);
/// So is a small delay that this many lower requests in a row did not remove.
const MOST_FALLS: u32 = 2;
/// The share of the last request that makes that test.
const TEST: f64 = 0.8;
/// A sender that uses less than this share of a request may be waiting for a much higher one.
const UNUSED: f64 = 0.7;

/// Which side drains the queue after a drop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Drain {
    /// The sender is known to undershoot, and paces frames at twice its rate, as vtrate's does.
    Sender,
    /// The receiver, with a lower request for a while. This suits any sender.
    Receiver,
}

/// A queue that was answered with a request and has not drained yet.
#[derive(Clone, Copy, Debug)]
struct Congestion {
    sustainable: Bitrate,
    asked: Timestamp,
    /// The excess delay at the last sign of change, and when that was.
    level: (TimeDelta, Timestamp),
    tested: bool,
    /// When a drain from this side is over.
    drained: Option<Timestamp>,
}

/// The last time that the link was too slow.
#[derive(Clone, Copy, Debug)]
struct Fall {
    /// When its queue was last seen.
    at: Timestamp,
    link: Bitrate,
    /// Whether the spacing of packets showed that rate, as it does behind a plain queue.
    foretold: bool,
    /// Whether clearly more has arrived since, with no queue.
    disproved: bool,
    /// The request before it, until that has been offered again.
    before: Option<Bitrate>,
}

/// Works out the rate to ask the peer for. Make a new one for each new stream.
#[derive(Debug)]
#[doc(alias("upswitch", "REMB", "receive-side BWE"))]
pub struct Receiver {
    limits: RateLimits,
    arrivals: Arrivals,
    ladder: Option<Ladder>,
    congestion: Option<Congestion>,
    fall: Option<Fall>,
    /// How many queues were answered since the delay was last near its base.
    falls_in_a_row: u32,
}

impl Receiver {
    /// One that asks for rates within `limits`, and for less only on a slower link.
    pub fn new(limits: RateLimits) -> Self {
        Self {
            limits,
            arrivals: Arrivals::default(),
            ladder: None,
            congestion: None,
            fall: None,
            falls_in_a_row: 0,
        }
    }

    /// Changes the rates that it may ask for.
    pub fn set_limits(&mut self, limits: RateLimits) {
        self.limits = limits;
    }

    /// Takes each packet of the video stream, except duplicates.
    pub fn on_packet(&mut self, arrival: Arrival) {
        self.arrivals.on_packet(arrival);
    }

    /// A new rate to ask for, if there is one. Call it after each packet.
    pub fn poll(&mut self, now: Timestamp, rtt: TimeDelta, side: Drain) -> Option<Bitrate> {
        let reading = self.arrivals.read(now)?;
        let in_force = self.ladder.as_ref().map(Ladder::request);
        let mut ladder = self
            .ladder
            .unwrap_or(Ladder::new(reading.receive_rate.max(self.limits.min())));
        let request = ladder.request();
        let asked = if self.congestion.is_some() {
            self.follow_queue(now, rtt, side, request, &reading)
        } else {
            self.answer_queue(now, side, request, &reading)
                .or_else(|| self.climb(now, rtt, side, &mut ladder, &reading))
        };
        // Under the minimum a sender skips frames, which only helps if the link is that slow.
        let slowest = reading
            .spacing
            .map_or(Bitrate::ZERO, |spacing| spacing * USED / 2.0);
        let least = slowest.clamp(RateLimits::LOWEST, self.limits.min());
        let asked = asked.or(in_force)?;
        let least = if self.fall.is_some() {
            least.min(request)
        } else {
            self.limits.min()
        };
        let asked = asked
            .max(least)
            .clamp(RateLimits::LOWEST, self.limits.max());
        if asked != ladder.request() {
            ladder.set(now, asked);
        }
        self.ladder = Some(ladder);
        Some(asked).filter(|_| Some(asked) != in_force)
    }

    /// The request that a standing queue or heavy loss calls for.
    fn answer_queue(
        &mut self,
        now: Timestamp,
        side: Drain,
        request: Bitrate,
        reading: &Reading,
    ) -> Option<Bitrate> {
        let lossy_rate = reading.heavy_loss.then_some(reading.receive_rate);
        let link = reading.standing_rate.or(lossy_rate)?;
        // A sender that is undershooting sends less than was asked; that is no further drop.
        if self.congestion.is_some() && link > request && !reading.heavy_loss {
            return None;
        }
        if self.congestion.is_none() && !reading.heavy_loss {
            self.falls_in_a_row += 1;
            if self.falls_in_a_row > MOST_FALLS && reading.excess < reading.late * 2.0 {
                self.arrivals.rebase();
                return None;
            }
        }
        let link = link.min(request);
        let sustainable = link * USED;
        let own_drain = drain(sustainable, reading.excess, DRAIN_TIME, self.limits.min())
            .filter(|_| side == Drain::Receiver);
        let earlier = self.congestion.replace(Congestion {
            sustainable,
            asked: now,
            level: (reading.excess, now),
            tested: false,
            drained: own_drain.map(|drain| now + drain.duration),
        });
        let before = earlier
            .and(self.fall)
            .and_then(|fall| fall.before)
            .or(Some(request));
        self.fall = Some(Fall {
            at: now,
            link,
            foretold: false,
            disproved: false,
            before,
        });
        Some(own_drain.map_or(sustainable, |drain| drain.rate))
    }

    /// Watches an answered queue until it has drained, grows again or turns out to be none.
    fn follow_queue(
        &mut self,
        now: Timestamp,
        rtt: TimeDelta,
        side: Drain,
        request: Bitrate,
        reading: &Reading,
    ) -> Option<Bitrate> {
        let (congestion, fall) = (self.congestion.as_mut()?, self.fall.as_mut()?);
        let excess = reading.excess;
        fall.at = now;
        fall.foretold |= reading
            .spacing
            .is_some_and(|spacing| spacing < fall.link * 1.3);
        // What arrives now left before the request took effect, if it also waited in the queue.
        if now - congestion.asked < rtt + DETECTION + excess {
            congestion.level = (excess, now);
            self.arrivals.forget_loss();
            return None;
        }
        let (level, since) = congestion.level;
        if congestion
            .drained
            .take_if(|end| now >= *end || excess < reading.late)
            .is_some()
        {
            return Some(congestion.sustainable);
        } else if reading.heavy_loss || excess > level + LATE {
            return self.answer_queue(now, side, request, reading);
        } else if excess < reading.late {
            self.congestion = None;
        } else if excess < level - LATE / 2.0 {
            congestion.level = (excess, now);
        } else if now - since > STUCK && !congestion.tested {
            (congestion.tested, congestion.asked) = (true, now);
            return Some(request * TEST);
        } else if now - since > STUCK {
            self.arrivals.rebase();
            (self.congestion, fall.foretold) = (None, true);
        }
        None
    }

    /// The next step up, if the playout margin pays for one and the link may have room.
    fn climb(
        &mut self,
        now: Timestamp,
        rtt: TimeDelta,
        side: Drain,
        ladder: &mut Ladder,
        reading: &Reading,
    ) -> Option<Bitrate> {
        if reading.excess > reading.late / 2.0 {
            return None;
        }
        self.falls_in_a_row = 0;
        if let Some(fall) = &mut self.fall {
            fall.disproved |= reading.receive_rate > fall.link * DISPROVED;
        }
        let request = ladder.request();
        // Some senders pick their picture size from the request, and never fill a small one.
        if side == Drain::Receiver
            && reading.receive_rate < request * UNUSED
            && let Some(fall) = self.fall.as_mut().filter(|fall| now - fall.at > RETRY)
            && let Some(before) = fall.before.take()
        {
            return Some(before.max(request * 2.0));
        }
        // A vtrate sender paces frames at twice its rate, so their spacing shows the link.
        // Another may pace evenly.
        let spacing = reading.spacing.filter(|_| side == Drain::Sender);
        let mut ceiling = spacing.map_or(Bitrate::MAX, |spacing| spacing * USED);
        if let Some(fall) = self
            .fall
            .filter(|fall| !fall.disproved && (!fall.foretold || side == Drain::Receiver))
        {
            let retries = (now - fall.at) / RETRY;
            ceiling = ceiling.min(fall.link * (USED + (1.0 - USED) * retries.powi(4)));
        }
        // Under the minimum there is little to measure, and little harm in a large step.
        if request < self.limits.min() && self.fall.is_some_and(|fall| now - fall.at > STUCK) {
            let shown = reading
                .spacing
                .map_or(Bitrate::MAX, |spacing| spacing * USED);
            let higher = shown.min(self.limits.min());
            if higher > request * 1.5 {
                self.fall = None;
                return Some(higher);
            }
        }
        let least_step = if side == Drain::Sender { 1.02 } else { 1.05 };
        if ceiling < request * least_step {
            return None;
        }
        let headroom = Headroom {
            margin: self
                .fall
                .map_or(MOST_MARGIN, |_| reading.margin.min(MOST_MARGIN)),
            receive_rate: reading.receive_rate,
            rtt,
            detection: DETECTION,
        };
        let mut climbed = *ladder;
        let higher = climbed
            .climb(now, headroom)
            .filter(|higher| *higher >= request * least_step)?;
        *ladder = climbed;
        Some(higher.min(ceiling))
    }
}

#[cfg(test)]
mod tests;
