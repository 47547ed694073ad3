//! What an endpoint hands out.

use bytes::Bytes;
use vtrate_control::Reason;
pub use vtrate_control::{MediaKind, PacketKind};
use vtrate_units::{Bitrate, DataSize, Ecn, RtpTime, Ssrc, Timestamp};

use crate::frame::{AudioFrame, VideoFrame};
use crate::hint::FormatHint;
use crate::payload::PayloadError;

/// Something that the app should act on or may want to know.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A video frame is due: decode it now.
    Video(VideoFrame),
    /// An audio frame is due: play it now.
    Audio(AudioFrame),
    /// The last packet of a video frame has arrived. It plays later, if it can be decoded.
    #[non_exhaustive]
    FrameArrived {
        /// Its RTP timestamp.
        rtp_time: RtpTime,
        /// Its payload.
        size: DataSize,
    },
    /// A video frame was given up.
    #[non_exhaustive]
    FrameDropped {
        /// Its RTP timestamp.
        rtp_time: RtpTime,
        /// Why.
        cause: DropCause,
    },
    /// The send rate moved by more than 5%, or its reason changed.
    #[non_exhaustive]
    RateChanged {
        /// The new rate, headers included.
        target: Bitrate,
        /// Why it is what it is.
        reason: Reason,
    },
    /// The peer asked for at most this rate, with a TMMBR or a REMB. Zero pauses the video.
    #[doc(alias("TMMBR", "REMB"))]
    PeerLimit(Bitrate),
    /// This end asked the peer for at most this rate, exactly as the wire carries it.
    #[doc(alias("TMMBR", "REMB"))]
    RateRequested(Bitrate),
    /// Another picture size or frame rate suits the rate better.
    FormatHint(FormatHint),
    /// The peer's video began, or began again with a new SSRC. A keyframe comes first.
    PeerJoined(Ssrc),
    /// The peer said goodbye.
    #[doc(alias = "BYE")]
    PeerLeft,
}

/// Why a frame was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DropCause {
    /// Sending: it could not leave in time at the current rate.
    SendQueueFull,
    /// Sending: the video is muted, on hold or paused by the peer.
    NotSending,
    /// Either way: a frame that it depends on was given up.
    MissingReference,
    /// Receiving: packets of it stayed lost.
    Incomplete,
    /// Receiving: it is larger than a frame may be, or the buffer is full.
    TooLarge,
    /// Receiving: the app did not collect it in time.
    NotRead,
}

/// A datagram to send to the peer now.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Transmit {
    /// The RTP or RTCP packet.
    pub data: Bytes,
    /// The stream that it belongs to, for calls with a port per stream.
    pub media: MediaKind,
    /// What it carries.
    pub kind: PacketKind,
    /// The ECN codepoint for its IP header.
    pub ecn: Ecn,
}

impl Transmit {
    /// A datagram that is not ECN-capable.
    pub fn new(data: Bytes, media: MediaKind, kind: PacketKind) -> Self {
        let ecn = Ecn::NotEct;
        Self {
            data,
            media,
            kind,
            ecn,
        }
    }
}

/// A frame that can never be sent.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum SendError {
    #[error("the frame cannot be packetized: {0}")]
    Payload(#[from] PayloadError),
    #[error("a frame of {size} is over the limit of {limit}")]
    TooLarge { size: DataSize, limit: DataSize },
    #[error("the frame was captured at {0:?}, earlier than the one before it")]
    OutOfOrder(Timestamp),
    #[error("the call has no audio stream")]
    NoAudio,
    #[error("the call has ended")]
    Closed,
    #[error("the call has no video stream")]
    NoVideo,
}
