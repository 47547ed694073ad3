//! The rate of a link so slow that audio must care.
//!
//! The rate controllers learn from the video, and never take it quite to nothing. This goes by the
//! reports on the audio, which every peer sends, also in a voice call. On overload it cuts to what
//! crossed. A cut that cures nothing is undone, so other flows and a radio's loss cost little.

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, kbps, millis, percent, secs};

use super::delivery::Reading;
use super::overload::{GROWTH, HEAVY_LOSS, LossWatch, QueueWatch};

/// A link with this much beside the audio is left to the rate controller: the least for a moving picture.
const ROOM_FOR_VIDEO: Bitrate = kbps(100.0);
/// The limit is lifted once it leaves this much: the rate at which a call starts.
const LIFTED: Bitrate = kbps(150.0);
/// The share of the link that is used. The rest is for the error of a measurement.
const USED: f64 = 0.9;
/// A queue is drained within this time,
const DRAIN_TIME: TimeDelta = secs(2);
/// if that takes a share of the rate between these. The first is enough to show whose the queue is.
const DRAIN_DEPTH: [f64; 2] = [0.12, 0.4];
/// Audio is spared if the video alone can drain it within this time.
const VIDEO_DRAIN: TimeDelta = secs(8);
/// A queue that stays for this long, with under this share of the link's rate crossing, is not ours.
const FOREIGN: (TimeDelta, f64) = (millis(1500), 0.88);
/// Audio at its least cannot make that test. A queue that then moves by under this share of this time is
/// no longer drained, and the limit finds its way up.
const STILL: (TimeDelta, f64) = (secs(4), 0.01);
/// This much over the link's own loss is overload once a limit is in force, since its rises are suspect.
const SLIGHT_LOSS: Share = percent(4.0);
/// A cut has cured the loss if it leaves less than this share of it.
const CURED: f64 = 1.0 / 3.0;
/// The limit rests for this long after a cut, since each rise beyond the link costs a queue.
const REST: TimeDelta = secs(4);
/// Then it grows by this share a second for each further second: it doubles in about 10 s. Twice
/// this passed the link's rate so fast that the queue reached 440 ms.
const ACCELERATION: f64 = 0.015;
/// The most that one report adds.
const LARGEST_STEP: f64 = 0.25;

#[derive(Clone, Copy, Debug)]
struct Limit {
    rate: Bitrate,
    since: Timestamp,
}

/// A cut, until it is known whether it has helped.
#[derive(Clone, Copy, Debug)]
struct Trial {
    before: Option<Limit>,
    cause: Cause,
}

#[derive(Clone, Copy, Debug)]
enum Cause {
    /// With no queue.
    Loss(Share),
    /// It is being drained. `stayed` is for how long it has not answered, and how it rose meanwhile.
    Queue {
        length: TimeDelta,
        stayed: (TimeDelta, TimeDelta),
    },
}

#[derive(Debug, Default)]
pub(super) struct SlowLink {
    limit: Option<Limit>,
    trial: Option<Trial>,
    queue: QueueWatch,
    loss: LossWatch,
    /// What crossed by the reading before.
    delivered: Bitrate,
}

impl SlowLink {
    /// The most for all streams together, where audio would like `wanted`.
    pub(super) fn allowed(&self, wanted: Bitrate) -> Option<Bitrate> {
        let rate = self.limit?.rate;
        let Some(Cause::Queue { length, .. }) = self.trial.map(|trial| trial.cause) else {
            return Some(rate);
        };
        let drained = rate * (1.0 - (length / DRAIN_TIME).clamp(DRAIN_DEPTH[0], DRAIN_DEPTH[1]));
        let link = rate / USED;
        match link * length <= (link - wanted) * VIDEO_DRAIN && rate >= wanted {
            true => Some(drained.max(wanted)),
            false => Some(drained),
        }
    }

    /// The modem has named the link's rate.
    pub(super) fn on_hint(&mut self, now: Timestamp, link: Bitrate, wanted: Bitrate) {
        (self.limit, self.trial) = (Limit::of(now, link, wanted), None);
    }

