//! The results as Markdown: the mean over the links, and then each link.

use crate::contender::Contender;
use crate::results::{Call, Figures, Results};

const LEGEND: &str = "Each figure is the median of the runs, with their range. \
    The mean over links is geometric for ages and rates. \
    ▼ marks one of vtrate's that is worse than the best of Chromium as it comes, \
    and ▽ one that is worse only than that of a Chromium with flags (`+`).\n";

#[derive(Clone, Copy)]
enum Better {
    Lower,
    Higher,
    Neither,
}

/// Over links. Ages and rates differ by factors, and one bad link should not decide their mean.
#[derive(Clone, Copy)]
enum Mean {
    Arithmetic,
    Geometric,
}

struct Column {
    title: &'static str,
    decimals: usize,
    better: Better,
    mean: Mean,
    of: fn(&Figures) -> Option<f64>,
}

#[rustfmt::skip]
const COLUMNS: [Column; 6] = [
    Column { title: "Picture age ms", decimals: 0, better: Better::Lower, mean: Mean::Geometric, of: |it| Some(it.mean_age_ms) },
    Column { title: "p95", decimals: 0, better: Better::Lower, mean: Mean::Geometric, of: |it| Some(it.p95_age_ms) },
    Column { title: "Frozen %", decimals: 1, better: Better::Lower, mean: Mean::Arithmetic, of: |it| Some(it.frozen_share * 100.0) },
    Column { title: "PSNR dB", decimals: 1, better: Better::Higher, mean: Mean::Arithmetic, of: |it| Some(it.psnr_all_db) },
    Column { title: "PSNR shown", decimals: 1, better: Better::Higher, mean: Mean::Arithmetic, of: |it| it.psnr_shown_db },
    Column { title: "kbit/s", decimals: 0, better: Better::Neither, mean: Mean::Geometric, of: |it| Some(it.wire_kbps) },
];

#[derive(Clone, Copy)]
struct Cell {
    middle: f64,
    range: [f64; 2],
}

struct Row<'a> {
    who: &'a Contender,
    cells: [Option<Cell>; COLUMNS.len()],
    note: String,
}

pub(crate) fn render(results: &Results, links: &[&str], contenders: &[Contender]) -> String {
    let rows_of = |link| Vec::from_iter(contenders.iter().map(|who| row(results, link, who)));
    let mut blocks = Vec::from_iter(links.iter().map(|link| (link.to_string(), rows_of(link))));
    blocks.retain(|(link, _)| results.calls.iter().any(|call| call.link == *link));
    // A link that only some have figures for would flatter or wrong the others.
    let whole = blocks.iter().map(|(_, rows)| &rows[..]);
    let whole = Vec::from_iter(whole.filter(|rows| rows.iter().all(|row| row.cells[0].is_some())));
    if whole.len() > 1 {
        let means = (0..contenders.len())
            .map(|place| mean(&whole, place))
            .collect();
        blocks.insert(0, (format!("Mean of {} links", whole.len()), means));
    }
    let titles = COLUMNS.map(|it| it.title).join(" | ");
    let rule = " --- |".repeat(COLUMNS.len() + 2);
    let mut text = format!("| Link | Call | {titles} |\n|{rule}\n");
    for (link, rows) in &blocks {
        for (place, row) in rows.iter().enumerate() {
            let link = if place == 0 { link.as_str() } else { "" };
            let cells = Vec::from_iter((0..COLUMNS.len()).map(|column| cell(row, rows, column)));
            text += &format!(
                "| {link} | {}{} | {} |\n",
                row.who,
                row.note,
                cells.join(" | ")
            );
        }
    }
    text + "\n" + LEGEND
}

fn row<'a>(results: &Results, link: &str, who: &'a Contender) -> Row<'a> {
    let calls = Vec::from_iter(results.of(link, who));
    let figures = || calls.iter().copied().filter_map(Call::figures);
    let troubles = [
        (calls.len() - figures().count(), "failed"),
        (
            figures().filter(|it| it.short_of_cpu).count(),
            "short of CPU",
        ),
    ];
    let note = |(count, trouble)| format!(" ({count} of {} {trouble})", calls.len());
    Row {
        who,
        cells: COLUMNS.map(|column| spread(figures().filter_map(column.of).collect())),
        note: troubles
            .into_iter()
            .filter(|it| it.0 > 0)
            .map(note)
            .collect(),
    }
}

fn spread(mut values: Vec<f64>) -> Option<Cell> {
    values.sort_by(f64::total_cmp);
    let range = [*values.first()?, *values.last()?];
    let middle = values[(values.len() - 1) / 2].midpoint(values[values.len() / 2]);
    Some(Cell { middle, range })
}

