//! The limits of a scenario.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;

use vtrate_proto::RateLimits;
use vtrate_units::{Bitrate, DataSize, TimeDelta, bytes, kbps, millis, secs};

use super::{Call, Direction, Flow, ModelEncoder, Scenario, TcpFlow};
use crate::Phone;
use crate::error::{Error, Mistake};
use crate::link::{Aqm, Conditions, FASTEST, QueueLimit, Stalls};

const MAX_DURATION: TimeDelta = secs(7 * 24 * 3600);
const MAX_CHANGES: usize = 10_000;
const MAX_FLOWS: usize = 64;
const MAX_TCP: usize = 256;
/// Of the pauses of a flow, and of the rates of a radio channel.
const MAX_LIST: usize = 1000;
const DELAYS: RangeInclusive<TimeDelta> = TimeDelta::ZERO..=secs(60);
const CALL_RATES: RangeInclusive<Bitrate> = RateLimits::LOWEST..=RateLimits::HIGHEST;

/// A setting that cannot be used.
pub(super) struct Problem {
    /// Such as `change.2.link.rate`.
    pub(super) key: String,
    cause: String,
}

impl Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let names = self
            .key
            .split('.')
            .filter(|part| part.parse::<usize>().is_err());
        write!(
            f,
            "`{}` {}",
            names.collect::<Vec<_>>().join("."),
            self.cause
        )
    }
}

type Checked = Result<(), Problem>;

fn require(holds: bool, key: &str, cause: impl Display) -> Checked {
    holds.then_some(()).ok_or_else(|| Problem {
        key: key.into(),
        cause: cause.to_string(),
    })
}

