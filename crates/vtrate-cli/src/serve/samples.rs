//! The last minute of a call, for the page's plots.

use std::collections::VecDeque;

use serde::Serialize;
use serde_json::{Value, json};
use vtrate::Session;
use vtrate_units::{DataSize, TimeDelta, Timestamp, millis};

use super::call::Call;
use crate::live;

const INTERVAL: TimeDelta = millis(100);
const MAX_SAMPLES: usize = 600;
/// The samples that a rate is the mean of. One alone holds two to four frames, and would show that.
const RATE_WINDOW: usize = 5;

#[derive(Debug, Serialize)]
struct Sample {
    time_s: f64,
    capacity_kbps: f64,
    delay_ms: f64,
    loss: f64,
    queue_ms: f64,
    /// All RTP, with resends and parity.
    sent_kbps: f64,
    target_kbps: f64,
    reason: String,
    rtt_ms: Option<f64>,
    #[serde(skip)]
    sent_by: (Timestamp, DataSize),
}

#[derive(Debug, Default)]
pub(super) struct Samples {
    latest: VecDeque<Sample>,
    taken: usize,
}

impl Samples {
    /// Those from number `first` on, and the number to ask for `next`.
    pub(super) fn since(&self, first: usize) -> Value {
        let seen = (self.latest.len()).saturating_sub(self.taken.saturating_sub(first));
        json!({ "samples": Vec::from_iter(self.latest.range(seen..)), "next": self.taken })
    }

    fn add(&mut self, sample: Sample) {
        if self.latest.len() == MAX_SAMPLES {
            self.latest.pop_front();
        }
        self.latest.push_back(sample);
        self.taken += 1;
    }
}

/// Samples the call for as long as it is polled.
pub(super) async fn take<T>(call: &Call, session: &Session) -> T {
    let mut ticks = live::ticks(INTERVAL);
    loop {
        ticks.tick().await;
        let (now, stats) = (session.now(), session.stats());
        let mut samples = call.samples.borrow_mut();
        let sent = live::sent_size(&stats) + stats.sent.audio.size;
        let earlier = samples.latest.iter().rev().nth(RATE_WINDOW - 1);
        let (then, sent_then) = earlier.map(|it| it.sent_by).unwrap_or_default();
        let link_time = call.links.now();
        call.links.with(|link| {
            samples.add(Sample {
                time_s: now.since_origin().secs(),
                capacity_kbps: link.link_rate(link_time).kbps().round(),
                delay_ms: link.delay(link_time).millis(),
                loss: link.loss(link_time).get(),
                queue_ms: link.queue_delay().millis(),
                sent_kbps: ((sent - sent_then) / (now - then)).kbps().round(),
                target_kbps: stats.rate.target.kbps().round(),
                reason: stats.rate.reason.to_string(),
                rtt_ms: stats.rtt.map(TimeDelta::millis),
                sent_by: (now, sent),
            });
        });
    }
}
