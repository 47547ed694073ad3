//! What came of a call.

mod figures;
mod json;
mod sample;
pub mod summary;

use std::ops::Range;

use vtrate_proto::Stats;
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, secs};

pub use self::sample::Sample;
use self::summary::{Labels, Step, Summary};
use crate::Way;
use crate::measure::{LinkLog, StreamLog};

/// What came of a call: its figures, and each stream over time.
///
/// It dereferences to its first stream, which in most scenarios is the only one.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The figures of the whole call.
    pub summary: Summary,
    /// In the order of the flows, forward before return. There is at least one.
    pub streams: Vec<Stream>,
}

/// The media that one end of a call sent, over time.
///
/// A method that takes a range of time counts the samples that begin in it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Stream {
    /// The number of its call, from 0.
    pub flow: usize,
    /// Its link.
    pub way: Way,
    /// From the start of the scenario to its end, with no gaps.
    pub samples: Vec<Sample>,
    /// The sending end's last stats.
    pub sender: Stats,
    /// The receiving end's last stats.
    pub viewer: Stats,
    /// At `[a][b]`: how often a capture in repair scheme `a` was followed by one in scheme `b`.
    pub scheme_moves: [[u64; 4]; 4],
}

impl Outcome {
    pub(crate) fn new(
        labels: Labels,
        duration: TimeDelta,
        now: Timestamp,
        links: &[LinkLog; 2],
        mut streams: Vec<StreamLog>,
    ) -> Self {
        let end = Timestamp::at(duration);
        for stream in &mut streams {
            stream.finish(end, now);
            figures::join_samples(stream, &links[stream.way as usize], end);
        }
        let on = |way| {
            streams
                .iter()
                .filter(|stream| stream.way == way)
                .collect::<Vec<_>>()
        };
        let link = |way| figures::link(&links[way as usize], &on(way), duration);
        let summary = Summary {
            version: summary::VERSION,
            labels,
            duration,
            forward: link(Way::Forward),
            return_link: (!on(Way::Return).is_empty()).then(|| link(Way::Return)),
            flows: streams
                .iter()
                .map(|stream| figures::flow(stream, duration))
                .collect(),
        };
        let streams = streams.into_iter().map(|log| {
            let StreamLog {
                flow,
                way,
                samples,
                scheme_moves,
                stats: [sender, viewer],
                ..
            } = log;
            Stream {
                flow,
                way,
                samples,
                sender,
                viewer,
                scheme_moves,
            }
        });
        Self {
            summary,
            streams: streams.collect(),
        }
    }

    /// The highest queue delay after any drop of the forward link.
    pub fn peak_delay(&self) -> TimeDelta {
        self.worst_step(|step| step.peak_delay)
    }

    /// The longest that the forward queue took to drain after a drop; `TimeDelta::MAX` for never.
    pub fn drain_time(&self) -> TimeDelta {
        self.worst_step(|step| (step.to < step.from).then(|| step.drain.unwrap_or(TimeDelta::MAX)))
    }

    /// The longest that it took to use the forward link after a rise that its calls may fill;
    /// `TimeDelta::MAX` for never.
    pub fn regain_time(&self) -> TimeDelta {
        self.worst_step(|step| {
            (step.to > step.from && step.within_reach)
                .then(|| step.regain.unwrap_or(TimeDelta::MAX))
        })
    }

    /// Jain's index of the forward streams that captured in `time`: 1 if they got equal rates.
    pub fn fairness(&self, time: Range<TimeDelta>) -> f64 {
        let forward = self
            .streams
            .iter()
            .filter(|stream| stream.way == Way::Forward);
        let samples = forward.map(|stream| stream.during(time.clone()));
        jain(samples.filter(|samples| samples.iter().any(|sample| sample.frames.captured > 0)))
            .unwrap_or(1.0)
    }

    /// `TimeDelta::MAX` if no step has the figure, so that a bound on it cannot pass by accident.
    fn worst_step(&self, figure: impl Fn(&Step) -> Option<TimeDelta>) -> TimeDelta {
        self.summary
            .steps
            .iter()
            .filter_map(figure)
            .max()
            .unwrap_or(TimeDelta::MAX)
    }
}

impl std::ops::Deref for Outcome {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        &self.streams[0]
    }
}

impl Stream {
    /// The samples that begin in `time`.
    pub fn during(&self, time: Range<TimeDelta>) -> &[Sample] {
        within(&self.samples, &time)
    }

