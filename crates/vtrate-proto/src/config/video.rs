//! The settings of the video stream.

use vtrate_units::{DataSize, FrameRate, PayloadType, Ssrc, TimeDelta, bytes, millis, secs};

use super::{ConfigError, Direction, ExtensionId, Feature, Features, MidExtension, PayloadTypes};

const MAX_FURTHER_FORMATS: usize = 16;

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
    /// How the app's H.264 or H.265 encoder sets its NAL units apart. Received frames are always Annex B.
    pub nal_framing: NalFraming,
    /// Whether the call has video at all.
    pub inclusion: Inclusion,
    /// Further formats that the peer may send, at most 16.
    /// [`VideoFrame::codec`](crate::VideoFrame::codec) tells which a frame has.
    pub also_receives: Vec<VideoFormat>,
    /// The header extension that carries each frame's orientation, if both ends know it.
    #[doc(alias("CVO", "urn:3gpp:video-orientation"))]
    pub orientation_id: Option<ExtensionId>,
    /// How this end asks for a keyframe where neither PLI nor FIR was agreed.
    pub keyframe_fallback: KeyframeFallback,
    /// How parity is sent to a peer that is not vtrate, by default not at all. In settings for an
    /// offer or an answer, `Some` asks for it. None is received.
    pub flexfec: Option<FlexFecConfig>,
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
            inclusion: Inclusion::Included,
            also_receives: Vec::new(),
            orientation_id: None,
            keyframe_fallback: KeyframeFallback::None,
            flexfec: None,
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
        if let Some(FlexFecConfig { payload_type, .. }) = self.flexfec {
            PayloadTypes::from(payload_type).check()?;
            let mut others = [self.payload_type].into_iter().chain(self.rtx);
            if others.any(|other| other.send == payload_type) {
                return Err(ConfigError::AmbiguousPayloadType(payload_type));
            }
        }
        self.check_received()?;
        if let Some(interval) = self.keyframe_interval.filter(|it| *it < millis(500)) {
            return Err(ConfigError::KeyframeInterval(interval));
        }
        match self.slice_size {
            Some(size) if size < bytes(32) => Err(ConfigError::SliceSize(size)),
            _ => Ok(()),
        }
    }

    /// A format may be listed twice, but a number must have one meaning.
    fn check_received(&self) -> Result<(), ConfigError> {
        if self.also_receives.len() > MAX_FURTHER_FORMATS {
            return Err(ConfigError::VideoFormats(self.also_receives.len()));
        }
        let mut meanings = [None; 128];
        for format in self.received() {
            let repeats = format.rtx.map(|rtx| (rtx, Some(format.payload_type)));
            for (number, of) in [(format.payload_type, None)].into_iter().chain(repeats) {
                PayloadTypes::from(number).check()?;
                let meaning = (format.codec, of);
                if *meanings[usize::from(number.get())].get_or_insert(meaning) != meaning {
                    return Err(ConfigError::AmbiguousPayloadType(number));
                }
            }
        }
        Ok(())
    }

    pub(super) fn check_orientation_id(
        &self,
        features: Features,
        mid: Option<MidExtension>,
    ) -> Result<(), ConfigError> {
        let twcc = (features.has(Feature::TransportCc)).then_some(self.transport_cc_id);
        let is_taken = |id: &ExtensionId| [twcc, mid.map(|it| it.id)].contains(&Some(*id));
        (self.orientation_id.filter(is_taken))
            .map_or(Ok(()), |id| Err(ConfigError::SharedExtensionId(id.get())))
    }

    /// Every format that the peer may send, with the call's own first.
    pub(crate) fn received(&self) -> impl Iterator<Item = VideoFormat> {
        let own = VideoFormat {
            codec: self.codec,
            payload_type: self.payload_type.receive,
            rtx: self.rtx.map(|types| types.receive),
        };
        [own].into_iter().chain(self.also_receives.iter().copied())
    }
}

/// FlexFEC in the form that browsers take: `flexfec-03`, with a flexible mask and an SSRC of its own.
/// It needs per-packet feedback, from which [`Parity`](super::Parity) is planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct FlexFecConfig {
    /// The payload type to send it on, by default 98.
    pub payload_type: PayloadType,
    /// For how long the peer keeps packets to rebuild others from, by default Chromium's 10 s.
    pub repair_window: TimeDelta,
}

impl Default for FlexFecConfig {
    fn default() -> Self {
        Self {
            payload_type: PayloadType::from_wire(98),
            repair_window: secs(10),
        }
    }
}

/// Whether a call has video.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Inclusion {
    /// It has, even while none flows.
    Included,
    /// It is a voice call: nothing at all is sent for video, not even RTCP.
    #[doc(alias("voice only", "audio only"))]
    LeftOut,
}

/// A format in which video may arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct VideoFormat {
    /// The payload format.
    pub codec: VideoCodec,
    /// Its payload type.
    pub payload_type: PayloadType,
    /// That of its retransmissions.
    pub rtx: Option<PayloadType>,
}

impl VideoFormat {
    /// `codec` on `payload_type`, with no RTX.
    pub fn new(codec: VideoCodec, payload_type: PayloadType) -> Self {
        Self {
            codec,
            payload_type,
            rtx: None,
        }
    }

    pub(crate) fn numbers(self) -> impl Iterator<Item = PayloadType> {
        [self.payload_type].into_iter().chain(self.rtx)
    }
}

/// How an end asks for a keyframe where neither PLI nor FIR was agreed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum KeyframeFallback {
    /// By no RTCP, as RFC 4585 has it.
    None,
    /// By PLI all the same. Many phones obey one that their SDP does not name.
    Pli,
}

/// A video payload format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum VideoCodec {
    /// H.264 in packetization mode 1 of RFC 6184: single NAL units, STAP-A and FU-A.
    H264,
    /// H.264 in packetization mode 0: one NAL unit per packet, so each must fit in one.
    H264SingleNal,
    /// VP8, RFC 7741.
    Vp8,
    /// H.265, RFC 7798.
    #[doc(alias = "HEVC")]
    H265,
    /// The app's own [`PayloadFormat`](crate::payload::PayloadFormat), which it gives to
    /// [`Endpoint::set_payload_format_for`](crate::Endpoint::set_payload_format_for).
    Custom,
}

impl VideoCodec {
    /// Whether one decoder takes both.
    pub(crate) fn shares_bitstream_with(self, other: Self) -> bool {
        let is_h264 = |codec| matches!(codec, Self::H264 | Self::H264SingleNal);
        self == other || (is_h264(self) && is_h264(other))
    }
}

/// How the NAL units of an [`EncodedFrame`](crate::EncodedFrame) of H.264 or H.265 are set apart.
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
    /// The last good picture stays up until a keyframe or a recovery frame arrives.
    Freeze,
    /// The decoder gets what arrived and conceals the rest, until a keyframe or a recovery frame arrives.
    Conceal,
    /// Both codecs conceal alike, so no keyframe is needed. This works as [`Self::Freeze`] unless
    /// the peer announces the same version.
    Mirror(MirrorVersion),
}

/// Names one exact way to conceal, and the format of the decoder's reports about it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct MirrorVersion(pub std::num::NonZeroU8);
