//! When a frame was sent, as far as its timestamp tells. All leniency about timestamps is here.
//!
//! Playout and rate requests need times that rise in the order of sending, at the pace of this end's
//! clock. Those of a well-behaved stream do, and are left as they are.

use vtrate_control::tmmbr::SenderClock;
use vtrate_units::{RtpTime, SeqNo, TimeDelta, Timestamp, bytes, micros, millis};

use super::media::Media;
use crate::context::Context;
use crate::payload::Contents;
use crate::receive::playout::video_time;

/// H.264 lets at most this many frames be sent before one that is shown earlier.
const MOST_REORDERED: usize = 16;
/// A packet with no picture may be stamped at will. It is believed if it is no further ahead than this.
const MOST_AHEAD: TimeDelta = millis(500);

/// A packet's times on the sender's clock.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Times {
    /// With the reordering of B-frames undone.
    pub(super) decode: Timestamp,
    /// With drift and jumps taken out as well.
    pub(super) steady: Timestamp,
}

#[derive(Clone, Copy, Debug)]
struct Newest {
    seq: SeqNo,
    rtp_time: RtpTime,
    began: Timestamp,
    times: Times,
}

#[derive(Debug, Default)]
pub(super) struct Timeline {
    newest: Option<Newest>,
    order: DecodeOrder,
    clock: SenderClock,
}

impl Timeline {
    pub(super) fn place(&mut self, media: &Media, contents: Contents, cx: &Context) -> Times {
        self.clock.is_trusted = cx.peer.is_some();
        let (at, seq, rtp_time) = (media.at, media.seq, media.tag.rtp_time);
        let size = bytes(media.payload.len());
        self.order.has_b_frames |= contents.is_bidirectional;
        if let Some(newest) = &mut self.newest {
            let is_next = seq > newest.seq;
            newest.seq = newest.seq.max(seq);
            if rtp_time == newest.rtp_time {
                self.clock.on_packet(at, newest.times.decode, size);
                return newest.times;
            } else if !is_next {
                let decode = video_time(rtp_time).min(newest.times.decode);
                let steady = decode + self.clock.shift();
                return Times { decode, steady };
            } else if !contents.has_picture {
                let step = video_time(rtp_time) - newest.times.decode;
                let likely = TimeDelta::ZERO..at - newest.began + MOST_AHEAD;
                if self.order.depth > 0 || !likely.contains(&step) {
                    return newest.times;
                }
            }
        }
        let decode = self.order.next(video_time(rtp_time));
        let steady = self.clock.on_packet(at, decode, size);
        let times = Times { decode, steady };
        self.newest = Some(Newest {
            seq,
            rtp_time,
            began: at,
            times,
        });
        times
    }

    /// How far the steady time is ahead of the timestamps that sender reports speak of.
    pub(super) fn shift(&self) -> TimeDelta {
        self.clock.shift()
    }
}

/// Gives each frame the timestamp of the picture that a decoder shows on getting it.
#[derive(Debug, Default)]
struct DecodeOrder {
    has_b_frames: bool,
    /// The highest timestamps so far, highest first.
    highest: Vec<Timestamp>,
    /// The most frames that have come before one with a lower timestamp.
    depth: usize,
}

impl DecodeOrder {
    fn next(&mut self, shown: Timestamp) -> Timestamp {
        let mut ahead = self.highest.partition_point(|it| *it > shown);
        if ahead > 0 && (!self.has_b_frames || ahead == self.highest.len()) {
            // The clock has jumped back.
            self.highest.clear();
            (ahead, self.depth) = (0, 0);
        }
        self.depth = self.depth.max(ahead);
        self.highest.truncate(MOST_REORDERED);
        self.highest.insert(ahead, shown);
        // A greater depth must step back, never stand still: only that is not taken for a delay.
        self.highest[self.depth] - micros(self.depth as i64)
    }
}
