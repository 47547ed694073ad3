//! The rate that the receiver asks for.

mod arrival;
mod ceiling;
mod clock;
mod frames;
mod losses;
mod queue;
mod spacing;

use vtrate_units::{Bitrate, TimeDelta, Timestamp, millis, secs};
use vtrate_upswitch::{Headroom, Ladder, Urgency};

pub use self::arrival::Arrival;
use self::ceiling::{Ceiling, Company};
pub use self::clock::SenderClock;
use self::frames::{Frames, Reading};
use self::losses::Losses;
use self::queue::{Answer, Queue};
use self::spacing::Spacing;
use super::{DETECTION, USED};
use crate::RateLimits;

/// The most playout margin that one step may stake.
const MOST_MARGIN: TimeDelta = millis(100);
/// Until the first drop each step stakes this, since a call at its start rate has little picture to lose.
const FIRST_MARGIN: TimeDelta = millis(100);
/// The least rise that is asked of a vtrate sender, and of another, for which a request may cost a
/// new encoder.
const LEAST_STEP: [f64; 2] = [1.02, 1.05];
/// A sender that uses less than this share of a request may be waiting for a much higher one.
const UNUSED: f64 = 0.7;
/// It gets one after this long, in which one that only follows slowly has caught up.
const IDLE: TimeDelta = secs(4);
/// A spacing of this many times the minimum shows a link that carries it.
const ROOMY: f64 = 1.2;
/// A request under the minimum returns to it this long after the drop, if the spacing shows room
const UNDER_MINIMUM: TimeDelta = millis(1200);
/// for this many times as much. There is little to measure there, and little harm in a large step.
const LEAP: f64 = 1.5;

/// Which side drains the queue after a drop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Drain {
    /// The sender is known to undershoot, and paces frames faster than its rate, as vtrate's does.
    Sender,
    /// The receiver, with a lower request for a while. This suits any sender.
    Receiver,
}

/// A rate to ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The rate of the video, with all headers.
    pub rate: Bitrate,
    /// When to send it.
    pub timing: Timing,
}

/// When a request should leave. RTCP allows only one early packet between two regular ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// As soon as RTCP timing allows: a lower rate, or a rise by over 15%.
    Early,
    /// With the next report, which leaves the early packet for a drop.
    Regular,
}

/// All that an answer goes by.
#[derive(Clone, Copy, Debug)]
struct Moment {
    now: Timestamp,
    rtt: TimeDelta,
    side: Drain,
    limits: RateLimits,
    /// The request in force.
    request: Bitrate,
    reading: Reading,
    /// What the link carries, while a queue stands.
    link: Option<Bitrate>,
    latest_loss: Option<Timestamp>,
}

impl Moment {
    /// The spacing, if it shows the link. Another sender than vtrate may pace evenly.
    fn spacing(&self) -> Option<Spacing> {
        self.reading.spacing.filter(|_| self.side == Drain::Sender)
    }
}

/// The way back from a cut that turns out to be needless.
#[derive(Clone, Copy, Debug)]
struct Undo {
    request: Bitrate,
    ceiling: Ceiling,
}

impl Undo {
    fn of(moment: &Moment, ceiling: &Ceiling) -> Self {
        let (request, ceiling) = (moment.request, *ceiling);
        Self { request, ceiling }
    }

    fn apply(self, ceiling: &mut Ceiling) -> Bitrate {
        *ceiling = self.ceiling;
        self.request
    }
}

/// Works out the rate to ask the peer for. Make a new one for each new stream.
#[derive(Debug)]
#[doc(alias("upswitch", "REMB", "receive-side BWE"))]
pub struct Receiver {
    limits: RateLimits,
    frames: Frames,
    losses: Losses,
    queue: Queue,
    ceiling: Ceiling,
    /// Present from the first request on.
    ladder: Option<Ladder>,
    /// The request before the last drop, until it has been offered again.
    before_drop: Option<Bitrate>,
}

impl Receiver {
    /// One that asks for rates within `limits`, and for less only on a slower link.
    pub fn new(limits: RateLimits) -> Self {
        Self {
            limits,
            frames: Frames::default(),
            losses: Losses::default(),
            queue: Queue::default(),
            ceiling: Ceiling::default(),
            ladder: None,
            before_drop: None,
        }
    }

    /// Changes the rates that it may ask for.
    pub fn set_limits(&mut self, limits: RateLimits) {
        self.limits = limits;
    }

    /// Takes each packet of the video stream, except duplicates.
    pub fn on_packet(&mut self, arrival: Arrival) {
        self.frames.on_packet(arrival);
        self.losses.on_packet(arrival);
        if self.frames.clock.take_found_slow() {
            // There was no queue, so nothing is known of the link.
            self.frames.rebase();
            (self.queue, self.ceiling, self.before_drop) = Default::default();
        }
    }

