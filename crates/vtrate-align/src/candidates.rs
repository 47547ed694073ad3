//! The frames of the stream that a device could have shown, in display order.

use std::collections::VecDeque;
use std::sync::Arc;

use vtrate_h264::{DecodeError, Decoded, Decoder};
use vtrate_monitor::Frame;
use vtrate_units::{FrameRate, TimeDelta, secs};

use crate::evidence::curves::{Cue, SizeCurve};
use crate::evidence::outline::Outline;
use crate::evidence::pixels;
use crate::luma::Resampler;
use crate::path::Span;
use crate::view::View;
use crate::{ErrorMap, ErrorMaps, Method, Region, Undecodable};

/// The most frames that a codec sends ahead of their turn.
const REORDERING: usize = 16;

/// A frame of the stream, whether or not any of it arrived.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct StreamFrame {
    /// What the [`Monitor`](vtrate_monitor::Monitor) found.
    pub frame: Frame,
    /// The H.264 NAL units that arrived whole, in Annex B form. Empty if they are not at hand.
    pub data: Vec<u8>,
}

impl StreamFrame {
    /// A frame and its data.
    pub fn new(frame: Frame, data: Vec<u8>) -> Self {
        Self { frame, data }
    }
}

/// How much is worked out for each frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Depth {
    Headers,
    Maps,
    Outlines,
    Views,
}

impl Depth {
    pub(crate) fn of(method: Method) -> Self {
        match method {
            Method::Pixels => Self::Views,
            Method::ErrorMap => Self::Outlines,
            Method::Headers => Self::Headers,
        }
    }
}

pub(crate) struct Candidate {
    pub(crate) span: Span,
    pub(crate) frame: Frame,
    /// The time to the next frame that was sent.
    pub(crate) interval: TimeDelta,
    /// The running mean of that time, before this frame.
    pub(crate) usual_interval: TimeDelta,
    /// Frames right after it that were lost whole.
    pub(crate) lost_after: u32,
    /// The next frame of which anything arrived.
    pub(crate) next: Option<Frame>,
    pub(crate) cue: Cue,
    pub(crate) map: Option<ErrorMap>,
    /// For a frame that could not be decoded, that of the one before.
    pub(crate) view: Option<Arc<View>>,
    /// How much each tile of the view counts.
    pub(crate) weights: Vec<f32>,
    pub(crate) outline: Option<Outline>,
    pub(crate) is_decoded: bool,
}

impl Candidate {
    /// Whether the frame after it lost packets.
    pub(crate) fn precedes_loss(&self) -> bool {
        self.lost_after > 0 || self.next.is_some_and(|next| next.lost_packets > 0)
    }
}

pub(crate) struct Candidates<I> {
    frames: std::iter::Fuse<I>,
    pub(crate) depth: Depth,
    /// Whether the weights heed the error maps.
    pub(crate) masked: bool,
    decoder: Decoder,
    maps: ErrorMaps,
    resampler: Resampler,
    /// Those of the latest frame.
    view: Option<Arc<View>>,
    map: Option<ErrorMap>,
    /// Why nothing is decoded so far.
    pub(crate) undecodable: Option<Undecodable>,
    curve: SizeCurve,
    /// Frames that wait for their turn, each with whether it was sent after a later one.
    sorting: VecDeque<(StreamFrame, bool)>,
    /// The next candidate's frame, and the index and start of its span.
    ahead: Option<(StreamFrame, bool)>,
    index: usize,
    start: TimeDelta,
    lost_before: u32,
    usual_interval: Option<TimeDelta>,
}

impl<I: Iterator<Item = StreamFrame>> Candidates<I> {
    pub(crate) fn new(frames: I, depth: Depth) -> Self {
        Self {
            frames: frames.fuse(),
            depth,
            masked: false,
            decoder: Decoder::new(),
            maps: ErrorMaps::default(),
            resampler: Resampler::new(View::SIZE),
            view: None,
            map: None,
            undecodable: Some(Undecodable::NoData),
            curve: SizeCurve::default(),
            sorting: VecDeque::new(),
            ahead: None,
            index: 0,
            start: TimeDelta::ZERO,
            lost_before: 0,
            usual_interval: None,
        }
    }

    /// The time of the next candidate.
    pub(crate) fn reached(&self) -> TimeDelta {
        self.start
    }

