//! What the receiver measures: delay, rate, spacing, loss and playout margin.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, SeqNo, TimeDelta, Timestamp, millis};

use crate::MinDelay;
use crate::throughput::{Throughput, decay};

/// Frames that start this much later than usual, plus twice the jitter, show a queue.
pub(super) const LATE: TimeDelta = millis(25);
/// The time over which the receive rate and the spacing are measured.
const SPAN: TimeDelta = millis(400);
/// Late frames must have come for this long before their rate is taken for the link's.
const STANDING: TimeDelta = millis(75);
/// How fast the base delay rises: more than clocks drift apart.
const BASE_CREEP: f64 = 0.001;
/// Loss above this share, over at least `LOSS_PACKETS`, counts as a drop.
const HEAVY_LOSS: f64 = 0.12;
const LOSS_PACKETS: i64 = 60;
/// The least and the most frames that are remembered.
const MIN_FRAMES: usize = 4;
const MAX_FRAMES: usize = 256;

/// A packet that arrived on the video stream. Sizes count all headers.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    at: Timestamp,
    size: DataSize,
    media: Option<MediaArrival>,
}

/// Where a packet of a frame stands in the stream.
#[derive(Clone, Copy, Debug)]
struct MediaArrival {
    seq: SeqNo,
    captured: Timestamp,
    playout: Timestamp,
}

impl Arrival {
    /// A packet of a frame. `captured` is its RTP timestamp as a time on the sender's clock, with
    /// any origin, and `playout` is when the jitter buffer plans to play the frame.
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
        Self { at, size, media }
    }

    /// Padding or a retransmission, whose timing says nothing about the queue.
    pub fn other(at: Timestamp, size: DataSize) -> Self {
        let media = None;
        Self { at, size, media }
    }
}

/// The packets from the first of one frame to the first of the next.
#[derive(Clone, Copy, Debug)]
struct Frame {
    captured: Timestamp,
    first: Timestamp,
    size: DataSize,
    /// How much later than the base delay its first packet came.
    excess: TimeDelta,
    /// How long before playout its last packet came.
    margin: TimeDelta,
}

#[derive(Debug, Default)]
pub(super) struct Arrivals {
    frames: VecDeque<Frame>,
    /// Whether a frame has begun since the last reading.
    fresh: bool,
    /// The least time from capture to arrival, across the two clocks.
    base: MinDelay,
    jitter: TimeDelta,
    spacing: Throughput,
    latest: Option<(SeqNo, Timestamp)>,
    /// Packets expected and received since loss was last judged.
    count: (i64, i64),
}

/// The state of the stream at the start of a frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) receive_rate: Bitrate,
    /// The rate at which the packets within frames arrive.
    pub(super) spacing: Option<Bitrate>,
    /// The delay above the base.
    pub(super) excess: TimeDelta,
    /// The excess that shows a queue.
    pub(super) late: TimeDelta,
    /// While a queue stands the link is busy, so this, which arrives then, is what it carries.
    pub(super) standing_rate: Option<Bitrate>,
    pub(super) heavy_loss: bool,
    /// How long before playout the last frames were complete.
    pub(super) margin: TimeDelta,
}

impl Arrivals {
    pub(super) fn on_packet(&mut self, arrival: Arrival) {
        if let Some(media) = arrival.media {
            self.on_media(arrival, media);
        }
        if let Some(frame) = self.frames.back_mut() {
            frame.size += arrival.size;
        }
    }

    fn on_media(&mut self, Arrival { at, size, .. }: Arrival, media: MediaArrival) {
        let (seq, previous) = self.latest.unwrap_or((media.seq - 1, at));
        self.count.1 += 1;
        if media.seq <= seq {
            return;
        }
        // A long run is an outage or a jump in the numbers, and says nothing about the rate.
        self.count.0 += (media.seq - seq).min(4);
        self.latest = Some((media.seq, at));
        match self.frames.back_mut() {
            Some(frame) if frame.captured == media.captured => {
                frame.margin = media.playout - at;
                if media.seq == seq + 1 {
                    self.spacing.add(size, at - previous);
                }
            }
            _ => self.begin_frame(at, media),
        }
    }

    fn begin_frame(&mut self, at: Timestamp, media: MediaArrival) {
        let last = self.frames.back().copied();
        let elapsed = last.map_or(TimeDelta::ZERO, |last| at - last.first);
        let delay = at - media.captured;
        let excess = delay - self.base.update(delay, elapsed * BASE_CREEP);
        if let Some(last) = last {
            let change = (excess - last.excess).abs().min(LATE);
            self.jitter += (change - self.jitter) / 32.0;
        }
        self.spacing
            .blend(decay(elapsed, SPAN), Throughput::default());
        while self.frames.len() >= MAX_FRAMES
            || self.frames.len() > MIN_FRAMES && at - self.frames[1].first > SPAN
        {
            self.frames.pop_front();
        }
        self.frames.push_back(Frame {
            captured: media.captured,
            first: at,
            size: DataSize::ZERO,
            excess,
            margin: media.playout - at,
        });
        self.fresh = true;
    }

