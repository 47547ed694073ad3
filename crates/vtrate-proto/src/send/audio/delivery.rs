//! What the peer's reports on the audio show of the link.
//!
//! A report names the last packet that has arrived. That tells how long packets take, and how much of
//! all that this end sends has crossed since the report before.

use std::collections::VecDeque;

use vtrate_rtcp::ReportBlock;
use vtrate_units::{Bitrate, DataSize, SeqNo, Share, TimeDelta, Timestamp, millis};

/// Forty seconds of the usual packets. When full, the oldest goes.
const MAX_PACKETS: usize = 2048;
/// Closer reports are taken together, so that one packet more or less is a few percent.
const LEAST_SPAN: TimeDelta = millis(400);
/// No codec's frame is longer. A packet with no successor in this time ends a talkspurt, and may have
/// arrived long before its report.
const PAUSE: TimeDelta = millis(130);

#[derive(Clone, Copy, Debug)]
struct Sent {
    seq: SeqNo,
    at: Timestamp,
    /// All that every stream had sent, before it and with it.
    total: (DataSize, DataSize),
}

#[derive(Clone, Copy, Debug)]
struct Report {
    at: Timestamp,
    highest: Sent,
    lost: i32,
}

/// The time between two reports.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) span: TimeDelta,
    /// When the first of its packets left.
    pub(super) sent_from: Timestamp,
    pub(super) packets: u64,
    pub(super) lost: u64,
    /// The rate at which all streams together arrived, at most.
    pub(super) delivered: Bitrate,
    /// From the sending of the last packet to its report: a round trip with its queues.
    pub(super) trip: TimeDelta,
    /// How much longer that has become.
    pub(super) rise: TimeDelta,
    pub(super) video_loss: Share,
}

#[derive(Debug, Default)]
pub(super) struct Delivery {
    sent: VecDeque<Sent>,
    latest: Option<Report>,
    /// By the latest report on the video, if one has come since the last reading.
    pub(super) video_loss: Option<Share>,
}

impl Delivery {
    pub(super) fn on_sent(&mut self, at: Timestamp, seq: SeqNo, total: (DataSize, DataSize)) {
        if self.sent.len() == MAX_PACKETS {
            self.sent.pop_front();
        }
        self.sent.push_back(Sent { seq, at, total });
    }

    pub(super) fn on_block(&mut self, now: Timestamp, block: &ReportBlock) -> Option<Reading> {
        let seq = self.sent.back()?.seq.nearest(block.highest_seq as u16);
        let index = self.sent.binary_search_by_key(&seq, |it| it.seq).ok()?;
        let (highest, next) = (self.sent[index], self.sent.get(index + 1));
        if next.map_or(now, |next| next.at) - highest.at > PAUSE
            || self.latest.is_some_and(|it| now - it.at < LEAST_SPAN)
        {
            return None;
        }
        let (at, lost) = (now, block.cumulative_lost);
        let before = self.latest.replace(Report { at, highest, lost })?;
        let packets = u64::try_from(seq - before.highest.seq).ok()?;
        // An outage says nothing of the link's rate, nor does the time in which it ends.
        if packets == 0 {
            self.latest = None;
            return None;
        }
        let lost = (i64::from(lost) - i64::from(before.lost)).clamp(0, packets as i64) as u64;
        let (span, loss) = (now - before.at, Share::of(lost, packets));
        // Video that left before the next packet may have crossed too, which on a slow link takes long.
        let crossed = next.map_or(highest.total.1, |next| next.total.0) - before.highest.total.1;
        let audio = ((highest.total.1 - highest.total.0) * packets as f64).min(crossed);
        let video_loss = self.video_loss.take().unwrap_or(loss);
        let arrived = audio * (1.0 - loss.get()) + (crossed - audio) * (1.0 - video_loss.get());
        Some(Reading {
            span,
            sent_from: before.highest.at,
            packets,
            lost,
            delivered: arrived / span,
            trip: now - highest.at,
            rise: span - (highest.at - before.highest.at),
            video_loss,
        })
    }
}
