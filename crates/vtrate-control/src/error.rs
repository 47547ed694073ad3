//! Why a setting is refused.

use vtrate_units::{Bitrate, DataSize, PayloadType, TimeDelta};

/// A setting that cannot work.
///
/// [`RateLimits::new`](crate::RateLimits::new) gives the first three. The rest come from the
/// settings of vtrate's endpoint, which shares this type.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum ConfigError {
    #[error("the minimum rate {min} is above the maximum rate {max}")]
    MinAboveMax { min: Bitrate, max: Bitrate },
    #[error("the start rate {0} is not between the minimum and the maximum rate")]
    StartOutsideLimits(Bitrate),
    #[error("the rate {0} is outside 10k to 100M")]
    Rate(Bitrate),
    #[error("the packet size {0} is outside 200B to 9kB")]
    PacketSize(DataSize),
    #[error("the slice size {0} is under 32B")]
    SliceSize(DataSize),
    #[error("the playout delay of {min} to {max} must be in order and within 0 to 5s")]
    PlayoutDelay { min: TimeDelta, max: TimeDelta },
    #[error("the feedback interval {0} is outside 0 to 1s")]
    FeedbackInterval(TimeDelta),
    #[error("the batch window {0} is outside 0 to 40ms")]
    BatchWindow(TimeDelta),
    #[error("payload type {0} cannot be told from RTCP; use one outside 64 to 95")]
    ReservedPayloadType(PayloadType),
    #[error("payload type {0} is given to both video and its retransmissions")]
    SharedPayloadType(PayloadType),
    #[error("payload type {0} is given to two video formats or their retransmissions")]
    AmbiguousPayloadType(PayloadType),
    #[error("{0} further video formats are over the limit of 16")]
    VideoFormats(usize),
    #[error("header extension {0} is given to both the orientation and another extension")]
    SharedExtensionId(u8),
    #[error("the video codec is `Custom`, but it was given no payload format")]
    NoPayloadFormat,
    #[error("the keyframe interval {0} is under 500ms")]
    KeyframeInterval(TimeDelta),
    #[error("the call has neither video nor audio")]
    NoStreams,
    #[error("payload type {0} is given to two audio formats, or to one and DTMF")]
    SharedAudioPayloadType(PayloadType),
    #[error("{0} further audio formats are over the limit of 16")]
    AudioFormats(usize),
    #[error("the DTMF clock rate of {0} Hz is outside 1 to 384 kHz")]
    DtmfClockRate(u32),
    #[error("the audio rates of {min} to {max} must be in order and within 1k to 10M")]
    AudioRates { min: Bitrate, max: Bitrate },
}