    /// A new rate to ask for, if there is one. Call it after each packet.
    pub fn poll(&mut self, now: Timestamp, rtt: TimeDelta, side: Drain) -> Option<Request> {
        self.frames.clock.is_trusted = side == Drain::Sender;
        let reading = self.frames.read(now)?;
        let in_force = self.ladder.as_ref().map(Ladder::request);
        let first = Ladder::new(reading.receive_rate.max(self.limits.min()));
        let mut ladder = self.ladder.unwrap_or(first);
        let moment = Moment {
            now,
            rtt,
            side,
            limits: self.limits,
            request: ladder.request(),
            reading,
            link: reading
                .standing_rate
                .map(|it| self.link(it, reading.spacing)),
            latest_loss: self.losses.latest(),
        };
        let rate = self.answer(&moment, &mut ladder).or(in_force)?;
        let rate = (rate.max(self.least(&moment))).clamp(RateLimits::LOWEST, self.limits.max());
        if rate != ladder.request() {
            ladder.set(now, rate);
        }
        self.ladder = Some(ladder);
        let received = self.losses.before_loss(reading.receive_rate);
        let rise = Urgency::of(rate - received, received);
        let timing = match rate < moment.request || rise == Urgency::Must {
            true => Timing::Early,
            false => Timing::Regular,
        };
        (Some(rate) != in_force).then_some(Request { rate, timing })
    }

    /// What is lost behind the bottleneck has crossed it too, as far as the spacing leaves room.
    fn link(&self, arriving: Bitrate, spacing: Option<Spacing>) -> Bitrate {
        let most = spacing.map_or(Bitrate::MAX, Spacing::mean).max(arriving);
        self.losses.before_loss(arriving).min(most)
    }

    fn answer(&mut self, moment: &Moment, ladder: &mut Ladder) -> Option<Bitrate> {
        if let Some(before) = self.queue.draining_from() {
            self.before_drop = Some(before);
            self.losses.excuse(moment.now);
        }
        if let Some(rate) = self.losses.answer(moment, &mut self.ceiling) {
            return Some(rate);
        }
        match self.queue.answer(moment, &mut self.ceiling) {
            Answer::Ask(rate) => Some(rate),
            Answer::Rebase => {
                self.frames.rebase();
                self.ceiling.lift();
                None
            }
            Answer::Clear(company) if !self.losses.is_trying() => match self.leap(moment) {
                None => self.climb(moment, company, ladder),
                leap => leap.inspect(|_| self.ceiling.lift()),
            },
            Answer::Clear(_) | Answer::Wait => None,
        }
    }

    /// Under the minimum a sender skips frames, which only helps if the link is that slow.
    fn least(&self, moment: &Moment) -> Bitrate {
        let (min, spacing) = (self.limits.min(), moment.reading.spacing.map(Spacing::mean));
        if self.ceiling.fell().is_none() {
            return min;
        }
        // Half of a slower link leaves room to drain it.
        let least = spacing.map_or(
            Bitrate::ZERO,
            |it| if it > min * ROOMY { min } else { it / 2.0 },
        );
        least.min(moment.request)
    }

    /// A rise that does not go by the receive rate, since that says too little.
    fn leap(&mut self, moment: &Moment) -> Option<Bitrate> {
        let Moment {
            request, reading, ..
        } = *moment;
        let calm = moment.now - self.ceiling.fell()?;
        // Some senders pick their picture size from the request, and never fill a small one.
        if moment.side == Drain::Receiver
            && reading.receive_rate < request * UNUSED
            && let Some(before) = self.before_drop.take_if(|_| calm > IDLE)
        {
            return Some(before.max(request * 2.0));
        }
        let shown = reading.spacing.map_or(Bitrate::MAX, |it| it.mean() * USED);
        Some(shown.min(self.limits.min())).filter(|it| *it > request * LEAP && calm > UNDER_MINIMUM)
    }

    /// The next step up, if the playout margin pays for one and the link may have room.
    fn climb(&mut self, moment: &Moment, company: Company, ladder: &mut Ladder) -> Option<Bitrate> {
        let least = moment.request * LEAST_STEP[usize::from(moment.side == Drain::Receiver)];
        let ceiling = self.ceiling.at(moment, company, least);
        let headroom = Headroom {
            margin: match self.ceiling.fell() {
                Some(_) => moment.reading.margin.min(MOST_MARGIN),
                None => FIRST_MARGIN,
            },
            receive_rate: self.losses.before_loss(moment.reading.receive_rate),
            rtt: moment.rtt,
            detection: DETECTION,
        };
        let mut climbed = *ladder;
        let higher = climbed.climb(moment.now, headroom)?.min(ceiling);
        (higher >= least).then(|| *ladder = climbed)?;
        Some(higher)
    }
}

#[cfg(test)]
mod tests;
