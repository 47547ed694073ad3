//! The settings of the video and the audio stream.

use vtrate_units::{
    ClockRate, DataSize, FrameRate, PayloadType, Ssrc, TimeDelta, bytes, millis, secs,
};

use super::{ConfigError, ExtensionId};

/// The settings of the video stream.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct VideoConfig {
    /// The payload format.
    pub codec: VideoCodec,
    /// The payload types. The default is 96, the first dynamic one.
    pub payload_type: PayloadTypes,
    /// The payload types of RFC 4588 retransmissions, by default 97. With `None`, packets are
    /// resent unchanged on the media SSRC.
    pub rtx: Option<PayloadTypes>,
    /// The SSRC to send with. `None` draws one.
    pub ssrc: Option<Ssrc>,
    /// The SSRC to send retransmissions with. `None` draws one.
    pub rtx_ssrc: Option<Ssrc>,
    /// Which ways video flows.
    pub direction: Direction,
    /// The header extension that carries the transport-wide sequence number.
    #[doc(alias = "TWCC")]
    pub transport_cc_id: ExtensionId,
    /// The camera's frame rate, until the captures themselves show it.
    pub frame_rate: FrameRate,
    /// What the viewer gets when a packet stays lost.
    pub on_loss: LossHandling,
    /// Asks the encoder for slices of at most this size, and sends each in a packet of its own.
    /// `None` lets a slice fill a packet.
    pub slice_size: Option<DataSize>,
    /// The time between keyframes towards a peer that has neither PLI nor FIR, such as a player,
    /// while [`Self::on_loss`] is `Freeze`. It is the longest wait after a loss or a late start:
    /// at least 500 ms, and by default 2 s. `None` leaves them to the encoder.
    #[doc(alias("GOP", "IDR period"))]
    pub keyframe_interval: Option<TimeDelta>,
    /// Whether budgets make up for an encoder that keeps missing them.
    pub budgets: Budgets,
    /// How the app's H.264 encoder sets its NAL units apart. Received frames are always Annex B.
    pub nal_framing: NalFraming,
}

impl Default for VideoConfig {
    fn default() -> Self {
        Self {
            codec: VideoCodec::H264,
            payload_type: PayloadType::from_wire(96).into(),
            rtx: Some(PayloadType::from_wire(97).into()),
            ssrc: None,
            rtx_ssrc: None,
            direction: Direction::SendRecv,
            transport_cc_id: ExtensionId::USUAL_TWCC,
            frame_rate: FrameRate::DEFAULT,
            on_loss: LossHandling::Freeze,
            budgets: Budgets::Corrected,
            nal_framing: NalFraming::AnnexB,
            slice_size: None,
            keyframe_interval: Some(secs(2)),
        }
    }
}

impl VideoConfig {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        self.payload_type.check()?;
        if let Some(rtx) = self.rtx {
            rtx.check()?;
            let media = self.payload_type;
            for (one, other) in [(rtx.send, media.send), (rtx.receive, media.receive)] {
                if one == other {
                    return Err(ConfigError::SharedPayloadType(one));
                }
            }
        }
        if let Some(interval) = self.keyframe_interval.filter(|it| *it < millis(500)) {
            return Err(ConfigError::KeyframeInterval(interval));
        }
        match self.slice_size {
            Some(size) if size < bytes(32) => Err(ConfigError::SliceSize(size)),
            _ => Ok(()),
        }
    }
}

/// The settings of the audio stream. The app encodes; each frame travels in one packet.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AudioConfig {
    /// The payload types.
    pub payload_type: PayloadTypes,
    /// The rate of the RTP clock.
    pub clock_rate: ClockRate,
    /// The SSRC to send with. `None` draws one.
    pub ssrc: Option<Ssrc>,
    /// Which ways audio flows.
    pub direction: Direction,
}

/// Opus on payload type 111, as browsers offer it.
impl Default for AudioConfig {
    fn default() -> Self {
        Self {
            payload_type: PayloadType::from_wire(111).into(),
            clock_rate: ClockRate::OPUS,
            ssrc: None,
            direction: Direction::SendRecv,
        }
    }
}

