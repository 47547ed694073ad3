//! How long each row of a table lasts.

use vtrate_units::{TimeDelta, secs, secs_f};

use super::cell::Cell;
use super::layout::{Layout, Timing};
use super::table::{Row, Table};
use super::unit::{TraceUnit, Unit, advice};
use crate::error::{Mistake, quoted};

/// Times without a unit count as seconds. If they mostly step by this much, that gets a note.
const LONG_STEP: TimeDelta = secs(10);
/// So many rows so far apart are neither typed by hand nor logged: the times are no seconds.
const INCREDIBLE: (usize, TimeDelta) = (10, secs(100));
const DAY: f64 = 86_400.0;

pub(super) fn durations<'a>(
    table: &Table<'a>,
    layout: &Layout,
    rows: &[Row<'a>],
    given: TraceUnit,
    notes: &mut Vec<String>,
) -> Result<Vec<TimeDelta>, Mistake> {
    let index = match layout.timing {
        Timing::From(index) | Timing::Lasting(index) => index,
        Timing::Clock(index) => return by_clock(table, index, rows),
        Timing::Steady => {
            notes.push("the rows have no times, so each counts as one second".into());
            return Ok(vec![secs(1); rows.len()]);
        }
    };
    let (column, mut times) = (table.column(index), Vec::new());
    let mut unit = (layout.time_unit.or(table.unit_in_cells(index))).or(given.time);
    if let (None, Some(first), Some(last)) = (unit, rows.first(), rows.last()) {
        unit = of_dates(column.number(*first)?.0, column.number(*last)?.0);
    }
    for row in rows {
        let (number, own) = column.number(*row)?;
        match own.or(unit).unwrap_or(Unit::SECONDS) {
            Unit::Time(seconds) => times.push(secs_f(number * seconds)),
            _ => {
                return Err(Mistake::at(
                    row.0,
                    format!("{} is not a time", quoted(column.text(*row)?)),
                ));
            }
        }
    }
    let durations = match layout.timing {
        Timing::Lasting(_) => times,
        _ => until_next(&times, rows)?,
    };
    if unit.is_none() {
        notes.extend(assumption(&durations, !table.header.is_empty())?);
    }
    Ok(durations)
}

/// The unit in which times from `first` to `last` are dates of this century: in Unix time, or in
/// a spreadsheet's days since 1900.
fn of_dates(first: f64, last: f64) -> Option<Unit> {
    let is_unix = |seconds: &f64| (1e9..4e9).contains(&(first * seconds));
    let in_days = (36_526.0..73_051.0).contains(&first) && last > first && last - first < 0.5;
    let unix = [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(is_unix);
    unix.or(in_days.then_some(DAY)).map(Unit::Time)
}

/// What to say about times that were taken for seconds.
fn assumption(durations: &[TimeDelta], has_header: bool) -> Result<Option<String>, Mistake> {
    let mut sorted = durations.to_vec();
    sorted.sort_unstable();
    let (step, advice) = (sorted[sorted.len() / 2], advice("ms,kbps"));
    if durations.len() >= INCREDIBLE.0 && step >= INCREDIBLE.1 {
        return Err(Mistake::new(format!(
            "the times have no unit, and as seconds the rows would be {step} apart; give the units, as in {advice}"
        )));
    }
    let note =
        || format!("the times have no unit, so they count as seconds. Give another as in {advice}");
    Ok((has_header || step >= LONG_STEP).then(note))
}

/// The last row lasts as long as the one before it.
fn until_next(times: &[TimeDelta], rows: &[Row<'_>]) -> Result<Vec<TimeDelta>, Mistake> {
    if let Some(index) = times.array_windows().position(|[a, b]| b < a) {
        return Err(Mistake::at(rows[index + 1].0, "the time goes back"));
    }
    let mut steps: Vec<_> = times.array_windows().map(|[a, b]| *b - *a).collect();
    steps.push(steps.last().copied().unwrap_or(secs(1)));
    Ok(steps)
}

/// A clock may tick more slowly than rows are written, so rows of one time share what follows.
fn by_clock<'a>(
    table: &Table<'a>,
    index: usize,
    rows: &[Row<'a>],
) -> Result<Vec<TimeDelta>, Mistake> {
    let column = table.column(index);
    let (mut times, mut firsts, mut counts) = (Vec::new(), Vec::new(), Vec::<u32>::new());
    let (mut previous, mut midnight) = (None, 0.0);
    for row in rows {
        let text = column.text(*row)?;
        let Cell::Clock(clock) = Cell::of(text) else {
            return Err(Mistake::at(
                row.0,
                format!("{} is not a time of day", quoted(text)),
            ));
        };
        match (previous.replace(clock), counts.last_mut()) {
            (Some(before), Some(count)) if before == clock => {
                *count += 1;
                continue;
            }
            (Some(before), _) => {
                let wraps = clock.seconds < before.seconds - DAY / 2.0;
                if before.date != clock.date && !wraps {
                    return Err(Mistake::at(
                        row.0,
                        "the date changes, but not at midnight; a trace is one recording",
                    ));
                }
                if wraps && (before.date != clock.date || clock.date.is_empty()) {
                    midnight += DAY;
                }
            }
            (None, _) => {}
        }
        times.push(secs_f(midnight + clock.seconds));
        firsts.push(*row);
        counts.push(1);
    }
    let shares = until_next(&times, &firsts)?
        .into_iter()
        .zip(counts)
        .flat_map(|(span, count)| {
            let until = move |row: u32| span * (f64::from(row) / f64::from(count));
            (0..count).map(move |row| until(row + 1) - until(row))
        });
    Ok(shares.collect())
}
