//! Reads frame types from clear payloads, and tells clear payloads from encrypted ones.
//!
//! Each format's reader refuses what its syntax forbids, and says how unlikely random bytes were to
//! get through. A stream is clear when nearly all its packets pass and those odds add up.

mod h26x;
mod vpx;

use std::fmt;

use super::Rtp;
use crate::{FrameType, Packet};

/// The odds against random bytes, in bits, that a stream must reach: one in 16 million.
const PROOF: u32 = 24;
/// One packet in this many may be unreadable.
const TOLERANCE: usize = 16;

/// A video payload format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// H.264 (RFC 6184).
    H264,
    /// H.265 (RFC 7798).
    H265,
    /// VP8 (RFC 7741).
    Vp8,
    /// VP9 (RFC 9628).
    Vp9,
    /// H.263 (RFC 2190).
    H263,
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::H264 => "H.264",
            Self::H265 => "H.265",
            Self::Vp8 => "VP8",
            Self::Vp9 => "VP9",
            Self::H263 => "H.263",
        })
    }
}

/// A payload that a format accepts.
#[derive(Clone, Copy, Debug, Default)]
struct Reading {
    /// The odds against random bytes being accepted like this, in bits, rounded down.
    odds: u8,
    frame_type: Option<FrameType>,
}

impl Reading {
    fn untyped(odds: u8) -> Self {
        Self {
            odds,
            frame_type: None,
        }
    }

    fn typed(odds: u8, intra: bool) -> Self {
        let frame_type = Some(if intra {
            FrameType::Intra
        } else {
            FrameType::Predicted
        });
        Self { odds, frame_type }
    }
}

/// A payload, and what the RTP headers say about its place.
struct Payload<'a> {
    data: &'a [u8],
    /// The end of the payload before it, if that packet is its neighbour.
    before: Option<Tail>,
    /// The size on the wire.
    size: usize,
    /// Whether it starts a frame; unknown after a gap.
    starts_frame: Option<bool>,
    marker: bool,
}

/// A payload's last bytes: enough for a start code and the header of a unit that the next finishes.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tail([u8; 7]);

impl Tail {
    pub(super) fn of(rtp: &Rtp<'_>) -> Option<Self> {
        let last = rtp.payload.last_chunk().filter(|_| rtp.is_whole())?;
        Some(Self(*last))
    }
}

/// What each format makes of one payload.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Readings([Option<Reading>; Format::ALL.len()]);

impl Readings {
    /// Reads `rtp` in each of `formats`. `previous` is the packet that arrived before it, and `tail`
    /// the end of its payload.
    pub(super) fn new(
        rtp: &Rtp<'_>,
        previous: Option<&Packet>,
        tail: Option<Tail>,
        formats: &[Format],
    ) -> Self {
        let packet = &rtp.packet;
        let adjacent = previous
            .filter(|it| it.sequence.wrapping_add(1) == packet.sequence && !it.payload.is_zero());
        let payload = Payload {
            data: rtp.payload,
            before: adjacent.and(tail),
            size: packet.payload.bytes(),
            starts_frame: adjacent.map(|previous| previous.timestamp != packet.timestamp),
            marker: packet.marker,
        };
        let mut readings = Self::default();
        for format in formats {
            readings.0[*format as usize] = match format {
                Format::H264 => h26x::h264(&payload),
                Format::H265 => h26x::h265(&payload),
                Format::Vp8 => vpx::vp8(&payload),
                Format::Vp9 => vpx::vp9(&payload),
                Format::H263 => h26x::h263(&payload),
            };
        }
        // A recovery frame ends the damage before it, as an intra frame does.
        for reading in readings.0.iter_mut().flatten().filter(|_| rtp.recovery) {
            reading.frame_type = Some(FrameType::Intra);
        }
        readings
    }

    pub(super) fn frame_type(&self, format: Format) -> Option<FrameType> {
        self.0[format as usize]?.frame_type
    }
}

impl Format {
    pub(super) const ALL: [Self; 5] = [Self::H264, Self::H265, Self::Vp8, Self::Vp9, Self::H263];

    /// The format that a stream's first payloads prove, if any.
    pub(super) fn proven_by(payloads: &[Readings]) -> Option<Self> {
        let proof = |format: Self| {
            let accepted = || {
                payloads
                    .iter()
                    .filter_map(|readings| readings.0[format as usize])
            };
            let odds: u32 = accepted().map(|reading| u32::from(reading.odds)).sum();
            let refused = payloads.len() - accepted().count();
            (odds >= PROOF && refused <= payloads.len() / TOLERANCE).then_some((odds, format))
        };
        let proven = Self::ALL.into_iter().filter_map(proof);
        proven
            .max_by_key(|(odds, _)| *odds)
            .map(|(_, format)| format)
    }
}

/// `Some` if `holds`, for use with `?`.
fn ensure(holds: bool) -> Option<()> {
    holds.then_some(())
}
