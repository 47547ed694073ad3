//! Groups packets into frames, and hands each lost packet to the frame it most likely came from.

use std::collections::VecDeque;

use vtrate_units::{ClockRate, DataSize, TimeDelta, bytes};

use crate::intra::Opening;
use crate::pace::{Pace, elapsed};
use crate::sequencer::Ordered;
use crate::{Config, Frame, FrameType, LostSize, Packet};

/// Packets held at the start while the frame rate is still unknown.
const MAX_WARM_UP: usize = 256;

/// A frame on its way through the monitor.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Draft {
    pub(crate) frame: Frame,
    /// The payload that arrived.
    pub(crate) received: DataSize,
    pub(crate) opening: Opening,
    pub(crate) frame_type: Option<FrameType>,
    /// Sequence numbers since the end of the previous frame.
    pub(crate) span: u64,
    /// The sum of the distances from each of its lost packets to its end.
    pub(crate) lost_to_end: u64,
    /// The stream's frame interval at the time.
    pub(crate) interval: TimeDelta,
    /// How far it moves the stream's clock on.
    pub(crate) duration: TimeDelta,
    pub(crate) ends_interval: bool,
}

impl Draft {
    fn new(rtp_timestamp: u32, at: TimeDelta) -> Self {
        Self {
            frame: Frame {
                rtp_timestamp,
                at,
                ..Frame::default()
            },
            ..Self::default()
        }
    }

    fn advance(&mut self, numbers: u32) {
        self.span += u64::from(numbers);
        let distance = u64::from(numbers) * u64::from(self.frame.lost_packets);
        self.lost_to_end = self.lost_to_end.saturating_add(distance);
    }

    fn lose(&mut self, count: u32, each: DataSize) {
        if count > 0 {
            self.opening.lose();
        }
        self.advance(count);
        let among_them = u64::from(count) * u64::from(count.saturating_sub(1)) / 2;
        self.lost_to_end = self.lost_to_end.saturating_add(among_them);
        self.frame.lost_packets = self.frame.lost_packets.saturating_add(count);
        self.frame.size += each * f64::from(count);
    }

    fn receive(&mut self, packet: &Packet) {
        self.advance(1);
        self.frame.packets = self.frame.packets.saturating_add(1);
        self.frame.size += packet.payload;
        self.frame.arrival = self.frame.arrival.max(Some(packet.arrival));
        self.received += packet.payload;
        self.opening.receive(packet.payload);
        self.frame_type = self.frame_type.max(packet.frame_type);
    }
}

/// Who gets the packets of a gap between two frames.
#[derive(Debug, Default)]
struct Allocation {
    before: u32,
    whole_frames: u32,
    each: u32,
    after: u32,
}

impl Allocation {
    /// Shares out `lost` packets, where the timestamps leave room for `frames` whole frames, as in
    /// EP 2 830 317. A frame that lacks its marker takes one, whole frames share the rest evenly, and the
    /// frame after takes the remainder. With no whole frame, the frame after takes all if the one before
    /// has its marker, and else half. Each whole frame needs a packet, so a skipped capture is no lost frame.
    fn new(lost: u32, frames: u32, before: &Packet) -> Self {
        let tail = u32::from(!before.marker).min(lost);
        match frames.min(lost - tail) {
            0 if before.marker => Self {
                after: lost,
                ..Self::default()
            },
            0 => Self {
                before: lost.div_ceil(2),
                after: lost / 2,
                ..Self::default()
            },
            whole_frames => Self {
                before: tail,
                whole_frames,
                each: (lost - tail) / whole_frames,
                after: (lost - tail) % whole_frames,
            },
        }
    }
}

/// Estimates the size of lost packets from those that came before.
#[derive(Debug)]
struct Sizes {
    rule: LostSize,
    window: VecDeque<DataSize>,
    total: DataSize,
    count: u64,
}

impl Sizes {
    fn observe(&mut self, size: DataSize) {
        self.total += size;
        self.count += 1;
        if let LostSize::Window(length) = self.rule {
            self.window.push_back(size);
            if self.window.len() > length.into() {
                self.total -= self.window.pop_front().unwrap_or_default();
                self.count -= 1;
            }
        }
    }

    fn estimate(&self, before: &Packet, after: &Packet) -> DataSize {
        match self.rule {
            LostSize::Neighbours => bytes((before.payload + after.payload).bytes().div_ceil(2)),
            LostSize::RunningMean | LostSize::Window(_) => mean_size(self.total, self.count),
            // Added when the interval ends.
            LostSize::IntervalMean => DataSize::ZERO,
        }
    }
}

/// The mean to the nearest byte.
pub(crate) fn mean_size(total: DataSize, count: u64) -> DataSize {
    bytes((total / count.max(1) as f64 + DataSize::from_bits(4)).bytes())
}

