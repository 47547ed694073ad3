//! From packets in any order to frames in the order they were sent.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_units::{DataSize, RtpTime, SeqNo, Timestamp, bytes};

use super::frame::{Entry, Frame, Part, Progress};
use super::gaps::Gaps;
use crate::bounds::MAX_FRAME_PACKETS;
use crate::config::VideoCodec;
use crate::frame::FrameKind;
use crate::payload::{Formats, Position};

/// Over any of these three, the oldest frame is given up.
const MAX_FRAMES: usize = 1024;
const MAX_PACKETS: usize = 4 * MAX_FRAME_PACKETS;
const MAX_SIZE: DataSize = bytes(16 << 20);
/// The packets with parameter sets that are kept from a frame that is given up.
const MAX_RESCUED: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Assembly {
    /// Their spans of sequence numbers never overlap.
    pub(super) frames: VecDeque<Frame>,
    pub(super) gaps: Gaps,
    /// The sender has set the marker inside a picture, so only the next frame ends one.
    doubts_markers: bool,
    /// The last frame taken, in case more of it follows. Only a keyframe keeps its packets.
    taken: Option<Frame>,
    /// The parameter sets of a frame that was given up. A camera may not send them again.
    rescued: Option<(VideoCodec, Vec<Bytes>)>,
    packets: usize,
    size: DataSize,
    /// Kept between frames for its allocation.
    payloads: Vec<Option<Bytes>>,
}

impl Assembly {
    /// An empty one that keeps what was learnt about the sender.
    pub(super) fn restart(&mut self) {
        *self = Self {
            doubts_markers: self.doubts_markers,
            rescued: std::mem::take(&mut self.rescued),
            ..Self::default()
        };
    }

    /// Files a packet that `gaps` has noted as wanted.
    pub(super) fn insert(&mut self, now: Timestamp, part: Part) {
        self.doubts_markers |= part.marker && part.info.contents.is_unfinished;
        if let Some(index) = self.frame_for(now, &part) {
            self.change(index, |frame| frame.add(now, part));
        }
    }

    /// A packet with nothing to decode may still carry the marker of the frame before it.
    pub(super) fn on_bare_marker(&mut self, seq: SeqNo, rtp_time: RtpTime) {
        let before = self.first_after(seq).checked_sub(1);
        if let Some(frame) = before.map(|index| &mut self.frames[index]) {
            frame.marker |= frame.rtp_time == rtp_time
                && !frame.is_unfinished
                && frame.last < seq
                && self.gaps.between(frame.last, seq) == 0;
        }
    }

    /// Changes a frame, and keeps the totals right.
    fn change(&mut self, index: usize, change: impl FnOnce(&mut Frame)) {
        let frame = &mut self.frames[index];
        let (packets, size) = (self.packets - frame.parts.len(), self.size - frame.size);
        change(frame);
        (self.packets, self.size) = (packets + frame.parts.len(), size + frame.size);
    }

    fn remove(&mut self, index: usize) -> Option<Frame> {
        let frame = self.frames.remove(index)?;
        (self.packets, self.size) = (self.packets - frame.parts.len(), self.size - frame.size);
        Some(frame)
    }

    /// `None` for a part of a picture in the middle of a frame with another timestamp.
    fn frame_for(&mut self, now: Timestamp, part: &Part) -> Option<usize> {
        let after = self.first_after(part.seq);
        if let Some(before) = after.checked_sub(1).map(|index| &self.frames[index]) {
            if part.seq < before.last {
                let fits = before.rtp_time == part.rtp_time || !part.info.contents.has_picture;
                return (fits && before.is_of(part.codec)).then_some(after - 1);
            }
            // Past a marker, `join_around` decides.
            let with_picture = part.info.contents.has_picture;
            if !before.marker
                && before.is_of(part.codec)
                && before.goes_on_with(part.rtp_time, part.entry(), with_picture)
            {
                return Some(after - 1);
            }
        }
        self.frames.insert(after, Frame::new(now, part));
        Some(after)
    }

    /// Joins the frames beside packet `seq` that it has shown to be one.
    fn join_around(&mut self, seq: SeqNo) {
        let after = self.first_after(seq);
        for next in (after.saturating_sub(2)..self.frames.len().min(after + 1)).rev() {
            let index = match next.checked_sub(1) {
                Some(index) if self.are_one(index, next) => index,
                None if self.take_back() => 0,
                _ => continue,
            };
            let frame = &self.frames[index];
            self.doubts_markers |= frame.marker && frame.has_picture();
            if let Some(next) = self.remove(index + 1) {
                self.change(index, |frame| frame.append(next));
            }
        }
    }

    fn are_one(&self, index: usize, next: usize) -> bool {
        let (frame, next) = (&self.frames[index], &self.frames[next]);
        frame.is_of(next.codec)
            && (frame.goes_on_with(next.rtp_time, next.entry, next.has_picture())
                || (!frame.has_picture() && self.gaps.between(frame.last, next.first) == 0))
    }

