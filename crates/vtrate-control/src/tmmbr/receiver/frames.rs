//! What the receiver reads from the timing of frames: delay, rate and playout margin.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, SeqNo, TimeDelta, Timestamp, millis, secs};

use super::arrival::{Arrival, MediaArrival};
use super::clock::SenderClock;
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
/// A slower link spreads all packets. One gap that takes this share of the time is a stall,
const STALLED: f64 = 0.6;
/// unless it is longer than this. A radio that was away so long seldom makes up for it.
const LONGEST_STALL: TimeDelta = millis(200);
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
    /// The longest time from one of its packets to the next, or to the next frame.
    longest_gap: TimeDelta,
}

/// How often the newest frame has been read.
#[derive(Clone, Copy, Debug, Default)]
enum Read {
    #[default]
    Not,
    AtStart,
    Within,
}

#[derive(Debug, Default)]
pub(super) struct Frames {
    frames: VecDeque<Frame>,
    read: Read,
    pub(super) clock: SenderClock,
    /// The least time from capture to arrival, across the two clocks.
    base: MinDelay,
    /// The mean change of the delay from frame to frame, and how long it is averaged over by now.
    jitter: TimeDelta,
    age: TimeDelta,
    spacings: Spacings,
    latest: Option<(SeqNo, Timestamp)>,
    /// The resends and parity that have come since, and so took the link's time before the next.
    between: DataSize,
}

/// The state of the stream.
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
        match arrival.media {
            Some(media) => self.on_media(arrival, media),
            None => self.between += arrival.size,
        }
        if let Some(frame) = self.frames.back_mut() {
            frame.size += arrival.size;
        }
    }

    fn on_media(&mut self, Arrival { at, size, .. }: Arrival, mut media: MediaArrival) {
        let (seq, previous) = self.latest.unwrap_or((media.seq - 1, at));
        if media.seq <= seq {
            return;
        }
        self.latest = Some((media.seq, at));
        let size = size + std::mem::take(&mut self.between);
        media.captured = self.clock.on_packet(at, media.captured, size);
        if let Some(frame) = self.frames.back_mut() {
            frame.longest_gap = frame.longest_gap.max(at - previous);
        }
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
            longest_gap: TimeDelta::ZERO,
        });
        self.read = Read::Not;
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

    /// One reading for each frame once there are enough, and one more within a frame that crawls.
    pub(super) fn read(&mut self, now: Timestamp) -> Option<Reading> {
        let (late, span) = (self.late(), STANDING + self.jitter * STANDING_JITTERS);
        let newest = self
            .frames
            .back()
            .filter(|_| self.frames.len() >= MIN_FRAMES)?;
        let crawls = newest.excess > late
            && newest.pairs.time > span
            && !is_stall(newest.longest_gap, newest.pairs.time);
        let crawl = match self.read {
            Read::Not => None,
            Read::AtStart if crawls => newest.pairs.rate(),
            Read::AtStart | Read::Within => return None,
        };
        self.read = crawl.map_or(Read::AtStart, |_| Read::Within);
        let newest_first = self.frames.iter().rev();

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
            excess: crawl.map_or(lately.map(|frame| frame.excess).min()?, |_| newest.excess),
            newest: newest.excess,
            late,
            standing_rate: crawl.or_else(|| self.standing_rate(now, late, span)),
            margin: margins.sum::<TimeDelta>() / (MIN_FRAMES - 1) as f64,
            spacing: self.spacings.read(pairs, self.jitter),
        })
    }

    fn standing_rate(&self, now: Timestamp, late: TimeDelta, span: TimeDelta) -> Option<Bitrate> {
        let back = |count: usize| &self.frames[self.frames.len() - 1 - count];
        let behind = (0..self.frames.len() - 1).take_while(|count| back(*count).excess > late);
        let whole = behind
            .last()
            .filter(|count| *count > 0 && now - back(*count).first > span)?;
        // A few frames are enough if they fell behind by more than noise explains.
        let few = (self.whole_within(span, 0) + 1).min(whole);
        let count = match back(0).excess - back(few).excess > late * 2.0 {
            true => few,
            false => whole.min(self.whole_within(LINK_SPAN + span, 2)),
        };
        let longest_gap = (1..=count).map(|it| back(it).longest_gap).max()?;
        (!is_stall(longest_gap, back(0).first - back(count).first))
            .then(|| self.rate_of_last(count, |frame| frame.first))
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

fn is_stall(gap: TimeDelta, within: TimeDelta) -> bool {
    (within * STALLED..LONGEST_STALL).contains(&gap)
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
