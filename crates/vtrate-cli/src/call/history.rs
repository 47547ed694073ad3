//! A call over time, and the report that draws it.

use vtrate::Stats;
use vtrate::control::Reason;
use vtrate_report::{Chart, Page, Series};
use vtrate_units::{Bitrate, TimeDelta, Timestamp};

use super::result::Summary;
use crate::live::sent_size;

/// Over two hours of samples. After that, every other one is dropped and half as many are kept.
const MAX_SAMPLES: usize = 16_384;

#[derive(Clone, Copy, Debug)]
pub(super) struct Sample {
    at: Timestamp,
    pub(super) target: Bitrate,
    pub(super) reason: Reason,
    pub(super) sent: Bitrate,
    repairs: Bitrate,
    parity: Bitrate,
    pub(super) received: Bitrate,
    pub(super) rtt: Option<TimeDelta>,
    send_queue: TimeDelta,
    playout_delay: TimeDelta,
    frames_per_second: f64,
}

#[derive(Debug, Default)]
pub(super) struct History {
    samples: Vec<Sample>,
    previous: (Timestamp, Stats),
    taken: u64,
    halvings: u32,
}

impl History {
    pub(super) fn add(&mut self, now: Timestamp, stats: &Stats) -> Sample {
        let (then, before) = std::mem::replace(&mut self.previous, (now, stats.clone()));
        let shown = stats.received.frames_shown - before.received.frames_shown;
        let sample = Sample {
            at: now,
            target: stats.rate.target,
            reason: stats.rate.reason,
            sent: (sent_size(stats) - sent_size(&before)) / (now - then),
            repairs: (stats.sent.repairs.size - before.sent.repairs.size) / (now - then),
            parity: (stats.sent.parity.size - before.sent.parity.size) / (now - then),
            received: (stats.received.video.size - before.received.video.size) / (now - then),
            rtt: stats.rtt,
            send_queue: stats.rate.queue_delay,
            playout_delay: stats.received.playout_delay,
            frames_per_second: shown as f64 / (now - then).secs(),
        };
        if self.samples.len() == MAX_SAMPLES {
            self.samples = self.samples.iter().copied().step_by(2).collect();
            self.halvings += 1;
        }
        if self.taken.is_multiple_of(1 << self.halvings) {
            self.samples.push(sample);
        }
        self.taken += 1;
        sample
    }

    pub(super) fn page(&self, title: &str, summary: &Summary) -> String {
        let seconds = |sample: &Sample| sample.at.since_origin().secs();
        let line = |name, value: fn(&Sample) -> f64| {
            Series::line(
                name,
                self.samples
                    .iter()
                    .map(|sample| (seconds(sample), value(sample))),
            )
        };
        let chart = |title| Chart::new(title, "Time (s)");
        let states = self
            .samples
            .chunk_by(|a, b| a.reason == b.reason)
            .scan(0.0, |start, run| {
                let end = seconds(run.last()?);
                Some((std::mem::replace(start, end)..end, run[0].reason))
            });
        let stats = &self.previous.1;
        let mut page = Page::new(title);
        page.table(["", "Over the whole call"], summary.rows());
        if stats.sent.frames > 0 {
            let rates = chart("Rate (kbit/s)")
                .with(line("sent", |s| s.sent.kbps()))
                .with(line("target", |s| s.target.kbps()))
                .with(line("repairs", |s| s.repairs.kbps()))
                .with(line("parity", |s| s.parity.kbps()));
            let delays = (chart("Delay (ms)").with(line("round trip", |s| {
                s.rtt.map_or(f64::NAN, TimeDelta::millis)
            })))
            .with(line("send queue", |s| s.send_queue.millis()));
            page.heading("Sending")
                .chart(&rates)
                .chart(&chart("Controller").lane("", states))
                .chart(&delays);
        }
        if stats.received.video.packets > 0 {
            page.heading("Receiving")
                .chart(&chart("Rate (kbit/s)").with(line("received", |s| s.received.kbps())))
                .chart(&chart("Delay (ms)").with(line("playout", |s| s.playout_delay.millis())))
                .chart(&chart("Frames a second").with(line("shown", |s| s.frames_per_second)));
        }
        page.finish()
    }
}
