//! Finds the rows and the header in a text, and reads its columns.

use super::cell::Cell;
use super::number::{DecimalMark, looks_numeric};
use super::unit::{Unit, speaks_of_rate, speaks_of_time};
use crate::error::{Mistake, quoted};

/// Titles and headers may take this many lines.
pub(super) const MAX_PREAMBLE: usize = 50;
const MAX_LINE: usize = 10_000;
const MAX_COLUMNS: usize = 256;
/// The first rows, which tell what each column holds.
const SAMPLE: usize = 100;

/// The rows of numbers in a text, and the header above them.
pub(super) struct Table<'a> {
    text: &'a str,
    pub(super) first_line: usize,
    separator: char,
    pub(super) width: usize,
    pub(super) header: Vec<String>,
    /// The first cell of each column that is more than text, if it has one.
    pub(super) samples: Vec<Cell<'a>>,
}

/// A row, and the number of its line.
pub(super) type Row<'a> = (usize, &'a str);

impl<'a> Table<'a> {
    pub(super) fn find(text: &'a str) -> Result<Self, Mistake> {
        if let Some((line, _)) = lines(text).find(|(_, row)| row.len() > MAX_LINE) {
            return Err(Mistake::at(
                line,
                format!("longer than the limit of {MAX_LINE} bytes"),
            ));
        }
        let top: Vec<_> = lines(text).take(MAX_PREAMBLE).collect();
        if let Some((line, _)) = top.iter().find(|(_, row)| leaves_quote_open(row)) {
            return Err(Mistake::at(
                *line,
                "a cell in quotes goes on in the next line; a row must be one line",
            ));
        }
        let first = first_data(&top).ok_or_else(|| {
            Mistake::new("no rows of numbers; a trace is Mahimahi, a table of rates, iperf's output, or the JSON of OpenNetLab or Sabre")
        })?;
        let (first_line, row) = top[first];
        let separator = separator(row);
        let mut table = Self {
            text,
            first_line,
            separator,
            width: width(row, separator),
            header: Vec::new(),
            samples: Vec::new(),
        };
        // The first row's last cells may be empty.
        let room = cells(row, separator).count();
        if room > table.width {
            let widths = table.rows().map(|(_, row)| width(row, separator));
            table.width = widths.fold(0, usize::max).min(room);
        }
        if table.width > MAX_COLUMNS {
            return Err(Mistake::at(
                first_line,
                format!("more than the limit of {MAX_COLUMNS} columns"),
            ));
        }
        table.samples = vec![Cell::Text; table.width];
        for (_, row) in table.rows().take(SAMPLE) {
            for (sample, cell) in table
                .samples
                .iter_mut()
                .zip(cells(row, separator).map(Cell::of))
            {
                if *sample == Cell::Text && cell != Cell::Missing {
                    *sample = cell;
                }
            }
        }
        table.read_header(&top[..first], room);
        Ok(table)
    }

