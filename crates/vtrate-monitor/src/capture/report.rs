//! What an analysis found.

use std::fmt;
use std::net::SocketAddr;

use vtrate_units::{PayloadType, Ssrc, Timestamp};

use super::Format;
use crate::{Config, Summary};

/// A stream's place in [`Report::streams`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct StreamId(pub usize);

/// All streams of a capture.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// In the order in which they were found.
    pub streams: Vec<Stream>,
    /// When the first datagram was captured.
    pub start: Timestamp,
    /// Whether streams beyond [`Analyzer::MAX_STREAMS`](super::Analyzer::MAX_STREAMS) were left out.
    pub overflowed: bool,
}

/// The packets of one SSRC from one address to another.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stream {
    /// Its SSRC.
    pub ssrc: Ssrc,
    /// Where it came from.
    pub source: SocketAddr,
    /// Where it went.
    pub destination: SocketAddr,
    /// Its main payload type.
    pub payload_type: PayloadType,
    /// What it carries.
    pub kind: StreamKind,
    /// The video format, if the payload is clear.
    pub format: Option<Format>,
    /// The video stream whose packets this one repeats, or protects with parity.
    pub repairs: Option<StreamId>,
    /// Whether parity that could not be read was credited with repairs, by an estimate.
    ///
    /// Each such packet fills the oldest open gap. The estimate cannot see what parity covers, nor that a
    /// run of losses needs all its parity first. So it errs either way, freezes come out too short, and a
    /// frame that is lost whole may count with its neighbour.
    pub repairs_estimated: bool,
    /// When its first packet was captured.
    pub start: Timestamp,
    /// Whether the capture holds only the start of some packets.
    pub truncated: bool,
    /// The settings that it was rated with, its clock rate and intra rule among them.
    pub config: Config,
    /// The result. For all but video, only the packet counts, rates and jitter mean anything.
    pub summary: Summary,
    /// What its receivers asked for.
    pub feedback: Feedback,
}

/// What a stream carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum StreamKind {
    /// Video frames.
    Video,
    /// Audio.
    Audio,
    /// Retransmissions (RFC 4588).
    Rtx,
    /// Nothing but padding, as sent to probe a link.
    Padding,
    /// Something else, such as other FEC or data.
    Other,
    /// The parity that vtrate ends send each other.
    Parity,
}

impl fmt::Display for StreamKind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Video => "video",
            Self::Audio => "audio",
            Self::Rtx => "rtx",
            Self::Parity => "parity",
            Self::Padding => "padding",
            Self::Other => "other",
        })
    }
}

/// Counts of RTCP feedback messages.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Feedback {
    /// Requests to limit the rate.
    pub tmmbr: u64,
    /// Requests to send packets again.
    pub nack: u64,
    /// Picture loss indications.
    pub pli: u64,
    /// Full intra requests.
    pub fir: u64,
}

impl Feedback {
    pub(super) fn add(&mut self, other: Self) {
        self.tmmbr += other.tmmbr;
        self.nack += other.nack;
        self.pli += other.pli;
        self.fir += other.fir;
    }
}
