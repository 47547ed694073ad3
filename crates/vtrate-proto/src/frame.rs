//! What passes between an endpoint and the app's codecs.

use bytes::Bytes;
use vtrate_units::{Bitrate, DataSize, FrameRate, PayloadType, RtpTime, Timestamp};

use crate::config::VideoCodec;
use crate::hint::FormatHint;
use crate::orientation::Orientation;
use crate::wall_time::WallTime;

/// Whether a frame depends on earlier ones.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum FrameKind {
    /// It decodes on its own.
    Key,
    /// It is predicted from the frames before it.
    Delta,
    /// It is predicted only from a long-term reference that the far decoder has confirmed, and
    /// later frames from nothing else before it. Only an encoder that keeps such references is asked
    /// for one, and it may answer with a keyframe. A receiver hands it out as `Delta`.
    #[doc(alias("LTR", "RPSI", "reference picture selection"))]
    Recovery,
}

/// For how long the codec keeps a frame's picture to predict from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias = "LTR")]
pub enum Retention {
    /// For the next few frames.
    #[default]
    ShortTerm,
    /// Until the encoder replaces it, or makes a keyframe. [`FrameBudget::confirmed`] tells when the
    /// far decoder has it.
    LongTerm,
}

/// Everything that the encoder should know before it encodes one capture.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FrameBudget {
    /// The most that the encoded frame should take. Headers, audio and repairs are already
    /// taken off. An overshoot comes out of the next budgets, and a steady miss is
    /// [corrected](crate::Budgets).
    pub size: DataSize,
    /// The same as a rate, for encoders that take one.
    pub rate: Bitrate,
    /// The kind of frame to make.
    pub kind: FrameKind,
    /// The codec to make it with. A later offer may change it, and a keyframe then comes first.
    pub codec: VideoCodec,
    /// The largest slice that travels in one packet. It shrinks on a link with bit errors.
    pub max_slice: DataSize,
    /// The picture size and frame rate that suit the call's rate and the peer's decoder.
    pub hint: FormatHint,
    /// With mirrored concealment: parts of earlier frames that were lost and will not be resent.
    pub losses: Vec<LostUnit>,
    /// With mirrored concealment: the far decoder's reports since the last budget, oldest first.
    pub reports: Vec<Bytes>,
    /// The capture time of the newest [`Retention::LongTerm`] frame since the last keyframe that the
    /// far decoder has decoded. Every budget repeats it. The encoder must keep that picture until a
    /// newer one is confirmed: a [`FrameKind::Recovery`] is predicted from it.
    pub confirmed: Option<Timestamp>,
}

impl FrameBudget {
    /// The budget for a delta frame at a steady `rate`, for driving an encoder outside a call.
    pub fn steady(rate: Bitrate, frame_rate: FrameRate) -> Self {
        Self {
            size: rate * frame_rate.interval(),
            rate,
            kind: FrameKind::Delta,
            codec: VideoCodec::H264,
            max_slice: vtrate_units::bytes(1178),
            hint: FormatHint::UNLIMITED,
            losses: Vec::new(),
            reports: Vec::new(),
            confirmed: None,
        }
    }
}

/// A part of a sent frame that the peer will never have.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct LostUnit {
    /// The frame's [`EncodedFrame::captured`].
    pub captured: Timestamp,
    /// The unit's place in the frame, from 0. For H.264 every NAL unit counts.
    pub index: usize,
}

impl LostUnit {
    /// Unit `index` of the frame that was captured at `captured`.
    pub fn new(captured: Timestamp, index: usize) -> Self {
        Self { captured, index }
    }
}

/// A video frame to send.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EncodedFrame {
    /// The encoder's output: for H.264 and H.265, one access unit in the form that
    /// [`VideoConfig::nal_framing`](crate::VideoConfig::nal_framing) names, by default Annex B.
    pub data: Bytes,
    /// What it is predicted from.
    pub kind: FrameKind,
    /// When the picture was taken, on the endpoint's clock.
    pub captured: Timestamp,
    /// For how long both codecs keep its picture.
    pub retention: Retention,
    /// The codec that made it. Once a later offer has changed the call's, frames of another are dropped.
    /// With `None`, a frame is taken to have the codec of the budget that was given at its capture.
    pub codec: Option<VideoCodec>,
    /// Which way up it is. `None` keeps that of the frame before. The peer is told only if
    /// [`VideoConfig::orientation_id`](crate::VideoConfig::orientation_id) is set.
    pub orientation: Option<Orientation>,
}

