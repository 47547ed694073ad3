//! One direction of a path: a bottleneck, then loss, then delay.

mod aqm;
mod capacity;
mod conditions;
mod ecn;
mod loss;
mod path;
mod server;
mod stalls;
mod tail_drop;
#[cfg(test)]
mod tests;

use std::ops::Range;
use std::sync::Arc;

use vtrate_units::{Bitrate, DataSize, Ecn, TimeDelta, Timestamp};

pub use self::aqm::Aqm;
use self::aqm::Managed;
pub(crate) use self::capacity::Capacity;
pub use self::conditions::{BitErrors, Conditions, Overflow, QueueLimit};
pub(crate) use self::conditions::{FASTEST, LinkState};
pub use self::ecn::{EcnFault, EcnSignal};
use self::path::Path;
pub(crate) use self::server::Passage;
use self::server::Server;
pub use self::stalls::Stalls;
use self::tail_drop::TailDrop;
use crate::random::Random;
use crate::timeline::Timeline;

/// The most packets that a link, or its managed queue, holds; it drops what comes on top.
const MAX_PACKETS: usize = 100_000;

/// Everything that will happen to a link, apart from what is drawn at random.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    pub(crate) states: Timeline<LinkState>,
    pub(crate) capacity: Arc<Capacity>,
    /// Set if the capacity follows a trace.
    pub(crate) mean_rate: Option<Bitrate>,
    /// How long the scenario lasts.
    pub(crate) duration: TimeDelta,
}

/// A packet, and what a link needs to know of it.
#[derive(Clone, Debug)]
pub(crate) struct Parcel<T> {
    /// When it came to the link.
    pub(crate) entered: Timestamp,
    /// The number of its flow.
    pub(crate) lane: usize,
    /// What it counts as.
    pub(crate) size: DataSize,
    pub(crate) ecn: Ecn,
    pub(crate) content: T,
}

/// What will become of a packet.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Fate {
    /// The bottleneck has no room for it, or drops it as a signal.
    Dropped,
    /// It crosses the bottleneck and is lost behind it.
    Lost(Passage),
    Delivered(Passage),
}

/// What the sender of a packet learns at once.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    /// Nothing, whatever becomes of the packet.
    Taken,
    Refused,
}

#[derive(Debug)]
enum Queue<T> {
    TailDrop(TailDrop),
    Managed(Box<Managed<T>>),
}

/// A seeded link that carries any `T`. It reads no clock, so it serves virtual and real time alike.
///
/// Each packet's fate is given to a `report` once: on entry to a FIFO, or when a managed queue
/// gives the packet up.
#[derive(Debug)]
pub(crate) struct Link<T> {
    states: Timeline<LinkState>,
    queue: Queue<T>,
    server: Server,
    path: Path<T>,
}

impl<T: Clone> Link<T> {
    /// It has a lane for each of `extra_delays`.
    pub(crate) fn new(schedule: Schedule, extra_delays: &[TimeDelta], mut random: Random) -> Self {
        let queue = match Managed::new(schedule.states.at(Timestamp::ZERO).aqm) {
            Some(managed) => Queue::Managed(Box::new(managed)),
            None => Queue::TailDrop(TailDrop::default()),
        };
        Self {
            queue,
            server: Server::new(&schedule, random.fork()),
            path: Path::new(&schedule, extra_delays, random),
            states: schedule.states,
        }
    }

    /// Gives a FIFO's packets their fate when their turn comes, unless it is a token bucket's, or
    /// refuses packets: both must know at once.
    pub(crate) fn settle_late(&mut self) {
        let is_plain = |link: &LinkState| link.burst.is_zero() && link.overflow == Overflow::Drop;
        if matches!(self.queue, Queue::TailDrop(_))
            && self.states.0.iter().all(|(_, link)| is_plain(link))
        {
            self.queue = Queue::Managed(Box::new(Managed::fifo()));
        }
    }

    /// Changes the conditions for good. [Advance](Self::advance) the link first.
    pub(crate) fn change(&mut self, change: impl Fn(&mut LinkState)) {
        self.states.0.iter_mut().for_each(|(_, link)| change(link));
    }

    /// The same for the rate, from `now` on.
    pub(crate) fn set_rate(&mut self, now: Timestamp, rate: Bitrate) {
        self.change(|link| link.rate = rate);
        let shift = self.server.set_rate(now, rate);
        if let Queue::Managed(queue) = &mut self.queue {
            queue.shift(now, shift, &self.server);
        }
    }

    pub(crate) fn state(&self, now: Timestamp) -> &LinkState {
        self.states.at(now)
    }

    pub(crate) fn capacity(&self, time: Range<Timestamp>) -> DataSize {
        self.server.capacity.between(time.start, time.end)
    }

    /// Takes a packet. Its time of entry never goes back.
    pub(crate) fn send(
        &mut self,
        mut parcel: Parcel<T>,
        mut report: impl FnMut(&Parcel<T>, Fate),
    ) -> Entry {
        let now = parcel.entered;
        self.advance(now, &mut report);
        if self.path.len() >= MAX_PACKETS {
            report(&parcel, Fate::Dropped);
            return Entry::Taken;
        }
        let link = self.states.at(now);
        parcel.ecn = link.ecn_fault.rewrite(parcel.ecn);
        match &mut self.queue {
            Queue::TailDrop(queue) => match queue.enter(now, parcel.size, &mut self.server, link) {
                Some(passage) => self.path.carry(parcel, passage, &self.states, report),
                None => {
                    report(&parcel, Fate::Dropped);
                    if link.overflow == Overflow::Refuse {
                        return Entry::Refused;
                    }
                }
            },
            Queue::Managed(queue) => {
                let dropped = |parcel| report(&parcel, Fate::Dropped);
                queue.enter(parcel, &self.server, link, dropped);
                self.advance(now, report);
            }
        }
        Entry::Taken
    }

    /// Serves the packets of a managed queue whose turn has come by `now`.
    pub(crate) fn advance(&mut self, now: Timestamp, mut report: impl FnMut(&Parcel<T>, Fate)) {
        while let Queue::Managed(queue) = &mut self.queue
            && let Some((parcel, passage)) = queue.poll(now, &mut self.server, &self.states)
        {
            match passage {
                Some(passage) => self.path.carry(parcel, passage, &self.states, &mut report),
                None => report(&parcel, Fate::Dropped),
            }
        }
    }

    /// The next packet that has arrived by `now`. [Advance](Self::advance) the link first.
    pub(crate) fn poll(&mut self, now: Timestamp) -> Option<Parcel<T>> {
        self.path.poll(now)
    }

    /// When a packet next arrives or gets its turn; `Timestamp::MAX` if none is on its way.
    pub(crate) fn next_timeout(&self) -> Timestamp {
        let turn = match &self.queue {
            Queue::TailDrop(_) => None,
            Queue::Managed(queue) => queue.next_turn(),
        };
        turn.unwrap_or(Timestamp::MAX).min(self.path.next_arrival())
    }
}
