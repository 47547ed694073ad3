//! Tables with a rate in each row.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use vtrate_units::{Bitrate, TimeDelta, kbps, secs};

use super::cell::Cell;
use super::layout::{Layout, Timing};
use super::table::{Row, Table};
use super::unit::{TraceUnit, Unit, advice};
use super::{MAX_SAMPLES, Trace, timing, too_many};
use crate::error::{Mistake, quoted};

/// Rates without a unit count as bytes per second only if their mean then reaches this: one
/// telephone channel. Numbers below it are far more often kbit/s or Mbit/s.
const CREDIBLE: Bitrate = kbps(64.0);

pub(super) fn read(table: &Table<'_>, given: TraceUnit) -> Result<Trace, Mistake> {
    if let Some((line, _)) = table.rows().nth(MAX_SAMPLES) {
        return Err(too_many(line));
    }
    let mut layout = Layout::of(table)?;
    let mut notes = Vec::from_iter(layout.note.take());
    let mut rows: Vec<_> = table.rows().collect();
    if let Some(column) = layout.recording {
        keep_longest_recording(table, column, &mut rows, &mut notes);
    }
    let gaps = drop_blank_rows(table, &layout, &mut rows)?;
    if gaps > 0 {
        notes.push(format!(
            "in rows with an empty cell the rate before holds on ({gaps})"
        ));
    }
    let durations = timing::durations(table, &layout, &rows, given, &mut notes)?;
    // A bare `bytes` above times may be either, so the flag decides.
    let is_open = |unit: &Unit| {
        matches!(
            (unit, layout.timing),
            (Unit::Amount(_), Timing::From(_) | Timing::Clock(_))
        )
    };
    let named = layout
        .rate_unit
        .filter(|unit| !is_open(unit) || given.rate.is_none());
    let in_cells = table.unit_in_cells(layout.rate);
    let unit = named
        .or(given.rate)
        .or(in_cells.is_none().then_some(Unit::BYTES_PER_SECOND));
    let samples = samples(table, layout.rate, unit, &rows, &durations)?;
    if named.is_some_and(|unit| is_open(&unit)) && durations.iter().any(|it| *it != secs(1)) {
        notes.push(format!(
            "each row's bytes count as carried until the next row; if they are rates, give their unit, as in {}",
            advice("B/s")
        ));
    }
    let stated = in_cells.or(named);
    let mut trace = Trace::from_rates(&samples)?;
    let mean = trace.mean_rate(trace.length);
    if stated.or(given.rate).is_none() {
        notes.push(assumption(mean, table)?);
    } else if mean < CREDIBLE {
        notes.push(format!(
            "the mean rate is only {:.1} kbit/s; is the unit right?",
            mean.kbps()
        ));
    }
    trace.note_unused(
        stated
            .zip(given.rate)
            .is_some_and(|(own, given)| own != given),
    );
    trace.notes.extend(notes);
    Ok(trace)
}

/// What to say about rates that were taken for bytes per second.
fn assumption(mean: Bitrate, table: &Table<'_>) -> Result<String, Mistake> {
    let advice = advice("Mbps");
    let or_header = match (table.width, &table.header[..]) {
        (2, []) => ", or name its units in a header such as `time_s,Mbps`",
        _ => "",
    };
    match mean >= CREDIBLE {
        true => Ok(format!(
            "the rates have no unit, so they count as bytes per second: a mean of {:.0} kbit/s. Give another as in {advice}",
            mean.kbps()
        )),
        false => Err(Mistake::new(format!(
            "the rates have no unit, and as bytes per second their mean would be only {:.2} kbit/s; give the unit, as in {advice}{or_header}",
            mean.kbps()
        ))),
    }
}

fn keep_longest_recording<'a>(
    table: &Table<'a>,
    column: usize,
    rows: &mut Vec<Row<'a>>,
    notes: &mut Vec<String>,
) {
    let mut counts = BTreeMap::new();
    for (line, row) in rows.iter() {
        counts
            .entry(table.cell(row, column))
            .or_insert((0, Reverse(*line)))
            .0 += 1;
    }
    if let Some((longest, _)) = counts.iter().max_by_key(|(_, count)| **count)
        && counts.len() > 1
    {
        rows.retain(|(_, row)| table.cell(row, column) == *longest);
        let (name, value) = (
            quoted(table.name(column)),
            quoted(longest.unwrap_or_default()),
        );
        notes.push(format!(
            "of {} recordings the one with the most rows is used, whose {name} is {value}",
            counts.len()
        ));
    }
}

/// Drops the rows that have no time. Returns how many rows have an empty cell.
fn drop_blank_rows<'a>(
    table: &Table<'a>,
    layout: &Layout,
    rows: &mut Vec<Row<'a>>,
) -> Result<usize, Mistake> {
    let lacks_time = |row| match layout.timing {
        Timing::From(column) | Timing::Clock(column) | Timing::Lasting(column) => {
            table.cell(row, column) == Some("")
        }
        Timing::Steady => false,
    };
    let lacks_rate = |row| {
        table
            .cell(row, layout.rate)
            .is_none_or(|it| Cell::of(it) == Cell::Missing)
    };
    let gaps = rows
        .iter()
        .filter(|(_, row)| lacks_time(row) || lacks_rate(row))
        .count();
    rows.retain(|(_, row)| !lacks_time(row));
    if rows.iter().all(|(_, row)| lacks_rate(row)) {
        return Err(Mistake::at(
            table.first_line,
            "no row has both a time and a rate",
        ));
    }
    Ok(gaps)
}

/// Each row's duration and rate. `unit` is for cells that have none of their own.
fn samples<'a>(
    table: &Table<'a>,
    column: usize,
    unit: Option<Unit>,
    rows: &[Row<'a>],
    durations: &[TimeDelta],
) -> Result<Vec<(TimeDelta, Bitrate)>, Mistake> {
    let column = table.column(column);
    let (mut samples, mut bps, mut bits) = (Vec::new(), 0.0, 0.0);
    // Empty cells at the top have no rate before them, so the first rate covers them too.
    let mut blank = TimeDelta::ZERO;
    for (row, duration) in rows.iter().copied().zip(durations.iter().copied()) {
        let text = column.text(row)?;
        let is_missing = Cell::of(text) == Cell::Missing;
        if is_missing && samples.is_empty() {
            blank += duration;
            continue;
        }
        if !is_missing {
            let (number, own) = column.number(row)?;
            match own.or(unit) {
                Some(Unit::Rate(factor)) => bps = number * factor,
                // What took no time counts with the next row.
                Some(Unit::Amount(factor)) if duration.is_zero() => bits += number * factor,
                Some(Unit::Amount(factor)) => {
                    bps = (std::mem::take(&mut bits) + number * factor) / duration.secs()
                }
                None if number == 0.0 => bps = 0.0,
                _ => {
                    return Err(Mistake::at(
                        row.0,
                        format!("{} has no unit of a rate, as other rows have", quoted(text)),
                    ));
                }
            }
        }
        samples.push((duration + std::mem::take(&mut blank), kbps(bps / 1e3)));
    }
    Ok(samples)
}
