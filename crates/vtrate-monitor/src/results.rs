//! What the monitor reports.

use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp};

/// Something that a packet completed.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A frame, in sending order.
    Frame(Frame),
    /// A measuring interval, after its last frame.
    Interval(Interval),
}

/// One frame of the stream, whether or not any of it arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Frame {
    /// The timestamp on the wire; interpolated for a frame that was lost whole.
    pub rtp_timestamp: u32,
    /// The time since the first frame, on the stream's own clock.
    pub at: TimeDelta,
    /// When the last of its packets arrived; `None` if none did.
    pub arrival: Option<Timestamp>,
    /// The payload size, with an estimate for each lost packet.
    pub size: DataSize,
    /// Packets that arrived in time.
    pub packets: u32,
    /// Packets that did not.
    pub lost_packets: u32,
    /// Whether this is an intra frame.
    pub intra: bool,
    /// Whether a loss in this frame, or since the last clean intra frame, may show in it.
    pub impaired: bool,
    /// The freeze that this frame ended, if any.
    pub freeze: Option<TimeDelta>,
}

/// One measuring interval.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Interval {
    /// The time since the first frame, on the stream's own clock.
    pub start: TimeDelta,
    /// Its length on that clock.
    pub duration: TimeDelta,
    /// Frames, lost ones included.
    pub frames: u64,
    /// Packets of those frames that arrived in time.
    pub packets: u64,
    /// Packets of those frames that did not.
    pub lost: u64,
    /// The payload that arrived, per second.
    pub bit_rate: Bitrate,
    /// The share of the time spent on impaired frames.
    pub impaired: Share,
    /// The part that falls in this interval of each lost packet's distance, in sequence numbers,
    /// to the end of the next clean intra frame. Zero is perfect.
    pub loss_distance: u64,
    /// The same under [`Weights`](crate::Weights).
    pub weighted_loss_distance: f64,
}

/// The stream so far. Packet counts are current; the rest trails by the frames still being judged.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Packets received, duplicates and padding included.
    pub packets: u64,
    /// Sequence numbers that never arrived on the stream itself.
    pub lost: u64,
    /// Lost packets that a retransmission stream or parity made good in time.
    pub repaired: u64,
    /// Packets that arrived more than once.
    pub duplicates: u64,
    /// Packets that arrived after a later one, but in time.
    pub reordered: u64,
    /// Packets that arrived after the reorder window. Their frames count them as lost.
    pub late: u64,
    /// Jumps in the sequence numbers that loss does not explain.
    pub restarts: u64,
    /// Frames, lost ones included.
    pub frames: u64,
    /// Intra frames.
    pub intra_frames: u64,
    /// Frames that lost at least one packet.
    pub frames_hit: u64,
    /// The length of the stream on its own clock.
    pub duration: TimeDelta,
    /// The share of that time between a loss and the next clean intra frame.
    pub impaired: Share,
    /// Waits for a complete frame of over three frame times, and over one frame time plus 150 ms.
    pub freezes: u64,
    /// The length of all freezes.
    pub frozen: TimeDelta,
    /// The length of the longest.
    pub longest_freeze: TimeDelta,
    /// The payload that arrived, per second.
    pub bit_rate: Bitrate,
    /// Frames sent per second.
    pub frame_rate: f64,
    /// The mean over the stream of RFC 3550's interarrival jitter.
    pub jitter: TimeDelta,
    /// The sum of [`Interval::loss_distance`], the open interval included.
    pub loss_distance: u64,
    /// The sum of [`Interval::weighted_loss_distance`], the open interval included.
    pub weighted_loss_distance: f64,
}

impl Summary {
    /// The weighted loss distance per frame, on a scale from 100 to 0. `None` before the first frame.
    ///
    /// At 100 no loss has reached a picture. Each point less stands for 1% of the frames being as
    /// spoiled as the loss of a whole frame leaves them. The scale is that of the default
    /// [`Weights`](crate::Weights), and it is not a MOS.
    pub fn score(&self) -> Option<f64> {
        self.score_since(&Self::default())
    }

    /// The same of only the frames that were judged after an `earlier` summary of the stream.
    pub fn score_since(&self, earlier: &Self) -> Option<f64> {
        let frames = self
            .frames
            .checked_sub(earlier.frames)
            .filter(|it| *it > 0)?;
        let distance = self.weighted_loss_distance - earlier.weighted_loss_distance;
        Some(100.0 * (1.0 - distance / frames as f64).clamp(0.0, 1.0))
    }
}
