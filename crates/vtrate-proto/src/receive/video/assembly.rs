//! From packets in any order to frames in the order they were sent.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_units::{DataSize, RtpTime, SeqNo, Timestamp, bytes};

use super::gaps::Gaps;
use crate::bounds::{MAX_FRAME, MAX_FRAME_PACKETS};
use crate::frame::FrameKind;
use crate::payload::{PayloadFormat, PayloadInfo, Position};

/// Over any of these three, the oldest frame is given up.
const MAX_FRAMES: usize = 1024;
const MAX_PACKETS: usize = 4 * MAX_FRAME_PACKETS;
const MAX_SIZE: DataSize = bytes(16 << 20);

/// A packet of a frame.
#[derive(Debug)]
pub(super) struct Part {
    pub(super) seq: SeqNo,
    pub(super) rtp_time: RtpTime,
    pub(super) marker: bool,
    pub(super) info: PayloadInfo,
    pub(super) payload: Bytes,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Progress {
    Partial,
    Complete,
    /// Over a frame's limits. Its packets are not kept.
    Oversized,
}

#[derive(Debug)]
pub(super) struct Frame {
    pub(super) rtp_time: RtpTime,
    pub(super) kind: FrameKind,
    pub(super) progress: Progress,
    /// The lowest and the highest packet so far, and what they say about the frame's ends.
    pub(super) first: SeqNo,
    pub(super) last: SeqNo,
    position: Position,
    pub(super) marker: bool,
    parts: Vec<(SeqNo, Bytes)>,
    pub(super) size: DataSize,
    /// When its first and its latest packet arrived.
    pub(super) began: Timestamp,
    pub(super) arrived: Timestamp,
}

#[derive(Debug, Default)]
pub(super) struct Assembly {
    /// Their spans of sequence numbers never overlap.
    pub(super) frames: VecDeque<Frame>,
    pub(super) gaps: Gaps,
    packets: usize,
    size: DataSize,
    /// Kept between frames for its allocation.
    payloads: Vec<Option<Bytes>>,
}

impl Assembly {
    /// Files a packet that `gaps` has noted as wanted.
    pub(super) fn insert(&mut self, now: Timestamp, part: Part) {
        let Some(index) = self.frame_for(now, &part) else {
            return;
        };
        let frame = &mut self.frames[index];
        if part.seq <= frame.first {
            (frame.first, frame.position) = (part.seq, part.info.position);
        }
        if part.seq >= frame.last {
            (frame.last, frame.marker) = (part.seq, part.marker);
        }
        if part.info.kind != FrameKind::Delta && frame.kind != FrameKind::Key {
            frame.kind = part.info.kind;
        }
        frame.arrived = now;
        let size = bytes(part.payload.len());
        if frame.parts.len() == MAX_FRAME_PACKETS || frame.size + size > MAX_FRAME {
            self.packets -= std::mem::take(&mut frame.parts).len();
            self.size -= std::mem::take(&mut frame.size);
            frame.progress = Progress::Oversized;
        }
        if frame.progress != Progress::Oversized {
            let at = frame.parts.partition_point(|(seq, _)| *seq < part.seq);
            frame.parts.insert(at, (part.seq, part.payload));
            frame.size += size;
            (self.packets, self.size) = (self.packets + 1, self.size + size);
        }
    }

    /// `None` for a packet in the middle of a frame with another timestamp.
    fn frame_for(&mut self, now: Timestamp, part: &Part) -> Option<usize> {
        let after = self.first_after(part.seq);
        if let Some(before) = after.checked_sub(1).map(|index| &self.frames[index]) {
            let inside = part.seq < before.last;
            if before.rtp_time == part.rtp_time && (inside || !before.marker) {
                return Some(after - 1);
            } else if inside {
                return None;
            }
        }
        let joins = |next: &Frame| next.rtp_time == part.rtp_time && !part.marker;
        if !self.frames.get(after).is_some_and(joins) {
            let frame = Frame {
                rtp_time: part.rtp_time,
                kind: part.info.kind,
                progress: Progress::Partial,
                first: part.seq,
                last: part.seq,
                position: part.info.position,
                marker: part.marker,
                parts: Vec::with_capacity(8),
                size: DataSize::ZERO,
                began: now,
                arrived: now,
            };
            self.frames.insert(after, frame);
        }
        Some(after)
    }

