//! Recorded links: Mahimahi, tables of rates, iperf's output and JSON.

mod cell;
mod deliveries;
mod iperf;
mod json;
mod layout;
mod number;
mod rates;
mod table;
#[cfg(test)]
mod tests;
mod timing;
mod unit;

use std::path::Path;
use std::sync::Arc;

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, kbps, mbps, secs};

use self::table::Table;
pub use self::unit::{TraceUnit, UnknownTraceUnit};
use crate::error::{Error, Mistake};
use crate::link::{Capacity, Conditions, FASTEST};

/// Holds over an hour of a 10 Mbit/s link in the wordiest of the formats.
const MAX_FILE: DataSize = bytes(32_000_000);
/// The most rows or different delivery times.
const MAX_SAMPLES: usize = 4_000_000;
const MAX_LENGTH: TimeDelta = secs(7 * 24 * 3600);

/// The capacity of a real link over time. It repeats if a call outlasts it.
///
/// - In Mahimahi's format, small packets share a chance to be delivered.
/// - OpenNetLab's `jitter` is not applied, and iperf's parallel connections are summed.
/// - In a table, the header picks the columns of times and rates, and an empty cell keeps the rate
///   before. Of several recordings in one file, the longest is taken.
/// - A rate above both 1 Gbit/s and 100 times the file's median is an error of measurement, and
///   counts as the median.
#[derive(Clone, Debug)]
pub struct Trace {
    pub(crate) name: String,
    pub(crate) capacity: Arc<Capacity>,
    pub(crate) length: TimeDelta,
    /// The loss and delay that the file gives, each from its time on.
    pub(crate) conditions: Arc<[(TimeDelta, Conditions)]>,
    notes: Vec<String>,
}

impl Trace {
    /// Reads a file. Its content tells its format.
    pub fn load(path: &Path) -> Result<Self, Error> {
        Self::load_in(path, TraceUnit::default())
    }

    /// Reads a file, in `unit` where it names none.
    pub fn load_in(path: &Path, unit: TraceUnit) -> Result<Self, Error> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let read = Self::read(&name, &vtrate_text::read(path, MAX_FILE)?, unit);
        read.map_err(|mistake| mistake.in_file(path.display()))
    }

    /// Reads the text of a file that is called `name`.
    pub fn parse(name: &str, text: &str) -> Result<Self, Error> {
        Self::parse_in(name, text, TraceUnit::default())
    }

    /// Reads the text of a file that is called `name`, in `unit` where it names none.
    pub fn parse_in(name: &str, text: &str, unit: TraceUnit) -> Result<Self, Error> {
        Self::read(name, text, unit).map_err(|mistake| mistake.in_file(name))
    }

    /// How long the recording lasts.
    pub fn length(&self) -> TimeDelta {
        self.length
    }

    /// The mean capacity from the start until `end`.
    pub fn mean_rate(&self, end: TimeDelta) -> Bitrate {
        self.capacity.between(Timestamp::ZERO, Timestamp::at(end)) / end
    }

    /// Whether it gives the link's delay too, in place of a scenario's.
    pub fn sets_delay(&self) -> bool {
        self.conditions.iter().any(|(_, link)| link.delay.is_some())
    }

    /// Whether it gives the link's loss too, in place of a scenario's.
    pub fn sets_loss(&self) -> bool {
        self.conditions.iter().any(|(_, link)| link.loss.is_some())
    }

    /// What had to be assumed or mended to read the file. Show these to the user.
    pub fn notes(&self) -> &[String] {
        &self.notes
    }

    fn read(name: &str, text: &str, unit: TraceUnit) -> Result<Self, Mistake> {
        let with_own_units = |mut trace: Self| {
            trace.note_unused(unit != TraceUnit::default());
            trace
        };
        let mut trace = match () {
            () if json::fits(text) => with_own_units(json::read(text)?),
            () if iperf::fits(text) => with_own_units(iperf::read(text)?),
            () => Self::from_table(&Table::find(text)?, unit)?,
        };
        trace.name = name.to_owned();
        // Over many rounds, because the chances at the very end of one count towards the next.
        match trace.mean_rate(trace.length * 1000.0) {
            mean if mean < kbps(1.0) => Err(Mistake::new(format!(
                "the mean rate is only {mean} bit/s, and a link needs 1k"
            ))),
            _ => Ok(trace),
        }
    }

    fn from_table(table: &Table<'_>, unit: TraceUnit) -> Result<Self, Mistake> {
        if table.width == 1 && table.header.len() > 1 {
            let cause = "a trace of rates needs a time and a rate in each row";
            return Err(Mistake::at(table.first_line, cause));
        }
        match deliveries::fits(table, unit) {
            true => deliveries::read(table, unit),
            false => rates::read(table, unit),
        }
    }

    fn note_unused(&mut self, is_unused: bool) {
        let note = || "the file tells its own units, so the one given does not apply".into();
        self.notes.extend(is_unused.then(note));
    }

    fn new(capacity: Capacity, length: TimeDelta) -> Result<Self, Mistake> {
        if length <= TimeDelta::ZERO {
            return Err(Mistake::new("the trace covers no time"));
        }
        if length > MAX_LENGTH {
            return Err(Mistake::new("the trace is longer than the limit of 7 days"));
        }
        Ok(Self {
            name: String::new(),
            capacity: Arc::new(capacity.repeated(length)),
            length,
            conditions: Arc::default(),
            notes: Vec::new(),
        })
    }

    /// From rates and how long each lasts.
    fn from_rates(samples: &[(TimeDelta, Bitrate)]) -> Result<Self, Mistake> {
        let mut rates: Vec<_> = samples.iter().map(|(_, rate)| *rate).collect();
        rates.sort_unstable();
        let median = rates.get(rates.len() / 2).copied().unwrap_or_default();
        // Measuring tools divide by times near zero. One such sample would outweigh all the others.
        let credible = (median * 100.0).max(mbps(1000.0));
        let (mut capacity, mut length) = (Capacity::default(), TimeDelta::ZERO);
        for &(duration, rate) in samples {
            let rate = if rate > credible { median } else { rate };
            capacity.set_rate(Timestamp::at(length), rate.min(FASTEST));
            length += duration;
        }
        let glitches = rates.iter().filter(|rate| **rate > credible).count();
        let mut trace = Self::new(capacity, length)?;
        if glitches > 0 {
            let note = "above 1 Gbit/s and 100 times the median count as the median";
            trace
                .notes
                .push(format!("rates {note} ({glitches} of {})", rates.len()));
        }
        if median > FASTEST {
            let note = format!(
                "most rates are above the limit of {FASTEST} and count as that; is their unit right?"
            );
            trace.notes.push(note);
        }
        Ok(trace)
    }
}

fn too_many(line: usize) -> Mistake {
    Mistake::at(
        line,
        format!("more than the limit of {MAX_SAMPLES} samples"),
    )
}
