//! Makes up for a sender's clock that runs slow or fast, or jumps back.
//!
//! A slow clock and a growing queue both make the delay rise. But a queue's slope is the sent rate
//! over the link's, so it bends when the rate falls, and a clock's does not. A fast clock differs from
//! a draining queue in that it takes the delay below that of the empty path.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis};

/// Only the quickest frame of each slot counts, which leaves most jitter out.
const SLOT: TimeDelta = millis(250);
/// A drift is looked for in the last 3, 6 and 12 s. A small one needs longer to stand out of jitter.
const WINDOWS: [usize; 3] = [12, 24, 48];
/// The delay follows a line if each third of a window has its slope within this share.
const STRAIGHT: f64 = 0.3;
/// The line must move the delay by more than shows a queue.
const LEAST_MOVE: TimeDelta = millis(30);
/// The rate must have fallen to this share meanwhile. That would turn a queue's slope of 16% to none.
const LOWER: f64 = 0.85;
/// Or the line has risen by this much in 6 s or more. A sender that lowers its rate has done so by then.
const LONG_RISE: TimeDelta = millis(200);
/// A smaller difference is an error of the estimate,
const LEAST_CHANGE: f64 = 0.004;
/// of which each slot takes this share away.
const REFINING: f64 = 1.0 / 16.0;
/// Twice the 16% of a camera that stamps for 25 frames a second and makes 21.
const MOST_DRIFT: f64 = 0.32;

#[derive(Clone, Copy, Debug)]
struct Slot {
    began: Timestamp,
    /// Of its quickest frame: the timestamp with jumps taken out, and the delay by that.
    stamped: Timestamp,
    delay: TimeDelta,
    /// That frame's delay by the steady time, and the least such delay before the slot.
    steady_delay: TimeDelta,
    floor: TimeDelta,
    /// All that had arrived before that frame.
    size_before: DataSize,
}

/// Turns a sender's timestamps into times that keep step with this end's clock. Those of a sound
/// clock stay as they are.
#[derive(Debug, Default)]
pub struct SenderClock {
    /// The newest frame's timestamp.
    latest: Option<Timestamp>,
    /// What is added to it for jumps and for drift.
    jumps: TimeDelta,
    drifted: TimeDelta,
    /// The delay that each second of timestamps adds.
    drift: f64,
    size: DataSize,
    /// Oldest first. The last is still open.
    slots: VecDeque<Slot>,
    found_slow: bool,
    /// Whether the sender is vtrate, which stamps by the clock that it sends by unless its app goes
    /// wrong. A rising delay is then far more likely another flow's queue.
    pub is_trusted: bool,
}

impl SenderClock {
    /// Takes the packets in the order they were sent, and gives the steady time of each.
    pub fn on_packet(&mut self, at: Timestamp, stamped: Timestamp, size: DataSize) -> Timestamp {
        let previous = self.latest.replace(stamped);
        if previous != Some(stamped) {
            self.on_frame(at, stamped, stamped - previous.unwrap_or(stamped));
        }
        self.size += size;
        stamped + self.shift()
    }

    /// What is added to the newest timestamp.
    pub fn shift(&self) -> TimeDelta {
        self.jumps + self.drifted
    }

    /// Whether, since the last call, a rising delay has turned out to be the clock's doing.
    pub(super) fn take_found_slow(&mut self) -> bool {
        std::mem::take(&mut self.found_slow)
    }

