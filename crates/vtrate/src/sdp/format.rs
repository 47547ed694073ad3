//! One payload type of a media section.

use vtrate_proto::VideoCodec;
use vtrate_units::{ClockRate, PayloadType};

use super::profile::H264Profile;
use super::read::parameter;

const DTMF: &str = "telephone-event";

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

    /// DTMF (RFC 4733 section 7.1.1), with the sixteen keys.
    pub(super) fn dtmf(number: PayloadType, clock_rate: ClockRate) -> Self {
        Self {
            parameters: "0-15".into(),
            ..Self::new(number, DTMF, clock_rate)
        }
    }

    /// At any other clock, it is a misprint.
    pub(super) fn is_dtmf(&self) -> bool {
        self.is(DTMF) && (8000..=96_000).contains(&self.clock_rate.hertz())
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
            _ if self.is("H265") => Some(VideoCodec::H265),
            _ if !self.is("H264") => None,
            Some("1") => Some(VideoCodec::H264),
            Some("0") | None => Some(VideoCodec::H264SingleNal),
            _ => None,
        }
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

    pub(super) fn is(&self, name: &str) -> bool {
        self.name.eq_ignore_ascii_case(name)
    }

    pub(super) fn parameter(&self, name: &str) -> Option<&str> {
        parameter(&self.parameters, name)
    }

    /// A parameter that is a whole number.
    pub(super) fn count(&self, name: &str) -> Option<u64> {
        self.parameter(name)?.parse().ok()
    }
}
