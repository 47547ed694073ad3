//! Answers late frames, and finds out whose queue holds them.

use vtrate_units::{Bitrate, TimeDelta, Timestamp, millis, secs};
use vtrate_upswitch::drain;

use super::ceiling::{Ceiling, Company};
use super::frames::Reading;
use super::{DETECTION, Drain, Moment, USED, Undo};

/// A queue is gone under this share of the delay that shows one.
const GONE: f64 = 0.6;
/// A queue that leaves at this multiple of the request drains by itself,
const FASTER: f64 = 1.1;
/// unless it grows past this multiple of the delay that shows one: the sender then overruns its request.
const OVERRUN: f64 = 4.0;
/// How long a drain from this side should take.
const DRAIN_TIME: TimeDelta = secs(1);
/// No request can show sooner than a frame after the round trip.
const SOONEST: TimeDelta = millis(30);
/// It is given at most this long to cross the queue. A longer delay may be a jump of the timestamps.
const LONGEST_WAIT: TimeDelta = secs(3);
/// Until it shows, a link that differs from the one it answered by this factor gets another. A sender
/// takes a rise by a fifth for a recovery.
const ANOTHER_LINK: f64 = 1.2;
/// The link is another if it differs by this share afterwards, when the queue has grown again.
const SLOWER: f64 = 0.97;
/// A queue that may be another flow's needs this share. The spacing takes a while to show a drop.
const MUCH_SLOWER: f64 = 0.6;
/// The delay shrinks if it falls by this: more than one packet more or less at 1 Mbit/s.
const SHRINKS: TimeDelta = millis(12);
/// A delay that does not shrink for this long is not the call's doing. An undershoot on a shared
/// link moves it well within that.
const STUCK: TimeDelta = millis(1200);
/// Where the spacing cannot tell, this share of the request is tried first.
const TEST: f64 = 0.8;
/// A queue of the call's own lets all its packets go at one pace. With a spacing above this multiple
/// of what arrives, the link has other work between the frames, or none.
const OWN_PACE: f64 = 1.2;
/// Beside a flow that holds the queue, the call goes on from this share of its earlier rate,
const KEPT: f64 = 0.7;
/// and keeps this share at each loss.
const AFTER_LOSS: f64 = 0.8;
/// That ends after this long with no queue, or calls would keep each other at it for good,
const EMPTY: TimeDelta = millis(800);
/// after this long with one that looks like the call's own, as any does now and then,
const ALONE: TimeDelta = millis(800);
/// or after this long with a delay that does not move, which is a longer route.
const FLAT: TimeDelta = secs(3);

/// What the queue calls for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Answer {
    /// It does not stand in the way of a step.
    Clear(Company),
    Wait,
    Ask(Bitrate),
    /// The delay is the path's own.
    Rebase,
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) enum Queue {
    #[default]
    Empty,
    Draining(Draining),
    Foreign(Foreign),
}

/// A queue that was answered with a request and has not drained yet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Draining {
    began: Timestamp,
    undo: Undo,
    sustainable: Bitrate,
    asked: Timestamp,
    /// The least excess since the request showed, and when it last shrank.
    level: TimeDelta,
    shrank: Timestamp,
    tested: bool,
    /// The newest excess at the request, and when a drain from this side is over.
    planned: TimeDelta,
    drained: Option<Timestamp>,
}

/// A queue that another flow holds.
#[derive(Clone, Copy, Debug)]
pub(super) struct Foreign {
    /// When it last stood, and when it last did not look like the call's own.
    seen: Timestamp,
    shared: Timestamp,
    /// The range that the excess has kept to, and since when.
    range: (TimeDelta, TimeDelta),
    flat_since: Timestamp,
    /// Losses until then left before the last cut.
    answered: Timestamp,
}

impl Queue {
    /// The request before the queue that is draining.
    pub(super) fn draining_from(&self) -> Option<Bitrate> {
        match self {
            Self::Draining(queue) => Some(queue.undo.request),
            _ => None,
        }
    }

    pub(super) fn answer(&mut self, moment: &Moment, ceiling: &mut Ceiling) -> Answer {
        let Reading {
            newest,
            excess,
            late,
            ..
        } = moment.reading;
        let grows = newest > excess.max(late * OVERRUN);
        let link = (moment.link).filter(|link| grows || *link < moment.request * FASTER);
        let (answer, next) = match (*self, link) {
            (Self::Draining(queue), _) => queue.follow(moment, ceiling),
            (Self::Foreign(queue), link) if link.is_none() || moment.now - queue.shared < ALONE => {
                queue.follow(moment, ceiling)
            }
            (_, Some(link)) => Draining::new(moment, ceiling).ask(moment, link, ceiling),
            _ if is_gone(moment) => (Answer::Clear(Company::Polite), Self::Empty),
            _ => (Answer::Wait, Self::Empty),
        };
        *self = next;
        answer
    }
}

impl Draining {
    fn new(moment: &Moment, ceiling: &Ceiling) -> Self {
        Self {
            began: moment.now,
            undo: Undo::of(moment, ceiling),
            sustainable: moment.request,
            asked: moment.now,
            level: moment.reading.excess,
            shrank: moment.now + moment.rtt,
            tested: false,
            planned: TimeDelta::ZERO,
            drained: None,
        }
    }

