//! The delay of the empty path, and whose queue it is when the path is never empty.

use vtrate_units::{TimeDelta, Timestamp, millis, secs};

use super::link::Link;
use super::report::Report;
use crate::MinDelay;

/// How fast the base delay rises: more than clocks drift apart.
const CREEP: f64 = 0.0005;
/// A packet this near the base delay, beyond its own time on the link, met no queue.
const EMPTY: TimeDelta = millis(4);
/// The least delay is noted for each period of this length.
const PERIOD: TimeDelta = millis(500);
/// A queue that has stood for this long is tested with a dip in the rate.
const TEST_EVERY: TimeDelta = millis(2000);
/// The length of the dip.
const DIP: TimeDelta = millis(250);
/// Packets sent this long after it count too, for an encoder that follows late.
const AFTER_DIP: TimeDelta = millis(100);
/// A delay that the dip moves by less than this is no queue, but a longer route.
const FLAT: TimeDelta = millis(3);
/// A queue that stays above this through a dip is held by a flow that ignores delay.
const COMPETING: TimeDelta = millis(50);
/// Such a flow has left when the queue has been shorter, or this call's own, for this long.
const GONE: TimeDelta = secs(2);
/// It never was one if the delay has kept within `STILL` for `STILL_FOR`.
const STILL: TimeDelta = millis(10);
const STILL_FOR: TimeDelta = secs(6);

#[derive(Clone, Copy, Debug)]
enum State {
    /// The queue was last empty, or last tested, at `since`.
    Watching { since: Timestamp },
    /// Packets sent from `from` on show the least delay `during`, to compare with those `before`.
    Testing {
        from: Timestamp,
        before: [TimeDelta; 2],
        during: TimeDelta,
    },
    /// Another flow last held the queue at `seen`. The delay has been near `level` since `moved`.
    Competing {
        seen: Timestamp,
        level: TimeDelta,
        moved: Timestamp,
    },
}

#[derive(Debug)]
pub(super) struct Path {
    base: MinDelay,
    state: State,
    /// The least delay of the last two periods and of this one.
    lows: [TimeDelta; 3],
    period_ends: Timestamp,
}

impl Path {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            base: MinDelay::default(),
            state: State::Watching { since: now },
            lows: [TimeDelta::MAX; 3],
            period_ends: now,
        }
    }

    /// The least time from sending to arrival, across the two clocks.
    pub(super) fn base_delay(&self) -> TimeDelta {
        self.base.get().unwrap_or(TimeDelta::MAX)
    }

    pub(super) fn is_dipping(&self, now: Timestamp) -> bool {
        matches!(self.state, State::Testing { from, .. } if now - from < DIP)
    }

    pub(super) fn has_competitor(&self) -> bool {
        matches!(self.state, State::Competing { .. })
    }

    pub(super) fn on_report(&mut self, now: Timestamp, report: &Report, link: &Link) {
        let (least, sent) = (report.least_delay, report.newest.sent);
        let mut creep = TimeDelta::ZERO;
        if now >= self.period_ends {
            self.period_ends = now + PERIOD;
            self.lows = [self.lows[1], self.lows[2], least];
            creep = PERIOD * CREEP;
        }
        self.lows[2] = self.lows[2].min(least);
        let base = self.base.update(least, creep);
        let queue = least - base;
        let watching = State::Watching { since: now };
        match &mut self.state {
            State::Watching { since } if queue < EMPTY + sent.size / link.capacity() => {
                *since = now
            }
            State::Watching { since } if now - *since > TEST_EVERY => {
                let before = [self.lows[0], self.lows[1]];
                self.state = State::Testing {
                    from: now,
                    before,
                    during: TimeDelta::MAX,
                };
            }
            State::Testing {
                from,
                before,
                during,
            } if sent.at > *from => {
                *during = least.min(*during);
                let level = *during;
                if sent.at - *from < DIP + AFTER_DIP {
                    return;
                }
                if before.iter().all(|low| (*low - level).abs() < FLAT) {
                    self.base.reset_to(level);
                    self.state = watching;
                } else if level - base > COMPETING && link.is_shared() {
                    self.state = State::Competing {
                        seen: now,
                        level,
                        moved: now,
                    };
                } else {
                    self.state = watching;
                }
            }
            State::Competing { seen, level, moved } => {
                if queue > COMPETING && link.is_shared() {
                    *seen = now;
                }
                if (self.lows[1] - *level).abs() > STILL {
                    (*level, *moved) = (self.lows[1], now);
                }
                if now - *moved > STILL_FOR {
                    self.base.reset_to(*level);
                    self.state = watching;
                } else if now - *seen > GONE {
                    self.state = watching;
                }
            }
            State::Watching { .. } | State::Testing { .. } => {}
        }
    }
}

#[cfg(test)]
mod tests;
