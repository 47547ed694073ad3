//! What the receiver reads from the timing of frames: delay, rate and playout margin.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, SeqNo, TimeDelta, Timestamp, millis, secs};

use super::arrival::{Arrival, MediaArrival};
use super::spacing::{Spacing, Spacings};
use crate::MinDelay;
use crate::throughput::Throughput;

/// Frames that start this much later than usual show a queue. Frames of uneven size on a full link
/// stay under it.
const LATE: TimeDelta = millis(25);
/// Jitter raises that by this multiple: evenly spread delay changes by a third of its range.
const LATE_JITTERS: f64 = 2.5;
/// Late frames must keep coming for this long. Those that a stall held come all at once.
const STANDING: TimeDelta = millis(50);
/// Jitter lengthens that by this multiple, since packets keep their order and so stay late for a while.
const STANDING_JITTERS: f64 = 8.0;
/// Jitter is averaged over this long, and over at least the second at the start.
const JITTER_MEMORY: [TimeDelta; 2] = [millis(200), millis(1500)];
/// One frame weighs at most this, so that slides do not wipe that memory.
const MOST_WEIGHT: TimeDelta = millis(100);
/// The receive rate is that of this long: all that has come since a step was due to show.
const RATE_SPAN: TimeDelta = millis(150);
/// A link's rate is that of at most this long beyond the standing time, so it follows a second drop.
const LINK_SPAN: TimeDelta = millis(200);
/// How fast the base delay rises: more than clocks drift apart.
const BASE_CREEP: f64 = 0.001;
/// Frames are remembered for this long, and at least and at most so many.
const MEMORY: TimeDelta = secs(1);
const MIN_FRAMES: usize = 4;
const MAX_FRAMES: usize = 256;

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
    /// Its packets that came right behind the one before.
    pairs: Throughput,
}

#[derive(Debug, Default)]
pub(super) struct Frames {
    frames: VecDeque<Frame>,
    /// Whether a frame has begun since the last reading.
    fresh: bool,
    /// The least time from capture to arrival, across the two clocks.
    base: MinDelay,
    /// The mean change of the delay from frame to frame, and how long it is averaged over by now.
    jitter: TimeDelta,
    age: TimeDelta,
    spacings: Spacings,
    latest: Option<(SeqNo, Timestamp)>,
}

/// The state of the stream at the start of a frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reading {
    pub(super) receive_rate: Bitrate,
    pub(super) spacing: Option<Spacing>,
    /// The delay above the base that all frames have had for the standing time.
    pub(super) excess: TimeDelta,
    /// That of the newest frame alone.
    pub(super) newest: TimeDelta,
    /// The excess that shows a queue.
    pub(super) late: TimeDelta,
    /// While a queue stands the link is busy, so this, which arrives then, is what it carries.
    pub(super) standing_rate: Option<Bitrate>,
    /// How long before playout the last frames were complete.
    pub(super) margin: TimeDelta,
}