    /// Asks for what `link` sustains, or first for less if the sender does not undershoot.
    fn ask(mut self, moment: &Moment, link: Bitrate, ceiling: &mut Ceiling) -> (Answer, Queue) {
        let Moment { now, reading, .. } = *moment;
        let link = link.min(self.undo.request);
        (self.sustainable, self.asked, self.level) = (link * USED, now, reading.excess);
        ceiling.fall(now, self.sustainable, link);
        let own = drain(
            self.sustainable,
            reading.newest,
            DRAIN_TIME,
            moment.limits.min(),
        )
        .filter(|_| moment.side == Drain::Receiver);
        self.planned = reading.newest;
        self.drained = own.map(|drain| now + drain.duration);
        let rate = own.map_or(self.sustainable, |drain| drain.rate);
        (Answer::Ask(rate), Queue::Draining(self))
    }

    /// Watches the queue until it has drained, grows again or turns out to be none of the call's.
    fn follow(mut self, moment: &Moment, ceiling: &mut Ceiling) -> (Answer, Queue) {
        let Moment {
            now, rtt, reading, ..
        } = *moment;
        let excess = reading.excess;
        ceiling.hold(now);
        if is_gone(moment) && now < self.began + rtt + SOONEST {
            // It went with no help, so it was jitter or a stall.
            return (Answer::Ask(self.undo.apply(ceiling)), Queue::Empty);
        } else if is_gone(moment) {
            ceiling.on_drained(reading.spacing);
            return (Answer::Ask(self.sustainable), Queue::Empty);
        }
        // What arrives now left before the request took effect, if it also waited in the queue.
        let wait = excess.min(LONGEST_WAIT);
        let shown_for = now - (self.asked + rtt + DETECTION / 2.0 + wait);
        if shown_for < TimeDelta::ZERO {
            self.level = excess;
            // A drain from this side has to take all that was sent before it began.
            let outgrown =
                moment.side == Drain::Receiver && reading.newest > self.planned + DETECTION;
            // With a delay that stays, less arrives only because less is sent.
            let has_grown = reading.newest > self.planned + reading.late;
            let is_another = |link: &Bitrate| {
                let factor = *link * USED / self.sustainable;
                outgrown
                    || (factor < 1.0 / ANOTHER_LINK && has_grown)
                    || (factor > ANOTHER_LINK && moment.side == Drain::Sender)
            };
            return match moment.link.filter(is_another) {
                Some(link) if now - self.asked >= DETECTION => self.ask(moment, link, ceiling),
                _ => (Answer::Wait, Queue::Draining(self)),
            };
        }
        let is_stuck = now - self.shrank > STUCK && shown_for > DETECTION;
        let slower = moment.link.filter(|link| {
            *link * USED < moment.request * if is_own(moment) { SLOWER } else { MUCH_SLOWER }
        });
        let answer = if self.drained.take_if(|end| now >= *end).is_some() {
            Answer::Ask(self.sustainable)
        } else if excess < self.level - SHRINKS {
            (self.level, self.shrank) = (excess, now);
            Answer::Wait
        } else if is_stuck && !is_own(moment) {
            return Foreign::begin(moment, self.undo.request, ceiling);
        } else if let Some(link) = slower.filter(|_| reading.newest > self.level + reading.late) {
            return self.ask(moment, link, ceiling);
        } else if is_stuck && !self.tested {
            (self.tested, self.asked, self.shrank) = (true, now, now + rtt + wait);
            Answer::Ask(moment.request * TEST)
        } else if is_stuck {
            return (Answer::Rebase, Queue::Empty);
        } else {
            Answer::Wait
        };
        (answer, Queue::Draining(self))
    }
}

impl Foreign {
    fn begin(moment: &Moment, before: Bitrate, ceiling: &mut Ceiling) -> (Answer, Queue) {
        let Moment { now, reading, .. } = *moment;
        // Skipped captures would not shorten that queue.
        let rate = (moment.request.max(before * KEPT)).max(moment.limits.min());
        ceiling.fall(now, rate, before);
        let queue = Self {
            seen: now,
            shared: now,
            range: (reading.excess, reading.excess),
            flat_since: now,
            answered: now + moment.rtt + reading.excess.min(LONGEST_WAIT),
        };
        (Answer::Ask(rate), Queue::Foreign(queue))
    }

    /// Leaves the delay alone, and answers loss as TCP does.
    fn follow(mut self, moment: &Moment, ceiling: &mut Ceiling) -> (Answer, Queue) {
        let Moment {
            now,
            request,
            reading,
            ..
        } = *moment;
        let (excess, stands) = (reading.excess, reading.excess > reading.late);
        if stands {
            self.seen = now;
        }
        if !stands || !is_own(moment) {
            self.shared = now;
        }
        self.range = (self.range.0.min(excess), self.range.1.max(excess));
        if self.range.1 - self.range.0 > reading.late * GONE {
            (self.range, self.flat_since) = ((excess, excess), now);
        }
        if now - self.seen > EMPTY {
            (Answer::Wait, Queue::Empty)
        } else if stands && now - self.flat_since > FLAT {
            (Answer::Rebase, Queue::Empty)
        } else if stands && moment.latest_loss > Some(self.answered) {
            self.answered = now + moment.rtt + excess.min(LONGEST_WAIT) + DETECTION;
            let rate = (request * AFTER_LOSS).max(moment.limits.min());
            ceiling.fall(now, rate, request);
            (Answer::Ask(rate), Queue::Foreign(self))
        } else {
            (Answer::Clear(Company::Tcp), Queue::Foreign(self))
        }
    }
}

fn is_gone(moment: &Moment) -> bool {
    moment.reading.excess < moment.reading.late * GONE
}

/// Whether the queue may be the call's own.
fn is_own(moment: &Moment) -> bool {
    (moment.spacing().zip(moment.reading.standing_rate))
        .is_none_or(|(spacing, arriving)| spacing.mean() < arriving * OWN_PACE)
}