    /// One reading for each frame, once there are enough.
    pub(super) fn read(&mut self, now: Timestamp) -> Option<Reading> {
        if !std::mem::take(&mut self.fresh) || self.frames.len() < MIN_FRAMES {
            return None;
        }
        let heavy_loss = self.judge_loss();
        let newest = self.frames.len() - 1;
        let late = LATE + self.jitter * 2.0;
        let frames = self.frames.iter().rev();
        let standing = frames
            .clone()
            .take(newest)
            .take_while(|frame| frame.excess > late)
            .count();
        let stands = standing >= 2 && now - self.frames[newest - standing].first > STANDING;
        let margins = frames
            .skip(1)
            .take(MIN_FRAMES - 1)
            .map(|frame| frame.margin);
        Some(Reading {
            receive_rate: self.rate_of_last(newest),
            spacing: self.spacing.rate(),
            excess: self.frames[newest].excess,
            late,
            standing_rate: stands.then(|| self.rate_of_last((standing - 1).min(6))),
            heavy_loss,
            margin: margins.sum::<TimeDelta>() / (MIN_FRAMES - 1) as f64,
        })
    }

    /// Takes the present delay for the path's own.
    pub(super) fn rebase(&mut self) {
        self.base = MinDelay::default();
        self.frames.clear();
    }

    /// Leaves out of the next judgement the loss that a request has answered.
    pub(super) fn forget_loss(&mut self) {
        self.count = (0, 0);
    }

    /// The rate at which the last `count` whole frames arrived.
    fn rate_of_last(&self, count: usize) -> Bitrate {
        let newest = self.frames.len() - 1;
        let frames = self.frames.range(newest - count..newest);
        let size: DataSize = frames.map(|frame| frame.size).sum();
        let time = self.frames[newest].first - self.frames[newest - count].first;
        size / time.max(millis(1))
    }

    fn judge_loss(&mut self) -> bool {
        let (expected, received) = self.count;
        if expected < LOSS_PACKETS {
            return false;
        }
        self.count = (0, 0);
        (expected - received) as f64 > expected as f64 * HEAVY_LOSS
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// Frames of two packets 4 ms apart, every 40 ms: 400 kbit/s. They play 100 ms after capture.
    /// Packet `seq` is `late` by so many milliseconds, or lost.
    fn readings(frames: i64, late: impl Fn(i64) -> Option<i64>) -> Vec<Reading> {
        let mut arrivals = Arrivals::default();
        let packet = |seq: i64| {
            let captured = at(seq / 2 * 40);
            let now = captured + millis(20 + seq % 2 * 4 + late(seq)?);
            let playout = captured + millis(100);
            arrivals.on_packet(Arrival::media(
                now,
                bytes(1000),
                SeqNo(seq),
                captured,
                playout,
            ));
            arrivals.read(now)
        };
        (0..frames * 2).filter_map(packet).collect()
    }

    #[test]
    fn a_steady_stream_gives_its_rate_spacing_and_margin_once_a_frame() {
        let all = readings(30, |_| Some(0));
        assert_eq!(all.len(), 30 - (MIN_FRAMES - 1));
        let last = all.last().unwrap();
        assert_eq!((last.receive_rate, last.margin), (kbps(400.0), millis(76)));
        assert_within!(last.spacing.unwrap(), kbps(1990.0)..kbps(2010.0));
        assert_eq!((last.excess, last.standing_rate), (TimeDelta::ZERO, None));
    }

    #[test]
    fn frames_that_fall_behind_give_the_rate_of_the_link() {
        let all = readings(30, |seq| Some((seq / 2 - 20).max(0) * 40));
        assert_eq!(all.last().unwrap().standing_rate, Some(kbps(200.0)));
    }

    #[test]
    fn one_late_frame_is_no_standing_queue() {
        let all = readings(30, |seq| Some(if seq / 2 == 20 { 35 } else { 0 }));
        assert!(all.iter().any(|reading| reading.excess > reading.late));
        assert!(all.iter().all(|reading| reading.standing_rate.is_none()));
    }

    #[test]
    fn loss_is_heavy_above_an_eighth_but_not_in_one_long_run() {
        let is_heavy = |is_lost: fn(i64) -> bool| {
            let all = readings(200, |seq| (!is_lost(seq)).then_some(0));
            all.iter().any(|reading| reading.heavy_loss)
        };
        assert!(is_heavy(|seq| seq % 5 == 0));
        assert!(!is_heavy(|seq| seq % 15 == 0));
        assert!(!is_heavy(|seq| (100..200).contains(&seq)));
    }
}
