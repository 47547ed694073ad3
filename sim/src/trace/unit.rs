//! Units, as flags, cells and the names of columns spell them.

use std::str::FromStr;

use crate::error::quoted;

/// The units of a trace that names none: of its rates, of its times, or of both.
///
/// It is parsed from text such as `Mbps`, `kB/s`, `ms` or `ms,kbps`. The default gives neither.
/// A unit that the file names comes first.
#[derive(Clone, Copy, Debug, Default, PartialEq, serde::Deserialize)]
#[serde(try_from = "String")]
pub struct TraceUnit {
    pub(super) time: Option<Unit>,
    pub(super) rate: Option<Unit>,
}

/// Text that is no [`TraceUnit`].
#[derive(Debug, thiserror::Error)]
#[error("{0} is not a trace's unit, such as Mbps, kbps, bps, kB/s, B/s, ms, s or ms,kbps")]
pub struct UnknownTraceUnit(String);

impl FromStr for TraceUnit {
    type Err = UnknownTraceUnit;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut units = Self::default();
        for part in text.split(',') {
            let (slot, unit) = match Unit::of_cell(part.trim()) {
                Some(time @ Unit::Time(_)) => (&mut units.time, time),
                Some(rate) => (&mut units.rate, rate.per_second()),
                None => return Err(UnknownTraceUnit(quoted(text))),
            };
            if slot.replace(unit).is_some() {
                return Err(UnknownTraceUnit(quoted(text)));
            }
        }
        Ok(units)
    }
}

impl TryFrom<String> for TraceUnit {
    type Error = UnknownTraceUnit;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse()
    }
}

/// How to give a unit such as `example`, for the end of an error.
pub(super) fn advice(example: &str) -> String {
    format!("`--trace-unit {example}` (`trace_unit` in a scenario)")
}

/// What the number 1 stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Unit {
    /// This many seconds.
    Time(f64),
    /// This many bits per second.
    Rate(f64),
    /// This many bits.
    Amount(f64),
}

impl Unit {
    pub(super) const SECONDS: Self = Self::Time(1.0);
    pub(super) const MILLISECONDS: Self = Self::Time(1e-3);
    pub(super) const BYTES_PER_SECOND: Self = Self::Rate(8.0);

    /// The unit in a cell, alone or after a number. `800k` and `2M` are rates, as in scenarios;
    /// `5G` is a network.
    pub(super) fn of_cell(text: &str) -> Option<Self> {
        match text {
            "k" | "K" => Some(Self::Rate(1e3)),
            "M" => Some(Self::Rate(1e6)),
            _ => Self::of_data(text).or_else(|| Self::of_time(text)),
        }
    }

    /// The unit in a column's name: `rate (Mbit/s)`, `time_ms`, `bytesPerSec`, `t/s`.
    pub(super) fn in_name(name: &str) -> Option<Self> {
        let words = words(name);
        let after_slash = |word: &String| {
            let (quantity, unit) = word.split_once('/')?;
            let is_speed = ["m", "km", "packets", "pkts", "frames"].contains(&quantity);
            (!is_speed).then(|| unit.to_owned())
        };
        let all = || {
            words
                .iter()
                .cloned()
                .chain(words.iter().filter_map(after_slash))
        };
        let time = all().find_map(|word| Self::of_time(&word));
        match all().find_map(|word| Self::of_data(&word)) {
            Some(data) if time == Some(Self::SECONDS) || speaks_of_rate(name) => {
                Some(data.per_second())
            }
            data => data.or(time),
        }
    }

    pub(super) fn is_time(self) -> bool {
        matches!(self, Self::Time(_))
    }

    pub(super) fn factor(self) -> f64 {
        let (Self::Time(factor) | Self::Rate(factor) | Self::Amount(factor)) = self;
        factor
    }

    fn per_second(self) -> Self {
        Self::Rate(self.factor())
    }

