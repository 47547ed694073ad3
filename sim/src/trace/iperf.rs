//! What iperf 2 and iperf 3 print, as text or with `-y C`.

use vtrate_units::{Bitrate, TimeDelta, kbps, secs_f};

use super::table::MAX_PREAMBLE;
use super::unit::Unit;
use super::{MAX_SAMPLES, Trace, too_many};
use crate::error::Mistake;

/// One connection's rate over one interval.
struct Report<'a> {
    /// Such as `[  5]`, `[SUM]` or `[  5][TX-C]`.
    connection: &'a str,
    from: TimeDelta,
    to: TimeDelta,
    rate: Bitrate,
}

impl<'a> Report<'a> {
    fn read(line: &'a str) -> Option<Self> {
        Self::of_text(line).or_else(|| Self::of_csv(line))
    }

    /// `[  5]   1.00-2.00   sec  1.25 MBytes  10.5 Mbits/sec`
    fn of_text(line: &'a str) -> Option<Self> {
        let (before, after) = line.split_once(" sec ")?;
        let (connection, interval) = before[before.find('[')?..].rsplit_once(']')?;
        let mut words = after.split_whitespace().skip(2);
        let (number, unit) = (words.next()?, words.next()?);
        let bps = match unit {
            // It counts bytes in powers of two.
            "KBytes/sec" => Unit::of_cell("KiB/s"),
            "MBytes/sec" => Unit::of_cell("MiB/s"),
            "GBytes/sec" => Unit::of_cell("GiB/s"),
            _ => Unit::of_cell(unit).filter(|unit| matches!(unit, Unit::Rate(_))),
        };
        Self::new(connection, interval, amount(number)? * bps?.factor())
    }

    /// A date, two addresses with their ports, then `3,1.0-2.0,1310720,10485760`.
    fn of_csv(line: &'a str) -> Option<Self> {
        let mut cells = line.split(',').skip(5);
        let (connection, interval) = (cells.next()?, cells.next().filter(|it| it.contains('.'))?);
        Self::new(connection, interval, amount(cells.nth(1)?)?)
    }

    fn new(connection: &'a str, interval: &str, bps: f64) -> Option<Self> {
        let (from, to) = interval.split_once('-')?;
        Some(Self {
            connection,
            from: secs_f(amount(from)?),
            to: secs_f(amount(to)?),
            rate: kbps(bps / 1e3),
        })
    }

    fn is_sum(&self) -> bool {
        self.connection.contains("SUM") || self.connection == "-1"
    }
}

fn amount(text: &str) -> Option<f64> {
    let number = text.trim().replace(',', ".").parse().ok();
    number.filter(|it: &f64| it.is_finite() && *it >= 0.0)
}

pub(super) fn fits(text: &str) -> bool {
    // Each of up to 128 parallel connections announces itself first.
    (text.lines().take(MAX_PREAMBLE + 128)).any(|line| Report::read(line).is_some())
}

pub(super) fn read(text: &str) -> Result<Trace, Mistake> {
    let reports = || {
        let is_aside = |line: &str| {
            ["sender", "receiver", "omitted"]
                .iter()
                .any(|it| line.contains(it))
        };
        let lines = (1..)
            .zip(text.lines())
            .filter(move |(_, line)| !is_aside(line));
        lines.filter_map(|(number, line)| Some((number, Report::read(line)?)))
    };
    let chosen = reports()
        .find(|(_, it)| it.is_sum())
        .or_else(|| reports().next());
    let (_, chosen) =
        chosen.ok_or_else(|| Mistake::new("it has only iperf's totals; run iperf with `-i 1`"))?;
    let (mut samples, mut end, mut others) = (Vec::new(), TimeDelta::ZERO, false);
    for (line, report) in reports() {
        if report.connection != chosen.connection {
            others |= report.is_sum() == chosen.is_sum();
            continue;
        }
        if samples.len() == MAX_SAMPLES {
            return Err(too_many(line));
        }
        // A total covers what came before it. A report that only starts earlier opens another test.
        if report.to <= report.from || (report.from < end && report.to >= end) {
            continue;
        }
        let start = if report.from > end && !samples.is_empty() {
            end
        } else {
            report.from
        };
        samples.push((report.to - start, report.rate));
        end = report.to;
    }
    let mut trace = Trace::from_rates(&samples)?;
    if others {
        trace
            .notes
            .push("of iperf's connections or directions, the first is used".into());
    }
    Ok(trace)
}
