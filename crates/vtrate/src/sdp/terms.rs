//! What both sides agreed on.

use vtrate_proto::{Config, Inclusion, MediaKind, MidExtension, Negotiated, Sources};
use vtrate_units::PayloadType;

use super::choice::Choice;
use super::ecn::{self, Initiation};
use super::history::History;
use super::{AudioCodec, H264Profile, Local, Path, narrow, sprop};

/// What both sides agreed on: all that a call needs to start.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Terms {
    /// This end's settings, narrowed to the common codec, features, directions and rates.
    pub config: Config,
    /// How video travels, and audio too unless it has its own path. In a voice call, how audio does.
    pub video: Path,
    /// How audio travels if the call has video and the peer does not bundle the two.
    pub audio: Option<Path>,
    /// The audio codec to send, with the peer's parameters. `None` if the call has no audio.
    pub audio_codec: Option<AudioCodec>,
    /// For H.264, the profile and the highest level that the peer decodes.
    pub peer_h264_profile: Option<H264Profile>,
    /// The peer's `fmtp` value for the video codec.
    pub video_parameters: String,
    /// The codec of each payload type on which audio may arrive.
    pub(super) audio_formats: Vec<(PayloadType, AudioCodec)>,
    pub(super) history: History,
    /// How ECN starts, if it is used in either direction.
    pub(super) ecn: Option<Initiation>,
}

impl Terms {
    /// Whether the call has video, even if none flows now.
    pub fn has_video(&self) -> bool {
        self.config.video.inclusion == Inclusion::Included
    }

    /// The codec of an [`AudioFrame`](crate::AudioFrame) that has `payload_type`. The peer may send
    /// any that both sides listed.
    pub fn audio_codec_of(&self, payload_type: PayloadType) -> Option<&AudioCodec> {
        let mut formats = self.audio_formats.iter();
        formats.find_map(|(number, codec)| (*number == payload_type).then_some(codec))
    }

    /// The H.264 or H.265 parameter sets in the peer's SDP, in Annex B form; often none. Cameras and
    /// file streamers may send them nowhere else, so put them in front of the first frame to decode.
    pub fn parameter_sets(&self) -> Vec<u8> {
        sprop::parameter_sets(&self.video_parameters)
    }

    /// The path of a stream that the call has.
    pub(super) fn path_of(&self, media: MediaKind) -> Option<&Path> {
        match media {
            MediaKind::Audio => {
                (self.config.audio.as_ref()).map(|_| self.audio.as_ref().unwrap_or(&self.video))
            }
            _ => self.has_video().then_some(&self.video),
        }
    }

    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        [&self.video].into_iter().chain(&self.audio)
    }

    pub(super) fn negotiated(&self) -> Negotiated {
        Negotiated::of(&self.config)
    }

    /// Notes the names that this end's description gives its streams.
    pub(super) fn name(&mut self, sources: Sources, mid: Option<MidExtension>) {
        (self.config.negotiated.iter_mut())
            .for_each(|it| (it.sources, it.mid) = (Some(sources), mid));
    }

    /// Narrows `config` to what the peer supports. Payload types are the peer's in both directions.
    pub(super) fn new(
        (local, mut config): (&Local, Config),
        choice: &Choice<'_>,
        (main, audio): (Path, Option<Path>),
        history: History,
    ) -> Self {
        narrow::narrow(local, &mut config, choice);
        let apart = choice.audio.as_ref().filter(|_| audio.is_some());
        let ecn = ecn::agree(&config, choice.main, apart.map(|it| it.section));
        (config.negotiated.iter_mut())
            .for_each(|it| it.ecn = Some(ecn.map_or(vtrate_proto::EcnMode::Off, |it| it.sending)));
        let audio_formats =
            Vec::from_iter(choice.audio.iter().flat_map(|it| it.formats()).map(|it| {
                (
                    it.format.number,
                    it.codec.clone().with_parameters(&it.format.parameters),
                )
            }));
        let video = choice.video.as_ref().map(|it| &it.first.format);
        Self {
            config,
            video: main,
            audio,
            audio_codec: audio_formats.first().map(|(_, codec)| codec.clone()),
            peer_h264_profile: video.and_then(|it| it.h264_profile()),
            video_parameters: video.map(|it| it.parameters.clone()).unwrap_or_default(),
            audio_formats,
            history,
            ecn: ecn.map(|agreed| agreed.initiation),
        }
    }
}
