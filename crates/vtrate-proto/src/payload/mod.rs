//! How frames are cut into RTP payloads and put together again.

mod formats;
mod h264;
mod h265;
mod nal;
#[cfg(test)]
mod tests;
mod vp8;

use std::ops::Range;

use bytes::Bytes;
use vtrate_units::DataSize;

pub(crate) use self::formats::Formats;
pub(crate) use self::nal::length_prefixed::to_annex_b;
use crate::config::VideoCodec;
use crate::frame::FrameKind;

/// An RTP payload format for video. Apps can plug in their own.
pub trait PayloadFormat: Send {
    /// Cuts `frame` into payloads and appends them to `out`. A unit that must be split is split
    /// evenly.
    fn packetize(
        &mut self,
        frame: &Bytes,
        packing: Packing,
        out: &mut Vec<Payload>,
    ) -> Result<(), PayloadError>;

    /// Says what one received payload shows about its frame.
    fn inspect(&self, payload: &[u8]) -> Result<PayloadInfo, PayloadError>;

    /// Puts a frame together from its payloads in order, where `None` stands for a lost one.
    /// Units with a part missing are left out.
    fn depacketize(&mut self, payloads: &[Option<Bytes>]) -> Bytes;
}

/// The built-in format for `codec`. That for [`VideoCodec::Custom`] refuses every frame and payload.
pub fn built_in(codec: VideoCodec) -> Box<dyn PayloadFormat> {
    match codec {
        VideoCodec::H265 => Box::new(h265::H265),
        VideoCodec::H264 => Box::new(h264::H264::NonInterleaved),
        VideoCodec::Custom => Box::new(formats::Missing),
        VideoCodec::H264SingleNal => Box::new(h264::H264::SingleNal),
        VideoCodec::Vp8 => Box::new(vp8::Vp8::default()),
    }
}

/// Splits `length` bytes into the fewest parts of at most `limit`, within a byte of each other.
fn even_parts(length: usize, limit: usize) -> impl Iterator<Item = Range<usize>> {
    let count = length.div_ceil(limit.max(1));
    let start = move |index: usize| index * (length / count) + index.min(length % count);
    (0..count).map(move |index| start(index)..start(index + 1))
}

/// How large the payloads of one frame may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Packing {
    /// No payload is larger.
    pub max: DataSize,
    /// Units are joined up to this size, and larger ones are split if the format can. At most
    /// `max`.
    pub preferred: DataSize,
    /// Whether slices may share payloads or span them.
    pub slices: Slices,
}

impl Packing {
    /// Fills payloads up to `max`.
    pub fn up_to(max: DataSize) -> Self {
        Self {
            max,
            preferred: max,
            slices: Slices::Packed,
        }
    }
}

/// Whether slices may share payloads or span them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Slices {
    /// They may.
    Packed,
    /// Each has a payload of its own, so that a lost packet costs one slice. Only a slice over
    /// [`Packing::max`] is split. Parameter sets may still join the slice after them.
    OnePerPacket,
}

/// The payload of one RTP packet: `header`, then `body`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Payload {
    header: [u8; Self::MAX_HEADER],
    header_len: u8,
    body: Bytes,
    units: Range<usize>,
}

impl Payload {
    /// The longest header that is kept apart from the body.
    pub const MAX_HEADER: usize = 7;

    /// A payload that carries all or part of the frame's `units`, such as H.264 NAL units counted
    /// from 0. Keeping the header apart lets `body` be a slice of the frame, with no copy.
    pub fn new(header: &[u8], body: Bytes, units: Range<usize>) -> Self {
        let mut short = [0; Self::MAX_HEADER];
        match short.get_mut(..header.len()) {
            Some(start) => start.copy_from_slice(header),
            None => return Self::new(&[], [header, &body].concat().into(), units),
        }
        Self {
            header: short,
            header_len: header.len() as u8,
            body,
            units,
        }
    }

    /// The header and the body.
    pub fn parts(&self) -> [&[u8]; 2] {
        [&self.header[..self.header_len.into()], &self.body]
    }

    /// The size of both parts.
    pub fn size(&self) -> DataSize {
        vtrate_units::bytes(usize::from(self.header_len) + self.body.len())
    }

    /// The units of the frame that are lost with this payload.
    pub fn units(&self) -> Range<usize> {
        self.units.clone()
    }
}

/// What one payload shows about its frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PayloadInfo {
    /// `Key` if the payload shows that its frame is a keyframe. One such payload makes it one.
    pub kind: FrameKind,
    /// Where in its frame the payload stands.
    pub position: Position,
    pub(crate) contents: Contents,
}

impl PayloadInfo {
    /// A payload at `position` in a frame of `kind`.
    pub fn new(kind: FrameKind, position: Position) -> Self {
        let contents = Contents {
            has_picture: true,
            ..Contents::default()
        };
        Self {
            kind,
            position,
            contents,
        }
    }
}

/// What else a built-in format can tell of a payload.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Contents {
    /// Whether it holds more than what accompanies a picture, such as parameter sets, SEI or filler.
    pub(crate) has_picture: bool,
    pub(crate) has_parameter_sets: bool,
    /// Its last unit goes on in the next payload.
    pub(crate) is_unfinished: bool,
    /// It is of a B-frame, which may be sent after a frame that it is shown before.
    pub(crate) is_bidirectional: bool,
}

/// Where in its frame a payload stands.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Position {
    /// Nothing that the decoder needs for this frame comes before it.
    First,
    /// It may or may not be the first; the packet before it tells.
    Unknown,
    /// A part of the frame comes before it.
    Later,
}

/// A frame or a payload that is not of the format.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct PayloadError {
    cause: std::borrow::Cow<'static, str>,
}

impl PayloadError {
    /// An error that reads `cause`.
    pub fn new(cause: impl Into<std::borrow::Cow<'static, str>>) -> Self {
        Self {
            cause: cause.into(),
        }
    }
}