    fn first_after(&self, seq: SeqNo) -> usize {
        match self.frames.back() {
            Some(last) if last.first > seq => self.frames.partition_point(|it| it.first <= seq),
            _ => self.frames.len(),
        }
    }

    /// Tells `each` of the frames that packet `seq` completed: its own, or one beside it.
    pub(super) fn complete_around(&mut self, seq: SeqNo, mut each: impl FnMut(&Frame)) {
        let after = self.first_after(seq);
        for index in after.saturating_sub(2)..self.frames.len().min(after + 1) {
            if self.frames[index].progress == Progress::Partial
                && self.is_unbroken_to_its_end(index)
                && self.start_is_known(index)
            {
                self.frames[index].progress = Progress::Complete;
                each(&self.frames[index]);
            }
        }
    }

    fn is_unbroken_to_its_end(&self, index: usize) -> bool {
        let frame = &self.frames[index];
        let next = self.frames.get(index + 1).map(|next| next.first);
        let end = if frame.marker { Some(frame.last) } else { next };
        end.is_some_and(|end| self.gaps.between(frame.first, end) == 0)
    }

    fn start_is_known(&self, index: usize) -> bool {
        let frame = &self.frames[index];
        match (frame.position, index.checked_sub(1)) {
            (Position::First, _) => true,
            (Position::Later, _) => false,
            (_, Some(before)) => self.gaps.between(self.frames[before].last, frame.first) == 0,
            (_, None) => self.head_follows_on(),
        }
    }

    /// Whether no packet is missing between the last frame taken and the next.
    pub(super) fn head_follows_on(&self) -> bool {
        let unbroken = |head: &Frame| self.gaps.first_before(head.first).is_none();
        self.gaps.is_anchored() && self.frames.front().is_some_and(unbroken)
    }

    /// Whether the first frame is whole, unless it began with packets that never came.
    pub(super) fn head_may_be_whole(&self) -> bool {
        let head = &self.frames[0];
        head.progress != Progress::Oversized
            && head.position != Position::Later
            && self.is_unbroken_to_its_end(0)
    }

    /// How many packets of the first frame are there, and how many are missing from it and before it.
    /// Those after a frame with no marker may belong to the next one, and count with both.
    pub(super) fn head_packets(&self) -> Option<(usize, usize)> {
        let head = self.frames.front()?;
        let next = self.frames.get(1).filter(|_| !head.marker);
        let end = next.map_or(head.last, |next| next.first);
        Some((head.parts.len(), self.gaps.between(SeqNo(i64::MIN), end)))
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.frames.len() > MAX_FRAMES || self.packets > MAX_PACKETS || self.size > MAX_SIZE
    }

    /// Gives up the first frame and the packets before it.
    pub(super) fn discard(&mut self) -> Option<Frame> {
        let frame = self.frames.pop_front()?;
        (self.packets, self.size) = (self.packets - frame.parts.len(), self.size - frame.size);
        self.gaps.forget_before(frame.last + 1);
        Some(frame)
    }

    /// Takes the first frame, with the decoder's input for it.
    pub(super) fn take(&mut self, format: &mut dyn PayloadFormat) -> Option<(Frame, Bytes)> {
        let head = self.frames.front_mut()?;
        let mut previous = head.first;
        for (seq, payload) in &mut head.parts {
            if *seq - previous > 1 && self.gaps.between(previous, *seq) > 0 {
                self.payloads.push(None);
            }
            self.payloads.push(Some(std::mem::take(payload)));
            previous = *seq;
        }
        let data = format.depacketize(&self.payloads);
        self.payloads.clear();
        Some((self.discard()?, data))
    }
}
