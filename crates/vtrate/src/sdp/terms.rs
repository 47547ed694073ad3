//! What both sides agreed on, by the rules that hold for offerer and answerer alike.

use std::net::SocketAddr;

use vtrate_proto::{
    Agreement, Config, Direction, EcnMode, Feature, LossHandling, MidExtension, Negotiated,
    PayloadTypes, Sources, VideoCodec,
};
use vtrate_units::Bitrate;

use super::codec::{self, Format};
use super::ecn::{self, Initiation};
use super::read::{Description, Section};
use super::write::{Version, payload_share};
use super::{AudioCodec, Error, H264Profile, Local, feedback, rtcp};
use crate::srtp::{Key, Keys};

/// Codecs named in an error, so that it stays one line.
const MAX_LISTED: usize = 8;

/// What both sides agreed on: all that a call needs to start.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// This end's settings, narrowed to the common codec, features, directions and rates.
    pub config: Config,
    /// How video travels, and audio too unless it has its own path.
    pub video: Path,
    /// How audio travels if the peer does not bundle it with video.
    pub audio: Option<Path>,
    /// The audio codec to use, with the peer's parameters. `None` if the call has no audio.
    pub audio_codec: Option<AudioCodec>,
    /// For H.264, the profile and the highest level that the peer decodes.
    pub peer_h264_profile: Option<H264Profile>,
    /// The peer's `fmtp` value for the video codec, for parameters such as `max-fs`.
    pub video_parameters: String,
    pub(super) version: Version,
    /// How ECN starts, if it is used in either direction.
    pub(super) ecn: Option<Initiation>,
}

/// The addresses and the protection of one RTP session.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Path {
    /// Where this end told the peer to send RTP.
    pub local: SocketAddr,
    /// Where to send RTP. With ICE it may be a placeholder.
    pub peer: SocketAddr,
    /// Where to send RTCP if it does not share the RTP port. This end then takes it on its port + 1.
    pub peer_rtcp: Option<SocketAddr>,
    /// How packets are protected.
    pub security: Security,
}

impl Path {
    /// A hold by the address `0.0.0.0` names no new place, so the path stays where it was.
    pub(super) fn through_hold(mut self, before: Option<&Self>) -> Self {
        if let Some(before) = before.filter(|_| self.peer.ip().is_unspecified()) {
            self.peer = before.peer;
            self.peer_rtcp = self.peer_rtcp.map(|rtcp| before.peer_rtcp.unwrap_or(rtcp));
        }
        self
    }

    pub(super) fn renew_key(&mut self) {
        if let Security::Sdes(keys) = &mut self.security {
            keys.send = Key::generate(keys.send.suite());
        }
    }
}

/// How the packets of a [`Path`] are protected.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Security {
    /// They are not.
    Plain,
    /// By SRTP with keys from the SDP (RFC 4568).
    Sdes(Keys),
    /// By SRTP with keys that the app must get from a DTLS handshake (RFC 5764), as with a browser.
    External,
}

/// The peer's video section, and its format that is used.
pub(super) struct VideoChoice<'a> {
    pub(super) section: Section<'a>,
    pub(super) format: Format,
    pub(super) codec: VideoCodec,
    pub(super) rtx: Option<Format>,
}

/// The peer's audio section, its format that is used, and this end's codec for it.
pub(super) struct AudioChoice<'a> {
    pub(super) section: Section<'a>,
    pub(super) format: Format,
    pub(super) codec: &'a AudioCodec,
}

