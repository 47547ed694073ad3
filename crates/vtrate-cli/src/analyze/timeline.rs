//! A stream's course in bounded memory: frames merged into ever wider columns, and its worst hits.

use std::cmp::Reverse;

use vtrate_monitor::{Event, Frame, Interval};
use vtrate_units::{DataSize, TimeDelta};

/// Columns of one kind: more than a chart has pixels.
const MAX_COLUMNS: usize = 2048;
/// Hits that are remembered.
const MAX_HITS: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Timeline {
    pub(super) frames: Columns<FrameColumn>,
    pub(super) intervals: Columns<Interval>,
    hits: Vec<Hit>,
    open: Option<Hit>,
}

/// A stretch from a loss to the next clean intra frame.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Hit {
    pub(super) start: TimeDelta,
    pub(super) rtp_timestamp: u32,
    pub(super) length: TimeDelta,
    pub(super) frames: u64,
    pub(super) frames_hit: u64,
    pub(super) lost_packets: u64,
}

/// One or more frames in a row.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct FrameColumn {
    pub(super) start: TimeDelta,
    pub(super) largest: DataSize,
    pub(super) largest_intra: Option<DataSize>,
    pub(super) largest_hit: Option<DataSize>,
    pub(super) impaired: bool,
    pub(super) freeze: Option<TimeDelta>,
}

pub(crate) trait Merge: Copy {
    fn merge(&mut self, later: Self);
}

impl Merge for FrameColumn {
    fn merge(&mut self, later: Self) {
        self.largest = self.largest.max(later.largest);
        self.largest_intra = self.largest_intra.max(later.largest_intra);
        self.largest_hit = self.largest_hit.max(later.largest_hit);
        self.impaired |= later.impaired;
        self.freeze = self.freeze.max(later.freeze);
    }
}

impl Merge for Interval {
    fn merge(&mut self, later: Self) {
        let data = self.bit_rate * self.duration + later.bit_rate * later.duration;
        self.duration += later.duration;
        self.bit_rate = data / self.duration;
        self.frames += later.frames;
        self.loss_distance = self.loss_distance.saturating_add(later.loss_distance);
        self.weighted_loss_distance += later.weighted_loss_distance;
    }
}

/// Items in order. When they grow too many, neighbours are merged in pairs.
#[derive(Debug, Default)]
pub(crate) struct Columns<T> {
    pub(crate) items: Vec<T>,
    /// Each column holds two to this power of the items pushed.
    halvings: u32,
    pushed: u64,
}

impl<T: Merge> Columns<T> {
    pub(crate) fn push(&mut self, item: T) {
        match self.items.get_mut((self.pushed >> self.halvings) as usize) {
            Some(column) => column.merge(item),
            None => self.items.push(item),
        }
        self.pushed += 1;
        if self.items.len() > MAX_COLUMNS {
            let merged = self.items.chunks(2).map(|pair| {
                let mut column = pair[0];
                pair[1..].iter().for_each(|later| column.merge(*later));
                column
            });
            self.items = merged.collect();
            self.halvings += 1;
        }
    }
}

impl Timeline {
    pub(super) fn record(&mut self, event: &Event) {
        match event {
            Event::Frame(frame) => {
                self.track_hits(frame);
                self.frames.push(FrameColumn {
                    start: frame.at,
                    largest: frame.size,
                    largest_intra: frame.intra.then_some(frame.size),
                    largest_hit: (frame.lost_packets > 0).then_some(frame.size),
                    impaired: frame.impaired,
                    freeze: frame.freeze,
                });
            }
            Event::Interval(interval) => self.intervals.push(*interval),
            _ => {}
        }
    }

    /// The `count` longest hits, in the order of time.
    pub(super) fn longest_hits(&self, count: usize) -> Vec<Hit> {
        let mut hits: Vec<_> = self.hits.iter().copied().chain(self.open).collect();
        hits.sort_by_key(|hit| Reverse(hit.length));
        hits.truncate(count.min(MAX_HITS));
        hits.sort_by_key(|hit| hit.start);
        hits
    }

    fn track_hits(&mut self, frame: &Frame) {
        if let Some(hit) = &mut self.open {
            hit.length = hit.length.max(frame.at - hit.start);
        }
        if frame.impaired {
            let (start, rtp_timestamp) = (frame.at, frame.rtp_timestamp);
            let hit = self.open.get_or_insert(Hit {
                start,
                rtp_timestamp,
                ..Hit::default()
            });
            hit.frames += 1;
            hit.frames_hit += u64::from(frame.lost_packets > 0);
            hit.lost_packets += u64::from(frame.lost_packets);
        } else if let Some(hit) = self.open.take() {
            self.hits.push(hit);
            if self.hits.len() >= 2 * MAX_HITS {
                self.hits = self.longest_hits(MAX_HITS);
            }
        }
    }
}