    /// The mean rate that the sender sent at, with all headers, repairs, padding and RTCP.
    pub fn send_rate(&self, time: Range<TimeDelta>) -> Bitrate {
        rate(self.during(time), |sample| sample.sent)
    }

    /// The mean rate at which the stream crossed the bottleneck.
    pub fn crossing_rate(&self, time: Range<TimeDelta>) -> Bitrate {
        rate(self.during(time), |sample| sample.crossed)
    }

    /// The mean of the controller's rate.
    pub fn target(&self, time: Range<TimeDelta>) -> Bitrate {
        rate(self.during(time), |sample| sample.target * sample.length())
    }

    /// How much of the stream's link was used, by all flows together.
    pub fn utilization(&self, time: Range<TimeDelta>) -> Share {
        let samples = self.during(time);
        Share::new(rate(samples, |sample| sample.carried) / rate(samples, |sample| sample.capacity))
    }

    /// The share of the captures that were on time.
    pub fn on_time(&self, time: Range<TimeDelta>) -> Share {
        let frames = self.during(time).iter().map(|sample| sample.frames);
        Share::of(
            frames.clone().map(|f| f.on_time).sum(),
            frames.map(|f| f.captured).sum(),
        )
    }

    /// The mean age of the picture on the screen; `TimeDelta::MAX` if the camera was off.
    pub fn picture_age(&self, time: Range<TimeDelta>) -> TimeDelta {
        let samples = self.during(time).iter();
        let watched: TimeDelta = samples.clone().map(|sample| sample.watched).sum();
        samples
            .filter_map(|sample| Some(sample.picture_age? * (sample.watched / watched)))
            .reduce(|sum, part| sum + part)
            .unwrap_or(TimeDelta::MAX)
    }

    /// How long the picture was frozen.
    pub fn frozen_time(&self, time: Range<TimeDelta>) -> TimeDelta {
        self.during(time).iter().map(|sample| sample.frozen).sum()
    }

    /// The longest wait at the bottleneck; `TimeDelta::MAX` if no packet crossed.
    pub fn max_queue_delay(&self, time: Range<TimeDelta>) -> TimeDelta {
        self.during(time)
            .iter()
            .filter_map(|sample| sample.queue_delay)
            .max()
            .unwrap_or(TimeDelta::MAX)
    }

    /// The longest frame delay; `TimeDelta::MAX` if no frame arrived.
    pub fn max_frame_delay(&self, time: Range<TimeDelta>) -> TimeDelta {
        self.during(time)
            .iter()
            .filter_map(|sample| sample.frame_delay)
            .max()
            .unwrap_or(TimeDelta::MAX)
    }

    /// The time from `start` to the end of the first whole second after it in which the stream
    /// crossed at `rate`; `TimeDelta::MAX` for never.
    pub fn time_to_reach(&self, rate: Bitrate, start: TimeDelta) -> TimeDelta {
        let starts = self
            .during(start..TimeDelta::MAX)
            .iter()
            .map(|sample| sample.time.start);
        let last = self
            .samples
            .last()
            .map_or(TimeDelta::ZERO, |sample| sample.time.end);
        let mut seconds = starts
            .map(|from| from..from + secs(1))
            .take_while(|second| second.end <= last);
        let reached = seconds.find(|second| self.crossing_rate(second.clone()) >= rate);
        reached.map_or(TimeDelta::MAX, |second| second.end - start)
    }
}

fn within<'a>(samples: &'a [Sample], time: &Range<TimeDelta>) -> &'a [Sample] {
    let before = |edge| samples.partition_point(|sample| sample.time.start < edge);
    &samples[before(time.start)..before(time.end.max(time.start))]
}

fn rate(samples: &[Sample], size: impl Fn(&Sample) -> DataSize) -> Bitrate {
    samples.iter().map(size).sum::<DataSize>()
        / samples.iter().map(Sample::length).sum::<TimeDelta>()
}

/// Jain's index of what several streams got across. `None` for fewer than two, or if nothing did.
fn jain<'a>(streams: impl Iterator<Item = &'a [Sample]>) -> Option<f64> {
    let rates: Vec<_> = streams
        .map(|samples| rate(samples, |sample| sample.crossed).kbps())
        .collect();
    let squares: f64 = rates.iter().map(|rate| rate * rate).sum();
    (rates.len() > 1 && squares > 0.0)
        .then(|| rates.iter().sum::<f64>().powi(2) / (rates.len() as f64 * squares))
}
