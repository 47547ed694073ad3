//! The loss distance, impaired time and freezes.

use vtrate_units::{DataSize, Share, TimeDelta, Timestamp, millis};

use crate::framer::Draft;
use crate::{DistanceUnit, Event, Interval, Summary, Weights};

/// The losses that no clean intra frame has ended yet. Three sums stand for all of them, so a
/// stream without intra frames costs no memory.
#[derive(Debug, Default)]
struct OpenLosses {
    count: u64,
    weight: f64,
    /// The sum of each weight times `exp(-distance / scale)`.
    fresh: f64,
}

impl OpenLosses {
    /// Moves `steps` further from every loss, and returns what that adds to the weighted value.
    fn advance(&mut self, steps: f64, weights: &Weights) -> f64 {
        let (ceiling, scale) = (weights.long_distance, weights.distance_scale);
        let faded = -self.fresh * (-steps / scale).exp_m1();
        self.fresh -= faded;
        let together = self.weight.max(1e-9).powf(weights.overlap - 1.0);
        together * (ceiling * self.weight * steps - (ceiling - 1.0) * scale * faded)
    }

    /// Adds the losses of a frame, and returns their weighted distance to its end.
    fn add(&mut self, draft: &Draft, weights: &Weights) -> f64 {
        let lost = f64::from(draft.frame.lost_packets);
        let (amount, steps) = match weights.unit {
            DistanceUnit::Packets => (lost, draft.lost_to_end as f64 / lost),
            DistanceUnit::Frames => (lost / (lost + f64::from(draft.frame.packets)), 0.0),
        };
        let kind = if draft.frame.intra {
            weights.intra
        } else {
            1.0
        };
        let weight = amount * kind * lost.powf(weights.same_frame);
        let mut new = Self {
            count: draft.frame.lost_packets.into(),
            weight,
            fresh: weight,
        };
        let value = new.advance(steps, weights);
        self.count += new.count;
        self.weight += new.weight;
        self.fresh += new.fresh;
        value
    }
}

#[derive(Debug)]
pub(crate) struct Quality {
    weights: Weights,
    losses: OpenLosses,
    /// How long a loss shows in a stream that heals without intra frames, and when the last one came.
    pub(crate) healing: Option<TimeDelta>,
    last_loss: TimeDelta,
    /// The open interval, with its weighted value before the loss-rate weight.
    interval: Interval,
    interval_sums: Sums,
    sums: Sums,
    /// Frames and freezes so far, and the loss distances of closed intervals.
    totals: Summary,
    /// When the latest complete frame arrived.
    shown: Option<Timestamp>,
}

#[derive(Debug, Default)]
struct Sums {
    received: DataSize,
    impaired: TimeDelta,
}

impl Quality {
    pub(crate) fn new(weights: Weights) -> Self {
        Self {
            weights,
            losses: OpenLosses::default(),
            healing: None,
            last_loss: TimeDelta::ZERO,
            interval: Interval::default(),
            interval_sums: Sums::default(),
            sums: Sums::default(),
            totals: Summary::default(),
            shown: None,
        }
    }

    pub(crate) fn push(&mut self, mut draft: Draft, events: &mut Vec<Event>) {
        self.add_distance(&draft);
        draft.frame.impaired = self.losses.count > 0;
        draft.frame.freeze = self.freeze_ended_by(&draft);
        self.count(&draft);
        events.push(Event::Frame(draft.frame));
        if draft.ends_interval {
            self.close_interval(events);
        }
    }

    pub(crate) fn close_interval(&mut self, events: &mut Vec<Event>) {
        if self.interval.frames == 0 {
            return;
        }
        let closed = self.open_interval();
        self.totals.loss_distance = self
            .totals
            .loss_distance
            .saturating_add(closed.loss_distance);
        self.totals.weighted_loss_distance += closed.weighted_loss_distance;
        events.push(Event::Interval(closed));
        self.interval_sums = Sums::default();
        self.interval = Interval {
            start: self.totals.duration,
            ..Interval::default()
        };
    }

