//! This end's video codecs as formats, and which of a peer's formats are among them.

use vtrate_proto::VideoCodec;
use vtrate_units::{ClockRate, PayloadType};

use super::choice::VideoMatch;
use super::format::Format;
use super::profile::Fit;
use super::{H264Profile, Local};

/// RFC 7798 section 7.1: the values that this end works with, which are also the defaults. They mean
/// the Main profile, on one stream, in decoding order.
const H265_FORM: [(&str, &str); 4] = [
    ("profile-space", "0"),
    ("profile-id", "1"),
    ("tx-mode", "SRST"),
    ("sprop-max-don-diff", "0"),
];

impl Local {
    /// How this end offers `codec`.
    pub(super) fn video_format(&self, number: PayloadType, codec: VideoCodec) -> Format {
        self.video_at(number, codec, self.h264_profile, self.h265_level)
    }

    /// How it answers `offered`: with that profile, at a level that this end can receive.
    pub(super) fn video_answering(&self, offered: &VideoMatch) -> Format {
        let (format, own) = (&offered.format, self.h264_profile);
        let theirs = format.h264_profile().unwrap_or(own);
        let profile = theirs.at_level(match format.parameter("level-asymmetry-allowed") {
            Some("1") => own.level(),
            _ => own.level().min(theirs.level()),
        });
        let level = format.count("level-id").and_then(|it| it.try_into().ok());
        let level = level
            .unwrap_or(super::level::UNSTATED_H265)
            .min(self.h265_level);
        self.video_at(format.number, offered.codec, profile, level)
    }

    fn video_at(
        &self,
        number: PayloadType,
        codec: VideoCodec,
        h264: H264Profile,
        h265_level: u8,
    ) -> Format {
        let mode = u8::from(codec == VideoCodec::H264);
        let (name, parameters) = match (codec, &self.custom_video) {
            (VideoCodec::H264 | VideoCodec::H264SingleNal, _) => (
                "H264",
                format!(
                    "level-asymmetry-allowed=1;packetization-mode={mode};profile-level-id={h264}"
                ),
            ),
            (VideoCodec::H265, _) => ("H265", format!("profile-id=1;level-id={h265_level}")),
            (VideoCodec::Custom, Some(custom)) => (custom.name.as_str(), custom.parameters.clone()),
            _ => ("VP8", String::new()),
        };
        Format {
            parameters,
            ..Format::new(number, name, ClockRate::VIDEO)
        }
    }

    /// Which of this end's codecs `format` is, whatever its profile.
    pub(super) fn video_codec_of(&self, format: &Format) -> Option<VideoCodec> {
        let is_custom = |it: &Format| format.is(&it.name) && format.clock_rate == it.clock_rate;
        let custom = self.custom_video.iter().filter(|it| is_custom(it));
        (custom
            .map(|_| VideoCodec::Custom)
            .chain(format.video_codec()))
        .find(|codec| self.video_codecs.contains(codec))
    }

    /// How well `format`, which is of `codec`, suits this end, if at all.
    pub(super) fn video_fit(&self, codec: VideoCodec, format: &Format) -> Option<Fit> {
        let agrees = |(name, value): (&str, &str)| {
            (format.parameter(name)).is_none_or(|theirs| theirs.eq_ignore_ascii_case(value))
        };
        match codec {
            VideoCodec::H265 => H265_FORM.into_iter().all(agrees).then_some(Fit::Same),
            VideoCodec::Custom => {
                let mut ours = super::read::parameters(&self.custom_video.as_ref()?.parameters);
                Some(if ours.all(agrees) {
                    Fit::Same
                } else {
                    Fit::Decodable
                })
            }
            _ => {
                (format.h264_profile()).map_or(Some(Fit::Same), |it| self.h264_abilities().fit(it))
            }
        }
    }
}
