//! Which columns of a table hold the times and the rates.

use super::cell::Cell;
use super::table::Table;
use super::unit::{Unit, has_word, mentions, speaks_of_rate, speaks_of_time};
use crate::error::{Mistake, quoted};

/// Logs whose header leaves the unit to their manual: a column that gives the log away, the column
/// of rates, its unit, and the words for it.
const KNOWN: [(&str, &str, Unit, &str); 4] = [
    (
        "DL_bitrate",
        "DL_bitrate",
        Unit::Rate(1e3),
        "kbit/s, as G-NetTrack writes them",
    ),
    (
        "UL_bitrate",
        "UL_bitrate",
        Unit::Rate(1e3),
        "kbit/s, as G-NetTrack writes them",
    ),
    (
        "abstractSignalStr",
        "Throughput",
        Unit::Rate(1e6),
        "Mbit/s, as in Lumos5G",
    ),
    (
        "ssim_index",
        "delivery_rate",
        Unit::BYTES_PER_SECOND,
        "bytes per second, as in Puffer",
    ),
];
/// The columns in which Lumos5G and Puffer number the recordings that share a file.
const RECORDINGS: [&str; 2] = ["run_num", "session_id"];

/// How long each row's rate holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timing {
    /// From the time in this column to the next row's.
    From(usize),
    /// The same, with times of day.
    Clock(usize),
    /// For the duration in this column.
    Lasting(usize),
    /// For a second, as measuring tools report by default.
    Steady,
}

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) timing: Timing,
    pub(super) rate: usize,
    /// The units that the header gives.
    pub(super) time_unit: Option<Unit>,
    pub(super) rate_unit: Option<Unit>,
    pub(super) recording: Option<usize>,
    pub(super) note: Option<String>,
}

impl Layout {
    pub(super) fn of(table: &Table<'_>) -> Result<Self, Mistake> {
        if let Some(layout) = Self::of_drive_log(table) {
            return Ok(layout);
        }
        let plain = |name: &str| {
            name.replace(|it: char| !it.is_alphanumeric(), "")
                .to_lowercase()
        };
        let named = |name: &str| (0..table.width).find(|it| plain(table.name(*it)) == plain(name));
        let known = (KNOWN.iter()).find_map(|(sign, rate, unit, words)| {
            Some((named(sign).and(named(rate))?, *unit, *words))
        });
        let rates = rate_columns(table);
        let likely = known.map(|(column, ..)| column).or(rates.first().copied());
        let (timing, rate) = choose(table, likely)?;
        let name = quoted(table.name(rate));
        let rate_unit = Unit::in_name(table.name(rate));
        if rate_unit
            .or(table.unit_in_cells(rate))
            .is_some_and(Unit::is_time)
        {
            return Err(Mistake::at(
                table.first_line,
                format!("column {} holds times, and none holds rates", rate + 1),
            ));
        }
        Ok(Self {
            timing,
            rate,
            time_unit: match timing {
                Timing::From(column) | Timing::Lasting(column) => {
                    Unit::in_name(table.name(column)).filter(|it| it.is_time())
                }
                Timing::Clock(_) | Timing::Steady => None,
            },
            rate_unit: known.map(|(_, unit, _)| unit).or(rate_unit),
            recording: RECORDINGS.into_iter().find_map(named),
            note: match known {
                Some((.., words)) => Some(format!("the rates are those of {name}, in {words}")),
                None => (rates.len() > 1).then(|| format!("the rates are those of {name}")),
            },
        })
    }

