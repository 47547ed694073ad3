//! Mahimahi's format: one column with the time of each chance to deliver a packet.

use vtrate_units::{DataSize, TimeDelta, Timestamp, bytes, millis, secs, secs_f};

use super::table::Table;
use super::unit::{TraceUnit, Unit, advice, speaks_of_rate, speaks_of_time};
use super::{MAX_SAMPLES, Trace, too_many};
use crate::error::Mistake;
use crate::link::Capacity;

/// What one line can deliver.
const CHANCE: DataSize = bytes(1500);
/// No measured rate rises for this many rows and never falls.
const MANY_ROWS: usize = 100;
/// Rows this far apart would be a link of 120 kbit/s, and are how often a logger samples.
const SAMPLING: TimeDelta = millis(100);

/// Whether `table` holds delivery times, and not rates.
pub(super) fn fits(table: &Table<'_>, given: TraceUnit) -> bool {
    let (name, unit) = (table.name(0), unit(table));
    let may_be_rates = speaks_of_rate(name)
        || unit.map_or(given.rate.is_some() && !speaks_of_time(name), |unit| {
            !unit.is_time()
        });
    let keeps_rising = || {
        let times = || {
            table
                .rows()
                .map(|(_, row)| table.cell(row, 0)?.parse::<f64>().ok())
        };
        (times().nth(MANY_ROWS).is_some() || (table.has_separators() && table.header.is_empty()))
            && times().all(|it| it.is_some())
            && times().is_sorted()
            && times().next() != times().last()
    };
    table.width == 1 && table.samples[0].is_number() && (!may_be_rates || keeps_rising())
}

fn unit(table: &Table<'_>) -> Option<Unit> {
    table.unit_in_cells(0).or(Unit::in_name(table.name(0)))
}

pub(super) fn read(table: &Table<'_>, given: TraceUnit) -> Result<Trace, Mistake> {
    let named = unit(table).filter(|unit| unit.is_time());
    let (unit, column) = (named.or(given.time), table.column(0));
    let (mut capacity, mut end) = (Capacity::default(), TimeDelta::ZERO);
    let (mut rows, mut samples, mut is_whole) = (0, 0, true);
    let (mut step, mut is_even) = (TimeDelta::ZERO, true);
    for row in table.rows() {
        let (number, own) = column.number(row)?;
        let time = secs_f(number * own.or(unit).unwrap_or(Unit::MILLISECONDS).factor());
        if time < end {
            // Rates fall within their first rows. Later, it is damage.
            return Err(Mistake::at(
                row.0,
                match rows < MANY_ROWS && !speaks_of_time(table.name(0)) {
                    true => format!(
                        "the time goes back; if the rows are rates, give their unit, as in {}",
                        advice("Mbps")
                    ),
                    false => "the time goes back".into(),
                },
            ));
        }
        samples += usize::from(time > end);
        if samples > MAX_SAMPLES {
            return Err(too_many(row.0));
        }
        is_whole &= number.fract() == 0.0;
        is_even &= rows < 2 || time - end == step;
        capacity.add_chance(Timestamp::at(time), CHANCE);
        (rows, step, end) = (rows + 1, time - end, time);
    }
    // Mahimahi's own files have whole numbers and no header.
    let is_sampled =
        end >= SAMPLING * (rows.max(2) - 1) as f64 * 0.999 || (is_even && unit.is_none());
    let was_table = speaks_of_time(table.name(0)) || named.is_some() || table.has_separators();
    let is_doubtful =
        (was_table && is_sampled) || (!is_whole && unit.is_none() && (was_table || end < secs(1)));
    if is_doubtful && given.time.is_none() {
        let example = if named == Some(Unit::SECONDS) {
            "s"
        } else {
            "ms"
        };
        return Err(Mistake::at(
            table.first_line,
            format!(
                "it has one column, and a trace of rates needs a time and a rate in each row; if each row is a chance to deliver 1,500 bytes, as in Mahimahi, say so with {}",
                advice(example)
            ),
        ));
    }
    let mut trace = Trace::new(capacity, end)?;
    trace.note_unused(given.rate.is_some());
    Ok(trace)
}