    pub(super) fn on_reading(&mut self, now: Timestamp, reading: &Reading, wanted: Bitrate) {
        let is_filling = self.queue.judge(now, reading);
        let earlier = std::mem::replace(&mut self.delivered, reading.delivered);
        // Packets from before a cut say nothing of what it has done.
        let is_fresh = self.limit.is_none_or(|it| reading.sent_from >= it.since);
        let loss = is_fresh.then(|| self.loss.count(reading)).flatten();
        if is_fresh {
            self.judge_trial(now, reading, loss.map(|(_, latest)| latest));
        }
        let least = self.limit.map_or(HEAVY_LOSS, |_| SLIGHT_LOSS);
        let loss = (loss.map(|(lesser, _)| lesser)).filter(|loss| self.loss.excess(*loss) >= least);
        let (link, cause) = match (self.queue.queue(reading.trip), loss) {
            (Some(length), _) if is_filling || loss.is_some() => {
                let stayed = Default::default();
                (reading.delivered, Cause::Queue { length, stayed })
            }
            // One of the two may hold an outage.
            (None, Some(loss)) => (reading.delivered.max(earlier), Cause::Loss(loss)),
            // The next reading tells whether this is the start of a queue.
            (Some(_), _) if reading.rise / reading.span > GROWTH[0] => return,
            _ => return self.recover(now, reading.span, wanted),
        };
        let before = self.trial.map_or(self.limit, |trial| trial.before);
        self.limit = Limit::of(now, link, wanted);
        self.trial = self.limit.map(|_| Trial { before, cause });
        if self.limit.is_some() {
            self.queue.on_cut(reading.trip);
        }
    }

    fn judge_trial(&mut self, now: Timestamp, reading: &Reading, loss: Option<Share>) {
        let Some((trial, limit)) = self.trial.as_mut().zip(self.limit) else {
            return;
        };
        let was_in_vain = match (&mut trial.cause, self.queue.queue(reading.trip), loss) {
            (Cause::Loss(_), _, None) => return,
            (Cause::Loss(before), _, Some(loss)) => {
                let is_uncured = loss.get() > before.get() * CURED;
                if is_uncured {
                    self.loss
                        .on_uncured(if loss > *before { loss } else { *before });
                }
                is_uncured
            }
            (Cause::Queue { .. }, None, _) => false,
            (Cause::Queue { length, stayed }, Some(queue), _) => {
                let had_room = reading.delivered < limit.rate / USED * FOREIGN.1;
                (*length, *stayed) = (queue, (stayed.0 + reading.span, stayed.1 + reading.rise));
                let (patience, growth) = match had_room {
                    true => (FOREIGN.0, -GROWTH[0]..GROWTH[1]),
                    false => (STILL.0, -STILL.1..STILL.1),
                };
                if stayed.0 < patience {
                    return;
                }
                let (span, rise) = std::mem::take(stayed);
                if !growth.contains(&(rise / span)) {
                    return;
                }
                self.queue.on_foreign(now, reading.trip);
                had_room
            }
        };
        if was_in_vain {
            self.limit = trial.before;
        }
        self.trial = None;
    }

    fn recover(&mut self, now: Timestamp, span: TimeDelta, wanted: Bitrate) {
        if let Some(limit) = self.limit.as_mut().filter(|_| self.trial.is_none()) {
            let step = ACCELERATION * (now - limit.since - REST).secs() * span.secs();
            limit.rate = limit.rate * (1.0 + step.clamp(0.0, LARGEST_STEP));
            self.limit.take_if(|limit| limit.rate > wanted + LIFTED);
        }
    }
}

impl Limit {
    /// `None` if the link has room for video too.
    fn of(now: Timestamp, link: Bitrate, wanted: Bitrate) -> Option<Self> {
        (link < wanted + ROOM_FOR_VIDEO).then(|| Self {
            // Growth is by a share, so it needs something to start from.
            rate: (link * USED).max(wanted / 8.0),
            since: now,
        })
    }
}
