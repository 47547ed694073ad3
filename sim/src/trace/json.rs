//! The JSON of OpenNetLab's gym, of Sabre and of `iperf3 -J`.

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use vtrate_units::{Share, TimeDelta, kbps, secs_f};

use super::Trace;
use crate::error::Mistake;
use crate::link::Conditions;

/// Tells the formats apart that are objects.
#[derive(Deserialize)]
struct Outline {
    intervals: Option<IgnoredAny>,
}

#[derive(Deserialize)]
struct OpenNetLab {
    uplink: Uplink,
}

#[derive(Deserialize)]
struct Uplink {
    trace_pattern: Vec<Sample>,
}

#[derive(Deserialize)]
struct Sample {
    /// Milliseconds.
    duration: Amount,
    /// Kilobits per second.
    capacity: Amount,
    loss: Option<Share>,
    /// Milliseconds.
    rtt: Option<Amount>,
}

#[derive(Deserialize)]
struct SabrePeriod {
    duration_ms: Amount,
    bandwidth_kbps: Amount,
    /// From a request to its first byte, so a round trip.
    latency_ms: Option<Amount>,
}

#[derive(Deserialize)]
struct Iperf {
    intervals: Vec<IperfInterval>,
}

#[derive(Deserialize)]
struct IperfInterval {
    sum: IperfSum,
}

#[derive(Deserialize)]
struct IperfSum {
    seconds: Amount,
    bits_per_second: Amount,
    #[serde(default)]
    omitted: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(try_from = "f64")]
struct Amount(f64);

impl TryFrom<f64> for Amount {
    type Error = String;

    fn try_from(value: f64) -> Result<Self, String> {
        match value >= 0.0 {
            true => Ok(Self(value)),
            false => Err(format!("{value} is negative")),
        }
    }
}

impl Amount {
    fn millis(self) -> TimeDelta {
        secs_f(self.0 / 1e3)
    }
}

/// A title or a line of iperf may start with a bracket too.
pub(super) fn fits(text: &str) -> bool {
    let mut letters = text.chars().filter(|letter| !letter.is_whitespace());
    matches!(
        [letters.next(), letters.next()],
        [Some('{'), _] | [Some('['), Some('{' | '[' | ']')]
    )
}

pub(super) fn read(text: &str) -> Result<Trace, Mistake> {
    if text.trim_start().starts_with('[') {
        let periods: Vec<SabrePeriod> = parse(text, "a Sabre trace")?;
        return from_samples(
            periods
                .into_iter()
                .map(|it| Sample {
                    duration: it.duration_ms,
                    capacity: it.bandwidth_kbps,
                    loss: None,
                    rtt: it.latency_ms,
                })
                .collect(),
        );
    }
    let what = "an OpenNetLab trace";
    if parse::<Outline>(text, what)?.intervals.is_none() {
        return from_samples(parse::<OpenNetLab>(text, what)?.uplink.trace_pattern);
    }
    let sums = parse::<Iperf>(text, "iperf's JSON")?
        .intervals
        .into_iter()
        .map(|it| it.sum);
    let rates = sums
        .filter(|it| !it.omitted)
        .map(|it| (secs_f(it.seconds.0), kbps(it.bits_per_second.0 / 1e3)));
    Trace::from_rates(&rates.collect::<Vec<_>>())
}

fn parse<T: DeserializeOwned>(text: &str, what: &str) -> Result<T, Mistake> {
    serde_json::from_str(text).map_err(|error| {
        let message = error.to_string();
        let cause = message.split(" at line ").next().unwrap_or_default();
        Mistake::at(error.line(), format!("not {what}: {cause}"))
    })
}

fn from_samples(samples: Vec<Sample>) -> Result<Trace, Mistake> {
    let rates = samples
        .iter()
        .map(|s| (s.duration.millis(), kbps(s.capacity.0)));
    let trace = Trace::from_rates(&rates.collect::<Vec<_>>())?;
    let (mut conditions, mut start, mut last) = (Vec::new(), TimeDelta::ZERO, (None, None));
    for Sample {
        duration,
        loss,
        rtt,
        ..
    } in samples
    {
        if (loss, rtt) != last {
            let delay = rtt.map(|rtt| rtt.millis() / 2.0);
            conditions.push((
                start,
                Conditions {
                    loss,
                    delay,
                    ..Conditions::new()
                },
            ));
        }
        last = (loss, rtt);
        start += duration.millis();
    }
    Ok(Trace {
        conditions: conditions.into(),
        ..trace
    })
}
