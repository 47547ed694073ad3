//! Payload formats, and which of them two ends have in common.

use base64::Engine;
use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use vtrate_proto::VideoCodec;
use vtrate_units::{ClockRate, PayloadType};

use super::profile::{Abilities, Fit, H264Profile};

const NARROWBAND: ClockRate = ClockRate::new(8000).unwrap();

/// An audio codec that the app can encode and decode.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AudioCodec {
    name: String,
    clock_rate: ClockRate,
    channels: u8,
    parameters: String,
}

impl AudioCodec {
    /// A codec by the three parts of its `rtpmap`.
    pub fn new(name: &str, clock_rate: ClockRate, channels: u8) -> Self {
        Self {
            name: name.into(),
            clock_rate,
            channels,
            parameters: String::new(),
        }
    }

    /// Opus (RFC 7587).
    pub fn opus() -> Self {
        Self::new("opus", ClockRate::OPUS, 2)
    }

    /// G.711 µ-law.
    pub fn pcmu() -> Self {
        Self::new("PCMU", NARROWBAND, 1)
    }

    /// G.711 A-law.
    pub fn pcma() -> Self {
        Self::new("PCMA", NARROWBAND, 1)
    }

    /// G.722, whose RTP clock runs at half its sample rate (RFC 3551 section 4.5.2).
    pub fn g722() -> Self {
        Self::new("G722", NARROWBAND, 1)
    }

    /// The same with an `fmtp` value, such as `useinbandfec=1`.
    #[must_use]
    pub fn with_parameters(self, parameters: &str) -> Self {
        Self {
            parameters: parameters.into(),
            ..self
        }
    }

    /// The encoding name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The rate of the RTP clock.
    pub fn clock_rate(&self) -> ClockRate {
        self.clock_rate
    }

    /// The `fmtp` value. In [`Terms`](super::Terms) it is the peer's.
    pub fn parameters(&self) -> &str {
        &self.parameters
    }

    /// The codecs that have a fixed payload type (RFC 3551 section 6), so need no `rtpmap`.
    pub(super) fn with_fixed_numbers() -> [(PayloadType, Self); 3] {
        [(0, Self::pcmu()), (8, Self::pcma()), (9, Self::g722())]
            .map(|(number, codec)| (PayloadType::from_wire(number), codec))
    }

    pub(super) fn format(&self, number: PayloadType) -> Format {
        Format {
            channels: self.channels,
            parameters: self.parameters.clone(),
            ..Format::new(number, &self.name, self.clock_rate)
        }
    }

    /// Channels are not compared for Opus, where the count is always 2 but some phones leave it out.
    pub(super) fn matches(&self, format: &Format) -> bool {
        format.is(&self.name)
            && format.clock_rate == self.clock_rate
            && (format.channels == self.channels || format.is("opus"))
    }
}

impl H264Profile {
    /// The profile of an answer to `offered`: theirs, at a level that this end can receive.
    pub(super) fn answering(self, offered: &Format) -> Self {
        let theirs = offered.h264_profile().unwrap_or(self);
        theirs.at_level(match offered.parameter("level-asymmetry-allowed") {
            Some("1") => self.level(),
            _ => self.level().min(theirs.level()),
        })
    }
}

/// The `sprop-parameter-sets` of an `fmtp` value in Annex B form, whatever start codes they came with.
pub(super) fn parameter_sets(parameters: &str) -> Vec<u8> {
    const LENIENT: GeneralPurpose = GeneralPurpose::new(
        &base64::alphabet::STANDARD,
        GeneralPurposeConfig::new()
            .with_decode_allow_trailing_bits(true)
            .with_decode_padding_mode(DecodePaddingMode::RequireNone),
    );
    // Elsewhere a space ends a value.
    let parameters = parameters.replace(", ", ",");
    let listed = super::read::parameter(&parameters, "sprop-parameter-sets").unwrap_or("");
    let decode = |text: &str| LENIENT.decode(text.trim_matches(['=', '"'])).ok();
    let mut sets = Vec::new();
    for unit in listed.split(',').filter_map(decode) {
        let zeros = unit.iter().take_while(|byte| **byte == 0).count();
        let has_start_code = zeros >= 2 && unit.get(zeros) == Some(&1);
        let unit = &unit[zeros + usize::from(has_start_code)..];
        if !unit.is_empty() {
            sets.extend([0, 0, 0, 1].iter().chain(unit));
        }
    }
    sets
}

/// One payload type of a media section: its `rtpmap` and its `fmtp`.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Format {
    pub(super) number: PayloadType,
    pub(super) name: String,
    pub(super) clock_rate: ClockRate,
    pub(super) channels: u8,
    pub(super) parameters: String,
}

impl Format {
    pub(super) fn new(number: PayloadType, name: &str, clock_rate: ClockRate) -> Self {
        Self {
            number,
            name: name.into(),
            clock_rate,
            channels: 1,
            parameters: String::new(),
        }
    }

    pub(super) fn video(number: PayloadType, codec: VideoCodec, profile: H264Profile) -> Self {
        let mode = match codec {
            VideoCodec::H264 => 1,
            VideoCodec::H264SingleNal => 0,
            _ => return Self::new(number, "VP8", ClockRate::VIDEO),
        };
        Self {
            parameters: format!(
                "level-asymmetry-allowed=1;packetization-mode={mode};profile-level-id={profile}"
            ),
            ..Self::new(number, "H264", ClockRate::VIDEO)
        }
    }

    /// The retransmission format (RFC 4588 section 8.1) for the payload type `original`.
    pub(super) fn rtx(number: PayloadType, original: PayloadType) -> Self {
        Self {
            parameters: format!("apt={original}"),
            ..Self::new(number, "rtx", ClockRate::VIDEO)
        }
    }

    pub(super) fn repairs(&self, original: PayloadType) -> bool {
        self.is("rtx")
            && self.parameter("apt").and_then(|apt| apt.parse().ok()) == Some(original.get())
    }

    /// The built-in payload format that this is.
    pub(super) fn video_codec(&self) -> Option<VideoCodec> {
        match self.parameter("packetization-mode") {
            _ if self.clock_rate != ClockRate::VIDEO => None,
            _ if self.is("VP8") => Some(VideoCodec::Vp8),
            _ if !self.is("H264") => None,
            Some("1") => Some(VideoCodec::H264),
            Some("0") | None => Some(VideoCodec::H264SingleNal),
            _ => None,
        }
    }

    /// How well its profile, if it has one, suits this end.
    pub(super) fn fit(&self, abilities: Abilities<'_>) -> Option<Fit> {
        (self.h264_profile()).map_or(Some(Fit::Same), |theirs| abilities.fit(theirs))
    }

    pub(super) fn h264_profile(&self) -> Option<H264Profile> {
        (self.is("H264")).then(|| H264Profile::read(self.parameter("profile-level-id")))
    }

    /// A short name for an error message, safe to print whatever the peer wrote.
    pub(super) fn label(&self) -> String {
        let name: String = self
            .name
            .chars()
            .filter(char::is_ascii_graphic)
            .take(20)
            .collect();
        let mode = self
            .parameter("packetization-mode")
            .and_then(|mode| mode.parse().ok());
        match self.h264_profile() {
            Some(profile) => format!("H264 (profile {profile}, mode {})", mode.unwrap_or(0_u8)),
            None => name,
        }
    }

    fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    fn parameter(&self, name: &str) -> Option<&str> {
        super::read::parameter(&self.parameters, name)
    }
}