    /// The streams that we decode have no B-frames, so only the others are sorted.
    fn in_display_order(&mut self) -> Option<(StreamFrame, bool)> {
        let held = if self.depth == Depth::Headers {
            REORDERING
        } else {
            1
        };
        for next in self.frames.by_ref().take(held - self.sorting.len()) {
            let overtakes = |(it, _): &&(StreamFrame, _)| {
                (TimeDelta::ZERO..secs(1)).contains(&(it.frame.at - next.frame.at))
            };
            let later = self.sorting.iter().rev().take_while(overtakes).count();
            self.sorting
                .insert(self.sorting.len() - later, (next, later > 0));
        }
        self.sorting.pop_front()
    }

    /// Moves on to the next frame of which anything arrived, and returns how many were passed.
    fn look_ahead(&mut self) -> u32 {
        let mut lost = 0_u32;
        loop {
            self.ahead = self.in_display_order();
            match &self.ahead {
                Some((it, _)) if it.frame.packets == 0 => lost = lost.saturating_add(1),
                _ => return lost,
            }
        }
    }

    fn decode(&mut self, data: &[u8]) -> Option<Decoded> {
        match self.decoder.decode(data) {
            Ok(decoded) => {
                self.undecodable = None;
                Some(decoded)
            }
            Err(DecodeError::NoSlice) => None,
            Err(error) => {
                if matches!(
                    self.undecodable,
                    Some(
                        Undecodable::NoData
                            | Undecodable::Refused(DecodeError::MissingParameterSet)
                    )
                ) {
                    self.undecodable = Some(Undecodable::Refused(error));
                }
                None
            }
        }
    }

    /// Decodes a frame, and brings the map and the view up to date.
    fn look_inside(&mut self, StreamFrame { frame, data }: &StreamFrame) -> Option<Decoded> {
        let decoded = self.decode(data);
        if self.lost_before > 0 || (decoded.is_none() && frame.lost_packets > 0) {
            self.map = self.maps.lose_frame();
        }
        let decoded = decoded?;
        self.map = Some(self.maps.push(&decoded));
        if self.depth == Depth::Views {
            let luma = self
                .resampler
                .resample(&decoded.to_picture(), Region::whole(decoded.size()));
            self.view = Some(Arc::new(View::new(&luma)));
        }
        Some(decoded)
    }
}

impl<I: Iterator<Item = StreamFrame>> Iterator for Candidates<I> {
    type Item = Candidate;

    fn next(&mut self) -> Option<Candidate> {
        if self.index == 0 {
            self.look_ahead();
        }
        let (current, overtaken) = self.ahead.take()?;
        let (frame, lost_after) = (current.frame, self.look_ahead());
        let map_before = self.map.take();
        let decoded = (self.depth > Depth::Headers)
            .then(|| self.look_inside(&current))
            .flatten();
        let outlined = decoded
            .as_ref()
            .zip(self.map.as_ref())
            .filter(|_| self.depth == Depth::Outlines);
        let next = self.ahead.as_ref().map(|(it, _)| it.frame);
        let length = next
            .map(|next| next.at - frame.at)
            .filter(|it| *it > TimeDelta::ZERO);
        let length = length.unwrap_or(FrameRate::DEFAULT.interval());
        self.index += 1;
        let span = Span {
            index: self.index,
            start: self.start,
            end: self.start + length,
        };
        self.start = span.end;
        let interval = length / (f64::from(lost_after) + 1.0);
        let usual_interval = self.usual_interval.unwrap_or(interval);
        self.usual_interval = Some(usual_interval + (interval - usual_interval) / 8.0);
        Some(Candidate {
            span,
            frame,
            interval,
            usual_interval,
            lost_after,
            next,
            cue: self.curve.push(
                &frame,
                overtaken,
                std::mem::replace(&mut self.lost_before, lost_after),
            ),
            weights: self.view.as_ref().map_or(Vec::new(), |_| {
                pixels::weights(self.map.as_ref().filter(|_| self.masked))
            }),
            map: self.map.clone(),
            outline: outlined.map(|(picture, map)| Outline::new(picture, map, map_before.as_ref())),
            view: self.view.clone(),
            is_decoded: decoded.is_some(),
        })
    }
}
