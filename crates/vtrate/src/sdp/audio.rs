//! Audio codecs, and when a peer's format is one of them.

use vtrate_units::{ClockRate, PayloadType};

use super::format::Format;
use super::read::{parameter, parameters};

const NARROWBAND: ClockRate = ClockRate::new(8000).unwrap();
const MODE_SET: &str = "mode-set";

/// RFC 4867 section 8.3.1.
const AMR: &[(&str, &str)] = &[
    ("octet-align", "0"),
    ("crc", "0"),
    ("robust-sorting", "0"),
    ("interleaving", ""),
];
/// The parameters that change the form of a codec's payloads, with their defaults. Two formats that
/// differ in one cannot be used for each other.
const FORMS: [(&str, &[(&str, &str)]); 6] = [
    ("AMR", AMR),
    ("AMR-WB", AMR),
    ("EVS", &[("hf-only", "0")]),
    ("G7221", &[("bitrate", "")]),
    ("MP4A-LATM", &[("cpresent", "1")]),
    ("mpeg4-generic", &[("mode", "")]),
];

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

    /// The same with an `fmtp` value, such as `useinbandfec=1`. Parameters that change the form of
    /// the payload, such as AMR's `octet-align`, must be the peer's too: list the codec once for each.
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

    /// Whether `format` is this codec in a form that the app can read and write.
    ///
    /// Channels are not compared for Opus, where the count is always 2 but some phones leave it out.
    pub(super) fn matches(&self, format: &Format) -> bool {
        let agrees = |(name, default): &(&str, &str)| {
            let [ours, theirs] = [self.parameter(name), format.parameter(name)];
            (ours.unwrap_or(default)).eq_ignore_ascii_case(theirs.unwrap_or(default))
        };
        let forms = FORMS.iter().filter(|(name, _)| format.is(name));
        format.is(&self.name)
            && format.clock_rate == self.clock_rate
            && (format.channels == self.channels || format.is("opus"))
            && forms.flat_map(|(_, parameters)| *parameters).all(agrees)
            && self.has_modes_of(format)
    }

    /// How many of this codec's parameters `format` lacks or gives another value. Of two formats that
    /// match, the closer is taken.
    pub(super) fn distance(&self, format: &Format) -> usize {
        let differs = |(name, value): &(&str, &str)| {
            !(format.parameter(name)).is_some_and(|theirs| theirs.eq_ignore_ascii_case(value))
        };
        parameters(&self.parameters).filter(differs).count()
    }

    /// RFC 4867 section 8.3.1: an offered set of modes is taken whole, or not at all.
    fn has_modes_of(&self, format: &Format) -> bool {
        let sets = self.parameter(MODE_SET).zip(format.parameter(MODE_SET));
        sets.is_none_or(|(ours, theirs)| {
            (theirs.split(',')).all(|mode| ours.split(',').any(|own| own == mode))
        })
    }

    /// This end's line for `offered`: its own parameters, and the set of modes as offered.
    pub(super) fn answering(&self, offered: &Format) -> Format {
        let mut format = self.format(offered.number);
        let is_list = |modes: &&str| modes.bytes().all(|it| it.is_ascii_digit() || it == b',');
        if let Some(modes) = offered.parameter(MODE_SET).filter(is_list) {
            let others = parameters(&self.parameters);
            let others = others.filter(|(name, _)| !name.eq_ignore_ascii_case(MODE_SET));
            let all = others.chain([(MODE_SET, modes)]);
            format.parameters =
                Vec::from_iter(all.map(|(name, value)| format!("{name}={value}"))).join(";");
        }
        format
    }

    fn parameter(&self, name: &str) -> Option<&str> {
        parameter(&self.parameters, name)
    }
}
