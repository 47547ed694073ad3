//! The settings of the audio stream.

use std::ops::RangeInclusive;

use vtrate_units::{Bitrate, ClockRate, PayloadType, Ssrc, kbps, mbps};

use super::{ConfigError, Direction, PayloadTypes};

const MAX_FORMATS: usize = 16;
/// From a vocoder to uncompressed surround sound.
const RATES: RangeInclusive<Bitrate> = kbps(1.0)..=mbps(10.0);
/// In hertz. A slower clock cannot tell a digit's duration, and a faster one fills its 16 bits within
/// a few packets.
const DTMF_CLOCK_RATES: RangeInclusive<u32> = 1000..=384_000;

/// The settings of the audio stream. The app encodes; each frame travels in one packet.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct AudioConfig {
    /// The payload types.
    pub payload_type: PayloadTypes,
    /// The rate of the RTP clock.
    pub clock_rate: ClockRate,
    /// The SSRC to send with. `None` draws one.
    pub ssrc: Option<Ssrc>,
    /// Which ways audio flows.
    pub direction: Direction,
    /// Further formats that the peer may send, at most 16.
    /// [`AudioFrame::payload_type`](crate::AudioFrame::payload_type) tells which a frame has.
    pub also_receives: Vec<AudioFormat>,
    /// How DTMF travels, if both ends know it.
    #[doc(alias = "telephone-event")]
    pub dtmf: Option<DtmfConfig>,
    /// The payload rates that the app's encoder can make, within 1k to 10M: `64k..=64k` for G.711.
    /// [`Event::AudioRate`](crate::Event::AudioRate) stays within them, and on a link that has no room
    /// beside the highest, the video stops. With `None`, the default, the hint is for Opus speech, 6k
    /// to 32k, and the video never quite stops.
    pub rate_range: Option<RangeInclusive<Bitrate>>,
}

/// Opus on payload type 111, as browsers offer it.
impl Default for AudioConfig {
    fn default() -> Self {
        Self {
            payload_type: PayloadType::from_wire(111).into(),
            clock_rate: ClockRate::OPUS,
            ssrc: None,
            direction: Direction::SendRecv,
            also_receives: Vec::new(),
            dtmf: None,
            rate_range: None,
        }
    }
}

impl AudioConfig {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        self.payload_type.check()?;
        if let Some((min, max)) = self.rate_range.clone().map(RangeInclusive::into_inner)
            && !(min <= max && RATES.contains(&min) && RATES.contains(&max))
        {
            return Err(ConfigError::AudioRates { min, max });
        }
        if self.also_receives.len() > MAX_FORMATS {
            return Err(ConfigError::AudioFormats(self.also_receives.len()));
        }
        for format in self.received_formats() {
            let number = format.payload_type;
            PayloadTypes::from(number).check()?;
            let clashes = |other: AudioFormat| other.payload_type == number && other != format;
            if self.received_formats().any(clashes)
                || (self.dtmf).is_some_and(|dtmf| dtmf.payload_type.receive == number)
            {
                return Err(ConfigError::SharedAudioPayloadType(number));
            }
        }
        let Some(dtmf) = self.dtmf else {
            return Ok(());
        };
        if dtmf.payload_type.send == self.payload_type.send {
            return Err(ConfigError::SharedAudioPayloadType(dtmf.payload_type.send));
        }
        if !DTMF_CLOCK_RATES.contains(&dtmf.clock_rate.hertz()) {
            return Err(ConfigError::DtmfClockRate(dtmf.clock_rate.hertz()));
        }
        dtmf.payload_type.check()
    }

    /// The main format as it arrives, and then the others.
    pub(crate) fn received_formats(&self) -> impl Iterator<Item = AudioFormat> {
        let main = AudioFormat::new(self.payload_type.receive, self.clock_rate);
        std::iter::once(main).chain(self.also_receives.iter().copied())
    }
}

/// A format in which audio may arrive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct AudioFormat {
    /// Its payload type.
    pub payload_type: PayloadType,
    /// The rate of its RTP clock.
    pub clock_rate: ClockRate,
}

impl AudioFormat {
    /// The format on `payload_type`.
    pub fn new(payload_type: PayloadType, clock_rate: ClockRate) -> Self {
        Self {
            payload_type,
            clock_rate,
        }
    }
}

/// The `telephone-event` format of RFC 4733.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct DtmfConfig {
    /// The payload types.
    pub payload_type: PayloadTypes,
    /// The clock that durations count in. It should be the audio's, but some phones have only 8 kHz.
    pub clock_rate: ClockRate,
}

impl DtmfConfig {
    /// The format on `payload_type`.
    pub fn new(payload_type: PayloadTypes, clock_rate: ClockRate) -> Self {
        Self {
            payload_type,
            clock_rate,
        }
    }
}