impl AudioConfig {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        self.payload_type.check()
    }
}

/// A built-in video payload format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum VideoCodec {
    /// H.264 in packetization mode 1 of RFC 6184: single NAL units, STAP-A and FU-A.
    H264,
    /// H.264 in packetization mode 0: one NAL unit per packet, so each must fit in one.
    H264SingleNal,
    /// VP8, RFC 7741.
    Vp8,
}

/// How the NAL units of an [`EncodedFrame`](crate::EncodedFrame) of H.264 are set apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum NalFraming {
    /// By start codes.
    AnnexB,
    /// By a big-endian length of four bytes before each, as Apple's VideoToolbox gives. Such encoders
    /// keep the parameter sets apart, so put them in front of each keyframe in the same form.
    #[doc(alias("AVCC", "VideoToolbox"))]
    LengthPrefixed,
}

/// The payload type in each direction. SDP lets the two ends number a format differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PayloadTypes {
    /// On the packets that this end sends.
    pub send: PayloadType,
    /// On the packets that this end receives.
    pub receive: PayloadType,
}

impl PayloadTypes {
    /// RFC 5761 section 4: with the marker bit set, these read as RTCP packet types.
    fn check(self) -> Result<(), ConfigError> {
        let reserved = |number: &PayloadType| (64..=95).contains(&number.get());
        let found = [self.send, self.receive].into_iter().find(reserved);
        found.map_or(Ok(()), |number| {
            Err(ConfigError::ReservedPayloadType(number))
        })
    }
}

impl From<PayloadType> for PayloadTypes {
    fn from(both: PayloadType) -> Self {
        Self {
            send: both,
            receive: both,
        }
    }
}

/// Which ways a stream flows, as seen from this end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Direction {
    /// Both ways.
    SendRecv,
    /// To the peer only.
    SendOnly,
    /// From the peer only.
    RecvOnly,
    /// Neither way. RTCP still flows.
    Inactive,
}

impl Direction {
    /// Whether this end sends.
    pub const fn sends(self) -> bool {
        matches!(self, Self::SendRecv | Self::SendOnly)
    }

    /// Whether this end receives.
    pub const fn receives(self) -> bool {
        matches!(self, Self::SendRecv | Self::RecvOnly)
    }

    /// The ways that both allow.
    pub(crate) fn intersection(self, other: Self) -> Self {
        self.combine(other, |one, other| one && other)
    }

    /// The ways that either allows.
    pub(crate) fn union(self, other: Self) -> Self {
        self.combine(other, |one, other| one || other)
    }

    fn combine(self, other: Self, allowed: fn(bool, bool) -> bool) -> Self {
        let sends = allowed(self.sends(), other.sends());
        match (sends, allowed(self.receives(), other.receives())) {
            (true, true) => Self::SendRecv,
            (true, false) => Self::SendOnly,
            (false, true) => Self::RecvOnly,
            (false, false) => Self::Inactive,
        }
    }
}

/// What a [`FrameBudget`](crate::FrameBudget) asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Budgets {
    /// What makes this encoder's frames fit the rate. One that keeps making half its budget is
    /// offered nearly twice as much, and one that keeps overshooting is offered less.
    Corrected,
    /// The frame's share of the rate, whatever the encoder made of earlier ones.
    Plain,
}

/// What the viewer gets when a packet stays lost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum LossHandling {
    /// The last good picture stays up until a keyframe arrives.
    Freeze,
    /// The decoder gets what arrived and conceals the rest, until a keyframe arrives.
    Conceal,
    /// Both codecs conceal alike, so no keyframe is needed. This works as [`Self::Freeze`] unless
    /// the peer announces the same version.
    Mirror(MirrorVersion),
}

/// Names one exact way to conceal, and the format of the decoder's reports about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MirrorVersion(pub std::num::NonZeroU8);
