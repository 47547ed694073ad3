//! The tables that the terminal and the HTML report share.

use std::fmt::Write;

use vtrate_monitor::Weights;
use vtrate_monitor::capture::{Stream, StreamKind};
use vtrate_units::{Share, TimeDelta};

use super::Analysis;
use super::flags::intra_name;
use super::timeline::Hit;
use crate::live::describe_quality;

pub(super) const STREAM_HEADER: [&str; 10] = [
    "SSRC", "Kind", "PT", "From", "To", "Length", "Packets", "Lost", "Bit rate", "Jitter",
];
pub(super) const HIT_HEADER: [&str; 6] = [
    "Impaired from",
    "RTP timestamp",
    "For",
    "Frames",
    "Frames hit",
    "Packets lost",
];
/// Hits listed on the terminal for each stream.
const SHOWN_HITS: usize = 5;

pub(super) fn summary(analysis: &Analysis) -> String {
    let streams = &analysis.report.streams;
    let mut text = columns("", STREAM_HEADER, streams.iter().map(stream_row));
    for (id, timeline) in &analysis.timelines {
        let stream = &streams[id.0];
        let _ = writeln!(text, "\n{}", title(stream));
        text += &labelled(video_facts(stream));
        let hits = timeline.longest_hits(SHOWN_HITS + 1);
        if hits.len() > SHOWN_HITS {
            let _ = writeln!(text, "  The {SHOWN_HITS} longest hits:");
        }
        if !hits.is_empty() {
            text += &columns(
                "  ",
                HIT_HEADER,
                timeline.longest_hits(SHOWN_HITS).iter().map(hit_row),
            );
        }
    }
    text
}

/// Indented lines of a label and a fact.
pub(crate) fn labelled(facts: impl IntoIterator<Item = [String; 2]>) -> String {
    facts
        .into_iter()
        .map(|[label, fact]| format!("  {label:15}{fact}\n"))
        .collect()
}

pub(crate) fn freezes(count: u64, total: TimeDelta, longest: TimeDelta) -> String {
    match count {
        0 => "none".into(),
        _ => format!(
            "{count}, {:.2}s in all, the longest {:.2}s",
            total.secs(),
            longest.secs()
        ),
    }
}

pub(crate) fn title(stream: &Stream) -> String {
    format!(
        "Video {} from {} to {}",
        stream.ssrc, stream.source, stream.destination
    )
}

pub(super) fn stream_row(stream: &Stream) -> [String; 10] {
    let summary = &stream.summary;
    let sent = (summary.packets - summary.duplicates) + summary.lost;
    let timed = matches!(stream.kind, StreamKind::Video | StreamKind::Audio);
    let if_timed = |text: String| if timed { text } else { "-".into() };
    [
        stream.ssrc.to_string(),
        stream.kind.to_string(),
        stream.payload_type.to_string(),
        stream.source.to_string(),
        stream.destination.to_string(),
        if_timed(format!("{:.1}s", summary.duration.secs())),
        summary.packets.to_string(),
        format!("{} ({:.1})", summary.lost, Share::of(summary.lost, sent)),
        if_timed(format!("{:.0}k", summary.bit_rate.kbps())),
        if_timed(format!("{:.1}ms", summary.jitter.millis())),
    ]
}

/// The weighted loss distance on its scale from 100 to 0, which holds for the default weights only.
pub(super) fn score(stream: &Stream) -> Option<f64> {
    let has_scale = stream.config.weights == Weights::default();
    stream.summary.score().filter(|_| has_scale)
}

pub(super) fn video_facts(stream: &Stream) -> impl Iterator<Item = [String; 2]> {
    let (it, asked) = (&stream.summary, &stream.feedback);
    let payload = match stream.format {
        Some(format) => format!("clear {format}"),
        None => "encrypted, not captured or of an unknown format".into(),
    };
    let repaired = match stream.repairs_estimated {
        true => "repaired (an estimate: the parity cannot be read)",
        false => "repaired",
    };
    let oddities = [
        (it.repaired, repaired),
        (it.reordered, "out of order"),
        (it.late, "too late"),
        (it.duplicates, "duplicated"),
        (it.restarts, "jumps in the numbering"),
    ];
    let oddities = oddities.iter().filter(|(count, _)| *count > 0);
    let oddities: String = oddities
        .map(|(count, what)| format!(", {count} {what}"))
        .collect();
    let facts = [
        ("Payload", payload),
        (
            "Packets",
            format!("{} received, {} lost{oddities}", it.packets, it.lost),
        ),
        (
            "Frames",
            format!(
                "{} at {:.1} a second, {} hit by loss",
                it.frames, it.frame_rate, it.frames_hit
            ),
        ),
        (
            "Intra frames",
            format!(
                "{}, by the {} rule",
                it.intra_frames,
                intra_name(stream.config.intra)
            ),
        ),
        ("Impaired", format!("{:.1} of the time", it.impaired)),
        ("Freezes", freezes(it.freezes, it.frozen, it.longest_freeze)),
        (
            "Loss distance",
            format!(
                "{}, weighted {:.1} (0 is perfect)",
                it.loss_distance, it.weighted_loss_distance
            ),
        ),
        (
            "Quality",
            score(stream).map_or("no score with these weights".into(), describe_quality),
        ),
        (
            "Feedback",
            format!(
                "{} TMMBR, {} NACK, {} PLI, {} FIR",
                asked.tmmbr, asked.nack, asked.pli, asked.fir
            ),
        ),
    ];
    facts.into_iter().map(|(label, fact)| [label.into(), fact])
}

pub(super) fn hit_row(hit: &Hit) -> [String; 6] {
    [
        format!("{:.2}s", hit.start.secs()),
        hit.rtp_timestamp.to_string(),
        format!("{:.2}s", hit.length.secs()),
        hit.frames.to_string(),
        hit.frames_hit.to_string(),
        hit.lost_packets.to_string(),
    ]
}

/// Lines up cells: the first column on the left, the others on the right.
fn columns<const N: usize>(
    indent: &str,
    header: [&str; N],
    rows: impl Iterator<Item = [String; N]>,
) -> String {
    let rows: Vec<_> = std::iter::once(header.map(String::from))
        .chain(rows)
        .collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| row[column].len()).max().unwrap_or(0));
    let mut text = String::new();
    for row in &rows {
        let _ = write!(text, "{indent}{:1$}", row[0], widths[0]);
        for (cell, width) in row.iter().zip(widths).skip(1) {
            let _ = write!(text, "  {cell:>width$}");
        }
        text.push('\n');
    }
    text
}