fn mean<'a>(links: &[&[Row<'a>]], place: usize) -> Row<'a> {
    let cell = |column: usize| {
        let medians = links
            .iter()
            .map(|rows| Some(rows[place].cells[column]?.middle));
        let (medians, count) = (medians.collect::<Option<Vec<_>>>()?, links.len() as f64);
        let middle = match COLUMNS[column].mean {
            Mean::Arithmetic => medians.iter().sum::<f64>() / count,
            Mean::Geometric => medians.iter().map(|it| it.powf(1.0 / count)).product(),
        };
        let range = [middle; 2];
        Some(Cell { middle, range })
    };
    let has_notes = links.iter().any(|rows| !rows[place].note.is_empty());
    Row {
        who: links[0][place].who,
        cells: std::array::from_fn(cell),
        note: if has_notes { " (see below)" } else { "" }.into(),
    }
}

/// Figures are compared as they are printed.
fn cell(row: &Row<'_>, rows: &[Row<'_>], column: usize) -> String {
    let Column {
        decimals, better, ..
    } = COLUMNS[column];
    let Some(Cell { middle, range }) = row.cells[column] else {
        return "-".into();
    };
    let print = |value: f64| format!("{value:.decimals$}");
    let is_beaten_by = |other: Cell| {
        print(other.middle) != print(middle)
            && match better {
                Better::Lower => other.middle < middle,
                Better::Higher => other.middle > middle,
                Better::Neither => false,
            }
    };
    let baselines = rows
        .iter()
        .filter(|it| it.who.is_baseline() && !row.who.is_baseline());
    let winners = baselines.filter(|it| it.cells[column].is_some_and(is_beaten_by));
    let mark = match winners.map(|it| it.who.tunings.len()).min() {
        None => "",
        Some(0) => " ▼",
        Some(_) => " ▽",
    };
    let mut text = print(middle);
    if let [least, most] = range.map(print)
        && least != most
    {
        text += &format!(" ({least}-{most})");
    }
    text + mark
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;
    use crate::results::Ending;

    const CALLS: [&str; 3] = ["chromium-h264", "chromium-vp8+asap", "vtrate"];

    /// Each call is its link, its place in `CALLS`, its age and its PSNR. An age of 0 is a failure.
    fn table(calls: &[(&str, usize, f64, f64)]) -> Vec<String> {
        let contenders = CALLS.map(|name| name.parse::<Contender>().unwrap());
        let call = |&(link, who, mean_age_ms, psnr_all_db): &(&str, usize, f64, f64)| Call {
            link: link.into(),
            call: contenders[who].clone(),
            seed: 1,
            ending: match mean_age_ms {
                0.0 => Ending::Error("no connection".into()),
                _ => Ending::Figures(Figures {
                    mean_age_ms,
                    psnr_all_db,
                    short_of_cpu: mean_age_ms > 900.0,
                    ..Figures::default()
                }),
            },
        };
        let settings = json!({"video": "", "size": "", "grain": 0, "warm_up": "", "max_rate": ""});
        let results = Results {
            settings: serde_json::from_value(settings).unwrap(),
            calls: calls.iter().map(call).collect(),
        };
        let text = render(&results, &["a", "b", "c"], &contenders);
        let rows = text.lines().skip(2).take_while(|line| !line.is_empty());
        let brief = |line: &str| {
            let cells = Vec::from_iter(line.split('|').map(str::trim));
            [1, 2, 3, 6].map(|index| cells[index]).join("|")
        };
        rows.map(brief).collect()
    }

    #[test]
    fn vtrate_is_marked_where_its_median_is_worse_than_that_of_any_chromium() {
        let rows = table(&[
            ("a", 0, 200.0, 35.04),
            ("a", 1, 110.0, 30.0),
            ("a", 2, 300.0, 35.0),
            ("a", 2, 100.0, 35.0),
            ("a", 2, 120.0, 35.0),
            ("b", 0, 200.0, 40.0),
            ("b", 1, 150.0, 30.0),
            ("b", 2, 70.0, 33.0),
            ("b", 2, 90.0, 33.0),
        ]);
        let expected = [
            "Mean of 2 links|chromium-h264|200|37.5",
            "|chromium-vp8+asap|128|30.0",
            "|vtrate|98|34.0 ▼",
            "a|chromium-h264|200|35.0",
            "|chromium-vp8+asap|110|30.0",
            "|vtrate|120 (100-300) ▽|35.0",
            "b|chromium-h264|200|40.0",
            "|chromium-vp8+asap|150|30.0",
            "|vtrate|80 (70-90)|33.0 ▼",
        ];
        assert_eq!(rows, expected);
    }

    #[test]
    fn failed_starved_and_missing_calls_show() {
        let rows = table(&[
            ("b", 0, 999.0, 30.0),
            ("b", 2, 0.0, 0.0),
            ("b", 2, 90.0, 31.0),
        ]);
        let expected = [
            "b|chromium-h264 (1 of 1 short of CPU)|999|30.0",
            "|chromium-vp8+asap|-|-",
            "|vtrate (1 of 2 failed)|90|31.0",
        ];
        assert_eq!(rows, expected);
    }
}
