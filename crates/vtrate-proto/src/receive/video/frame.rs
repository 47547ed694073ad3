//! The packets of one frame, and which others belong with them.
//!
//! The timestamp decides what a frame is. A marker only says that it may be over, and packets with no
//! picture, such as parameter sets, go with the picture that follows, whatever their timestamp.

use bytes::Bytes;
use vtrate_units::{DataSize, RtpTime, SeqNo, Timestamp, bytes};

use crate::bounds::{MAX_FRAME, MAX_FRAME_PACKETS};
use crate::config::VideoCodec;
use crate::frame::FrameKind;
use crate::orientation::Orientation;
use crate::payload::{PayloadInfo, Position};

/// A packet of a frame.
#[derive(Debug)]
pub(super) struct Part {
    pub(super) seq: SeqNo,
    pub(super) rtp_time: RtpTime,
    /// The time that playout goes by.
    pub(super) time: Timestamp,
    pub(super) marker: bool,
    pub(super) codec: VideoCodec,
    pub(super) info: PayloadInfo,
    pub(super) orientation: Option<Orientation>,
    pub(super) payload: Bytes,
}

/// How a packet, or a run of them, stands to a picture before it with the same timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Entry {
    /// It is more of that picture.
    Resumes,
    /// It opens another frame.
    Anew,
    /// Only the marker can tell.
    Open,
}

impl Part {
    pub(super) fn entry(&self) -> Entry {
        match (self.info.contents.has_picture, self.info.position) {
            (true, Position::Later) => Entry::Resumes,
            (false, Position::First) => Entry::Anew,
            _ => Entry::Open,
        }
    }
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
    pub(super) time: Timestamp,
    pub(super) kind: FrameKind,
    pub(super) codec: VideoCodec,
    /// If a packet of it has one.
    pub(super) orientation: Option<Orientation>,
    pub(super) progress: Progress,
    /// The lowest and the highest packet so far, and what they say about the frame's ends.
    pub(super) first: SeqNo,
    pub(super) last: SeqNo,
    pub(super) position: Position,
    pub(super) marker: bool,
    pub(super) is_unfinished: bool,
    pub(super) entry: Entry,
    /// The lowest and the highest packet with a part of the picture.
    pub(super) picture_from: Option<SeqNo>,
    pub(super) picture_to: Option<SeqNo>,
    pub(super) has_parameter_sets: bool,
    pub(super) parts: Vec<(SeqNo, Bytes)>,
    pub(super) size: DataSize,
    /// When its first and its latest packet arrived.
    pub(super) began: Timestamp,
    pub(super) arrived: Timestamp,
}

impl Frame {
    /// An empty one that `part` is about to be added to.
    pub(super) fn new(now: Timestamp, part: &Part) -> Self {
        Self {
            rtp_time: part.rtp_time,
            time: part.time,
            kind: part.info.kind,
            codec: part.codec,
            orientation: None,
            progress: Progress::Partial,
            first: part.seq,
            last: part.seq,
            position: Position::Unknown,
            marker: false,
            is_unfinished: false,
            entry: part.entry(),
            picture_from: None,
            picture_to: None,
            has_parameter_sets: false,
            parts: Vec::with_capacity(8),
            size: DataSize::ZERO,
            began: now,
            arrived: now,
        }
    }

    pub(super) fn has_picture(&self) -> bool {
        self.picture_from.is_some()
    }

    pub(super) fn is_of(&self, codec: VideoCodec) -> bool {
        self.codec.shares_bitstream_with(codec)
    }

    /// Whether later packets with this timestamp and `entry` are part of it, whatever lies between.
    pub(super) fn goes_on_with(&self, rtp_time: RtpTime, entry: Entry, with_picture: bool) -> bool {
        self.rtp_time == rtp_time
            && match entry {
                _ if !self.has_picture() => with_picture,
                Entry::Resumes => true,
                Entry::Anew => false,
                Entry::Open => !self.marker,
            }
    }

    /// Adds a packet that is not before its first.
    pub(super) fn add(&mut self, now: Timestamp, part: Part) {
        let (seq, contents) = (part.seq, part.info.contents);
        if seq == self.first && (contents.has_picture || part.info.position == Position::First) {
            self.position = part.info.position;
        }
        if seq >= self.last {
            (self.last, self.is_unfinished) = (seq, contents.is_unfinished);
            self.marker = part.marker && !contents.is_unfinished;
        }
        if contents.has_picture && Some(seq) > self.picture_to {
            // What follows the picture may have overtaken its end.
            self.marker |= part.marker && !contents.is_unfinished;
            self.picture_to = Some(seq);
        }
        if contents.has_picture && self.picture_from.is_none_or(|it| seq < it) {
            (self.picture_from, self.time) = (Some(seq), part.time);
            self.begin_picture(part.entry());
        }
        self.note(part.info.kind, contents.has_parameter_sets);
        self.orientation = part.orientation.or(self.orientation);
        self.arrived = now;
        if self.progress != Progress::Oversized {
            self.size += bytes(part.payload.len());
            let at = self.parts.partition_point(|(held, _)| *held < seq);
            self.parts.insert(at, (seq, part.payload));
            self.keep_to_limits();
        }
    }

    /// Takes in the frame behind it.
    pub(super) fn append(&mut self, mut next: Self) {
        let leads_in = !self.has_picture();
        self.progress = match (self.progress, next.progress) {
            (Progress::Oversized, _) | (_, Progress::Oversized) => Progress::Oversized,
            _ => Progress::Partial,
        };
        if leads_in {
            if self.rtp_time != next.rtp_time {
                self.began = next.began;
            }
            (self.rtp_time, self.time) = (next.rtp_time, next.time);
            self.picture_from = next.picture_from;
            self.begin_picture(next.entry);
        }
        self.began = self.began.min(next.began);
        (self.last, self.marker, self.is_unfinished) = (next.last, next.marker, next.is_unfinished);
        self.picture_to = self.picture_to.max(next.picture_to);
        self.note(next.kind, next.has_parameter_sets);
        self.orientation = next.orientation.or(self.orientation);
        self.arrived = self.arrived.max(next.arrived);
        self.size += next.size;
        self.parts.append(&mut next.parts);
        self.keep_to_limits();
    }

    /// Whether it resumes a picture is up to its first slice, whatever stands before that.
    fn begin_picture(&mut self, entry: Entry) {
        if entry == Entry::Resumes || self.entry == Entry::Resumes {
            self.entry = entry;
        }
    }

    fn note(&mut self, kind: FrameKind, has_parameter_sets: bool) {
        if kind != FrameKind::Delta && self.kind != FrameKind::Key {
            self.kind = kind;
        }
        self.has_parameter_sets |= has_parameter_sets;
    }

    fn keep_to_limits(&mut self) {
        if self.progress == Progress::Oversized
            || self.parts.len() > MAX_FRAME_PACKETS
            || self.size > MAX_FRAME
        {
            (self.parts, self.size, self.progress) =
                (Vec::new(), DataSize::ZERO, Progress::Oversized);
        }
    }
}
