//! Keeps the packets of a source that may be about to replace the latched one, as after a restart
//! with no BYE. None of them is lost if it does, and no flood of others displaces a live source.

use std::collections::VecDeque;

use vtrate_units::{Ssrc, TimeDelta, Timestamp, millis};

use super::packet::Incoming;
use super::source::{Source, SsrcLatch};
use crate::bounds::TAKEOVER_SILENCE;

/// A keyframe and what follows it in that time, at 5 Mbit/s. When full, the oldest goes.
const MAX_PACKETS: usize = 512;
/// The old source's last packets may trail the new one's first by this much. Any later, the two run side
/// by side.
const OVERLAP: TimeDelta = millis(50);
/// After a clean handover, the old source has ended once it has missed this many of its longest gaps,
const MISSED_GAPS: f64 = 3.0;
/// and has been silent for longer than a stall of Wi-Fi usually is.
const LEAST_SILENCE: TimeDelta = millis(120);

#[derive(Clone, Copy, Debug)]
struct Candidate {
    ssrc: Ssrc,
    first_seen: Timestamp,
    latest_seq: u16,
    /// Two packets in a row have come (RFC 3550 appendix A.1).
    is_confirmed: bool,
}

pub(super) enum Screened {
    /// It is the latched source's, or the place is free.
    Passed(Incoming),
    /// It is of no stream of the call, so far.
    Held,
    /// The latched source has ended. These are its successor's, oldest first.
    Succession(VecDeque<Incoming>),
}

#[derive(Default)]
pub(super) struct Probation {
    candidate: Option<Candidate>,
    held: VecDeque<Incoming>,
}

impl Probation {
    pub(super) fn screen(&mut self, packet: Incoming, latch: &mut SsrcLatch) -> Screened {
        let (now, header) = (packet.at, packet.header);
        if latch.place(now, &header).is_some() {
            if self
                .candidate
                .is_some_and(|it| now - it.first_seen > OVERLAP)
            {
                self.held.clear();
            }
            return Screened::Passed(packet);
        }
        let Some(source) = &mut latch.source else {
            return Screened::Passed(packet);
        };
        let earlier = self.candidate.filter(|it| it.ssrc == header.ssrc);
        if earlier.is_none() {
            self.held.clear();
        }
        let candidate = *self.candidate.insert(Candidate {
            ssrc: header.ssrc,
            first_seen: earlier.map_or(now, |it| it.first_seen),
            latest_seq: header.seq,
            is_confirmed: earlier.is_some_and(|it| it.latest_seq.wrapping_add(1) == header.seq),
        });
        self.expire(now);
        self.held
            .drain(..usize::from(self.held.len() == MAX_PACKETS));
        self.held.push_back(packet);
        if !candidate.succeeds(now, source) {
            return Screened::Held;
        }
        source.on_bye();
        self.candidate = None;
        Screened::Succession(std::mem::take(&mut self.held))
    }

    /// Whether another source is waiting for the place.
    pub(super) fn has_successor(&self) -> bool {
        !self.held.is_empty()
    }

    pub(super) fn expire(&mut self, now: Timestamp) {
        let is_old = |packet: &&Incoming| now - packet.at > TAKEOVER_SILENCE + OVERLAP;
        self.held
            .drain(..self.held.iter().take_while(is_old).count());
    }
}

impl Candidate {
    fn succeeds(self, now: Timestamp, source: &Source) -> bool {
        let Some(heard) = source.heard else {
            return true;
        };
        // The reports of a source that has jumped go on, and say nothing for its old run.
        let last_sign = match self.ssrc == source.ssrc {
            true => source.advanced,
            false => heard,
        };
        let wait = match last_sign - self.first_seen <= OVERLAP {
            true => (source.longest_gap * MISSED_GAPS).clamp(LEAST_SILENCE, TAKEOVER_SILENCE),
            false => TAKEOVER_SILENCE,
        };
        self.is_confirmed && now - last_sign >= wait
    }
}
