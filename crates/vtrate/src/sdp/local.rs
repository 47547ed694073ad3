//! What this end brings to an exchange.

use std::net::SocketAddr;

use vtrate_proto::{
    Config, Direction, Feature, Inclusion, MediaKind, RateLimits, Repair, VideoCodec,
};
use vtrate_units::{ClockRate, PayloadType};

use super::format::Format;
use super::profile::Abilities;
use super::write::Draft;
use super::{AudioCodec, Error, H264Profile};
use crate::srtp::Suite;

/// The fastest suite, and the one that every peer has.
const OFFERED_SUITES: [Suite; 2] = [Suite::AesGcm128, Suite::AesCm128Sha1_80];
/// Leaves room above for RTCP, audio and audio's RTCP.
const MAX_PORT: u16 = u16::MAX - 3;

/// Level 3.1: up to 720p at 30 frames a second.
const H265_LEVEL: u8 = 93;

/// What this end can do. One value serves any number of calls: each gets new keys.
#[derive(Clone, Debug)]
pub struct Local {
    pub(super) config: Config,
    pub(super) address: SocketAddr,
    pub(super) audio_port: u16,
    pub(super) rtcp_mux: bool,
    pub(super) offers_bundle: bool,
    /// `Some` if SRTP is required.
    pub(super) suites: Option<Vec<Suite>>,
    pub(super) video_codecs: Vec<VideoCodec>,
    pub(super) audio_codecs: Vec<AudioCodec>,
    pub(super) h264_profile: H264Profile,
    h264_decoding: Vec<H264Profile>,
    pub(super) h265_level: u8,
    /// What [`VideoCodec::Custom`] is called. Its number means nothing.
    pub(super) custom_video: Option<Format>,
    pub(super) attributes: Vec<String>,
    pub(super) stack: Stack,
}

/// What carries the call, which decides the form of its descriptions.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stack {
    /// UDP to the addresses that they name, or whatever the app brings.
    Udp,
    /// One bundle on ICE, with keys from DTLS (RFC 8829).
    #[cfg_attr(not(feature = "webrtc"), allow(dead_code))]
    WebRtc,
}

impl Local {
    /// An end with the settings of `config` that the peer can reach at `address`.
    ///
    /// Its video codec is that of `config`; H.264 includes packetization mode 0. If `config` has
    /// audio, the codec is G.711 or G.722 on their payload types, and else Opus.
    pub fn new(config: Config, address: SocketAddr) -> Self {
        let video_codecs = match config.video.codec {
            VideoCodec::H264 => vec![VideoCodec::H264, VideoCodec::H264SingleNal],
            other => vec![other],
        };
        let number = config
            .audio
            .as_ref()
            .map(|audio| audio.payload_type.receive);
        let fixed = AudioCodec::with_fixed_numbers()
            .into_iter()
            .find(|(fixed, _)| Some(*fixed) == number);
        Self {
            config,
            address,
            audio_port: address.port().saturating_add(2),
            rtcp_mux: true,
            offers_bundle: true,
            suites: None,
            video_codecs,
            audio_codecs: vec![fixed.map_or_else(AudioCodec::opus, |(_, codec)| codec)],
            h264_profile: H264Profile::CONSTRAINED_BASELINE,
            h264_decoding: Vec::new(),
            h265_level: H265_LEVEL,
            custom_video: None,
            attributes: Vec::new(),
            stack: Stack::Udp,
        }
    }

    /// Requires SRTP, and offers AES-GCM and AES-CM. Without this, SRTP is used if the peer offers it.
    #[must_use]
    pub fn with_srtp(self) -> Self {
        self.with_srtp_suites(&OFFERED_SUITES)
    }

    /// Requires SRTP with one of these suites, best first.
    #[must_use]
    pub fn with_srtp_suites(self, suites: &[Suite]) -> Self {
        Self {
            suites: Some(suites.into()),
            ..self
        }
    }

    /// Keeps RTCP on the port after RTP even if the peer could share one.
    #[must_use]
    pub fn without_rtcp_mux(self) -> Self {
        Self {
            rtcp_mux: false,
            ..self
        }
    }

