//! Whose queue it is when the path is never empty.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis, secs};

use super::link::Link;
use super::report::Report;
use crate::MinDelay;

/// The base delay rises by 500 parts per million, which is several times the drift of a cheap clock.
const CREEP: f64 = 0.0005;
/// The error of a delay: timers and the feedback's resolution, at both ends.
const ERROR: TimeDelta = millis(3);
/// A full packet, whose time on the wire is no queue.
const PACKET: DataSize = bytes(1200);
/// A queue is building if it has lasted for more than two frames, and so is not one frame's burst,
const LASTS: TimeDelta = millis(80);
/// and has kept this share of its length. One that the undershoot is draining loses more.
const KEEPS: f64 = 0.85;
/// A queue under this is empty. One that CoDel manages stays around 5 ms.
const EMPTY: TimeDelta = millis(12);
/// A queue is tested once it has stood this long. The call's own is drained by then.
const PATIENCE: TimeDelta = secs(1);
/// A test lasts for twice the queue, which half the rate needs to drain it, and for this much more,
/// in which a download that has just backed off fills it again.
const TEST: TimeDelta = millis(400);
/// A download's queue moves, and comes back, within this time. One that is flat for as long is a
/// longer route, and one that stays away has ended.
const CYCLE: TimeDelta = secs(4);
/// Two calls that compete would hold each other's queue up for good, so each tests it this often.
const SPELL: TimeDelta = secs(60);

/// The shortest delay that shows a queue to a call which sends at `rate`.
pub(super) fn least_queue(rate: Bitrate) -> TimeDelta {
    ERROR + PACKET / rate
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Mode {
    /// Any queue is taken for the call's own.
    #[default]
    Yielding,
    /// The rate is halved, to see whether the queue goes.
    Testing { since: Timestamp },
    /// It stayed, and was last `seen` to stand.
    Competing { since: Timestamp, seen: Timestamp },
}

/// A queue's length, and a time that goes with it.
#[derive(Clone, Copy, Debug, Default)]
struct Reading {
    at: Timestamp,
    length: TimeDelta,
}

#[derive(Debug, Default)]
pub(super) struct Queue {
    base: MinDelay,
    mode: Mode,
    /// Since when there has been a queue, and its greatest length.
    standing: Option<Reading>,
    /// Since when it has been flat.
    flat: Reading,
    /// What a building queue is compared with.
    looked: Option<Reading>,
    building: bool,
}

impl Queue {
    /// Takes a report's least delay, and returns that of the empty path, across the two clocks.
    pub(super) fn base_delay(&mut self, least: TimeDelta, elapsed: TimeDelta) -> TimeDelta {
        self.base.update(least, elapsed * CREEP)
    }

    /// Whether a flow that ignores delay holds the queue.
    pub(super) fn is_foreign(&self) -> bool {
        matches!(self.mode, Mode::Competing { .. })
    }

    pub(super) fn is_tested(&self) -> bool {
        matches!(self.mode, Mode::Testing { .. })
    }

    /// Whether it has stood for longer than an undershoot takes.
    pub(super) fn is_standing(&self, now: Timestamp) -> bool {
        self.standing.is_some_and(|it| now - it.at > PATIENCE)
    }

    /// Whether the last report showed a queue that the call's model of it does not drain.
    pub(super) fn is_building(&self) -> bool {
        self.building
    }

    /// `least` is the least delay in `report`, across the two clocks.
    pub(super) fn on_report(&mut self, report: &Report<'_>, least: TimeDelta, link: &Link) {
        let (now, length) = (report.now, report.standing);
        self.watch_growth(
            Reading {
                at: report.sent,
                length,
            },
            link.usual(),
        );
        let reading = Reading { at: now, length };
        let peak = self.standing.map_or(reading, |it| Reading {
            length: it.length.max(length),
            ..it
        });
        self.standing = (length > EMPTY).then_some(peak);
        // A low capacity would foretell a longer route's delay too, so this is judged as measured.
        // Noise may have moved both of the readings.
        let moved = (report.queue - self.flat.length).abs() > ERROR + report.allowance * 2.0;
        if moved || report.queue <= EMPTY {
            self.flat = Reading {
                at: now,
                length: report.queue,
            };
        } else if now - self.flat.at > CYCLE {
            self.base.reset_to(least);
            (self.mode, self.standing) = (Mode::Yielding, None);
        }
        // Only a link with gaps in its service can hold another flow's queue.
        let stood = |time| link.has_gaps() && self.standing.is_some_and(|it| now - it.at > time);
        self.mode = match self.mode {
            Mode::Yielding if stood(PATIENCE) => Mode::Testing { since: now },
            Mode::Testing { .. } if self.standing.is_none() => Mode::Yielding,
            Mode::Testing { since } if report.sent - since > TEST + peak.length * 2.0 => {
                if link.has_gaps() {
                    Mode::Competing {
                        since: now,
                        seen: now,
                    }
                } else {
                    self.standing = None;
                    Mode::Yielding
                }
            }
            Mode::Competing { since, seen } if now - seen > CYCLE || now - since > SPELL => {
                self.standing = self.standing.map(|it| Reading { length, ..it });
                Mode::Yielding
            }
            Mode::Competing { since, .. } if stood(PATIENCE + TEST) => {
                Mode::Competing { since, seen: now }
            }
            mode => mode,
        };
    }

    fn watch_growth(&mut self, reading: Reading, rate: Bitrate) {
        self.building = false;
        if reading.length < least_queue(rate) {
            self.looked = None;
            return;
        }
        let before = self.looked.get_or_insert(reading);
        if reading.at - before.at >= LASTS {
            self.building = reading.length >= before.length * KEEPS;
            *before = reading;
        }
    }
}
