//! A snapshot of a call.

use vtrate_proto::Stats;

use super::frame::VTRATE_NO_TIME;
use crate::choice::Unchecked;
use crate::common::{bps, vtrate_reason};
use crate::versioned::versioned;

/// A snapshot of a call. Counts run from its start, and are of the video unless they say audio.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct vtrate_stats {
    /// sizeof this struct.
    pub struct_size: u32,
    /// The rate that this end may send at.
    pub target_bps: u32,
    /// Why.
    pub reason: Unchecked<vtrate_reason>,
    /// The received video's quality, from 100 where no loss has reached a picture to 0; -1 before any.
    pub score: i32,
    /// The round-trip time, or VTRATE_NO_TIME.
    pub rtt_us: i64,
    /// What the jitter buffer adds to the path's own delay.
    pub playout_delay_us: i64,
    /// Frames taken for sending.
    pub frames_sent: u64,
    /// The keyframes among them.
    pub keyframes_sent: u64,
    /// The recovery frames among them.
    pub recoveries_sent: u64,
    /// Captures that got no budget.
    pub frames_skipped: u64,
    /// Encoded frames that were given up unsent.
    pub frames_unsent: u64,
    /// Packets sent, each counted once.
    pub packets_sent: u64,
    /// Frames handed out to be shown.
    pub frames_shown: u64,
    /// Frames handed out only as references.
    pub frames_late: u64,
    /// The peer's frames that were given up.
    pub frames_lost: u64,
    /// Packets received.
    pub packets_received: u64,
    /// The peer's packets that the network lost.
    pub packets_lost: u64,
    /// Packets that a retransmission or parity replaced, which may include some that were only late.
    pub packets_repaired: u64,
    /// Packets of audio sent.
    pub audio_sent: u64,
    /// Packets of audio received.
    pub audio_received: u64,
    /// The peer's packets of audio that the network lost.
    pub audio_lost: u64,
}
versioned!(vtrate_stats up to audio_lost);

impl From<Stats> for vtrate_stats {
    fn from(stats: Stats) -> Self {
        let (sent, received) = (stats.sent, stats.received);
        Self {
            target_bps: bps(stats.rate.target),
            reason: Unchecked::of(stats.rate.reason),
            score: (received.quality.score()).map_or(-1, |score| score.round() as i32),
            rtt_us: stats.rtt.map_or(VTRATE_NO_TIME, |rtt| rtt.micros()),
            playout_delay_us: received.playout_delay.micros(),
            frames_sent: sent.frames,
            keyframes_sent: sent.keyframes,
            recoveries_sent: sent.recoveries,
            frames_skipped: sent.frames_skipped,
            frames_unsent: sent.frames_dropped,
            packets_sent: sent.video.packets,
            frames_shown: received.frames_shown,
            frames_late: received.frames_late,
            frames_lost: received.frames_dropped,
            packets_received: received.video.packets,
            packets_lost: received.lost,
            packets_repaired: received.repaired + received.rebuilt,
            audio_sent: sent.audio.packets,
            audio_received: received.audio.packets,
            audio_lost: stats.audio.received.map_or(0, |audio| audio.lost),
            ..Self::default()
        }
    }
}
