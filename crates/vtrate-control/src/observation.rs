//! What a rate controller is told.

use vtrate_units::{Bitrate, DataSize, Ecn, SeqNo, Share, TimeDelta, Timestamp};

use crate::hint::LinkHint;
use crate::limits::RateLimits;

/// Something that happened to the outgoing stream.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Observation<'a> {
    /// An RTP packet left.
    Sent(SentPacket),
    /// A per-packet feedback report arrived. It holds the packets whose fate is new, in the order
    /// they were sent, each packet once, and at least one that arrived. A loss is told with the
    /// first report after its allowance for reordering has run out.
    #[doc(alias("TWCC", "transport-cc", "CCFB"))]
    Feedback(&'a [PacketResult]),
    /// A report block about the video arrived. It comes before a limit in the same compound.
    Report(ReceiverReport),
    /// The peer's limit changed, or ended with `None`.
    PeerLimit(Option<PeerLimit>),
    /// The app set new limits.
    Limits(RateLimits),
    /// Another peer took over, or the same one restarted: its clock and its reports start anew.
    PeerRestarted,
    /// The app passed on news of the link.
    Hint(LinkHint),
    /// The local socket had no room for a datagram. This much was told as [sent](Self::Sent) and
    /// never left; for RTCP that is nothing.
    #[doc(alias("ENOBUFS", "EWOULDBLOCK"))]
    Refused(DataSize),
    /// The bandwidth that the peer's signalling names changed. The limits are already within it.
    #[doc(alias("b=AS", "b=TIAS"))]
    PeerBandwidth(Option<Bitrate>),
}

/// Numbers the RTP packets of a call in the order they left, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PacketId(pub u64);

/// An RTP packet that left.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SentPacket {
    /// Its number.
    pub id: PacketId,
    /// When it left.
    pub at: Timestamp,
    /// Its size with all headers.
    pub size: DataSize,
    /// What it carries.
    pub kind: PacketKind,
    /// The stream that it belongs to. TWCC feedback leaves audio out.
    pub media: MediaKind,
    /// The first packet of its burst. Packets of one burst waited in the pacer behind each other,
    /// so they left at the pacing rate.
    #[doc(alias = "packet pair")]
    pub burst: PacketId,
    /// The [`Probe::id`](crate::Probe::id) of the probe that it was part of.
    pub probe: Option<u32>,
    /// The codepoint that it left with, which says how a mark is to be answered.
    pub ecn: Ecn,
    /// Its RTP sequence number, if it took the next one of the stream that
    /// [reports](ReceiverReport::highest_seq) are about.
    pub seq: Option<SeqNo>,
}

impl SentPacket {
    /// A video packet that left on its own. Set the other fields where they differ.
    pub fn new(id: PacketId, at: Timestamp, size: DataSize) -> Self {
        Self {
            id,
            at,
            size,
            kind: PacketKind::Media,
            media: MediaKind::Video,
            burst: id,
            probe: None,
            ecn: Ecn::NotEct,
            seq: None,
        }
    }

    /// The same packet, as part of the burst that began with `first`.
    #[must_use]
    pub fn in_burst(self, first: PacketId) -> Self {
        Self {
            burst: first,
            ..self
        }
    }
}

/// The two streams of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum MediaKind {
    /// Video, with its retransmissions and padding.
    Video,
    /// Audio.
    Audio,
}

/// What a datagram carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PacketKind {
    /// RTP with a frame or a part of one, sent for the first time.
    Media,
    /// RTP that repeats a lost packet.
    #[doc(alias("RTX", "retransmission"))]
    Repair,
    /// RTP with nothing but padding, to test the link.
    Padding,
    /// RTCP with nothing but per-packet feedback.
    Feedback,
    /// Any other RTCP.
    Report,
    /// RTP with parity, from which the peer can rebuild lost packets.
    #[doc(alias = "FEC")]
    Parity,
}

impl PacketKind {
    /// Whether the datagram is RTCP, and so goes to the RTCP port if there is one.
    pub const fn is_rtcp(self) -> bool {
        matches!(self, Self::Feedback | Self::Report)
    }
}

/// What became of a packet.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct PacketResult {
    /// The packet.
    pub sent: SentPacket,
    /// What became of it.
    pub fate: Fate,
    /// The codepoint that it arrived with, where the feedback says so.
    pub ecn: Ecn,
}

impl PacketResult {
    /// `sent` met `fate`, and no queue marked it.
    pub fn new(sent: SentPacket, fate: Fate) -> Self {
        let ecn = sent.ecn;
        Self { sent, fate, ecn }
    }
}

/// What per-packet feedback says about a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// It arrived at this time on the peer's clock, which has its own origin and drifts.
    Arrived(Timestamp),
    /// It was reported missing.
    Lost,
    /// Later packets arrived, but no report gives a time for this one. It is no longer in flight.
    Unknown,
}

/// A report block about the outgoing video.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
#[doc(alias = "RR")]
pub struct ReceiverReport {
    /// The share of packets lost since the peer's last report.
    pub loss: Share,
    /// The interarrival jitter.
    pub jitter: TimeDelta,
    /// The round-trip time that the block shows, if it shows one.
    pub rtt: Option<TimeDelta>,
    /// When the sender report that the block's LSR names was sent.
    pub sender_report_sent: Option<Timestamp>,
    /// The highest sequence number received. Only its low 16 bits count, since the peer numbers
    /// the wraps from where it joined. With [`SentPacket::seq`] it shows the backlog.
    pub highest_seq: Option<SeqNo>,
}

impl ReceiverReport {
    /// A block whose LSR and DLSR show no round trip. Set the other fields where they are known.
    pub fn new(loss: Share, jitter: TimeDelta) -> Self {
        Self {
            loss,
            jitter,
            rtt: None,
            sender_report_sent: None,
            highest_seq: None,
        }
    }
}

/// The most that the peer wants to receive.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[doc(alias("TMMBR", "REMB"))]
pub struct PeerLimit {
    /// The rate of the video, counted with this end's headers. Zero pauses it.
    pub rate: Bitrate,
}

impl PeerLimit {
    /// A limit of `rate`.
    pub fn new(rate: Bitrate) -> Self {
        Self { rate }
    }
}
