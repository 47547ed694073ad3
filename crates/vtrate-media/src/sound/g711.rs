//! The codec that every phone has.

use audio_codec_algorithms::{decode_alaw, decode_ulaw, encode_alaw, encode_ulaw};
use vtrate_units::{Bitrate, ClockRate, PayloadType, kbps};

/// The two laws of ITU-T G.711. Each takes a byte for a sample.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum G711 {
    /// µ-law.
    Pcmu,
    /// A-law.
    Pcma,
}

impl G711 {
    /// The rate of its samples and of its RTP clock.
    pub const CLOCK_RATE: ClockRate = ClockRate::new(8000).unwrap();
    /// The rate of its payload.
    pub const RATE: Bitrate = kbps(64.0);
    /// Both laws.
    pub const ALL: [Self; 2] = [Self::Pcmu, Self::Pcma];

    /// Its name in SDP.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Pcmu => "PCMU",
            Self::Pcma => "PCMA",
        }
    }

    /// Its static payload type (RFC 3551 section 6).
    pub const fn payload_type(self) -> PayloadType {
        PayloadType::from_wire(match self {
            Self::Pcmu => 0,
            Self::Pcma => 8,
        })
    }

    /// The payload for `samples`.
    pub fn encode(self, samples: &[i16]) -> Vec<u8> {
        let encode = match self {
            Self::Pcmu => encode_ulaw,
            Self::Pcma => encode_alaw,
        };
        samples.iter().copied().map(encode).collect()
    }

    /// The samples of `payload`.
    pub fn decode(self, payload: &[u8]) -> Vec<i16> {
        payload.iter().map(|byte| self.expand(*byte)).collect()
    }

    pub(super) fn expand(self, byte: u8) -> i16 {
        match self {
            Self::Pcmu => decode_ulaw(byte),
            Self::Pcma => decode_alaw(byte),
        }
    }
}