    /// The logs from Norway (Riiser et al., 2013) and Ghent (van der Hooft et al., 2016): Unix time,
    /// a counter, latitude, longitude, and the bytes received in so many milliseconds.
    fn of_drive_log(table: &Table<'_>) -> Option<Self> {
        let value = |cell: &Cell<'_>| match cell {
            Cell::Number(text, None) => text.parse::<f64>().ok(),
            _ => None,
        };
        let [time, _, latitude, longitude, bytes, millis] = table
            .samples
            .iter()
            .map(value)
            .collect::<Option<Vec<_>>>()?[..]
        else {
            return None;
        };
        let is_place = latitude.abs() <= 90.0 && longitude.abs() <= 180.0;
        let is_counted = bytes.fract() == 0.0 && millis.fract() == 0.0;
        (table.header.is_empty() && time > 1e9 && is_place && is_counted).then(|| Self {
            timing: Timing::Lasting(5),
            rate: 4,
            time_unit: Some(Unit::MILLISECONDS),
            rate_unit: Some(Unit::Amount(8.0)),
            recording: None,
            note: Some("columns 5 and 6 count as bytes and the milliseconds they took, as in the logs from Norway and Ghent".into()),
        })
    }
}

fn numbers(table: &Table<'_>) -> impl Iterator<Item = usize> {
    (0..table.width).filter(|column| table.samples[*column].is_number())
}

/// The columns that may hold the link's rate, the likeliest first.
fn rate_columns(table: &Table<'_>) -> Vec<usize> {
    let rank = |column| {
        let name = table.name(column);
        match Unit::in_name(name).or(table.unit_in_cells(column)) {
            Some(Unit::Rate(_)) => Some(0),
            _ if speaks_of_rate(name) => Some(1),
            Some(Unit::Amount(_)) => Some(2),
            _ => None,
        }
    };
    let mut columns: Vec<_> = numbers(table).filter(|it| rank(*it).is_some()).collect();
    columns.sort_by_key(|column| rank(*column));
    columns
}

fn choose(table: &Table<'_>, rate: Option<usize>) -> Result<(Timing, usize), Mistake> {
    let others = || numbers(table).filter(|column| Some(*column) != rate);
    let named = |test: fn(&str) -> bool| others().find(|column| test(table.name(*column)));
    let clock = (0..table.width).find(|it| matches!(table.samples[*it], Cell::Clock(_)));
    let in_cells = || {
        let is_time = |column: &usize| table.unit_in_cells(*column).is_some_and(Unit::is_time);
        others()
            .filter(|column| table.name(*column).is_empty())
            .find(is_time)
    };
    let timing = (named(|name| mentions(name, &["time"]) && speaks_of_time(name))
        .map(Timing::From))
    .or(clock.map(Timing::Clock))
    .or_else(|| named(speaks_of_time).or_else(in_cells).map(Timing::From))
    .or_else(|| named(|name| mentions(name, &["duration"])).map(Timing::Lasting));
    let taken =
        |column| matches!(timing, Some(Timing::From(it) | Timing::Lasting(it)) if it == column);
    let left: Vec<_> = others().filter(|column| !taken(*column)).collect();
    let is_counted = named(|name| has_word(name, &["seq", "index", "sample"])).is_some();
    let cause = match (timing, rate, &left[..]) {
        (Some(timing), Some(rate), _) | (Some(timing), None, &[rate]) => return Ok((timing, rate)),
        (None, Some(rate), &[time])
            if !mentions(table.name(time), &["rtt", "latency", "delay", "loss"]) =>
        {
            return Ok((Timing::From(time), rate));
        }
        (None, None, &[time, rate]) => return Ok((Timing::From(time), rate)),
        (None, Some(rate), []) => return Ok((Timing::Steady, rate)),
        (None, Some(rate), _) if is_counted => return Ok((Timing::Steady, rate)),
        (None, None, [_]) if table.width == 1 => return Ok((Timing::Steady, 0)),
        // Reading the cells will name the one that is no number.
        (None, None, [_]) if table.width == 2 => return Ok((Timing::From(0), 1)),
        (Some(_), None, []) => {
            "it has times but no rates; a trace of rates needs a time and a rate in each row".into()
        }
        _ => format!(
            "{} columns; in a header with a name for each, call the times `time_s` and the rates `kbps`, or whatever their units are",
            table.width
        ),
    };
    Err(Mistake::at(table.first_line, cause))
}
