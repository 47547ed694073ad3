//! Parity for browsers: which packets each FlexFEC packet sums, and what the peer can make of them.
//!
//! A sum rebuilds a packet only if it lacks no other, and that packet may then complete another sum.
//! So each packet goes into several sums, and no two packets share more than one. The peer does not
//! tell what it has rebuilt, but that follows from the fates of the packets.

mod wire;

use std::collections::VecDeque;

use vtrate_control::{Fate, PacketId};
use vtrate_units::{SeqNo, TimeDelta, Timestamp};

pub(in crate::send::video) use self::wire::MAX_HEADER;
use self::wire::{MAX_SPAN, Mask};
use crate::bounds::MAX_REPAIR_AGE;

/// The sums that a packet goes into. Swept over 1 to 4 at 1 to 20% loss: two do for light loss in
/// small frames, and each more still shortens the wait under runs of losses and in large frames.
const SUMS: u8 = 4;
/// When full, the oldest goes, and is resent if it is lost.
const MAX_SOURCES: usize = 2048;
const MAX_SUMS: usize = 2048;

#[derive(Debug)]
struct Source {
    id: PacketId,
    sent: Timestamp,
    /// As the peer sums it. Empty once no mask can reach it.
    data: Vec<u8>,
    sums: u8,
    /// One bit for each of those, which is used again after 128 sums.
    sum_bits: u128,
    is_nacked: bool,
}

#[derive(Debug, Default)]
pub(super) struct FlexFec {
    /// The number of the first source. The others follow on.
    first: SeqNo,
    sources: VecDeque<Source>,
    sums: VecDeque<(PacketId, Mask)>,
    sums_sent: u32,
}

/// What is known of a sending, which is nothing while it is on its way.
pub(super) trait Fates: Fn(PacketId) -> Option<Fate> {}

impl<T: Fn(PacketId) -> Option<Fate>> Fates for T {}

impl FlexFec {
    /// Packet `seq` has left for the first time.
    pub(super) fn on_source(
        &mut self,
        now: Timestamp,
        (seq, id): (SeqNo, PacketId),
        data: Vec<u8>,
    ) {
        if seq != self.first + self.sources.len() as i64 {
            self.sources.clear();
        }
        while self.sources.len() >= MAX_SOURCES
            || (self.sources.front()).is_some_and(|it| now - it.sent > MAX_REPAIR_AGE)
        {
            self.sources.pop_front();
        }
        self.first = seq - self.sources.len() as i64;
        while self.sums.len() >= MAX_SUMS
            || (self.sums.front()).is_some_and(|(_, mask)| mask.base < self.first)
        {
            self.sums.pop_front();
        }
        if let Some(out_of_reach) = self.sources.len().checked_sub(MAX_SPAN) {
            self.sources[out_of_reach].data = Vec::new();
        }
        self.sources.push_back(Source {
            id,
            sent: now,
            data,
            sums: 0,
            sum_bits: 0,
            is_nacked: false,
        });
    }

    fn place(&self, seq: SeqNo) -> Option<usize> {
        (usize::try_from(seq - self.first).ok()).filter(|place| *place < self.sources.len())
    }

    /// The peer lacks packet `seq`. Returns whether that is in a sum.
    pub(super) fn on_nack(&mut self, seq: SeqNo) -> bool {
        self.place(seq).is_some_and(|place| {
            self.sources[place].is_nacked = true;
            self.sources[place].sums > 0
        })
    }

    /// Writes the next sum to `out`, unless no packet needs one.
    pub(super) fn write(
        &mut self,
        sum: NextSum,
        fates: impl Fates,
        out: &mut Vec<u8>,
    ) -> Option<()> {
        let mask = self.choose(sum, fates)?;
        let own_bit = 1 << (self.sums_sent % u128::BITS);
        self.sums_sent = self.sums_sent.wrapping_add(1);
        self.sums.push_back((sum.id, mask));
        let first = self.first;
        let places = || mask.members().map(|seq| (seq - first) as usize);
        for place in places() {
            self.sources[place].sums += 1;
            self.sources[place].sum_bits |= own_bit;
        }
        wire::write(out, mask, places().map(|it| &self.sources[it].data[..]));
        Some(())
    }

