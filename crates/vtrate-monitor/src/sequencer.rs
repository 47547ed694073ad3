//! Puts packets back in sending order, and counts what is missing, doubled or late.

use std::collections::VecDeque;

use vtrate_units::{ClockRate, SeqNo, TimeDelta, Timestamp, secs};

use crate::{Packet, Summary};

/// The longest step taken on trust, and the longest step back that needs no second look
/// (`MAX_DROPOUT` and `MAX_MISORDER` of RFC 3550, appendix A.1).
const MAX_DROPOUT: i64 = 3000;
const MAX_MISORDER: i64 = 100;
/// A packet far back in sequence is an old one only if its timestamp is at most this far back.
const MAX_AGE: TimeDelta = secs(5);
/// Packets that may wait behind gaps. Past this, the oldest gap is given up early.
const MAX_WAITING: usize = 2048;
/// How far a repair may be ahead of the stream: a whole window of parity.
const MAX_LEAD: i64 = 128;
/// Sequence numbers whose arrival is remembered: a power of two above `MAX_DROPOUT`.
const REMEMBERED: i64 = 4096;

/// A packet in its place.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Ordered {
    pub(crate) packet: Packet,
    /// Packets missing right before it.
    pub(crate) missing: u32,
}

#[derive(Debug)]
pub(crate) struct Sequencer {
    window: TimeDelta,
    clock: ClockRate,
    /// The packet with the highest sequence number.
    newest: Option<(SeqNo, Packet)>,
    /// The number to release next; unknown while the start may still be out of order.
    next: Option<SeqNo>,
    waiting: VecDeque<(SeqNo, Packet)>,
    /// When a packet last arrived exactly in turn.
    progress: Timestamp,
    /// The lowest number since the stream last started, and when it did.
    start: (SeqNo, Timestamp),
    /// A packet far out of sequence, kept until the next one shows whether the stream jumped.
    stray: Option<Packet>,
    seen: [u64; REMEMBERED as usize / 64],
    counts: Summary,
}

impl Sequencer {
    pub(crate) fn new(window: TimeDelta, clock: ClockRate) -> Self {
        Self {
            window,
            clock,
            newest: None,
            next: None,
            waiting: VecDeque::new(),
            progress: Timestamp::ZERO,
            start: (SeqNo(0), Timestamp::ZERO),
            stray: None,
            seen: [0; _],
            counts: Summary::default(),
        }
    }

    /// A summary with only the packet counts filled in.
    pub(crate) fn counts(&self) -> Summary {
        self.counts
    }

    pub(crate) fn push(&mut self, packet: Packet, out: &mut impl FnMut(Ordered)) {
        self.counts.packets += 1;
        let Some((highest, newest)) = self.newest else {
            return self.begin(packet);
        };
        let number = highest.nearest(packet.sequence);
        let aged = || !(0..=self.clock.ticks(MAX_AGE)).contains(&newest.ticks_after(&packet));
        let step = number - highest;
        if step.abs() <= MAX_DROPOUT && (step >= -MAX_MISORDER || !aged()) {
            self.stray = None;
            return self.accept(number, packet, out);
        }
        let follows =
            |first: &Packet| (1..=16).contains(&packet.sequence.wrapping_sub(first.sequence));
        if let Some(first) = self.stray.replace(packet).filter(follows) {
            self.stray = None;
            let number = self.jump((highest, newest), first, out);
            self.accept(number.nearest(packet.sequence), packet, out);
        }
    }

    /// Fills a gap that is still open with a packet that was resent or rebuilt. Parity follows its
    /// frame at once, so the repair may come before any later packet has shown the gap.
    pub(crate) fn repair(&mut self, packet: Packet, out: &mut impl FnMut(Ordered)) {
        self.release(Some(packet.arrival), out);
        let Some((highest, _)) = self.newest else {
            return;
        };
        let number = highest.nearest(packet.sequence);
        let open = self.next.unwrap_or(self.start.0)..=highest + MAX_LEAD;
        if open.contains(&number) && self.enqueue(number, packet) {
            if number > highest {
                self.counts.lost += (number - highest) as u64;
                (0..number - highest).for_each(|back| self.mark(number - back, false));
                self.newest = Some((number, packet));
            }
            self.counts.repaired += 1;
            self.release(Some(packet.arrival), out);
        }
    }

    /// The first missing number whose neighbours allow it to carry `timestamp`.
    pub(crate) fn gap_for(&self, timestamp: u32, released: Option<&Packet>) -> Option<u16> {
        let after = self.waiting.iter().map(|(_, packet)| packet);
        let mut before = released;
        for packet in after {
            if let Some(before) = before.replace(packet) {
                let offset = i64::from(timestamp.wrapping_sub(before.timestamp) as i32);
                let fits =
                    (i64::from(before.marker)..=packet.ticks_after(before)).contains(&offset);
                let missing = before.sequence.wrapping_add(1);
                if fits && missing != packet.sequence {
                    return Some(missing);
                }
            }
        }
        None
    }

    /// A stand-in for the first missing packet, unless its frame is later than that of `parity`.
    #[cfg(feature = "capture")]
    pub(crate) fn gap_before(&self, parity: &Packet, released: Option<&Packet>) -> Option<Packet> {
        let packets = || (released.into_iter()).chain(self.waiting.iter().map(|(_, it)| it));
        let (before, after) = (packets().zip(packets().skip(1)))
            .find(|(before, after)| before.sequence.wrapping_add(1) != after.sequence)?;
        let sequence = before.sequence.wrapping_add(1);
        let timestamp = match () {
            () if !before.marker => before.timestamp,
            () if parity.ticks_after(after) < 0 => parity.timestamp,
            () => after.timestamp,
        };
        let ends_gap = sequence.wrapping_add(1) == after.sequence;
        let size = before.payload.max(after.payload);
        (parity.ticks_after(before) >= i64::from(before.marker)).then(|| {
            Packet::new(sequence, timestamp, size, parity.arrival)
                .with_marker(ends_gap && timestamp != after.timestamp)
        })
    }