impl Local {
    /// Takes the first video section with a common codec, a camera before slides, and in it the
    /// codec that this end likes best.
    pub(super) fn choose_video<'a>(&self, peer: &'a Description) -> Result<VideoChoice<'a>, Error> {
        let choose = |section: Section<'a>| {
            let formats = section.formats();
            let (codec, format) = self.video_codecs.iter().find_map(|&codec| {
                let of_codec = formats.iter().filter(|it| it.video_codec() == Some(codec));
                let suitable = of_codec.filter_map(|it| Some((it.fit(self.h264_abilities())?, it)));
                let best = suitable.min_by_key(|(fit, _)| *fit);
                best.map(|(_, format)| (codec, format.clone()))
            })?;
            let rtx = formats.into_iter().find(|rtx| rtx.repairs(format.number));
            Some(VideoChoice {
                section,
                format,
                codec,
                rtx,
            })
        };
        let first = peer.open("video").next().ok_or(Error::NoVideo)?;
        let choices = peer.open("video").filter_map(choose);
        choices
            .min_by_key(|choice| choice.section.is_slides())
            .ok_or_else(|| {
                let number = self.config.video.payload_type.receive;
                let ours = self
                    .video_codecs
                    .iter()
                    .map(|codec| Format::video(number, *codec, self.h264_profile));
                Error::NoCommonCodec {
                    theirs: list(first.formats()),
                    ours: list(ours),
                }
            })
    }

    /// Audio is optional, so having no common codec only leaves it out.
    pub(super) fn choose_audio<'a>(&'a self, peer: &'a Description) -> Option<AudioChoice<'a>> {
        self.config.audio.as_ref()?;
        peer.open("audio").find_map(|section| {
            let formats = section.formats();
            self.audio_codecs.iter().find_map(|codec| {
                let format = formats.iter().find(|format| codec.matches(format))?.clone();
                Some(AudioChoice {
                    section,
                    format,
                    codec,
                })
            })
        })
    }

    /// The path to `section`, which this end receives at `local`.
    pub(super) fn path(
        &self,
        local: SocketAddr,
        section: Section<'_>,
        security: Security,
    ) -> Result<Path, Error> {
        let peer = section.rtp_address()?;
        if peer.is_ipv4() != local.is_ipv4()
            && !peer.ip().is_unspecified()
            && !section.has("ice-ufrag")
        {
            return Err(Error::AddressFamily {
                local: local.ip(),
                peer: peer.ip(),
            });
        }
        let muxed = self.rtcp_mux && section.has("rtcp-mux");
        let peer_rtcp = if muxed {
            None
        } else {
            Some(section.rtcp_address()?)
        };
        Ok(Path {
            local,
            peer,
            peer_rtcp,
            security,
        })
    }

    /// The sections that give video and audio their addresses. Audio has none if it shares video's.
    pub(super) fn carriers<'a>(
        &self,
        peer: &'a Description,
        video: &VideoChoice<'a>,
        audio: Option<&AudioChoice<'a>>,
    ) -> (Section<'a>, Option<Section<'a>>) {
        // A group travels on its first section that is not declined (RFC 9143 section 7.3.1).
        let taken = [
            Some(video.section.index),
            audio.map(|audio| audio.section.index),
        ];
        let carrier = |section| {
            let members = peer.bundle(section).into_iter().filter(|_| self.rtcp_mux);
            members
                .min_by_key(|member| !taken.contains(&Some(member.index)))
                .unwrap_or(section)
        };
        let video = carrier(video.section);
        let audio = audio.map(|audio| carrier(audio.section));
        (video, audio.filter(|audio| audio.index != video.index))
    }
}

fn list(formats: impl IntoIterator<Item = Format>) -> String {
    let mut labels = Vec::new();
    for label in formats.into_iter().map(|format| format.label()) {
        if !labels.contains(&label) && labels.len() < MAX_LISTED {
            labels.push(label);
        }
    }
    if labels.is_empty() {
        "none".into()
    } else {
        labels.join(", ")
    }
}

impl Terms {
    /// The H.264 parameter sets in the peer's SDP, in Annex B form; often none. Cameras and file
    /// streamers may send them nowhere else, so put them in front of the first frame to decode.
    pub fn parameter_sets(&self) -> Vec<u8> {
        codec::parameter_sets(&self.video_parameters)
    }

    /// Notes the names that this end's description gives its streams.
    pub(super) fn name(&mut self, sources: Sources, mid: Option<MidExtension>) {
        (self.config.negotiated.iter_mut())
            .for_each(|it| (it.sources, it.mid) = (Some(sources), mid));
    }