fn within<T: PartialOrd + Display>(
    key: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Checked {
    let Some(value) = value else { return Ok(()) };
    let (least, most) = (range.start(), range.end());
    let cause = format_args!("is {value}, outside the limits of {least} to {most}");
    require(range.contains(&value), key, cause)
}

fn at_most(key: &str, count: usize, limit: usize) -> Checked {
    require(
        count <= limit,
        key,
        format_args!("has {count} entries, over the limit of {limit}"),
    )
}

fn inside(table: impl Display, checked: Checked) -> Checked {
    checked.map_err(|problem| Problem {
        key: format!("{table}.{}", problem.key),
        ..problem
    })
}

impl Scenario {
    /// Checks every setting against its limits and against the others.
    pub fn check(&self) -> Result<(), Error> {
        self.find_problem()
            .map_err(|problem| Mistake::new(problem).in_file(&self.name))
    }

    pub(super) fn find_problem(&self) -> Checked {
        within("duration", self.duration, millis(1)..=MAX_DURATION)?;
        within("phase", Some(self.phase), DELAYS)?;
        inside("link", self.check_forward(&self.link))?;
        inside("return_link", check_link(&self.return_link))?;
        for (table, link) in [("link", &self.link), ("return_link", &self.return_link)] {
            inside(table, check_managed(link, link))?;
        }
        inside("call", check_call(&self.call))?;
        inside("phone", self.phone.map_or(Ok(()), check_phone))?;
        inside("encoder", check_encoder(&self.encoder))?;
        at_most("change", self.change.len(), MAX_CHANGES)?;
        for (index, change) in self.change.iter().enumerate() {
            let ordered = change.until.is_none_or(|until| until > change.at);
            let checked = within("at", Some(change.at), TimeDelta::ZERO..=MAX_DURATION)
                .and(require(ordered, "until", "must be later than `at`"))
                .and(inside("link", self.check_forward(&change.link)))
                .and(inside("return_link", check_link(&change.return_link)))
                .and(inside("link", check_change(&self.link, &change.link)))
                .and(inside(
                    "return_link",
                    check_change(&self.return_link, &change.return_link),
                ))
                .and(inside("encoder", check_encoder(&change.encoder)));
            inside(format_args!("change.{index}"), checked)?;
        }
        at_most("flow", self.flow.len(), MAX_FLOWS)?;
        for (index, flow) in self.flow.iter().enumerate() {
            let fits = self.phone.is_none() || flow.values().direction == Direction::Forward;
            let checked = require(
                fits,
                "direction",
                "must be \"forward\": a phone only watches",
            );
            inside(format_args!("flow.{index}"), checked.and(check_flow(flow)))?;
        }
        for (index, tcp) in self.tcp.iter().enumerate() {
            inside(format_args!("tcp.{index}"), check_tcp(tcp))?;
        }
        at_most(
            "tcp",
            self.tcp.iter().map(|tcp| tcp.values().count).sum(),
            MAX_TCP,
        )
    }

    fn check_forward(&self, link: &Conditions) -> Checked {
        let traced = self.trace.is_some() || self.trace_file.is_some();
        require(
            !traced || link.rate.is_none(),
            "rate",
            "cannot be set beside `trace`",
        )?;
        check_link(link)
    }
}

fn check_link(link: &Conditions) -> Checked {
    if let Some(rate) = link.rate.filter(|rate| !rate.is_zero()) {
        within("rate", Some(rate), kbps(1.0)..=FASTEST)?;
    }
    within("burst", link.burst, DataSize::ZERO..=bytes(1_000_000_000))?;
    within("delay", link.delay, DELAYS)?;
    within("jitter", link.jitter, DELAYS)?;
    within("reorder_by", link.reorder_by, DELAYS)?;
    within("loss_run", link.loss_run, 1.0..=10_000.0)?;
    if let Some([least, most]) = link.bunches.filter(|gaps| *gaps != [TimeDelta::ZERO; 2]) {
        within("bunches", Some(most), millis(1)..=*DELAYS.end())?;
        within("bunches", Some(least), TimeDelta::ZERO..=most)?;
    }
    if let Some(stalls) = link.stalls.filter(|stalls| !stalls.lasting.is_zero()) {
        inside("stalls", check_stalls(stalls))?;
    }
    let Some(channel) = link
        .bit_errors
        .as_ref()
        .filter(|channel| !channel.rates.is_empty())
    else {
        return Ok(());
    };
    within(
        "bit_errors.every",
        Some(channel.every),
        millis(1)..=MAX_DURATION,
    )?;
    at_most("bit_errors.rates", channel.rates.len(), 16)?;
    let sum: f64 = channel
        .rates
        .iter()
        .map(|[_, probability]| probability.get())
        .sum();
    let cause = format_args!("has probabilities that add up to {sum:.3}, not 1");
    require((sum - 1.0).abs() < 0.002, "bit_errors.rates", cause)
}

fn check_stalls(stalls: Stalls) -> Checked {
    let [least, most] = stalls.every;
    within("lasting", Some(stalls.lasting), millis(1)..=*DELAYS.end())?;
    within("every", Some(least), millis(1)..=MAX_DURATION)?;
    within("every", Some(most), millis(1)..=MAX_DURATION)?;
    require(least <= most, "every", "must give the shorter gap first")
}

/// What `change` may do to a link that starts as `first`.
fn check_change(first: &Conditions, change: &Conditions) -> Checked {
    require(change.aqm.is_none(), "aqm", "cannot change during a call")?;
    check_managed(first, change)
}

fn check_managed(first: &Conditions, link: &Conditions) -> Checked {
    let managed = first.aqm.is_some_and(|aqm| aqm != Aqm::None);
    let no_queue = matches!(
        link.queue,
        Some(QueueLimit::Size(DataSize::ZERO) | QueueLimit::Time(TimeDelta::ZERO))
    );
    let cause = "is zero, which leaves `aqm` nothing to manage";
    require(!(managed && no_queue), "queue", cause)
}

fn check_call(call: &Call) -> Checked {
    within("min_rate", call.min_rate, CALL_RATES)?;
    within("max_rate", call.max_rate, CALL_RATES)?;
    let plan = call.plan();
    let cause = format_args!(
        "{} is above the maximum rate {}",
        plan.min_rate, plan.max_rate
    );
    require(plan.min_rate <= plan.max_rate, "min_rate", cause)?;
    within("start_rate", call.start_rate, plan.min_rate..=plan.max_rate)?;
    within("packet_size", call.packet_size, bytes(200)..=bytes(9000))?;
    within(
        "audio",
        call.audio.filter(|rate| !rate.is_zero()),
        kbps(1.0)..=kbps(320.0),
    )?;
    within(
        "fixed_rate",
        call.fixed_rate.filter(|rate| !rate.is_zero()),
        CALL_RATES,
    )?;
    within(
        "slice_size",
        call.slice_size.filter(|size| !size.is_zero()),
        bytes(64)..=plan.packet_size,
    )
}

fn check_phone(phone: Phone) -> Checked {
    if let Some([least, most]) = phone.reports {
        within("reports", Some(most), millis(10)..=*DELAYS.end())?;
        within("reports", Some(least), millis(10)..=most)?;
    }
    within("bandwidth", phone.bandwidth, CALL_RATES)
}

fn check_encoder(encoder: &ModelEncoder) -> Checked {
    within("lag", encoder.lag, DELAYS)?;
    within("keyframe", encoder.keyframe, 1.0..=1000.0)?;
    within("fill", encoder.fill, 0.01..=100.0)?;
    within("fixed", encoder.fixed, Bitrate::ZERO..=*CALL_RATES.end())
}

fn check_flow(flow: &Flow) -> Checked {
    let flow = flow.values();
    check_life(flow.start, flow.stop, flow.extra_delay)?;
    within("drift_ppm", Some(flow.drift_ppm), -10_000.0..=10_000.0)?;
    at_most("pauses", flow.pauses.len(), MAX_LIST)?;
    let ordered = flow.pauses.iter().all(|[from, to]| from < to);
    require(ordered, "pauses", "must each end later than they begin")
}

fn check_tcp(tcp: &TcpFlow) -> Checked {
    let tcp = tcp.values();
    check_life(tcp.start, tcp.stop, tcp.extra_delay)?;
    within("count", Some(tcp.count), 1..=MAX_TCP)?;
    within("idle", Some(tcp.idle), millis(1)..=MAX_DURATION)?;
    require(
        tcp.fetch[0] <= tcp.fetch[1],
        "fetch",
        "must give the smaller size first",
    )
}

fn check_life(start: TimeDelta, stop: TimeDelta, extra_delay: TimeDelta) -> Checked {
    within("start", Some(start), TimeDelta::ZERO..=MAX_DURATION)?;
    require(stop > start, "stop", "must be later than `start`")?;
    within("extra_delay", Some(extra_delay), DELAYS)
}
