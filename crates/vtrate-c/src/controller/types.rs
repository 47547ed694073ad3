//! What the controller is told, and what it says.

use vtrate_control::{
    Capture, ControllerConfig, Decision, Fate, Marks, MediaKind, PacketKind, ReceiverReport,
    SenderState,
};
use vtrate_units::{FrameRate, SeqNo, Share, Timestamp, bytes};

use crate::choice::{Unchecked, choice};
use crate::common::*;
use crate::status::Outcome;
use crate::versioned::versioned;

/// The settings of a controller.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_controller_config {
    /// sizeof this struct.
    pub struct_size: u32,
    /// Which controller.
    pub method: Unchecked<vtrate_method>,
    /// Delay against quality.
    pub tradeoff: Unchecked<vtrate_tradeoff>,
    /// The rates to send at.
    pub limits: vtrate_limits,
}
versioned!(vtrate_controller_config up to limits);

impl vtrate_controller_config {
    pub(super) fn check(self) -> Outcome<ControllerConfig> {
        let mut config = ControllerConfig::default();
        config.kind = self.method.check()?;
        config.tradeoff = self.tradeoff.check()?;
        config.limits = self.limits.check()?;
        Ok(config)
    }
}

/// What an RTP packet carries.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_packet {
    /// Anything that takes the next sequence number of the video's SSRC.
    Video = 0,
    /// Audio.
    Audio = 1,
    /// A retransmission.
    Repair = 2,
    /// Parity or padding on another SSRC.
    Filler = 3,
}
choice!(vtrate_packet as (MediaKind, PacketKind) {
    Video = (MediaKind::Video, PacketKind::Media),
    Audio = (MediaKind::Audio, PacketKind::Media),
    Repair = (MediaKind::Video, PacketKind::Repair),
    Filler = (MediaKind::Video, PacketKind::Padding),
});

/// An RTP packet that has left.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_sent {
    /// sizeof this struct.
    pub struct_size: u32,
    /// What it carries.
    pub kind: Unchecked<vtrate_packet>,
    /// Its size with all headers, from 1 to 65,535.
    pub size_bytes: u32,
    /// Any label that it shares with the packets that it waited behind in the pacer, such as the
    /// frame's RTP timestamp. The link's capacity is read from how such packets spread out.
    pub burst: u32,
    /// The codepoint that it left with.
    pub ecn: Unchecked<vtrate_ecn>,
    /// Counts the packets of all streams as they leave, and wraps: the transport-wide sequence number.
    pub number: u16,
    /// Its RTP sequence number, if it is VTRATE_PACKET_VIDEO.
    pub rtp_seq: u16,
}
versioned!(vtrate_sent up to rtp_seq);

/// What feedback says of a packet.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_fate {
    /// It arrived.
    Arrived = 0,
    /// It is missing.
    Lost = 1,
}
choice!(vtrate_fate as vtrate_fate {
    Arrived = Self::Arrived,
    Lost = Self::Lost,
});

/// One packet in a report of transport-cc or RFC 8888.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_feedback {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The `number` that it was sent with. Only the low 16 bits count.
    pub number: u32,
    /// What became of it.
    pub fate: Unchecked<vtrate_fate>,
    /// The codepoint that it arrived with.
    pub ecn: Unchecked<vtrate_ecn>,
    /// When it arrived, on the peer's clock, which has any origin and must not wrap.
    pub arrived_us: i64,
}
versioned!(vtrate_feedback up to arrived_us);

impl vtrate_feedback {
    pub(super) fn fate(self) -> Outcome<Fate> {
        Ok(match self.fate.check()? {
            vtrate_fate::Lost => Fate::Lost,
            vtrate_fate::Arrived => {
                let size = span(self.arrived_us.saturating_abs(), "the size of arrived_us")?;
                let since_origin = if self.arrived_us < 0 { -size } else { size };
                Fate::Arrived(Timestamp::at(since_origin))
            }
        })
    }
}

/// An RTCP report block about the video.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_report {
    /// sizeof this struct.
    pub struct_size: u32,
    /// Its fraction lost, from 0 to 255.
    pub fraction_lost: u16,
    /// The low half of its highest sequence number.
    pub highest_seq: u16,
    /// Its jitter.
    pub jitter_us: i64,
    /// The round-trip time that it shows, or 0.
    pub rtt_us: i64,
    /// When the sender report that its LSR names was sent, or 0.
    pub sender_report_us: i64,
}
versioned!(vtrate_report up to sender_report_us);

