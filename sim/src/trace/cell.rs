//! What one cell of a table holds.

use super::number::looks_numeric;
use super::unit::Unit;

/// A cell, whose number is not read yet: that takes the column's decimal mark.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Cell<'a> {
    /// Nothing, or a sign for nothing.
    Missing,
    Number(&'a str, Option<Unit>),
    Clock(Clock<'a>),
    /// The unit of the number in the cell before.
    Unit(Unit),
    Text,
}

impl<'a> Cell<'a> {
    pub(super) fn of(text: &'a str) -> Self {
        const NOTHING: [&str; 7] = ["", "-", "na", "n/a", "#n/a", "null", "none"];
        if looks_numeric(text) {
            return Self::Number(text, None);
        }
        if NOTHING.iter().any(|it| text.eq_ignore_ascii_case(it)) {
            return Self::Missing;
        }
        let number = text.trim_end_matches(|it: char| it.is_alphabetic() || it == '/');
        match Unit::of_cell(&text[number.len()..]) {
            Some(unit) if number.is_empty() => Self::Unit(unit),
            Some(unit) if looks_numeric(number) => Self::Number(number.trim_end(), Some(unit)),
            _ => Clock::read(text).map_or(Self::Text, Self::Clock),
        }
    }

    pub(super) fn is_number(self) -> bool {
        matches!(self, Self::Number(..))
    }

    pub(super) fn is_value(self) -> bool {
        matches!(self, Self::Number(..) | Self::Clock(_))
    }
}

/// A time of day. Only the time between rows matters, so the date stays text, and whether its day
/// or its month comes first need not be guessed.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Clock<'a> {
    pub(super) date: &'a str,
    pub(super) seconds: f64,
}

impl<'a> Clock<'a> {
    /// `2019-12-16T12:27:05.5Z`, `16/12/2019 1:27 PM`, `2019.12.16_12.27.05`, `12:27:05`, `27:05`.
    fn read(text: &'a str) -> Option<Self> {
        let (start, mark) = match text.find(':') {
            Some(colon) => (
                text[..colon]
                    .trim_end_matches(|it: char| it.is_ascii_digit())
                    .len(),
                ':',
            ),
            None => (text.find('_')? + 1, '.'),
        };
        let (date, rest) = text.split_at(start);
        let end = rest.find(|it: char| !it.is_ascii_digit() && !":.,".contains(it));
        let (time, suffix) = rest.split_at(end.unwrap_or(rest.len()));
        let parts = time
            .splitn(3, mark)
            .map(|part| part.replace(',', ".").parse().ok());
        let suffix = suffix.trim().to_ascii_uppercase();
        let has_hours = !date.is_empty() || !suffix.is_empty();
        let (hours, minutes, seconds) = match parts.collect::<Option<Vec<f64>>>()?[..] {
            [hours, minutes, seconds] => (hours, minutes, seconds),
            [hours, minutes] if has_hours => (hours, minutes, 0.0),
            [minutes, seconds] => (0.0, minutes, seconds),
            _ => return None,
        };
        let hours = match suffix.get(..2) {
            Some("AM") => hours % 12.0,
            Some("PM") => hours % 12.0 + 12.0,
            _ => hours,
        };
        // Words before a time make a title, and the digits after an address's colon a port.
        let is_date = date.is_empty() || date.matches(|it: char| it.is_ascii_digit()).count() >= 4;
        let seconds = (seconds < 61.0 && hours < 1e3 && minutes < 1e5)
            .then_some((hours * 60.0 + minutes) * 60.0 + seconds)?;
        is_date.then_some(Self { date, seconds })
    }
}
