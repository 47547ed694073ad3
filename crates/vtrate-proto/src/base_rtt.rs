//! The round-trip time with empty queues.

use vtrate_control::MinDelay;
use vtrate_units::{TimeDelta, Timestamp, millis, secs};

/// A short path that has become long is taken for that within 20 s.
const PATH_CREEP: f64 = 0.002;
/// With this weight per sample, the other minimum follows a longer route in about a minute.
const BASE_CREEP: f64 = 1.0 / 2048.0;
/// A sample stands alone if all others are above it by this factor and this much.
const APART: (f64, TimeDelta) = (1.5, millis(30));
/// If it still does after this long and this many more, it was false. A minimum would keep it for minutes.
const TRIAL: (TimeDelta, u32) = (secs(3), 3);

#[derive(Clone, Copy, Debug, Default)]
struct Minima {
    base: MinDelay,
    path: MinDelay,
}

impl Minima {
    fn update(&mut self, sample: TimeDelta, elapsed: TimeDelta) {
        let queue = sample - self.base.get().unwrap_or(sample);
        self.base
            .update(sample, queue.max(TimeDelta::ZERO) * BASE_CREEP);
        self.path.update(sample, elapsed * PATH_CREEP);
    }
}

/// A sample that stands alone so far.
#[derive(Clone, Copy, Debug)]
struct Doubt {
    sample: TimeDelta,
    at: Timestamp,
    later: u32,
    without_it: Minima,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct BaseRtt {
    minima: Minima,
    doubt: Option<Doubt>,
}

impl BaseRtt {
    /// `elapsed` is the time since the last sample.
    pub(crate) fn update(&mut self, now: Timestamp, sample: TimeDelta, elapsed: TimeDelta) {
        let stands_alone = |low: TimeDelta, other| other > low * APART.0 + APART.1;
        self.doubt
            .take_if(|doubt| !stands_alone(doubt.sample, sample));
        if let Some(doubt) = &mut self.doubt {
            doubt.without_it.update(sample, elapsed);
            doubt.later += 1;
        } else if self.path().is_none_or(|least| stands_alone(sample, least)) {
            self.doubt = Some(Doubt {
                sample,
                at: now,
                later: 0,
                without_it: self.minima,
            });
        }
        self.minima.update(sample, elapsed);
        if let Some(doubt) =
            (self.doubt).take_if(|it| now - it.at >= TRIAL.0 && it.later >= TRIAL.1)
        {
            self.minima = doubt.without_it;
        }
    }

    /// The least of late.
    pub(crate) fn get(&self) -> Option<TimeDelta> {
        self.minima.base.get()
    }

    /// The same, but no queue of seconds moves it, however often it is sampled.
    pub(crate) fn path(&self) -> Option<TimeDelta> {
        self.minima.path.get()
    }
}
