//! What the receiver is told.

use vtrate_units::{DataSize, SeqNo, Timestamp};

/// A packet that arrived on the video stream. Sizes count all headers.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub(super) at: Timestamp,
    pub(super) size: DataSize,
    pub(super) seq: Option<SeqNo>,
    pub(super) media: Option<MediaArrival>,
}

/// Where a packet of a frame stands in the stream.
#[derive(Clone, Copy, Debug)]
pub(super) struct MediaArrival {
    pub(super) seq: SeqNo,
    pub(super) captured: Timestamp,
    pub(super) playout: Timestamp,
}

impl Arrival {
    /// A packet of a frame. `captured` is its RTP timestamp as a time on the sender's clock, with
    /// any origin, and `playout` is when the jitter buffer plans to play the frame. That clock may drift
    /// or jump.
    pub fn media(
        at: Timestamp,
        size: DataSize,
        seq: SeqNo,
        captured: Timestamp,
        playout: Timestamp,
    ) -> Self {
        let media = Some(MediaArrival {
            seq,
            captured,
            playout,
        });
        Self {
            at,
            size,
            seq: Some(seq),
            media,
        }
    }

    /// A packet that takes one of the stream's sequence numbers but is of no frame.
    pub fn padding(at: Timestamp, size: DataSize, seq: SeqNo) -> Self {
        let seq = Some(seq);
        Self {
            seq,
            ..Self::other(at, size)
        }
    }

    /// A retransmission, or padding that is numbered apart. Its timing says nothing about the queue.
    pub fn other(at: Timestamp, size: DataSize) -> Self {
        let (seq, media) = (None, None);
        Self {
            at,
            size,
            seq,
            media,
        }
    }
}