impl Frames {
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
        if media.seq <= seq {
            return;
        }
        self.latest = Some((media.seq, at));
        match self.frames.back_mut() {
            Some(frame) if frame.captured == media.captured => {
                frame.margin = media.playout - at;
                if media.seq == seq + 1 {
                    frame.pairs.add(size, at - previous);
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
            self.measure_jitter(&last, media.captured - last.captured, excess);
        }
        while self.frames.len() >= MAX_FRAMES
            || self.frames.len() > MIN_FRAMES && at - self.frames[1].first > MEMORY
        {
            self.frames.pop_front();
        }
        self.frames.push_back(Frame {
            captured: media.captured,
            first: at,
            size: DataSize::ZERO,
            excess,
            margin: media.playout - at,
            pairs: Throughput::default(),
        });
        self.fresh = true;
    }

    /// Counts the falls of the delay twice and its rises not at all, and nothing while a queue
    /// drains. So a drop does not raise the bar that it has to pass.
    fn measure_jitter(&mut self, last: &Frame, gap: TimeDelta, excess: TimeDelta) {
        let gap = gap.clamp(TimeDelta::ZERO, MOST_WEIGHT);
        self.age = (self.age + gap).clamp(JITTER_MEMORY[0], JITTER_MEMORY[1]);
        if last.excess < self.late() * 2.0 {
            let change = (last.excess - excess).clamp(TimeDelta::ZERO, LATE) * 2.0;
            self.jitter += (change - self.jitter) * (gap / self.age);
        }
    }

    fn late(&self) -> TimeDelta {
        LATE + self.jitter * LATE_JITTERS
    }

    /// One reading for each frame, once there are enough.
    pub(super) fn read(&mut self, now: Timestamp) -> Option<Reading> {
        if !std::mem::take(&mut self.fresh) || self.frames.len() < MIN_FRAMES {
            return None;
        }
        let (late, span) = (self.late(), STANDING + self.jitter * STANDING_JITTERS);
        let newest_first = self.frames.iter().rev();
        let behind = (newest_first.clone().take(self.frames.len() - 1))
            .take_while(|frame| frame.excess > late)
            .count();
        let stands = behind >= 2 && now - self.frames[self.frames.len() - behind].first > span;
        let standing = || (behind - 1).min(self.whole_within(LINK_SPAN + span, 2));

        // Frames that a queue lets go arrive faster than they were sent.
        let recent = self.whole_within(RATE_SPAN, 2);
        let receive_rate = (self.rate_of_last(recent, |frame| frame.first))
            .min(self.rate_of_last(recent, |frame| frame.captured));
        let whole = newest_first.clone().skip(1);
        let spaced = self.whole_within(Spacings::span(self.jitter), MIN_FRAMES - 1);
        let pairs = whole.clone().take(spaced).map(|frame| frame.pairs);
        let margins = whole.take(MIN_FRAMES - 1).map(|frame| frame.margin);
        let lately = newest_first.take(self.whole_within(span, 1) + 1);
        Some(Reading {
            receive_rate,
            excess: lately.map(|frame| frame.excess).min()?,
            newest: self.frames.back()?.excess,
            late,
            standing_rate: stands.then(|| self.rate_of_last(standing(), |frame| frame.first)),
            margin: margins.sum::<TimeDelta>() / (MIN_FRAMES - 1) as f64,
            spacing: self.spacings.read(pairs, self.jitter),
        })
    }

    /// Takes the present delay for the path's own.
    pub(super) fn rebase(&mut self) {
        self.base = MinDelay::default();
        self.frames.clear();
    }

    /// How many whole frames began within `span` of the newest, but at least `least`.
    fn whole_within(&self, span: TimeDelta, least: usize) -> usize {
        let newest = self.frames.len() - 1;
        let since = self.frames[newest].first - span;
        let within = self.frames.iter().rev().skip(1);
        within.take_while(|it| it.first >= since).count().max(least)
    }

    /// The rate of the last `count` whole frames on one of the two clocks.
    fn rate_of_last(&self, count: usize, clock: fn(&Frame) -> Timestamp) -> Bitrate {
        let newest = self.frames.len() - 1;
        let frames = self.frames.range(newest - count..newest);
        let size: DataSize = frames.map(|frame| frame.size).sum();
        size / (clock(&self.frames[newest]) - clock(&self.frames[newest - count])).max(millis(1))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// Frames of two packets 4 ms apart, every 40 ms: 400 kbit/s. They play 100 ms after capture.
    /// Each frame is `late` by so many milliseconds.
    fn readings(count: i64, late: impl Fn(i64) -> i64) -> Vec<Reading> {
        let mut frames = Frames::default();
        let packet = |seq: i64| {
            let captured = at(seq / 2 * 40);
            let now = captured + millis(20 + seq % 2 * 4 + late(seq / 2));
            let playout = captured + millis(100);
            frames.on_packet(Arrival::media(
                now,
                bytes(1000),
                SeqNo(seq),
                captured,
                playout,
            ));
            frames.read(now)
        };
        (0..count * 2).filter_map(packet).collect()
    }

    #[test]
    fn a_steady_stream_gives_its_rate_spacing_and_margin_once_a_frame() {
        let all = readings(30, |_| 0);
        assert_eq!(all.len(), 30 - (MIN_FRAMES - 1));
        let last = all.last().unwrap();
        assert_eq!((last.receive_rate, last.margin), (kbps(400.0), millis(76)));
        assert_eq!(last.spacing, Some(Spacing::Steady(mbps(2.0))));
        assert_eq!((last.excess, last.standing_rate), (TimeDelta::ZERO, None));
    }

    #[test]
    fn frames_that_fall_behind_give_the_rate_of_the_link() {
        let all = readings(30, |frame| (frame - 20).max(0) * 40);
        assert_eq!(all.last().unwrap().standing_rate, Some(kbps(200.0)));
        assert_eq!(all.last().unwrap().late, LATE);
    }

    #[test]
    fn frames_that_a_stall_held_are_no_standing_queue_and_no_higher_rate() {
        let held = |frame| {
            if (20..25).contains(&frame) {
                (25 - frame) * 36
            } else {
                0
            }
        };
        let all = readings(40, held);
        assert!(all.iter().all(|reading| reading.standing_rate.is_none()));
        assert!(
            all.iter()
                .all(|reading| reading.receive_rate <= kbps(400.0))
        );
    }

    #[test]
    fn delay_that_comes_and_goes_raises_the_bar() {
        let all = readings(100, |frame| [0, 30, 45, 35][frame as usize % 4]);
        assert_within!(all.last().unwrap().late, millis(60)..millis(80));
        assert!(all[10..].iter().all(|it| it.standing_rate.is_none()));
    }
}