    fn of_time(word: &str) -> Option<Self> {
        Some(Self::Time(match &*word.to_lowercase() {
            "ns" | "nsec" | "nanos" | "nanoseconds" => 1e-9,
            "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => 1e-6,
            "ms" | "msec" | "msecs" | "millis" | "millisecond" | "milliseconds" => 1e-3,
            "s" | "sec" | "secs" | "second" | "seconds" => 1.0,
            "min" | "minute" | "minutes" => 60.0,
            "h" | "hour" | "hours" => 3600.0,
            _ => return None,
        }))
    }

    fn of_data(word: &str) -> Option<Self> {
        const PREFIXES: [(&str, f64); 10] = [
            ("kilo", 1e3),
            ("mega", 1e6),
            ("giga", 1e9),
            ("ki", 1024.0),
            ("mi", 1_048_576.0),
            ("gi", 1_073_741_824.0),
            ("k", 1e3),
            ("m", 1e6),
            ("g", 1e9),
            ("", 1.0),
        ];
        const PER_SECOND: [&str; 6] = ["ps", "/s", "/sec", "/second", "persec", "persecond"];
        let lower = word.to_ascii_lowercase();
        let (prefix, factor) = PREFIXES.into_iter().find(|(it, _)| lower.starts_with(it))?;
        let (written, lower) = (&word[prefix.len()..], &lower[prefix.len()..]);
        let timed = PER_SECOND.iter().find_map(|it| lower.strip_suffix(it));
        let is_bytes = match timed.unwrap_or(lower) {
            "b" if timed.is_none() && prefix.is_empty() => return None,
            // In `KBPS` the capital says nothing.
            "b" => written.starts_with('B') && written != "BPS",
            "bit" | "bits" => false,
            "byte" | "bytes" => true,
            _ => return None,
        };
        // People say "2 Mbit" for a rate, but "2 MB" for an amount.
        Some(match (is_bytes, timed) {
            (false, _) => Self::Rate(factor),
            (true, Some(_)) => Self::Rate(factor * 8.0),
            (true, None) => Self::Amount(factor * 8.0),
        })
    }
}

/// The words of a name, also where only a capital parts them. `kB` and `MegaBit` stay whole.
pub(super) fn words(name: &str) -> Vec<String> {
    let mut words = vec![String::new()];
    for letter in name.chars() {
        let word = words.last_mut().expect("there is one from the start");
        let is_prefix = || {
            ["kilo", "mega", "giga"]
                .iter()
                .any(|it| word.eq_ignore_ascii_case(it))
        };
        let ends_small = word
            .chars()
            .rev()
            .take_while(|it| it.is_lowercase())
            .nth(1)
            .is_some();
        match letter {
            _ if !letter.is_alphabetic() && letter != '/' => {
                if !is_prefix() {
                    words.push(String::new());
                }
            }
            _ if letter.is_uppercase() && ends_small && !is_prefix() => words.push(letter.into()),
            _ => word.push(letter),
        }
    }
    words.retain(|word| !word.is_empty());
    words
}

pub(super) fn mentions(name: &str, parts: &[&str]) -> bool {
    let name = name.to_lowercase();
    parts.iter().any(|part| name.contains(part))
}

pub(super) fn has_word(name: &str, list: &[&str]) -> bool {
    (words(name).iter()).any(|word| list.iter().any(|it| word.eq_ignore_ascii_case(it)))
}

/// Whether a column's name speaks of a link's rate, with or without a unit.
pub(super) fn speaks_of_rate(name: &str) -> bool {
    let of_link = mentions(
        name,
        &["rate", "throughput", "goodput", "bandwidth", "capacity"],
    ) || has_word(name, &["bw", "tput"]);
    of_link && !mentions(name, &["loss", "drop", "error", "frame"])
}

/// Whether a column's name speaks of when a row was taken.
pub(super) fn speaks_of_time(name: &str) -> bool {
    let of_time = mentions(name, &["time", "elapsed", "epoch"])
        || has_word(name, &["t", "date"])
        || Unit::in_name(name).is_some_and(Unit::is_time);
    let of_delay = mentions(name, &["rtt", "latency", "delay", "jitter", "duration"])
        || has_word(name, &["ping"]);
    of_time && !of_delay && !speaks_of_rate(name)
}
