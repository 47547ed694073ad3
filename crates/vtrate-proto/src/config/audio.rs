//! The settings of the audio stream.

use vtrate_units::{ClockRate, PayloadType, Ssrc};

use super::{ConfigError, Direction, PayloadTypes};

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
        }
    }
}

impl AudioConfig {
    pub(super) fn check(&self) -> Result<(), ConfigError> {
        self.payload_type.check()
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