    /// Stops waiting for the packets before `sequence`.
    pub(crate) fn give_up_before(&mut self, sequence: u16, out: &mut impl FnMut(Ordered)) {
        let Some((highest, newest)) = self.newest else {
            return;
        };
        let last = highest.nearest(sequence);
        while (self.waiting.front()).is_some_and(|(number, _)| *number <= last) {
            self.hand_on(out);
        }
        self.release(Some(newest.arrival), out);
    }

    pub(crate) fn finish(&mut self, out: &mut impl FnMut(Ordered)) {
        self.release(None, out);
    }

    fn begin(&mut self, packet: Packet) {
        let number = SeqNo::from(packet.sequence);
        self.newest = Some((number, packet));
        self.start = (number, packet.arrival);
        self.progress = packet.arrival;
        self.next = None;
        self.seen = [0; _];
        self.mark(number, true);
        self.waiting.push_back((number, packet));
    }

    /// Follows the stream to `packet`. The jump is an outage if the time that passed could have
    /// held that many packets at four times the mean rate, and a restart otherwise.
    fn jump(
        &mut self,
        (highest, newest): (SeqNo, Packet),
        packet: Packet,
        out: &mut impl FnMut(Ordered),
    ) -> SeqNo {
        let step = i64::from(packet.sequence.wrapping_sub(newest.sequence));
        let silence =
            (packet.arrival - newest.arrival).min(self.clock.span(packet.ticks_after(&newest)));
        let lived = (newest.arrival - self.start.1).max(secs(1));
        if step as f64 <= 4.0 * (highest - self.start.0) as f64 * (silence / lived) {
            self.accept(highest + step, packet, out);
            return highest + step;
        }
        self.counts.restarts += 1;
        self.release(None, out);
        self.begin(packet);
        self.start.0
    }

    fn accept(&mut self, number: SeqNo, packet: Packet, out: &mut impl FnMut(Ordered)) {
        let highest = self.newest.map_or(number, |(highest, _)| highest);
        if number > highest {
            let skipped = number - highest - 1;
            self.counts.lost += skipped as u64;
            (1..=skipped.min(REMEMBERED)).for_each(|back| self.mark(number - back, false));
            self.newest = Some((number, packet));
        } else if self.was_seen(number) {
            self.counts.duplicates += 1;
            return;
        } else {
            self.release(Some(packet.arrival), out);
            self.count_straggler(number);
        }
        self.mark(number, true);
        if self.next == Some(number) {
            self.progress = packet.arrival;
            if self.waiting.is_empty() {
                self.next = Some(number + 1);
                return out(Ordered { packet, missing: 0 });
            }
        }
        if self.next.is_none_or(|next| number >= next) && !self.enqueue(number, packet) {
            self.counts.repaired = self.counts.repaired.saturating_sub(1);
        }
        self.release(Some(packet.arrival), out);
    }

    fn count_straggler(&mut self, number: SeqNo) {
        if number < self.start.0 {
            self.counts.lost += (self.start.0 - number - 1) as u64;
            self.start.0 = number;
        } else {
            self.counts.lost = self.counts.lost.saturating_sub(1);
        }
        match self.next {
            Some(next) if number < next => self.counts.late += 1,
            _ => self.counts.reordered += 1,
        }
    }

    /// Returns false if the place is taken.
    fn enqueue(&mut self, number: SeqNo, packet: Packet) -> bool {
        let place = match self.waiting.back() {
            Some((last, _)) if *last < number => Err(self.waiting.len()),
            _ => self
                .waiting
                .binary_search_by_key(&number, |(held, _)| *held),
        };
        place
            .map_err(|index| self.waiting.insert(index, (number, packet)))
            .is_err()
    }

    /// Hands on every packet that is in turn or has waited long enough; all, if there is no `now`.
    fn release(&mut self, now: Option<Timestamp>, out: &mut impl FnMut(Ordered)) {
        while let Some(&(number, packet)) = self.waiting.front() {
            let patient = |now| now - packet.arrival.max(self.progress) < self.window;
            let in_turn = self.next == Some(number);
            if !in_turn && self.waiting.len() <= MAX_WAITING && now.is_some_and(patient) {
                return;
            }
            self.hand_on(out);
        }
    }

    fn hand_on(&mut self, out: &mut impl FnMut(Ordered)) {
        if let Some((number, packet)) = self.waiting.pop_front() {
            let missing = self.next.map_or(0, |next| number - next) as u32;
            self.next = Some(number + 1);
            out(Ordered { packet, missing });
        }
    }

    fn was_seen(&self, number: SeqNo) -> bool {
        let bit = number.0.rem_euclid(REMEMBERED) as usize;
        self.seen[bit / 64] >> (bit % 64) & 1 == 1
    }

    fn mark(&mut self, number: SeqNo, seen: bool) {
        let bit = number.0.rem_euclid(REMEMBERED) as usize;
        let word = &mut self.seen[bit / 64];
        *word = *word & !(1 << (bit % 64)) | u64::from(seen) << (bit % 64);
    }
}
