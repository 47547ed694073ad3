//! Puts TCP segments in order, and queues the packets that are framed in them.

use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::net::SocketAddr;

use vtrate_units::{TimeDelta, Timestamp, secs};

use super::framing::Deframer;
use super::{Datagram, Skipped};

/// Directions of connections in each of two generations, and the bytes that one generation may
/// hold. When the younger is full the older is dropped; a connection that goes on is found again.
const MAX_FLOWS: usize = 2048;
const MAX_MEMORY: usize = 8 << 20;
/// Segments that wait behind a gap, and for how long: three of Linux's shortest retransmission
/// timeouts, with their backoff, fit. After that the gap counts as missed by the capture.
const MAX_HELD: usize = 1024;
const MAX_WAIT: TimeDelta = secs(2);
/// A sequence number further off than any usual window belongs to a new connection.
const MAX_JUMP: u32 = 1 << 24;

/// The source and the destination.
type Ends = [SocketAddr; 2];

#[derive(Clone, Copy, Debug)]
pub(super) struct Segment<'a> {
    pub(super) arrival: Timestamp,
    pub(super) ends: Ends,
    pub(super) sequence: u32,
    pub(super) syn: bool,
    pub(super) data: &'a [u8],
    /// Bytes after `data` that the snap length cut off.
    pub(super) uncaptured: usize,
}

/// A segment's or a packet's bytes, kept for later.
#[derive(Debug)]
pub(super) struct Kept {
    arrival: Timestamp,
    ends: Ends,
    data: Vec<u8>,
    length: usize,
}

impl Kept {
    pub(super) fn datagram(&self) -> Datagram<'_> {
        Datagram {
            arrival: self.arrival,
            source: self.ends[0],
            destination: self.ends[1],
            data: &self.data,
            length: self.length,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Connections {
    young: BTreeMap<Ends, Flow>,
    old: BTreeMap<Ends, Flow>,
    young_memory: usize,
    /// One segment can complete many packets.
    pub(super) ready: VecDeque<Kept>,
}

impl Connections {
    /// Fails if the segment's connection carries no packets.
    pub(super) fn push(&mut self, segment: Segment<'_>) -> Result<(), Skipped> {
        if !segment.syn && segment.data.len() + segment.uncaptured == 0 {
            return Ok(());
        }
        if self.young.len() >= MAX_FLOWS || self.young_memory > MAX_MEMORY {
            self.age();
        }
        let flow = self.young.entry(segment.ends).or_insert_with(|| {
            let flow = self.old.remove(&segment.ends).unwrap_or_default();
            self.young_memory += flow.memory();
            flow
        });
        self.young_memory -= flow.memory();
        flow.push(segment, &mut self.ready);
        self.young_memory += flow.memory();
        match &flow.deframer {
            deframer if deframer.is_framed() => Ok(()),
            deframer if deframer.is_tls() => Err(Skipped::Tls),
            _ => Err(Skipped::Tcp),
        }
    }

    /// Stops waiting for what is missing.
    pub(super) fn finish(&mut self) {
        self.age();
        self.age();
    }

    fn age(&mut self) {
        let dropped = mem::replace(&mut self.old, mem::take(&mut self.young));
        self.young_memory = 0;
        for mut flow in dropped.into_values() {
            flow.flush(&mut self.ready);
        }
    }
}

/// One direction of a connection.
#[derive(Debug, Default)]
struct Flow {
    /// The sequence number of the next byte, once one is known, and the count of bytes before it.
    next: Option<u32>,
    offset: i64,
    /// Segments behind a gap, by their offset.
    held: BTreeMap<i64, Kept>,
    held_bytes: usize,
    /// When the bytes so far had all arrived, which is when a receiver gets them.
    delivered: Timestamp,
    deframer: Deframer,
}

impl Flow {
    fn memory(&self) -> usize {
        self.held_bytes + self.deframer.memory()
    }

    fn push(&mut self, segment: Segment<'_>, ready: &mut VecDeque<Kept>) {
        let sequence = segment.sequence.wrapping_add(segment.syn.into());
        let lead = |next: u32| sequence.wrapping_sub(next) as i32;
        let goes_on = |lead: &i32| !segment.syn && lead.unsigned_abs() < MAX_JUMP;
        let lead = self.next.map(lead).filter(goes_on).unwrap_or_else(|| {
            self.flush(ready);
            *self = Self {
                next: Some(sequence),
                ..Self::default()
            };
            0
        });
        let start = self.offset + i64::from(lead);
        let length = segment.data.len() + segment.uncaptured;
        // A gap in a download is not worth waiting for.
        if lead <= 0 || (self.held.is_empty() && !self.deframer.is_framed()) {
            self.take(start, segment, ready);
        } else if self
            .held
            .get(&start)
            .is_none_or(|held| held.length < length)
        {
            let kept = Kept {
                arrival: segment.arrival,
                ends: segment.ends,
                data: segment.data.to_vec(),
                length,
            };
            self.held_bytes += kept.data.len();
            self.held_bytes -= self.held.insert(start, kept).map_or(0, |it| it.data.len());
        }
        while let Some((start, first)) = self.held.first_key_value()
            && (*start <= self.offset
                || self.held.len() > MAX_HELD
                || segment.arrival - first.arrival > MAX_WAIT)
        {
            self.take_held(ready);
        }
    }

    fn flush(&mut self, ready: &mut VecDeque<Kept>) {
        while !self.held.is_empty() {
            self.take_held(ready);
        }
    }

    fn take_held(&mut self, ready: &mut VecDeque<Kept>) {
        if let Some((start, kept)) = self.held.pop_first() {
            self.held_bytes -= kept.data.len();
            let segment = Segment {
                arrival: kept.arrival,
                ends: kept.ends,
                sequence: 0,
                syn: false,
                data: &kept.data,
                uncaptured: kept.length - kept.data.len(),
            };
            self.take(start, segment, ready);
        }
    }

    /// Passes on what is new in the segment at offset `start`, and gives up any gap before it.
    fn take(&mut self, start: i64, segment: Segment<'_>, ready: &mut VecDeque<Kept>) {
        let end = start + (segment.data.len() + segment.uncaptured) as i64;
        if end <= self.offset {
            return;
        }
        if start > self.offset {
            self.deframer.pass_over((start - self.offset) as usize);
        }
        let seen = (self.offset - start).max(0) as usize;
        let data = segment.data.get(seen..).unwrap_or_default();
        let uncaptured = segment.uncaptured - seen.saturating_sub(segment.data.len());
        self.delivered = self.delivered.max(segment.arrival);
        self.deframer.push(data, uncaptured, &mut |data, length| {
            ready.push_back(Kept {
                arrival: self.delivered,
                ends: segment.ends,
                data: data.to_vec(),
                length,
            });
        });
        self.next = (self.next).map(|next| next.wrapping_add((end - self.offset) as u32));
        self.offset = end;
    }
}
