//! Which of the peer's sections and formats a call uses.

use vtrate_proto::{MediaKind, VideoCodec};
use vtrate_units::PayloadType;

use super::format::Format;
use super::read::{Description, Section};
use super::{AudioCodec, Error, Local};

/// Codecs named in an error, so that it stays one line.
const MAX_LISTED: usize = 8;
/// Formats that are received beside the one that is sent. Each may come under two numbers.
const MAX_OTHERS: usize = 7;

/// What the peer's description is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    /// This end picks the one format that it likes best.
    Offer,
    /// This end sends the first format, and receives all (RFC 3264 section 7).
    Answer,
}

/// A format of the peer's that is one of this end's video codecs.
pub(super) struct VideoMatch {
    pub(super) format: Format,
    pub(super) codec: VideoCodec,
    pub(super) rtx: Option<PayloadType>,
}

/// The same for audio.
pub(super) struct AudioMatch<'a> {
    pub(super) format: Format,
    pub(super) codec: &'a AudioCodec,
}

pub(super) struct VideoChoice<'a> {
    pub(super) section: Section<'a>,
    pub(super) first: VideoMatch,
    pub(super) others: Vec<VideoMatch>,
}

pub(super) struct AudioChoice<'a> {
    pub(super) section: Section<'a>,
    pub(super) first: AudioMatch<'a>,
    pub(super) others: Vec<AudioMatch<'a>>,
    pub(super) dtmf: Option<Format>,
}

impl AudioChoice<'_> {
    pub(super) fn formats(&self) -> impl Iterator<Item = &AudioMatch<'_>> {
        [&self.first].into_iter().chain(&self.others)
    }
}

/// The streams of a call: at least one.
pub(super) struct Choice<'a> {
    pub(super) video: Option<VideoChoice<'a>>,
    pub(super) audio: Option<AudioChoice<'a>>,
    /// The video's section, or the audio's in a voice call.
    pub(super) main: Section<'a>,
}

impl<'a> Choice<'a> {
    fn new(video: Option<VideoChoice<'a>>, audio: Option<AudioChoice<'a>>) -> Option<Self> {
        let main = (video.as_ref().map(|it| it.section)).or(audio.as_ref().map(|it| it.section))?;
        Some(Self { video, audio, main })
    }

    /// The same less one stream, if it has two.
    pub(super) fn decline(&mut self, media: MediaKind) {
        match (media, &self.video, &self.audio) {
            (MediaKind::Audio, Some(_), _) => self.audio = None,
            (MediaKind::Video, _, Some(audio)) => (self.main, self.video) = (audio.section, None),
            _ => {}
        }
    }

    /// The stream that `section` is used for.
    pub(super) fn stream_of(&self, section: Section<'_>) -> Option<MediaKind> {
        let is_it = |chosen: Section<'_>| chosen.index == section.index;
        let video = (self.video.as_ref()).filter(|it| is_it(it.section));
        let audio = (self.audio.as_ref()).filter(|it| is_it(it.section));
        (video.map(|_| MediaKind::Video)).or(audio.map(|_| MediaKind::Audio))
    }
}

impl Local {
    /// A stream with no common codec is left out, unless it is the only one.
    pub(super) fn choose<'a>(
        &'a self,
        peer: &'a Description,
        role: Role,
    ) -> Result<Choice<'a>, Error> {
        let open = |media, kind| peer.open(kind).filter(move |_| self.has(media));
        // A camera goes before slides.
        let video = open(MediaKind::Video, "video").filter_map(|it| self.choose_video(it, role));
        let video = video.min_by_key(|choice| choice.section.is_slides());
        let audio = open(MediaKind::Audio, "audio").find_map(|it| self.choose_audio(it, role));
        Choice::new(video, audio).ok_or_else(|| {
            let any = PayloadType::from_wire(0);
            match (
                open(MediaKind::Video, "video").next(),
                open(MediaKind::Audio, "audio").next(),
            ) {
                (Some(video), _) => Error::NoCommonCodec {
                    theirs: list(video.formats()),
                    ours: list(
                        self.video_codecs
                            .iter()
                            .map(|it| self.video_format(any, *it)),
                    ),
                },
                (None, Some(audio)) => Error::NoCommonAudioCodec {
                    theirs: list(audio.formats()),
                    ours: list(self.audio_codecs.iter().map(|it| it.format(any))),
                },
                (None, None) if self.has(MediaKind::Video) => Error::NoVideo,
                (None, None) => Error::NoAudio,
            }
        })
    }

    fn choose_video<'a>(&self, section: Section<'a>, role: Role) -> Option<VideoChoice<'a>> {
        let formats = section.formats();
        let matches = formats.iter().filter_map(|format| {
            let codec = self.video_codec_of(format)?;
            let liking = self.video_codecs.iter().position(|own| *own == codec);
            let rtx = formats.iter().find(|rtx| rtx.repairs(format.number));
            let found = VideoMatch {
                format: format.clone(),
                codec,
                rtx: rtx.map(|rtx| rtx.number),
            };
            Some(((liking, self.video_fit(codec, format)?), found))
        });
        let (first, others) = pick(matches, role)?;
        Some(VideoChoice {
            section,
            first,
            others,
        })
    }

    fn choose_audio<'a>(&'a self, section: Section<'a>, role: Role) -> Option<AudioChoice<'a>> {
        let formats = section.formats();
        let matches = formats.iter().filter_map(|format| {
            let mut codecs = self.audio_codecs.iter().enumerate();
            let (liking, codec) = codecs.find(|(_, codec)| codec.matches(format))?;
            let (rank, format) = ((liking, codec.distance(format)), format.clone());
            Some((rank, AudioMatch { format, codec }))
        });
        let (first, others) = pick(matches, role)?;
        // RFC 4733 wants the audio's clock, but many phones list DTMF at 8 kHz only.
        let dtmf = formats.iter().filter(|format| format.is_dtmf());
        let dtmf = dtmf.min_by_key(|format| format.clock_rate != first.format.clock_rate);
        Some(AudioChoice {
            section,
            dtmf: dtmf.cloned(),
            first,
            others,
        })
    }

    /// The section that gives the main stream its address, and the one that gives audio beside video
    /// another.
    pub(super) fn carriers<'a>(
        &self,
        peer: &'a Description,
        choice: &Choice<'a>,
    ) -> (Section<'a>, Option<Section<'a>>) {
        // A group travels on its first section that is not declined (RFC 9143 section 7.3.1).
        let carrier = |section| {
            let members = peer.bundle(section).into_iter().filter(|_| self.rtcp_mux);
            (members.min_by_key(|member| choice.stream_of(*member).is_none())).unwrap_or(section)
        };
        let main = carrier(choice.main);
        let audio = choice.audio.as_ref().map(|audio| carrier(audio.section));
        (main, audio.filter(|audio| audio.index != main.index))
    }
}

/// The format to send and the others to receive, from matches in the peer's order with their ranks.
fn pick<R: Ord, T>(matches: impl Iterator<Item = (R, T)>, role: Role) -> Option<(T, Vec<T>)> {
    match role {
        Role::Offer => Some((matches.min_by(|a, b| a.0.cmp(&b.0))?.1, Vec::new())),
        Role::Answer => {
            let mut found = matches.map(|(_, found)| found);
            Some((found.next()?, found.take(MAX_OTHERS).collect()))
        }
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