    fn on_frame(&mut self, at: Timestamp, stamped: Timestamp, step: TimeDelta) {
        if step < TimeDelta::ZERO {
            // No queue does that. The frame is taken to have been as quick as any lately.
            let lately = self.slots.iter().rev().take(2).map(|it| it.steady_delay);
            self.jumps = at - stamped - self.drifted - lately.min().unwrap_or_default();
        } else if self.drift != 0.0 {
            self.drifted += step * self.drift;
        }
        let opens = self.slots.back().is_none_or(|it| at - it.began >= SLOT);
        let stamped = stamped + self.jumps;
        if opens {
            self.judge(stamped);
        }
        let (delay, steady_delay) = (at - stamped, at - stamped - self.drifted);
        let slot = Slot {
            began: at,
            stamped,
            delay,
            steady_delay,
            floor: self.floor().unwrap_or(steady_delay),
            size_before: self.size,
        };
        match self.slots.back_mut().filter(|_| !opens) {
            Some(open) if steady_delay < open.steady_delay => {
                let (began, floor) = (open.began, open.floor);
                *open = Slot {
                    began,
                    floor,
                    ..slot
                };
            }
            Some(_) => {}
            None => {
                if self.slots.len() == WINDOWS[WINDOWS.len() - 1] {
                    self.slots.pop_front();
                }
                self.slots.push_back(slot);
            }
        }
    }

    fn floor(&self) -> Option<TimeDelta> {
        self.slots.back().map(|it| it.floor.min(it.steady_delay))
    }

    fn judge(&mut self, stamped: Timestamp) {
        let slots = &*self.slots.make_contiguous();
        let mut windows = (WINDOWS.iter().rev())
            .filter_map(|count| slots.get(slots.len().checked_sub(*count)?..));
        if let Some(drift) = windows
            .clone()
            .find_map(|it| new_drift(it, self.drift, self.is_trusted))
        {
            let last = slots[slots.len() - 1];
            if drift > self.drift {
                // What the delay has gained so far was the clock's too.
                let since = (stamped - last.stamped) * (drift - self.drift);
                self.drifted += (last.steady_delay - last.floor).max(TimeDelta::ZERO) + since;
                self.found_slow = true;
            }
            self.drift = if drift.abs() < LEAST_CHANGE / 4.0 {
                0.0
            } else {
                drift
            };
        } else if self.drift != 0.0 {
            let error =
                |window| Some(slope(window) - self.drift).filter(|it| it.abs() < LEAST_CHANGE);
            self.drift += windows.find_map(error).unwrap_or_default() * REFINING;
        }
    }
}

/// The drift that `window` shows, if it is clearly another than the `known` one.
fn new_drift(window: &[Slot], known: f64, is_trusted: bool) -> Option<f64> {
    let (first, last, third) = (window[0], window[window.len() - 1], window.len() / 3);
    let whole = slope(window);
    let change = whole - known;
    if !(change.abs() >= LEAST_CHANGE && whole.abs() <= MOST_DRIFT) {
        return None;
    }
    let moved = (last.stamped - first.stamped) * change.abs();
    let is_straight =
        (window.chunks(third)).all(|part| (slope(part) - whole).abs() <= change.abs() * STRAIGHT);
    let is_no_queue = if change > 0.0 && is_trusted {
        window.len() > WINDOWS[1] && moved >= LONG_RISE
    } else if change > 0.0 {
        rate(&window[2 * third - 1..]) < rate(&window[..=third]) * LOWER
            || (window.len() > WINDOWS[0] && moved >= LONG_RISE)
    } else {
        last.steady_delay < first.floor - moved / 2.0
    };
    // The drift may have begun within the first third.
    (moved >= LEAST_MOVE && is_straight && is_no_queue).then(|| slope(&window[third..]))
}

/// Of the delay over the timestamps, by least squares.
fn slope(slots: &[Slot]) -> f64 {
    let point = |it: &Slot| {
        let (x, y) = (it.stamped - slots[0].stamped, it.delay - slots[0].delay);
        (x.secs(), y.secs())
    };
    let mean = slots.iter().map(|it| point(it).0).sum::<f64>() / slots.len() as f64;
    let (xy, xx) = (slots.iter().map(point)).fold((0.0, 0.0), |(xy, xx), (x, y)| {
        (xy + (x - mean) * y, xx + (x - mean) * (x - mean))
    });
    xy / xx.max(f64::MIN_POSITIVE)
}

/// The rate that was sent, by the sender's clock.
fn rate(slots: &[Slot]) -> Bitrate {
    let (first, last) = (slots[0], slots[slots.len() - 1]);
    (last.size_before - first.size_before) / (last.stamped - first.stamped).max(millis(1))
}