    /// If the first frame is more of one that was taken at its marker, learns from that. A keyframe
    /// can be decoded again, so it is put back in front, to be handed out once more when it is whole.
    fn take_back(&mut self) -> bool {
        let head = &self.frames[0];
        let is_resumed = |taken: &mut Frame| {
            head.entry == Entry::Resumes
                && taken.rtp_time == head.rtp_time
                && taken.marker
                && taken.is_of(head.codec)
        };
        let Some(taken) = self.taken.take_if(is_resumed) else {
            return false;
        };
        self.doubts_markers = true;
        if taken.parts.is_empty() {
            return false;
        }
        (self.packets, self.size) = (self.packets + taken.parts.len(), self.size + taken.size);
        self.frames.push_front(taken);
        true
    }

    fn first_after(&self, seq: SeqNo) -> usize {
        match self.frames.back() {
            Some(last) if last.first > seq => self.frames.partition_point(|it| it.first <= seq),
            _ => self.frames.len(),
        }
    }

    /// Tells `each` of the frames that packet `seq` completed: its own, or one beside it.
    pub(super) fn complete_around(&mut self, seq: SeqNo, mut each: impl FnMut(&Frame)) {
        self.join_around(seq);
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
        let end = match self.is_ended(frame) {
            true => Some(frame.last),
            false => (self.frames.get(index + 1))
                .filter(|next| next.has_picture())
                .map(|next| next.first),
        };
        frame.has_picture() && end.is_some_and(|end| self.gaps.between(frame.first, end) == 0)
    }

    /// Whether the frame's own last packet shows that it is over.
    pub(super) fn is_ended(&self, frame: &Frame) -> bool {
        frame.marker && frame.has_picture() && !self.doubts_markers
    }

    /// The frame after the first, not counting packets that still wait for their picture.
    pub(super) fn second(&self) -> Option<&Frame> {
        self.frames.iter().skip(1).find(|it| it.has_picture())
    }

    /// Whether all that the first frame lacks is a reason to believe its marker.
    pub(super) fn head_awaits_only_the_next(&self) -> bool {
        let head = &self.frames[0];
        self.doubts_markers
            && head.marker
            && head.has_picture()
            && self.second().is_none()
            && self.start_is_known(0)
            && self.gaps.between(head.first, SeqNo(i64::MAX)) == 0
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
        let next = self.frames.get(1).filter(|_| !self.is_ended(head));
        let end = next.map_or(head.last, |next| next.first);
        Some((head.parts.len(), self.gaps.between(SeqNo(i64::MIN), end)))
    }

    pub(super) fn is_overfull(&self) -> bool {
        self.frames.len() > MAX_FRAMES || self.packets > MAX_PACKETS || self.size > MAX_SIZE
    }

    /// Gives up the first frame and the packets before it.
    pub(super) fn discard(&mut self) -> Option<Frame> {
        let frame = self.pop()?;
        let is_lead = |seq: &SeqNo| frame.picture_from.is_none_or(|from| *seq < from);
        let lead = frame.parts.iter().take_while(|(seq, _)| is_lead(seq));
        if frame.has_parameter_sets {
            let payloads = lead.take(MAX_RESCUED).map(|(_, it)| it.clone());
            self.rescued = Some((frame.codec, Vec::from_iter(payloads)));
        }
        Some(frame)
    }

    fn pop(&mut self) -> Option<Frame> {
        let frame = self.remove(0)?;
        self.gaps.forget_before(frame.last + 1);
        self.taken = None;
        Some(frame)
    }

    /// Takes the first frame, with the decoder's input for it.
    pub(super) fn take(&mut self, formats: &mut Formats) -> Option<(Frame, Bytes)> {
        let head = self.frames.front_mut()?;
        let is_key = head.kind == FrameKind::Key;
        if let Some((codec, rescued)) = self.rescued.take_if(|_| is_key)
            && head.is_of(codec)
            && !head.has_parameter_sets
        {
            self.payloads.extend(rescued.into_iter().map(Some));
        }
        let mut previous = head.first;
        for (seq, payload) in &mut head.parts {
            if *seq - previous > 1 && self.gaps.between(previous, *seq) > 0 {
                self.payloads.push(None);
            }
            self.payloads.push(Some(if is_key {
                payload.clone()
            } else {
                std::mem::take(payload)
            }));
            previous = *seq;
        }
        let data = formats.of(head.codec).depacketize(&self.payloads);
        self.payloads.clear();
        let is_whole_key = is_key && self.gaps.between(self.frames[0].first, previous) == 0;
        let mut frame = self.pop()?;
        let parts = Some(std::mem::take(&mut frame.parts)).filter(|_| is_whole_key);
        let parts = parts.unwrap_or_default();
        self.taken = Some(Frame { parts, ..frame });
        Some((frame, data))
    }
}
