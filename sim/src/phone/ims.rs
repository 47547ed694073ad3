//! The rules of Android's IMS media stack. All numbers are that stack's own.

use std::collections::BTreeMap;
use std::ops::Range;

use vtrate_units::{Bitrate, SeqNo, Share, TimeDelta, Timestamp, percent, secs};

use super::Arrival;
use super::meter::Meter;

/// It asks this often, by the loss of that time.
const PERIOD: TimeDelta = secs(5);
/// The received rate is that of the period's last second.
const RATE_SPAN: TimeDelta = secs(1);
/// From this loss on, it asks for the received rate.
const LOSSY: Share = percent(2.0);
/// With no loss at all, it asks for this multiple.
const RAISE: f64 = 1.1;
/// Of a longer gap, only the first packets are asked for.
const LONGEST_GAP: i64 = 15;

/// The rule for its TMMBRs.
#[derive(Debug)]
pub(super) struct Ims {
    due: Timestamp,
    period: Meter,
    last_second: Meter,
}

impl Ims {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            due: now + PERIOD,
            period: Meter::default(),
            last_second: Meter::default(),
        }
    }

    pub(super) fn on_packet(&mut self, arrival: Arrival, missed: u64) {
        self.period.add(arrival, missed);
        if self.due - arrival.at < RATE_SPAN {
            self.last_second.add(arrival, missed);
        }
    }

    pub(super) fn due(&self) -> Timestamp {
        self.due
    }

    /// The rate to ask for, if there is one.
    pub(super) fn poll(&mut self, now: Timestamp) -> Option<Bitrate> {
        if now < self.due {
            return None;
        }
        let ended = std::mem::replace(self, Self::new(now));
        let received = Some(ended.last_second.size / RATE_SPAN).filter(|rate| !rate.is_zero())?;
        match ended.period.loss() {
            loss if loss >= LOSSY => Some(received),
            loss => (loss == Share::ZERO).then(|| received * RAISE),
        }
    }
}

/// What comes next for a missing packet.
#[derive(Clone, Copy, Debug)]
enum Step {
    FirstNack,
    SecondNack,
    Pli,
}

/// What is due for the missing packets.
#[derive(Debug, Default)]
pub(super) struct Asks {
    pub(super) lost: Vec<u16>,
    /// How many were asked for twice in vain.
    pub(super) given_up: usize,
}

/// A NACK a frame after a gap, another a round trip and two frames later, and as long after that a PLI.
#[derive(Debug)]
pub(super) struct Nacks {
    frame_interval: TimeDelta,
    response_wait: TimeDelta,
    /// Each packet leaves with its third step at the latest.
    missing: BTreeMap<SeqNo, (Timestamp, Step)>,
}

impl Nacks {
    pub(super) fn new(rtt: TimeDelta, frame_interval: TimeDelta) -> Self {
        Self {
            frame_interval,
            response_wait: rtt + frame_interval * 2.0,
            missing: BTreeMap::new(),
        }
    }

    pub(super) fn on_packet(&mut self, arrival: Arrival, skipped: Range<SeqNo>) {
        self.missing.remove(&arrival.seq);
        let first = (arrival.at + self.frame_interval, Step::FirstNack);
        let count = (skipped.end - skipped.start).min(LONGEST_GAP);
        (self.missing).extend((0..count).map(|index| (skipped.start + index, first)));
    }

    pub(super) fn is_idle(&self) -> bool {
        self.missing.is_empty()
    }

    pub(super) fn due(&self) -> Option<Timestamp> {
        self.missing.values().map(|(due, _)| *due).min()
    }

    pub(super) fn poll(&mut self, now: Timestamp) -> Asks {
        let mut asks = Asks::default();
        self.missing.retain(|seq, (due, step)| {
            if now < *due {
                return true;
            }
            *step = match step {
                Step::FirstNack => Step::SecondNack,
                Step::SecondNack => Step::Pli,
                Step::Pli => {
                    asks.given_up += 1;
                    return false;
                }
            };
            *due = now + self.response_wait;
            asks.lost.push(seq.wire());
            true
        });
        asks
    }
}
