//! What a rate controller says.

use vtrate_units::{Bitrate, DataSize, TimeDelta};

/// How to send. The endpoint holds the target under the app's maximum and the peer's limit. Under
/// the app's minimum, it encodes frames at the minimum and skips captures to average the target.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Decision {
    /// The rate for video, repairs and audio together, headers included.
    pub target: Bitrate,
    /// Why.
    pub reason: Reason,
    /// The rate at which the packets of a frame leave.
    pub pacing: Bitrate,
    /// Whether captures are encoded. Repairs wait while they are skipped.
    pub capture: Capture,
    /// Padding fills up to this rate.
    pub padding: Bitrate,
    /// A burst to send once. At most four wait.
    pub probe: Option<Probe>,
    /// Frames are split into at least this many packets, if they have 200 bytes for each.
    pub min_packets: usize,
    /// Whether packets may leave as ECN-capable.
    pub marks: Marks,
    /// While a lower request is undershot: how long its drop is taken to have gone unnoticed.
    #[doc(alias = "dT")]
    pub unnoticed_for: Option<TimeDelta>,
}

impl Decision {
    /// Sends at `target`, paced at twice that so that a frame leaves within half its interval.
    pub fn new(target: Bitrate, reason: Reason) -> Self {
        Self {
            target,
            reason,
            pacing: target * 2.0,
            capture: Capture::Encode,
            padding: Bitrate::ZERO,
            probe: None,
            min_packets: 1,
            marks: Marks::Ignored,
            unnoticed_for: None,
        }
    }
}

/// Whether captures are encoded.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Capture {
    /// They get a budget.
    Encode,
    /// They get none.
    Skip,
}

/// What a controller does about ECN marks.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
#[doc(alias("ECN", "L4S"))]
pub enum Marks {
    /// Nothing, so packets must not claim otherwise.
    Ignored,
    /// It slows down for them, as each packet's [codepoint](crate::SentPacket::ecn) promises.
    Answered,
}

/// A short burst at a set rate: media if some is waiting, else padding.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias = "probe cluster")]
pub struct Probe {
    /// The controller's name for it, which comes back in [`SentPacket::probe`](crate::SentPacket::probe).
    pub id: u32,
    /// The rate to send at.
    pub rate: Bitrate,
    /// It goes on until this much has left,
    pub size: DataSize,
    /// in at least this many packets.
    pub packets: u32,
}

impl Probe {
    /// A probe named `id` of at least `size` and `packets`, sent at `rate`.
    pub fn new(id: u32, rate: Bitrate, size: DataSize, packets: u32) -> Self {
        Self {
            id,
            rate,
            size,
            packets,
        }
    }
}

/// Why the rate is what it is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Reason {
    /// Nothing is known about the link yet.
    #[default]
    Starting,
    /// The rate is rising to find the link's capacity.
    Probing,
    /// The rate follows the link's capacity.
    Steady,
    /// The rate is under the link's capacity, to drain a queue.
    Undershoot,
    /// Packets are being lost to congestion.
    Loss,
    /// Another flow keeps the queue full, and this one holds its share.
    #[doc(alias = "AIMD")]
    Competing,
    /// The peer asked for no more.
    PeerLimit,
    /// The app's maximum is reached.
    MaxRate,
    /// The app sends less than it may.
    #[doc(alias = "ALR")]
    AppLimited,
    /// Feedback is overdue.
    NoFeedback,
    /// The video is muted, on hold or paused by the peer.
    Paused,
    /// A queue marks packets with ECN.
    #[doc(alias("ECN", "L4S"))]
    Marked,
    /// A circuit breaker has stopped the video.
    #[doc(alias = "RFC 8083")]
    Stopped,
    /// The link has little or nothing beside the audio, which goes first.
    AudioFirst,
}

/// The name in logs and JSON, such as `app-limited`.
impl std::fmt::Display for Reason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(match self {
            Self::Starting => "starting",
            Self::Probing => "probing",
            Self::Steady => "steady",
            Self::Undershoot => "undershoot",
            Self::Loss => "loss",
            Self::Competing => "competing",
            Self::PeerLimit => "peer-limit",
            Self::MaxRate => "max-rate",
            Self::AppLimited => "app-limited",
            Self::NoFeedback => "no-feedback",
            Self::Paused => "paused",
            Self::Marked => "marked",
            Self::Stopped => "stopped",
            Self::AudioFirst => "audio-first",
        })
    }
}