    /// Offers audio and video only on ports of their own; a peer's offer of a bundle is still taken.
    /// Use it for SIP phones: Linphone 5.1 agrees to a bundle on the video's port, and then has no sound.
    #[must_use]
    pub fn without_bundle(self) -> Self {
        Self {
            offers_bundle: false,
            ..self
        }
    }

    /// The video formats that the app has codecs for, best first.
    #[must_use]
    pub fn with_video_codecs(self, codecs: &[VideoCodec]) -> Self {
        Self {
            video_codecs: codecs.into(),
            ..self
        }
    }

    /// The profile and the highest level of the app's H.264 codec.
    #[must_use]
    pub fn with_h264_profile(self, h264_profile: H264Profile) -> Self {
        Self {
            h264_profile,
            ..self
        }
    }

    /// Further profiles that the app's H.264 decoder reads, by default none. Each includes those under
    /// it, so [`H264Profile::HIGH`] covers Main, and their levels are ignored. A peer with such a profile
    /// is taken if it can decode what this end sends, or if this end sends no video.
    #[must_use]
    pub fn with_h264_decoding(self, profiles: &[H264Profile]) -> Self {
        Self {
            h264_decoding: profiles.into(),
            ..self
        }
    }

    /// The highest level of the app's H.265 codec, as its `level-id`: thirty times the level. The
    /// default is 93. The profile is Main.
    #[must_use]
    pub fn with_h265_level(self, h265_level: u8) -> Self {
        Self { h265_level, ..self }
    }

    /// Names [`VideoCodec::Custom`] by its encoding name and `fmtp` value, and puts it first among
    /// the video codecs unless they list it. The clock is 90 kHz. The session needs the format itself:
    /// see [`SessionBuilder::payload_format_for`](crate::SessionBuilder::payload_format_for).
    #[must_use]
    pub fn with_custom_video_format(mut self, name: &str, parameters: &str) -> Self {
        if !self.video_codecs.contains(&VideoCodec::Custom) {
            self.video_codecs.insert(0, VideoCodec::Custom);
        }
        self.custom_video = Some(Format {
            parameters: parameters.into(),
            ..Format::new(PayloadType::from_wire(0), name, ClockRate::VIDEO)
        });
        self
    }

    /// Offers and takes each frame's [orientation](crate::VideoConfig::orientation_id). The peer
    /// then no longer turns its pictures upright, so the app must. `Decoder::play` of `vtrate-media` does.
    #[must_use]
    #[doc(alias("CVO", "urn:3gpp:video-orientation"))]
    pub fn with_orientation(mut self) -> Self {
        (self.config.video.orientation_id).get_or_insert(super::numbers::USUAL_ORIENTATION);
        self
    }

    /// Offers no video, and declines the peer's. In a running call, it ends the video.
    #[must_use]
    #[doc(alias("voice only", "audio only"))]
    pub fn without_video(mut self) -> Self {
        self.config.video.inclusion = Inclusion::LeftOut;
        self
    }

    /// The most that this end offers and accepts for one stream.
    #[must_use]
    pub fn with_direction(mut self, media: MediaKind, direction: Direction) -> Self {
        match media {
            MediaKind::Audio => {
                (self.config.audio.iter_mut()).for_each(|it| it.direction = direction)
            }
            _ => self.config.video.direction = direction,
        }
        self
    }

    /// Makes both streams `inactive`. Use the result for every offer and answer while the hold lasts.
    /// For music on hold, give audio [`Direction::SendOnly`] afterwards.
    #[must_use]
    pub fn on_hold(self) -> Self {
        self.with_direction(MediaKind::Video, Direction::Inactive)
            .with_direction(MediaKind::Audio, Direction::Inactive)
    }

    pub(super) fn has(&self, media: MediaKind) -> bool {
        match media {
            MediaKind::Audio => self.config.audio.is_some() && !self.audio_codecs.is_empty(),
            _ => self.config.video.inclusion == Inclusion::Included,
        }
    }

