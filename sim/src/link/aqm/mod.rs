//! Managed queues. A packet's fate depends on those that come after it, so it is settled only when
//! its turn comes.

mod codel;
mod dual_pi2;
mod fifo;
mod fq_codel;
#[cfg(test)]
mod tests;

use serde::Deserialize;
use vtrate_units::{DataSize, Timestamp, bytes};

use self::codel::CodelQueue;
use self::dual_pi2::DualPi2;
use self::fifo::{Fifo, Waiting};
use self::fq_codel::FqCodel;
use super::conditions::LinkState;
use super::server::{Passage, Server};
use super::{MAX_PACKETS, Parcel};
use crate::timeline::Timeline;

/// The largest packet that the queues reckon with: Ethernet's, as in Linux.
const MTU: DataSize = bytes(1514);

/// The active queue management of a bottleneck.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Aqm {
    /// One FIFO with tail drop.
    None,
    /// One FIFO under CoDel (RFC 8289).
    Codel,
    /// A CoDel queue for each call and each TCP connection, served in turn (RFC 8290).
    FqCodel,
    /// A short queue for L4S packets, coupled to one for all others: DualPI2 (RFC 9332).
    L4s,
}

/// What a queue does with the packet that it gives up.
enum Verdict<T> {
    Send(Waiting<T>),
    Drop(Waiting<T>),
}

#[derive(Debug)]
enum Discipline<T> {
    /// Tail drop, on a link whose future is not known.
    Fifo(Fifo<T>),
    Codel(CodelQueue<T>),
    FqCodel(FqCodel<T>),
    L4s(DualPi2<T>),
}

#[derive(Debug)]
pub(super) struct Managed<T> {
    discipline: Discipline<T>,
    /// What waits, without the packet on the wire.
    backlog: DataSize,
    packets: usize,
    /// Where on the capacity curve the next packet begins, and when it is chosen.
    first_bit: f64,
    turn: Timestamp,
}

impl<T> Managed<T> {
    pub(super) fn new(aqm: Aqm) -> Option<Self> {
        let discipline = match aqm {
            Aqm::None => return None,
            Aqm::Codel => Discipline::Codel(CodelQueue::new()),
            Aqm::FqCodel => Discipline::FqCodel(FqCodel::new()),
            Aqm::L4s => Discipline::L4s(DualPi2::new()),
        };
        Some(Self::under(discipline))
    }

    pub(super) fn fifo() -> Self {
        Self::under(Discipline::Fifo(Fifo::new()))
    }

    fn under(discipline: Discipline<T>) -> Self {
        Self {
            discipline,
            backlog: DataSize::ZERO,
            packets: 0,
            first_bit: 0.0,
            turn: Timestamp::ZERO,
        }
    }

    /// Follows a `server` whose capacity curve has moved by `bits`.
    pub(super) fn shift(&mut self, now: Timestamp, bits: f64, server: &Server) {
        self.first_bit += bits;
        self.turn = server.start_of(self.first_bit).max(now);
    }

    /// When the next packet is chosen; `None` if none waits.
    pub(super) fn next_turn(&self) -> Option<Timestamp> {
        (self.packets > 0).then_some(self.turn)
    }

    /// Takes a packet, once all turns until then are done. What finds no room goes to `dropped`.
    pub(super) fn enter(
        &mut self,
        parcel: Parcel<T>,
        server: &Server,
        link: &LinkState,
        mut dropped: impl FnMut(Parcel<T>),
    ) {
        let (now, size) = (parcel.entered, parcel.size);
        // A fall in rate keeps what is already queued.
        let mut limit = server.queue_limit(link).max(self.backlog);
        if self.packets == 0 {
            self.first_bit = server.first_bit(now, link);
            self.turn = server.start_of(self.first_bit).max(now);
            if !server.rate(link).is_zero() {
                limit = limit.max(size);
            }
        }
        let overflows = |backlog, packets| backlog > limit || packets > MAX_PACKETS;
        let full = overflows(self.backlog + size, self.packets + 1);
        let packet = Waiting::new(parcel, link.ecn);
        match &mut self.discipline {
            Discipline::Fifo(_) | Discipline::Codel(_) | Discipline::L4s(_) if full => {
                return dropped(packet.parcel);
            }
            Discipline::Fifo(queue) => queue.push(packet),
            Discipline::Codel(queue) => queue.fifo.push(packet),
            Discipline::L4s(queues) => queues.push(packet),
            Discipline::FqCodel(queues) => queues.push(packet),
        }
        self.backlog += size;
        self.packets += 1;
        while overflows(self.backlog, self.packets)
            && let Discipline::FqCodel(queues) = &mut self.discipline
            && let Some(victim) = queues.pop_fattest()
        {
            self.backlog -= victim.parcel.size;
            self.packets -= 1;
            dropped(victim.parcel);
        }
    }

    /// The next packet whose turn has come by `now`, with its passage unless it is dropped.
    pub(super) fn poll(
        &mut self,
        now: Timestamp,
        server: &mut Server,
        states: &Timeline<LinkState>,
    ) -> Option<(Parcel<T>, Option<Passage>)> {
        let turn = self.next_turn().filter(|turn| *turn <= now)?;
        let verdict = match &mut self.discipline {
            Discipline::Fifo(queue) => queue.pop().map(Verdict::Send),
            Discipline::Codel(queue) => queue.pop(turn, self.backlog),
            Discipline::FqCodel(queues) => queues.pop(turn, self.backlog),
            Discipline::L4s(queues) => queues.pop(turn, self.backlog),
        }?;
        let (Verdict::Send(packet) | Verdict::Drop(packet)) = &verdict;
        let Parcel { entered, size, .. } = packet.parcel;
        self.backlog -= size;
        self.packets -= 1;
        Some(match verdict {
            Verdict::Drop(packet) => (packet.parcel, None),
            Verdict::Send(packet) => {
                let served = server.end_of(self.first_bit, size).max(turn);
                let link = states.at(turn);
                let passage = server.serve((self.first_bit, served), entered, size, link);
                self.first_bit += size.bits() as f64;
                self.turn = server.start_of(self.first_bit).max(served);
                (packet.parcel, Some(passage))
            }
        })
    }
}
