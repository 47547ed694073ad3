//! The figures that calls are compared by.

use vtrate_sim::Outcome;
use vtrate_sim::summary::Step;
use vtrate_units::{Share, TimeDelta};

/// One number that can be read off a call. It is infinite for "never", and `None` where it does
/// not apply.
pub(crate) struct Figure {
    /// Its name in the JSON of `vtrate bench`.
    pub(crate) key: &'static str,
    pub(crate) heading: &'static str,
    pub(crate) unit: Unit,
    pub(crate) read: fn(&Outcome) -> Option<f64>,
}

/// How a figure is shown to people.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Unit {
    Percent,
    Whole,
    Hundredths,
}

impl Unit {
    pub(crate) fn show(self, value: f64) -> String {
        match self {
            _ if !value.is_finite() => "never".into(),
            Self::Percent => format!("{:.1}", value * 100.0),
            Self::Whole => format!("{value:.0}"),
            Self::Hundredths => format!("{value:.2}"),
        }
    }
}

const fn figure(
    key: &'static str,
    heading: &'static str,
    unit: Unit,
    read: fn(&Outcome) -> Option<f64>,
) -> Figure {
    Figure {
        key,
        heading,
        unit,
        read,
    }
}

#[rustfmt::skip]
pub(crate) const FIGURES: &[Figure] = &[
    figure("picture_age_mean_ms", "Age mean ms", Unit::Whole, |call| Some(ms(call.summary.picture_age.mean))),
    figure("picture_age_p50_ms", "Age p50 ms", Unit::Whole, |call| Some(ms(call.summary.picture_age.p50))),
    figure("picture_age_p95_ms", "Age p95 ms", Unit::Whole, |call| Some(ms(call.summary.picture_age.p95))),
    figure("frozen_share", "Frozen %", Unit::Percent, |call| Some(call.summary.frozen_share.get())),
    figure("shown_goodput_kbps", "Shown kbit/s", Unit::Whole, |call| Some(call.summary.shown_goodput.kbps())),
    figure("utilization", "Use %", Unit::Percent, |call| Some(call.summary.utilization.get())),
    figure("padding_share", "Padding %", Unit::Percent, |call| Some(call.summary.padding_share.get())),
    figure("on_time_goodput_kbps", "Goodput kbit/s", Unit::Whole, |call| Some(call.summary.on_time_goodput.kbps())),
    figure("on_time_share", "On time %", Unit::Percent, |call| Some(call.summary.on_time_share.get())),
    figure("queue_delay_p95_ms", "Queue p95 ms", Unit::Whole, |call| Some(ms(call.summary.queue_delay.p95))),
    figure("frame_delay_p95_ms", "Frame p95 ms", Unit::Whole, |call| Some(ms(call.summary.frame_delay.p95))),
    figure("loss", "Loss %", Unit::Percent, |call| Some(Share::of(call.summary.packets.lost, call.summary.packets.sent).get())),
    figure("parity_share", "Parity %", Unit::Percent, |call| Some(call.summary.repair.parity_share.get())),
    figure("keyframes", "Keyframes", Unit::Whole, |call| Some(call.summary.frames.keyframes as f64)),
    figure("peak_delay_ms", "Peak ms", Unit::Whole, |call| has(call, is_drop).then(|| ms(call.peak_delay()))),
    figure("drain_s", "Drain s", Unit::Hundredths, |call| has(call, is_drop).then(|| ms(call.drain_time()) / 1e3)),
    figure("regain_s", "Regain s", Unit::Hundredths, |call| has(call, |step| !is_drop(step) && step.within_reach).then(|| ms(call.regain_time()) / 1e3)),
    figure("fairness", "Jain", Unit::Hundredths, |call| call.summary.fairness),
    figure("media_fair_share", "Fair share", Unit::Hundredths, |call| Some(call.summary.tcp.as_ref()?.media_fair_share)),
    figure("return_utilization", "Return use %", Unit::Percent, |call| Some(call.summary.return_link.as_ref()?.utilization.get())),
    figure("psnr_all_db", "PSNR all", Unit::Hundredths, |call| Some(call.summary.psnr_db?.all)),
    figure("psnr_shown_db", "PSNR shown", Unit::Hundredths, |call| Some(call.summary.psnr_db?.shown).filter(|db| db.is_finite())),
];

fn is_drop(step: &Step) -> bool {
    step.to < step.from
}

fn has(call: &Outcome, kind: fn(&Step) -> bool) -> bool {
    call.summary.steps.iter().any(kind)
}

fn ms(time: TimeDelta) -> f64 {
    if time == TimeDelta::MAX {
        f64::INFINITY
    } else {
        time.millis()
    }
}
