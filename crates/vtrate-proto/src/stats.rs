//! A snapshot of a call. Counts run from its start, and sizes include headers.

use vtrate_retransmit::Scheme;
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta};

use crate::config::Feature;
use crate::control::Reason;
use crate::event::{CircuitBreaker, NoPicture};

/// A snapshot of a call. Counts run from its start, and sizes include headers.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Stats {
    /// The rate that this end sends at, and why.
    pub rate: RateStats,
    /// What this end sent.
    pub sent: SentStats,
    /// How this end repairs what it sent.
    pub repair: RepairStats,
    /// What this end received.
    pub received: ReceivedStats,
    /// How the audio fares in both directions. Its counts are in `sent` and `received`.
    pub audio: AudioStats,
    /// Whether this end's packets use ECN, and the marks in both directions.
    pub ecn: EcnStats,
    /// The round-trip time, once it is known.
    pub rtt: Option<TimeDelta>,
    /// How long nothing has come from the peer. `None` if nothing ever has.
    pub peer_silent_for: Option<TimeDelta>,
}

/// The rate that an end sends at, and why.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RateStats {
    /// The controller's rate for video, repairs and audio together.
    pub target: Bitrate,
    /// Why it is what it is.
    pub reason: Reason,
    /// The peer's TMMBR or REMB, if one is in force.
    pub peer_limit: Option<Bitrate>,
    /// How long the oldest packet in the pacer has waited.
    pub queue_delay: TimeDelta,
    /// The per-packet feedback that the peer has sent: [`Feature::Ccfb`] or [`Feature::TransportCc`].
    pub feedback: Option<Feature>,
}

/// Packets and their size.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    /// How many.
    pub packets: u64,
    /// Their total size.
    pub size: DataSize,
}

impl Traffic {
    pub(crate) fn add(&mut self, size: DataSize) {
        self.packets += 1;
        self.size += size;
    }
}

/// What an end sent.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SentStats {
    /// Video frames taken for sending.
    pub frames: u64,
    /// The keyframes among them.
    pub keyframes: u64,
    /// The recovery frames among them, each in place of a keyframe.
    pub recoveries: u64,
    /// Captures that got no budget.
    pub frames_skipped: u64,
    /// Encoded frames that were given up unsent.
    pub frames_dropped: u64,
    /// PLI and FIR messages that arrived.
    pub keyframe_requests: u64,
    /// Video packets, each counted once.
    pub video: Traffic,
    /// Resent video packets.
    pub repairs: Traffic,
    /// Parity packets.
    #[doc(alias = "FEC")]
    pub parity: Traffic,
    /// Audio packets.
    pub audio: Traffic,
    /// Padding packets.
    pub padding: Traffic,
    /// Per-packet feedback.
    pub feedback: Traffic,
    /// All other RTCP.
    pub reports: Traffic,
    /// The circuit breaker that holds the video stopped, if one does.
    pub video_stopped: Option<CircuitBreaker>,
    /// The same of the audio.
    pub audio_stopped: Option<CircuitBreaker>,
    /// The largest packet that is sent: the setting, or less if the path needs it.
    pub max_packet: DataSize,
}

/// How an end repairs what it sent.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct RepairStats {
    /// The scheme for the latest capture.
    pub scheme: Scheme,
    /// The recent packet error rate (PER), without losses in a full queue. Under instant repair, that
    /// of the previous frame.
    pub error_rate: Share,
    /// At the latest capture, the share of recent packets still missing with no budget to resend.
    /// Under instant repair, the share of the previous frame that was unacknowledged.
    pub residual_error_rate: Share,
    /// The share of all video bits that were resends.
    pub share: Share,
    /// Video packets known to be lost and never repaired.
    pub abandoned: u64,
    /// Captures that were planned with [`RepairTiming::Instant`](crate::RepairTiming::Instant).
    pub instant_captures: u64,
}