    /// Whether this end tells the peer the most that it takes. A browser finds its own rate, so the
    /// default maximum, which is for sending, would only hold it back.
    pub(super) fn states_max_rate(&self) -> bool {
        self.stack != Stack::WebRtc
            || self.config.receive_limits.is_some()
            || self.config.limits.max() != RateLimits::default().max()
    }

    pub(super) fn h264_abilities(&self) -> Abilities<'_> {
        Abilities {
            own: self.h264_profile,
            also_decodes: &self.h264_decoding,
            sends: self.config.video.direction.sends(),
        }
    }

    /// The app's audio codecs, best first. This turns audio on.
    #[must_use]
    pub fn with_audio_codecs(mut self, codecs: &[AudioCodec]) -> Self {
        self.config.audio.get_or_insert_default();
        Self {
            audio_codecs: codecs.into(),
            ..self
        }
    }

    /// The port for audio when the peer cannot share one with video. The default is two above it.
    #[must_use]
    pub fn with_audio_port(self, audio_port: u16) -> Self {
        Self { audio_port, ..self }
    }

    /// Adds an attribute to every media section, as it stands after `a=`. An app with its own ICE
    /// and DTLS adds `ice-ufrag`, `candidate`, `fingerprint` and the like in this way.
    #[must_use]
    pub fn with_attribute(mut self, attribute: &str) -> Self {
        self.attributes.push(attribute.into());
        self
    }

    /// The settings for one call, less what the repair mode and the codec lists rule out.
    pub(super) fn config_for_call(&self) -> Result<Config, Error> {
        self.check()?;
        let mut config = self.config.clone();
        if config.repair == Repair::None {
            config.features = config.features.without(Feature::Nack);
            config.video.rtx = None;
        }
        config.video.flexfec = super::flexfec::wanted(&config);
        config.audio.take_if(|_| self.audio_codecs.is_empty());
        config.check()?;
        Ok(config)
    }

    fn check(&self) -> Result<(), Error> {
        let unwritable = |text: &str| text.contains(char::is_control);
        let codec_texts = self
            .audio_codecs
            .iter()
            .flat_map(|codec| [codec.name(), codec.parameters()]);
        if self
            .attributes
            .iter()
            .map(String::as_str)
            .chain(codec_texts)
            .chain(self.custom_video.iter().map(|it| it.parameters.as_str()))
            .any(unwritable)
        {
            return Err(Error::ControlCharacter);
        }
        if self.video_codecs.is_empty() || self.suites.as_ref().is_some_and(Vec::is_empty) {
            return Err(Error::NothingToOffer);
        }
        let is_name = |name: &str| {
            !name.is_empty()
                && name
                    .bytes()
                    .all(|it| it.is_ascii_alphanumeric() || b"-_.+".contains(&it))
        };
        if self.video_codecs.contains(&VideoCodec::Custom)
            && !self
                .custom_video
                .as_ref()
                .is_some_and(|it| is_name(&it.name))
        {
            return Err(Error::UnnamedFormat);
        }
        Ok(self.config.check()?)
    }

    /// Checks that a peer could send to this end. With ICE the address is only a placeholder.
    pub(super) fn check_reachable(&self) -> Result<(), Error> {
        if self
            .attributes
            .iter()
            .any(|line| line.starts_with("ice-ufrag:"))
        {
            return Ok(());
        }
        reachable(self.address)?;
        self.config
            .audio
            .as_ref()
            .map_or(Ok(()), |_| reachable(self.audio_address()))
    }

    pub(super) fn audio_address(&self) -> SocketAddr {
        SocketAddr::new(self.address.ip(), self.audio_port)
    }

    pub(super) fn add_attributes(&self, draft: &mut Draft) {
        self.attributes.iter().for_each(|line| draft.add_line(line));
        if self.stack == Stack::WebRtc {
            draft.add_track();
        }
    }
}

pub(super) fn reachable(address: SocketAddr) -> Result<(), Error> {
    if address.ip().is_unspecified() || !(1..=MAX_PORT).contains(&address.port()) {
        return Err(Error::UnusableAddress(address));
    }
    Ok(())
}