    /// Joins the rows just above the data that are as wide as it, such as names and then units.
    fn read_header(&mut self, above: &[Row<'_>], room: usize) {
        // A column of units needs no name.
        let least = self.width - usize::from(matches!(self.samples[..], [_, .., Cell::Unit(_)]));
        for (line, written) in above.iter().rev() {
            let row = written.trim_start_matches(['#', '%', ' ']);
            let (alike, own) = (names(row, self.separator), names(row, separator(row)));
            let names = match () {
                // One that was typed in may have another separator. Above a lone column, it shows
                // that the other has gone missing.
                () if self.header.is_empty()
                    && is_plainly_header(&own)
                    && (own.len() == self.width || self.width == 1) =>
                {
                    own
                }
                () if (least..=room).contains(&alike.len()) => alike,
                () => break,
            };
            let has_unit = matches!(&names[..], [first, second]
                if least < self.width && !speaks_of_rate(first) && Unit::of_cell(second).is_some());
            if !is_comment(written)
                && self.header.is_empty()
                && (has_unit || names.iter().any(|it| looks_numeric(it)))
            {
                // Data with a bad first cell. Reading it will say so.
                self.first_line = *line;
                continue;
            }
            self.header
                .resize(self.header.len().max(names.len()), String::new());
            for (name, part) in self.header.iter_mut().zip(names) {
                name.extend([&part, " "]);
            }
        }
    }

    pub(super) fn name(&self, column: usize) -> &str {
        self.header.get(column).map_or("", |name| name.trim())
    }

    /// Whether the rows are split into cells, be they empty.
    pub(super) fn has_separators(&self) -> bool {
        self.separator != ' '
    }

    pub(super) fn rows(&self) -> impl Iterator<Item = Row<'a>> + use<'a> {
        let first = self.first_line;
        lines(self.text).filter(move |(line, row)| *line >= first && !is_comment(row))
    }

    pub(super) fn cell(&self, row: &'a str, column: usize) -> Option<&'a str> {
        cells(row, self.separator).nth(column)
    }

    /// The unit that the first cells of `column` have with them.
    pub(super) fn unit_in_cells(&self, column: usize) -> Option<Unit> {
        match self.samples.get(column..)? {
            [Cell::Number(_, Some(unit)), ..] | [Cell::Number(..), Cell::Unit(unit), ..] => {
                Some(*unit)
            }
            _ => None,
        }
    }

    pub(super) fn column(&self, index: usize) -> Column<'_, 'a> {
        let marked = || self.rows().filter(|(_, row)| row.contains(['.', ',']));
        let shown = |cell| match Cell::of(cell) {
            Cell::Number(number, _) => DecimalMark::shown_by(number),
            _ => None,
        };
        let mark = (marked().find_map(|(_, row)| shown(self.cell(row, index)?))).or_else(|| {
            marked()
                .flat_map(|(_, row)| cells(row, self.separator))
                .find_map(shown)
        });
        let is_bare = |cell: &str| cell.len() == 3 && cell.bytes().all(|it| it.is_ascii_digit());
        let has_hundreds = || {
            self.rows()
                .any(|(_, row)| self.cell(row, index).is_some_and(is_bare))
        };
        // `1.237` alone is a decimal, but beside `565` it may be over a thousand.
        let doubtful = match mark {
            Some(_) => &[][..],
            None if marked().next().is_some() && has_hundreds() => &[',', '.'],
            None => &[','],
        };
        Column {
            table: self,
            index,
            mark: mark.unwrap_or(DecimalMark::Point),
            doubtful,
        }
    }
}

/// A column of numbers.
pub(super) struct Column<'t, 'a> {
    table: &'t Table<'a>,
    index: usize,
    mark: DecimalMark,
    /// Marks that could mean either of two things.
    doubtful: &'static [char],
}

impl<'a> Column<'_, 'a> {
    pub(super) fn text(&self, (line, row): Row<'a>) -> Result<&'a str, Mistake> {
        let (table, width) = (self.table, width(row, self.table.separator));
        let cause = match table.cell(row, self.index) {
            _ if width > table.width => {
                format!("{} has {width} columns, not {}", quoted(row), table.width)
            }
            Some(cell) => return Ok(cell),
            // Between spaces an empty cell leaves no mark, and only the last can be told.
            None if table.separator == ' ' && self.index == width => return Ok(""),
            None => format!("{} has nothing in column {}", quoted(row), self.index + 1),
        };
        Err(Mistake::at(line, cause))
    }

    /// The number in `row`, with the unit in its cell or the next.
    pub(super) fn number(&self, row: Row<'a>) -> Result<(f64, Option<Unit>), Mistake> {
        let cell = self.text(row)?;
        let bad = |cell, what| Mistake::at(row.0, format!("{} is not {what}", quoted(cell)));
        let not_a_number = || bad(cell, "a number of zero or more");
        let Cell::Number(number, mut unit) = Cell::of(cell) else {
            return Err(not_a_number());
        };
        if let Some(mark) = number.chars().find(|it| self.doubtful.contains(it)) {
            let (name, fix) = match mark {
                ',' => ("comma", "with a point or without"),
                _ => ("point", "with a fourth decimal or without the point"),
            };
            let cause = format!(
                "the {name} in {} may mark decimals or thousands; write it {fix}",
                quoted(cell)
            );
            return Err(Mistake::at(row.0, cause));
        }
        if let Some(Cell::Unit(_)) = self.table.samples.get(self.index + 1)
            && let Some(next) = self
                .table
                .cell(row.1, self.index + 1)
                .filter(|it| !it.is_empty())
        {
            unit = Some(Unit::of_cell(next).ok_or_else(|| bad(next, "a unit"))?);
        }
        let value = self.mark.read(number);
        Ok((value.ok_or_else(not_a_number)?, unit))
    }
}

/// Where the data starts. A title may hold a date or a rate too, but the next row is not like it.
fn first_data(top: &[Row<'_>]) -> Option<usize> {
    let kinds = |row| {
        cells(row, separator(row))
            .filter(|it| !it.is_empty())
            .map(Cell::of)
    };
    let starts = |test: &dyn Fn(&str) -> bool, index: usize| {
        let is_like = |(_, next): &Row<'_>| {
            let count = |row| cells(row, separator(row)).count();
            test(next) && count(next) == count(top[index].1)
        };
        test(top[index].1) && top.get(index + 1).is_none_or(is_like)
    };
    let leads = |row: &str| {
        let first = cells(row, separator(row)).find(|it| !it.is_empty());
        first.is_some_and(|it| Cell::of(it).is_value())
    };
    let holds_two = |row: &str| {
        let values = cells(row, separator(row)).filter(|it| Cell::of(it).is_value());
        values.count() >= 2
    };
    let rows = || (0..top.len()).filter(|index| !is_comment(top[*index].1));
    let is_plain = |index: usize| matches!(kinds(top[index].1).next(), Some(Cell::Number(_, None)));
    (rows().find(|index| is_plain(*index) || starts(&leads, *index)))
        .or_else(|| rows().find(|index| starts(&holds_two, *index)))
}

fn leaves_quote_open(row: &str) -> bool {
    let opens_cell = [",\"", ";\"", "\t\""].iter().any(|it| row.contains(it));
    opens_cell && row.matches('"').count() % 2 == 1 && !is_comment(row)
}

/// Whether one name speaks of time and another of a rate, which a title hardly does.
fn is_plainly_header(names: &[String]) -> bool {
    let is_rate =
        |name: &String| speaks_of_rate(name) || Unit::in_name(name).is_some_and(|it| !it.is_time());
    names.len() == 2
        && [[0, 1], [1, 0]]
            .iter()
            .any(|[time, rate]| speaks_of_time(&names[*time]) && is_rate(&names[*rate]))
}

/// A header's cells up to the last that is filled. A space does not part a name from its `(unit)`.
fn names(row: &str, separator: char) -> Vec<String> {
    let mut names = Vec::<String>::new();
    for cell in cells(row, separator).take(width(row, separator)) {
        match names.last_mut() {
            Some(name) if separator == ' ' && cell.starts_with(['(', '[']) => name.push_str(cell),
            _ => names.push(cell.into()),
        }
    }
    names
}

/// The lines that hold more than separators, with their numbers.
fn lines(text: &str) -> impl Iterator<Item = Row<'_>> {
    let blank = |letter: char| letter.is_whitespace() || ",;|\"\u{feff}".contains(letter);
    let rows = text.lines().map(|row| row.trim_matches(' '));
    (1..)
        .zip(rows)
        .filter(move |(_, row)| !row.chars().all(blank))
}

/// A spreadsheet's errors begin with `#` too, and a row must not vanish for holding one.
fn is_comment(row: &str) -> bool {
    let errors = [
        "#N/A", "#DIV/0!", "#VALUE!", "#REF!", "#NUM!", "#NAME?", "#NULL!",
    ];
    row.starts_with('#') && !errors.iter().any(|error| row.starts_with(error))
}

fn separator(row: &str) -> char {
    let splits = |separator: &char| cells(row, *separator).count() > 1;
    [';', '\t', '|', ',']
        .into_iter()
        .find(splits)
        .unwrap_or(' ')
}

/// Splits at each separator outside quotes. Spaces in a row count as one.
fn cells(row: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut in_quotes = false;
    let cells = row.split(move |letter| {
        in_quotes ^= letter == '"';
        letter == separator && !in_quotes
    });
    let cells = cells.filter(move |cell| separator != ' ' || !cell.is_empty());
    cells.map(|cell| {
        cell.trim_matches(|letter: char| {
            letter.is_whitespace() || "\"\u{feff}\u{200b}".contains(letter)
        })
    })
}

/// The number of columns up to the last that is filled.
fn width(row: &str, separator: char) -> usize {
    let filled = (1..)
        .zip(cells(row, separator))
        .filter(|(_, cell)| !cell.is_empty());
    filled.last().map_or(0, |(count, _)| count)
}