    /// Fills in what the frames say.
    pub(crate) fn summarize(&self, packet_counts: Summary) -> Summary {
        let (totals, open) = (&self.totals, self.open_interval());
        let seconds = totals.duration.secs();
        Summary {
            frames: totals.frames,
            intra_frames: totals.intra_frames,
            frames_hit: totals.frames_hit,
            duration: totals.duration,
            impaired: Share::new(self.sums.impaired / totals.duration),
            freezes: totals.freezes,
            frozen: totals.frozen,
            longest_freeze: totals.longest_freeze,
            bit_rate: self.sums.received / totals.duration,
            frame_rate: if seconds > 0.0 {
                totals.frames as f64 / seconds
            } else {
                0.0
            },
            loss_distance: totals.loss_distance.saturating_add(open.loss_distance),
            weighted_loss_distance: totals.weighted_loss_distance + open.weighted_loss_distance,
            ..packet_counts
        }
    }

    fn open_interval(&self) -> Interval {
        let open = self.interval;
        let loss_rate = Share::of(open.lost, open.lost + open.packets).get();
        Interval {
            bit_rate: self.interval_sums.received / open.duration.max(millis(1)),
            impaired: Share::new(self.interval_sums.impaired / open.duration),
            weighted_loss_distance: open.weighted_loss_distance
                * (1.0 + self.weights.loss_rate * loss_rate),
            ..open
        }
    }

    fn add_distance(&mut self, draft: &Draft) {
        let now = self.totals.duration;
        if self.healing.is_some_and(|it| now - self.last_loss > it) {
            self.losses = OpenLosses::default();
        }
        let interval = &mut self.interval;
        if self.losses.count > 0 {
            let plain = self.losses.count.saturating_mul(draft.span);
            interval.loss_distance = interval.loss_distance.saturating_add(plain);
            let steps = match self.weights.unit {
                DistanceUnit::Packets => draft.span as f64,
                DistanceUnit::Frames => 1.0,
            };
            interval.weighted_loss_distance += self.losses.advance(steps, &self.weights);
        }
        if draft.frame.lost_packets > 0 {
            self.last_loss = now;
            interval.loss_distance = interval.loss_distance.saturating_add(draft.lost_to_end);
            interval.weighted_loss_distance += self.losses.add(draft, &self.weights);
        } else if draft.frame.intra {
            self.losses = OpenLosses::default();
        }
    }

    /// The thresholds are those of `freezeCount` in WebRTC's statistics.
    fn freeze_ended_by(&mut self, draft: &Draft) -> Option<TimeDelta> {
        let arrival = draft
            .frame
            .arrival
            .filter(|_| draft.frame.lost_packets == 0)?;
        let before = self.shown;
        self.shown = before.max(Some(arrival));
        let wait = arrival - before?;
        (wait > (draft.interval * 3.0).max(draft.interval + millis(150))).then_some(wait)
    }

    fn count(&mut self, draft: &Draft) {
        let (frame, totals) = (&draft.frame, &mut self.totals);
        totals.frames += 1;
        totals.intra_frames += u64::from(frame.intra);
        totals.frames_hit += u64::from(frame.lost_packets > 0);
        totals.duration += draft.duration;
        if let Some(freeze) = frame.freeze {
            totals.freezes += 1;
            totals.frozen += freeze;
            totals.longest_freeze = totals.longest_freeze.max(freeze);
        }
        self.interval.frames += 1;
        self.interval.packets += u64::from(frame.packets);
        self.interval.lost += u64::from(frame.lost_packets);
        self.interval.duration += draft.duration;
        for sums in [&mut self.sums, &mut self.interval_sums] {
            sums.received += draft.received;
            if frame.impaired {
                sums.impaired += draft.duration;
            }
        }
    }
}