/// What an end received.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct ReceivedStats {
    /// Video frames handed out to be shown.
    pub frames_shown: u64,
    /// Video frames handed out with packets missing.
    pub frames_damaged: u64,
    /// Video frames handed out only as references, because they came late or are smeared.
    pub frames_late: u64,
    /// Video frames given up.
    pub frames_dropped: u64,
    /// PLI and FIR messages sent, and requests for a recovery frame.
    pub keyframe_requests: u64,
    /// Packets on the video stream, with its retransmissions, parity and padding.
    pub video: Traffic,
    /// Audio packets.
    pub audio: Traffic,
    /// Video packets that the network lost, whether or not they were repaired.
    pub lost: u64,
    /// Lost video packets that a retransmission replaced.
    pub repaired: u64,
    /// Lost video packets that were rebuilt from parity.
    pub rebuilt: u64,
    /// Video packets that had arrived before.
    pub duplicates: u64,
    /// Packets that could not be parsed.
    pub malformed: u64,
    /// Well-formed packets that belong to no stream of this call.
    pub stray: u64,
    /// Why there is no picture: until the first one, and after 2 s without.
    pub no_picture: Option<NoPicture>,
    /// The video's interarrival jitter, as RFC 3550 defines it.
    pub jitter: TimeDelta,
    /// What the jitter buffer adds to the path's own delay.
    pub playout_delay: TimeDelta,
    /// The rate that this end last asked the peer for.
    pub requested: Option<Bitrate>,
    /// The video as its RTP headers rate it, since the peer last joined.
    pub quality: vtrate_monitor::Summary,
}

/// How the audio fares in both directions.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct AudioStats {
    /// The latest [`Event::AudioRate`](crate::Event::AudioRate).
    pub rate: Option<Bitrate>,
    /// How this end's audio arrives, by the peer's latest report.
    pub sent: Option<AudioReception>,
    /// How the peer's arrives, once any has.
    pub received: Option<AudioReception>,
    /// What the jitter buffer adds to the path's own delay.
    pub playout_delay: TimeDelta,
}

/// How one stream of audio arrives, as RFC 3550 section 6.4.1 defines it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct AudioReception {
    /// Packets that the network lost.
    pub lost: u64,
    /// The share that was lost between the last two reports, as an encoder's FEC wants it.
    pub recent_loss: Share,
    /// The interarrival jitter.
    pub jitter: TimeDelta,
}

/// ECN in both directions. The counts are of RTP packets.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct EcnStats {
    /// Whether this end's packets use it.
    pub state: EcnState,
    /// Packets sent as ECT(0) or ECT(1).
    pub sent_capable: u64,
    /// Sent packets that the peer reported as CE, whether or not the marks were believed.
    pub sent_marked: u64,
    /// Packets that arrived as ECT(0), ECT(1) or CE.
    pub received_capable: u64,
    /// Those of them that arrived as CE.
    pub received_marked: u64,
}

/// Whether an end's packets leave as ECN-capable, or why not.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EcnState {
    /// The settings turn it off.
    #[default]
    Off,
    /// The peer has not agreed to it, or has sent no RFC 8888 feedback so far.
    NotAgreed,
    /// The rate controller does not answer marks.
    NotAnswered,
    /// A few packets do, to see what the path does to them.
    Testing,
    /// All RTP does.
    On,
    /// None does, until the path is tested again.
    Failed(EcnFailure),
}

/// What a path was found to do to ECN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum EcnFailure {
    /// ECT arrives as Not-ECT. A socket at either end that cannot set or read it looks the same.
    Bleached,
    /// A packet arrives with an ECT codepoint that it did not leave with.
    Remarked,
    /// Every packet is marked, even those that met no queue.
    AllMarked,
    /// A packet that left as Not-ECT arrives marked.
    NotEctMarked,
    /// ECT packets are dropped, while others arrive.
    BlackHole,
}
