//! What an endpoint hands out.

use bytes::Bytes;
use vtrate_control::Reason;
pub use vtrate_control::{MediaKind, PacketKind};
use vtrate_units::{Bitrate, DataSize, Ecn, PayloadType, RtpTime, Ssrc, TimeDelta, Timestamp};

use crate::dtmf::DtmfDigit;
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
    /// The peer has pressed a key and let it go. Each press gives one event.
    #[non_exhaustive]
    #[doc(alias = "telephone-event")]
    Dtmf {
        /// The key.
        digit: DtmfDigit,
        /// How long it was down. If its last packets were lost, how long it is known to have been.
        duration: TimeDelta,
    },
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
    /// The payload rate that the app's audio encoder should make: at the start, and when it has moved by
    /// more than 10% or is back at its highest. See [`AudioConfig::rate_range`](crate::AudioConfig::rate_range).
    AudioRate(Bitrate),
    /// The peer asked for at most this rate, with a TMMBR or a REMB. Zero pauses the video.
    #[doc(alias("TMMBR", "REMB"))]
    PeerLimit(Bitrate),
    /// This end asked the peer for at most this rate, exactly as the wire carries it.
    #[doc(alias("TMMBR", "REMB"))]
    RateRequested(Bitrate),
    /// Another picture size or frame rate suits the rate or the peer's decoder better.
    FormatHint(FormatHint),
    /// This end needs a keyframe, and has no agreed RTCP to ask with or has asked in vain. Ask by
    /// other means, such as a SIP INFO (RFC 5168). These come at least a second apart.
    #[doc(alias("picture_fast_update", "fast update"))]
    KeyframeNeeded,
    /// The peer's video began, or began again with a new SSRC. A keyframe comes first.
    PeerJoined(Ssrc),
    /// The peer said goodbye.
    #[doc(alias = "BYE")]
    PeerLeft,
    /// Nothing has come from the peer for 15 s, or for three of its gaps if they are longer than
    /// RFC 3550 allows. A peer that was never heard gives only [`Self::NoPicture`].
    PeerSilent,
    /// The peer is heard again after [`Self::PeerSilent`].
    PeerReturned,
    /// No picture has come for 2 s, or the cause of that has changed.
    NoPicture(NoPicture),
    /// A circuit breaker has stopped a stream that this end sends. Video gets no budgets, and audio
    /// frames are dropped.
    #[non_exhaustive]
    MediaStopped {
        /// Which stream.
        media: MediaKind,
        /// Why.
        breaker: CircuitBreaker,
    },
    /// That stream is sent again.
    MediaResumed(MediaKind),
    /// The path does not carry larger packets than this, so they are cut smaller.
    #[doc(alias = "MTU")]
    MaxPacket(DataSize),
    /// The peer uses an SSRC of this end, which has taken another (RFC 3550 section 8.2).
    #[non_exhaustive]
    SsrcChanged {
        /// The one that was given up.
        from: Ssrc,
        /// The new one.
        to: Ssrc,
    },
}

/// Why no picture comes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NoPicture {
    /// No video arrives.
    NoPackets,
    /// Packets come from another address than the peer's.
    OtherAddress,
    /// Packets have this payload type, which no stream of the call has.
    UnknownPayloadType(PayloadType),
    /// Packets fail SRTP's authentication.
    WrongKey,
    /// Packets are not of the agreed format. They may be encrypted, or of another codec.
    Unreadable,
    /// Video arrives, but no whole keyframe does.
    NoKeyframe,
    /// Frames are handed out, and the app's decoder keeps asking for a keyframe.
    DecoderError,
}

impl std::fmt::Display for NoPicture {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::NoPackets => "no packets of video arrive",
            Self::OtherAddress => "packets come from another address than the peer's",
            Self::UnknownPayloadType(number) => {
                return write!(f, "packets have the unknown payload type {number}");
            }
            Self::WrongKey => "packets fail authentication, as with a wrong key",
            Self::Unreadable => "packets are unreadable, as if encrypted or of another codec",
            Self::NoKeyframe => "video arrives, but no keyframe",
            Self::DecoderError => "frames arrive, but end in a decoder error",
        })
    }
}

/// Why the layers under an endpoint kept a datagram from it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Discard {
    /// It did not come from the peer's address.
    OtherAddress,
    /// It failed authentication.
    WrongKey,
}

/// The circuit breakers of RFC 8083.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CircuitBreaker {
    /// The peer is silent, or has stopped reporting on the stream (section 4.1).
    RtcpTimeout,
    /// Five reports in a row show that nothing more has arrived (section 4.2).
    MediaTimeout,
    /// For 15 s the stream has taken over ten times what TCP would (section 4.3).
    Congestion,
}

impl std::fmt::Display for CircuitBreaker {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(match self {
            Self::RtcpTimeout => "the peer no longer reports on it",
            Self::MediaTimeout => "the peer's reports show that none of it arrives",
            Self::Congestion => "it keeps overloading the path",
        })
    }
}

/// Why a frame was given up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum DropCause {
    /// Sending: it could not leave in time at the current rate.
    SendQueueFull,
    /// Sending: the video is muted, on hold, paused by the peer or stopped by a circuit breaker.
    NotSending,
    /// Either way: a frame that it depends on was given up.
    MissingReference,
    /// Receiving: packets of it stayed lost.
    Incomplete,
    /// Receiving: it is larger than a frame may be, or the buffer is full.
    TooLarge,
    /// Receiving: the app did not collect it in time.
    NotRead,
    /// Sending: it is of the codec that a later offer has replaced.
    CodecChanged,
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