impl vtrate_report {
    pub(super) fn check(self) -> Outcome<ReceiverReport> {
        let lost = at_most(self.fraction_lost.into(), 255, "fraction_lost")?;
        let jitter = span(self.jitter_us, "jitter_us")?;
        let mut report = ReceiverReport::new(Share::of(lost.into(), 256), jitter);
        report.rtt = unless_zero(span(self.rtt_us, "rtt_us")?);
        report.sender_report_sent = unless_zero(time(self.sender_report_us, "sender_report_us")?);
        report.highest_seq = Some(SeqNo::from(self.highest_seq));
        Ok(report)
    }
}

/// The app's sender at the moment of a decision.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_sender {
    /// sizeof this struct.
    pub struct_size: u32,
    /// What its audio takes.
    pub audio_bps: u32,
    /// The time between captures. By default a thirtieth of a second.
    pub frame_interval_us: i64,
    /// The smoothed round-trip time, or 0.
    pub rtt_us: i64,
    /// How long the oldest packet in its pacer has waited.
    pub queue_delay_us: i64,
    /// What waits there.
    pub queued_bytes: u64,
}
versioned!(vtrate_sender up to queued_bytes);

impl vtrate_sender {
    pub(super) fn check(self) -> Outcome<SenderState> {
        let interval = span(self.frame_interval_us, "frame_interval_us")?;
        let mut state =
            SenderState::new(unless_zero(interval).unwrap_or(FrameRate::DEFAULT.interval()));
        state.audio_rate = rate(self.audio_bps);
        state.rtt = unless_zero(span(self.rtt_us, "rtt_us")?);
        state.queue_delay = span(self.queue_delay_us, "queue_delay_us")?;
        state.queued = bytes(self.queued_bytes.try_into().unwrap_or(usize::MAX));
        Ok(state)
    }
}

/// Whether captures are encoded.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_capture {
    /// They are.
    Encode = 0,
    /// They are skipped, and repairs wait too.
    Skip = 1,
}
choice!(vtrate_capture as Capture {
    Encode = Capture::Encode,
    Skip = Capture::Skip,
});

/// What a controller does about ECN marks.
#[repr(u32)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum vtrate_marks {
    /// Nothing, so packets must leave as VTRATE_ECN_NOT_ECT.
    Ignored = 0,
    /// It slows down for them, so packets may leave as ECN-capable.
    Answered = 1,
}
choice!(vtrate_marks as Marks {
    Ignored = Marks::Ignored,
    Answered = Marks::Answered,
});

/// How to send from now on.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_decision {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The rate for video, repairs and audio together. Under the app's minimum, encode at the
    /// minimum and skip captures to average this.
    pub target_bps: u32,
    /// Why.
    pub reason: Unchecked<vtrate_reason>,
    /// Whether to encode captures.
    pub capture: Unchecked<vtrate_capture>,
    /// The rate at which the packets of a frame leave.
    pub pacing_bps: u32,
    /// Cut each frame into at least this many packets, if it has 200 bytes for each.
    pub min_packets: u32,
    /// If not 0, send at least this much now, once, as padding if no media waits. After an outage
    /// only that shows that the link is back.
    pub probe_bytes: u32,
    /// The rate of that probe.
    pub probe_bps: u32,
    /// Fill up to this rate with padding.
    pub padding_bps: u32,
    /// Whether packets may be ECN-capable.
    pub marks: Unchecked<vtrate_marks>,
}
versioned!(vtrate_decision up to marks);

impl From<Decision> for vtrate_decision {
    fn from(decision: Decision) -> Self {
        Self {
            target_bps: bps(decision.target),
            reason: Unchecked::of(decision.reason),
            capture: Unchecked::of(decision.capture),
            pacing_bps: bps(decision.pacing),
            min_packets: saturated(decision.min_packets),
            probe_bytes: decision.probe.map_or(0, |it| saturated(it.size.bytes())),
            probe_bps: decision.probe.map_or(0, |it| bps(it.rate)),
            padding_bps: bps(decision.padding),
            marks: Unchecked::of(decision.marks),
            ..Self::default()
        }
    }
}