impl EncodedFrame {
    /// A frame of `kind` whose picture was taken at `captured`.
    pub fn new(data: impl Into<Bytes>, kind: FrameKind, captured: Timestamp) -> Self {
        Self {
            data: data.into(),
            kind,
            captured,
            retention: Retention::default(),
            codec: None,
            orientation: None,
        }
    }
}

/// A received video frame whose time has come. Decode every one, in order.
///
/// With B-frames that is not the order of their timestamps, and the decoder puts the pictures in order.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct VideoFrame {
    /// The decoder's input: for H.264 and H.265, the whole NAL units that arrived, in Annex B form.
    pub data: Bytes,
    /// Whether it is a keyframe.
    pub kind: FrameKind,
    /// The decoder that it is for. The first frame for another decoder is a keyframe.
    pub codec: VideoCodec,
    /// Which way up it is, as the peer last said. `None` if it has never said.
    pub orientation: Option<Orientation>,
    /// Its RTP timestamp. The low 32 bits are the sender's.
    pub rtp_time: RtpTime,
    /// When its picture was taken, on the same clock as [`AudioFrame::captured`]. `None` until the
    /// stream's first sender report.
    #[doc(alias = "lip sync")]
    pub captured: Option<WallTime>,
    /// Whether all of it arrived.
    pub integrity: Integrity,
    /// Whether to show its picture.
    pub presentation: Presentation,
    /// When its last packet arrived.
    pub arrived: Timestamp,
    /// When it left the jitter buffer.
    pub playout: Timestamp,
}

impl VideoFrame {
    /// A whole frame of H.264 to show, for driving a decoder outside a call.
    pub fn new(data: impl Into<Bytes>, kind: FrameKind, rtp_time: RtpTime) -> Self {
        Self {
            data: data.into(),
            kind,
            rtp_time,
            codec: VideoCodec::H264,
            orientation: None,
            captured: None,
            integrity: Integrity::Whole,
            presentation: Presentation::Show,
            arrived: Timestamp::ZERO,
            playout: Timestamp::ZERO,
        }
    }
}

/// How much of a frame arrived. Only [`crate::LossHandling::Conceal`] and
/// [`crate::LossHandling::Mirror`] hand out frames that are not whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Integrity {
    /// All of it.
    Whole,
    /// Packets of it are missing.
    Damaged,
}

/// What to do with a decoded picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Presentation {
    /// Show it now.
    Show,
    /// It is only needed as a reference: it came late and a newer frame follows at once, or
    /// concealment has smeared it.
    DecodeOnly,
}

/// What a decoder has to tell the peer's encoder.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecoderFeedback {
    /// It cannot go on without a keyframe.
    #[doc(alias("PLI", "FIR"))]
    NeedsKeyframe,
    /// A mirroring decoder's report, of 1 to 256 bytes.
    Report(Bytes),
    /// It has decoded the frame with this [`VideoFrame::rtp_time`] without an error, and can go on
    /// from a long-term reference after a gap. A decoder that says so of every frame is sent a
    /// [`FrameKind::Recovery`] where another needs a keyframe.
    #[doc(alias("LTR", "RPSI"))]
    Decoded(RtpTime),
}

/// A received audio frame whose time has come. Frames come up to 25% faster or 15% slower than they
/// were taken while the delay moves, so stretch them to fit.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AudioFrame {
    /// The decoder's input.
    pub data: Bytes,
    /// Its RTP timestamp. The low 32 bits are the sender's.
    pub rtp_time: RtpTime,
    /// Its format: that of [`AudioConfig::payload_type`](crate::AudioConfig::payload_type), or one of
    /// [`also_receives`](crate::AudioConfig::also_receives). The peer may switch at any frame.
    pub payload_type: PayloadType,
    /// When its first sample was taken. `None` until the stream's first sender report.
    pub captured: Option<WallTime>,
    /// How many frames just before it were lost or came too late.
    pub lost_before: u64,
    /// When it left the jitter buffer.
    pub playout: Timestamp,
}
