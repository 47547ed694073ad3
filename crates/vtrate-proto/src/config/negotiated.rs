//! What signalling allows, apart from what the app wants.

use std::num::NonZeroU32;

use vtrate_units::{Bitrate, FrameRate};

use super::{Config, Direction, EcnMode, Inclusion, MidExtension, RateLimits, RtcpBudget, Sources};

/// What an offer and its answer allow. The app's own settings, such as a mute, are kept apart from
/// this, and the call uses what both allow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Negotiated {
    /// Which ways video may flow.
    pub video: Direction,
    /// Which ways audio may flow.
    pub audio: Direction,
    /// The rates to send at, unless the app sets others.
    pub limits: RateLimits,
    /// The most that the peer takes, whatever the app sets.
    pub peer_max_rate: Option<Bitrate>,
    /// The most that it takes of video with its repairs and padding, whatever audio uses.
    pub peer_max_video_rate: Option<Bitrate>,
    /// The most that it takes of audio.
    pub peer_max_audio_rate: Option<Bitrate>,
    /// The most that its video decoder can do. Format hints stay within it.
    pub peer_decoder: DecoderLimits,
    /// The most that the peer takes of ECN (RFC 6679 section 6.1). `None` if signalling has no say:
    /// ECN is then used only with a peer that announces itself as vtrate.
    pub ecn: Option<EcnMode>,
    /// What the video's RTCP may use.
    pub video_rtcp: RtcpBudget,
    /// What the audio's may.
    pub audio_rtcp: RtcpBudget,
    /// The most video packets a second that the peer takes (RFC 5104 section 7.3).
    #[doc(alias = "smaxpr")]
    pub max_packet_rate: Option<NonZeroU32>,
    /// The names that the peer was given for this end's streams. They count when a call starts.
    pub sources: Option<Sources>,
    /// How packets name their section, if they must.
    pub mid: Option<MidExtension>,
}

/// What a video decoder can do, by its level. A macroblock is 16 by 16 pixels, and a picture's sides
/// are rounded up to whole ones. The default sets no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("level", "max-fs", "max-mbps", "max-fr"))]
pub struct DecoderLimits {
    /// The most macroblocks in a picture. No side may have more than the root of eight times this.
    pub macroblocks: Option<NonZeroU32>,
    /// The most macroblocks in a second.
    pub macroblocks_per_second: Option<NonZeroU32>,
    /// The highest frame rate.
    pub frame_rate: Option<FrameRate>,
    /// For H.264, the `level_idc` that the peer named, such as 12 for level 1.2. An encoder whose
    /// stream fits that level should write no higher one.
    pub h264_level: Option<u8>,
    /// The highest rate, counted with headers. Unlike a bandwidth, it says nothing about the link.
    #[doc(alias = "max-br")]
    pub rate: Option<Bitrate>,
}

impl Negotiated {
    /// The directions and rates of `config`, with all else that it records of a negotiation.
    pub fn of(config: &Config) -> Self {
        let recorded = config.negotiated;
        let peer_max_rate = recorded.and_then(|terms| terms.peer_max_rate);
        Self {
            video: match config.video.inclusion {
                Inclusion::Included => config.video.direction,
                Inclusion::LeftOut => Direction::Inactive,
            },
            audio: (config.audio.as_ref()).map_or(Direction::Inactive, |audio| audio.direction),
            limits: config.limits,
            peer_max_rate: peer_max_rate.map(|rate| rate.max(config.limits.max())),
            peer_max_video_rate: recorded.and_then(|terms| terms.peer_max_video_rate),
            peer_max_audio_rate: recorded.and_then(|terms| terms.peer_max_audio_rate),
            peer_decoder: recorded.map(|terms| terms.peer_decoder).unwrap_or_default(),
            ecn: recorded.and_then(|terms| terms.ecn),
            video_rtcp: recorded.map(|terms| terms.video_rtcp).unwrap_or_default(),
            audio_rtcp: recorded.map(|terms| terms.audio_rtcp).unwrap_or_default(),
            max_packet_rate: recorded.and_then(|terms| terms.max_packet_rate),
            sources: recorded.and_then(|terms| terms.sources),
            mid: recorded.and_then(|terms| terms.mid),
        }
    }
}