    /// Narrows `config` to what the peer supports. Payload types are the peer's in both directions.
    pub(super) fn new(
        mut config: Config,
        version: Version,
        (video, video_path): (&VideoChoice<'_>, Path),
        (audio, audio_path): (Option<&AudioChoice<'_>>, Option<Path>),
    ) -> Self {
        narrow_video(&mut config, video);
        config.audio = config.audio.zip(audio).map(|(mut ours, theirs)| {
            ours.payload_type = theirs.format.number.into();
            ours.clock_rate = theirs.format.clock_rate;
            ours.direction = common_direction(ours.direction, theirs.section);
            ours
        });
        let mut negotiated = Negotiated::of(&config);
        negotiated.peer_max_rate = peer_max_rate(&config, video.section);
        let audio_apart = audio.filter(|_| audio_path.is_some()).map(|it| it.section);
        let ecn = ecn::agree(&config, video.section, audio_apart);
        negotiated.ecn = Some(ecn.map_or(EcnMode::Off, |agreed| agreed.sending));
        negotiated.video_rtcp = rtcp::budget(video.section, video.format.number);
        negotiated.audio_rtcp =
            (audio.map(|it| rtcp::budget(it.section, it.format.number))).unwrap_or_default();
        negotiated.max_packet_rate = rtcp::max_packet_rate(video.section, video.format.number);
        config.negotiated = Some(negotiated);
        Self {
            config,
            video: video_path,
            audio: audio_path,
            audio_codec: audio.map(|audio| {
                audio
                    .codec
                    .clone()
                    .with_parameters(&audio.format.parameters)
            }),
            peer_h264_profile: video.format.h264_profile(),
            video_parameters: video.format.parameters.clone(),
            version,
            ecn: ecn.map(|agreed| agreed.initiation),
        }
    }
}

fn narrow_video(config: &mut Config, theirs: &VideoChoice<'_>) {
    let section = theirs.section;
    config.agreement = Agreement::Negotiated;
    let number = theirs.format.number;
    let usable = rtcp::affordable(section.features(number), rtcp::budget(section, number));
    config.features = feedback::common(config.features, usable);

    // The peer's limit is on what this end sends; what it may ask for stays as it was.
    config.receive_limits.get_or_insert(config.limits);
    if let Some(ceiling) = peer_max_rate(config, section) {
        config.limits = config.limits.capped(ceiling);
    }

    let video = &mut config.video;
    video.codec = theirs.codec;
    video.payload_type = theirs.format.number.into();
    video.rtx = video
        .rtx
        .and(theirs.rtx.as_ref())
        .map(|rtx| PayloadTypes::from(rtx.number));
    video.direction = common_direction(video.direction, section);
    video.transport_cc_id = section.twcc_id().unwrap_or(video.transport_cc_id);
    if let LossHandling::Mirror(version) = video.on_loss
        && !(config.features.has(Feature::Announce) && section.mirror() == Some(version))
    {
        video.on_loss = LossHandling::Freeze;
    }
}

/// The lowest of the bandwidths that `section` states, with headers.
fn peer_max_rate(config: &Config, section: Section<'_>) -> Option<Bitrate> {
    let with_headers = section
        .bandwidth("TIAS", 1)
        .map(|payload| payload / payload_share(config));
    let stated = [
        section.bandwidth("AS", 1000),
        section.bandwidth("CT", 1000),
        with_headers,
    ];
    stated.into_iter().flatten().min()
}

fn common_direction(ours: Direction, section: Section<'_>) -> Direction {
    // Two older ways to say "send me nothing" (RFC 3264 sections 5.1 and 8.4).
    let no_address = section
        .rtp_address()
        .is_ok_and(|peer| peer.ip().is_unspecified())
        && !section.has("ice-ufrag");
    let no_bandwidth = section
        .bandwidth("AS", 1)
        .is_some_and(|rate| rate.is_zero());
    let theirs = section.direction();
    let sends = ours.sends() && theirs.receives() && !no_address && !no_bandwidth;
    match (sends, ours.receives() && theirs.sends()) {
        (true, true) => Direction::SendRecv,
        (true, false) => Direction::SendOnly,
        (false, true) => Direction::RecvOnly,
        (false, false) => Direction::Inactive,
    }
}