    fn choose(&self, sum: NextSum, fates: impl Fates) -> Option<Mask> {
        let start = self.sources.len().saturating_sub(MAX_SPAN);
        let base = self.first + start as i64;
        // libwebrtc does not show resends to its decoder, so a lost packet would spoil the sum.
        let open = (self.sources.range(start..).zip(0..)).filter(|(it, offset)| {
            base + *offset >= sum.from
                && sum.now - it.sent <= sum.repair_window
                && !it.is_nacked
                && fates(it.id).is_none()
        });
        let open = Vec::from_iter(open);
        // New packets are dealt out in turn, so that a run of losses falls into different sums.
        let new = open.iter().filter(|(it, _)| it.sums == 0);
        let new = new.step_by(sum.more as usize + 1);
        let mut bits = new.fold(0_u128, |bits, (_, offset)| bits | 1 << offset);
        let mut shared = 0;
        for sums in 1..SUMS {
            for (source, offset) in open.iter().filter(|(it, _)| it.sums == sums) {
                if source.sum_bits & shared == 0 {
                    (bits, shared) = (bits | 1 << offset, shared | source.sum_bits);
                }
            }
        }
        let lowest = bits.trailing_zeros();
        Some(Mask {
            bits: bits.checked_shr(lowest)?,
            base: base + i64::from(lowest),
        })
    }

    /// What the sums that have left do for packet `seq`, for any `seq`.
    pub(super) fn outlook(&self, fates: impl Fates) -> impl Fn(SeqNo) -> Outlook {
        let [sure, hoped] = [false, true].map(|on_its_way| self.decode(&fates, on_its_way));
        move |seq| match self.place(seq) {
            Some(place) if sure[place] => Outlook::Rebuilt,
            Some(place) if hoped[place] => Outlook::Expected,
            _ => Outlook::Beyond,
        }
    }

    /// Which sources the peer's decoder has, given whether those `on_their_way` all arrive or none.
    fn decode(&self, fates: &impl Fates, on_their_way: bool) -> Vec<bool> {
        let arrives = |id| fates(id).map_or(on_their_way, |it| matches!(it, Fate::Arrived(_)));
        let is_there = |it: &Source| match fates(it.id) {
            Some(Fate::Arrived(_)) => true,
            _ if it.is_nacked => false,
            // Its report was lost, and the peer has not asked for it.
            Some(Fate::Unknown) => on_their_way,
            _ => arrives(it.id),
        };
        let mut there = Vec::from_iter(self.sources.iter().map(is_there));
        let usable =
            (self.sums.iter()).filter(|(id, mask)| mask.base >= self.first && arrives(*id));
        let mut sums = Vec::from_iter(usable.map(|(_, mask)| *mask));
        loop {
            let before = sums.len();
            sums.retain(|mask| {
                let places = mask.members().map(|seq| (seq - self.first) as usize);
                let mut lacking = places.filter(|place| !there[*place]);
                let (one, another) = (lacking.next(), lacking.next());
                if let (Some(place), None) = (one, another) {
                    there[place] = true;
                }
                another.is_some()
            });
            if sums.len() == before {
                return there;
            }
        }
    }
}

/// The FlexFEC packet that is about to leave.
#[derive(Clone, Copy, Debug)]
pub(super) struct NextSum {
    pub(super) now: Timestamp,
    pub(super) id: PacketId,
    /// How many follow it at once.
    pub(super) more: u32,
    /// The first packet that it may cover.
    pub(super) from: SeqNo,
    pub(super) repair_window: TimeDelta,
}

/// What parity does for a lost packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::send::video) enum Outlook {
    /// The peer has all that it takes.
    Rebuilt,
    /// It will have, by what is on its way.
    Expected,
    /// Only a resend brings it.
    Beyond,
}