#[derive(Debug)]
pub(crate) struct Framer {
    clock: ClockRate,
    pace: Pace,
    warm_up: Option<Vec<Ordered>>,
    sizes: Sizes,
    /// The open frame and its latest packet.
    open: Option<(Draft, Packet)>,
    /// Packets lost, and padding packets seen, since that packet.
    missing: u32,
    padding: u32,
    /// The latest time of any frame so far.
    horizon: Option<TimeDelta>,
    /// Packets in the latest frame that lost none.
    packets_per_frame: u32,
}

impl Framer {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            clock: config.clock_rate,
            pace: Pace::new(config),
            warm_up: Some(Vec::new()),
            sizes: Sizes {
                rule: config.lost_size,
                window: VecDeque::new(),
                total: DataSize::ZERO,
                count: 0,
            },
            open: None,
            missing: 0,
            padding: 0,
            horizon: None,
            packets_per_frame: 1,
        }
    }

    pub(crate) fn push(&mut self, ordered: Ordered, out: &mut impl FnMut(Draft)) {
        self.pace.observe(&ordered);
        let Some(held) = &mut self.warm_up else {
            return self.place(ordered, out);
        };
        held.push(ordered);
        if self.pace.is_known() || held.len() >= MAX_WARM_UP {
            self.end_warm_up(out);
        }
    }

    pub(crate) fn finish(&mut self, out: &mut impl FnMut(Draft)) {
        self.end_warm_up(out);
        if let Some((draft, _)) = self.open.take() {
            self.close(draft, out);
        }
    }

    fn end_warm_up(&mut self, out: &mut impl FnMut(Draft)) {
        for ordered in self.warm_up.take().unwrap_or_default() {
            self.place(ordered, out);
        }
    }

    fn place(&mut self, Ordered { packet, missing }: Ordered, out: &mut impl FnMut(Draft)) {
        self.missing = self.missing.saturating_add(missing);
        if packet.payload.is_zero() {
            self.padding = self.padding.saturating_add(1);
            return;
        }
        let (lost, padding) = (
            std::mem::take(&mut self.missing),
            std::mem::take(&mut self.padding),
        );
        let (draft, latest) = match &mut self.open {
            Some(open) if open.1.timestamp == packet.timestamp => {
                if lost > 0 {
                    open.0.lose(lost, self.sizes.estimate(&open.1, &packet));
                }
                open
            }
            _ => {
                let draft = self.cross(&packet, lost, out);
                self.open.insert((draft, packet))
            }
        };
        draft.advance(padding);
        draft.receive(&packet);
        *latest = packet;
        self.sizes.observe(packet.payload);
    }

    /// Closes the open frame and those lost whole after it, and opens the frame of `packet`.
    fn cross(&mut self, packet: &Packet, lost: u32, out: &mut impl FnMut(Draft)) -> Draft {
        let Some((mut draft, before)) = self.open.take() else {
            return Draft::new(packet.timestamp, self.horizon.unwrap_or_default());
        };
        let (start, step) = (draft.frame.at, elapsed(self.clock, &before, packet));
        let mut next = Draft::new(packet.timestamp, start + step);
        if lost == 0 {
            self.close(draft, out);
            return next;
        }
        let allocation = Allocation::new(lost, self.frames_within(step, lost), &before);
        let size = self.sizes.estimate(&before, packet);
        draft.lose(allocation.before, size);
        self.close(draft, out);
        for index in 1..=allocation.whole_frames {
            let part = f64::from(index) / (f64::from(allocation.whole_frames) + 1.0);
            let ticks = (packet.ticks_after(&before) as f64 * part).round() as i32;
            let mut gone = Draft::new(
                before.timestamp.wrapping_add_signed(ticks),
                start + step * part,
            );
            gone.lose(allocation.each, size);
            self.close(gone, out);
        }
        next.lose(allocation.after, size);
        next
    }

    /// How many whole frames a gap of `lost` packets and of length `step` has room for.
    fn frames_within(&self, step: TimeDelta, lost: u32) -> u32 {
        match self.pace.is_shuffled() {
            true => lost / self.packets_per_frame,
            false => ((step / self.pace.interval() + 0.5) as u32)
                .saturating_sub(1)
                .min(u16::MAX.into()),
        }
    }

    fn close(&mut self, mut draft: Draft, out: &mut impl FnMut(Draft)) {
        let at = draft.frame.at;
        draft.interval = self.pace.interval();
        draft.duration = self.horizon.map_or(draft.interval, |horizon| at - horizon);
        if draft.duration < -(draft.interval * 16.0) {
            // No codec reorders frames that far: the sender's clock was set back.
            draft.duration = draft.interval;
            self.horizon = Some(at);
        }
        draft.duration = draft.duration.max(TimeDelta::ZERO);
        self.horizon = self.horizon.max(Some(at));
        if draft.frame.lost_packets == 0 {
            self.packets_per_frame = draft.frame.packets.max(1);
        }
        out(draft);
    }
}
