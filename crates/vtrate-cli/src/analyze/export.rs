//! The JSON and CSV results. They list every frame, so they pass through a temporary file.

use std::io::{self, Write};

use anyhow::Context;
use serde::Serialize;
use serde_json::{Value, json};
use vtrate_monitor::capture::{Report, Stream, StreamId, StreamKind};
use vtrate_monitor::{Event, Frame, Interval};

use super::Analysis;
use super::flags::intra_name;
use super::spool::Spool;
use crate::output::Output;
use crate::terminal;

const CSV_HEADER: &str =
    "stream,ssrc,time_s,rtp_timestamp,bytes,packets,lost_packets,intra,impaired,freeze_ms";
const ITEM_SEPARATOR: &[u8] = b",\n      ";

/// Streams a result into `output`.
pub(crate) fn to(
    output: &Output,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> anyhow::Result<()> {
    let mut out = output.create()?;
    let written = write(&mut out).and_then(|()| out.flush());
    terminal::unless_reader_left(written).with_context(|| output.cannot_write())
}

#[derive(Debug)]
pub(super) struct Export {
    /// Frames and intervals.
    json: Option<[Spool; 2]>,
    csv: Option<Spool>,
    outcome: io::Result<()>,
}

#[derive(Serialize)]
struct FrameItem {
    rtp_timestamp: u32,
    time_s: f64,
    bytes: usize,
    packets: u32,
    lost_packets: u32,
    intra: bool,
    impaired: bool,
    freeze_ms: f64,
}

impl From<&Frame> for FrameItem {
    fn from(frame: &Frame) -> Self {
        Self {
            rtp_timestamp: frame.rtp_timestamp,
            time_s: frame.at.secs(),
            bytes: frame.size.bytes(),
            packets: frame.packets,
            lost_packets: frame.lost_packets,
            intra: frame.intra,
            impaired: frame.impaired,
            freeze_ms: frame.freeze.unwrap_or_default().millis(),
        }
    }
}

impl Export {
    pub(super) fn new(json: bool, csv: bool) -> Self {
        Self {
            json: json.then(Default::default),
            csv: csv.then(Spool::default),
            outcome: Ok(()),
        }
    }

    pub(super) fn record(&mut self, id: StreamId, event: &Event) {
        if self.outcome.is_ok() {
            self.outcome = self.spool(id, event);
        }
    }

    /// Whether every event was kept.
    pub(super) fn check(&mut self) -> io::Result<()> {
        std::mem::replace(&mut self.outcome, Ok(()))
    }

    fn spool(&mut self, id: StreamId, event: &Event) -> io::Result<()> {
        match (event, &mut self.json) {
            (Event::Frame(frame), Some([frames, _])) => {
                frames.append(id, ITEM_SEPARATOR, |out| {
                    Ok(serde_json::to_writer(out, &FrameItem::from(frame))?)
                })?;
            }
            (Event::Interval(interval), Some([_, intervals])) => {
                intervals.append(id, ITEM_SEPARATOR, |out| {
                    write!(out, "{}", interval_item(interval))
                })?;
            }
            _ => {}
        }
        match (event, &mut self.csv) {
            (Event::Frame(frame), Some(rows)) => {
                rows.append(id, b"", |out| csv_row(&frame.into(), out))
            }
            _ => Ok(()),
        }
    }

    pub(super) fn write_json(
        &mut self,
        analysis: &Analysis,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        let (report, warnings) = (&analysis.report, json!(analysis.warnings));
        write!(
            out,
            "{{\n  \"version\": 1,\n  \"warnings\": {warnings},\n  \"streams\": ["
        )?;
        for (index, stream) in report.streams.iter().enumerate() {
            write!(out, "{}{{", if index > 0 { ", " } else { "" })?;
            for (name, value) in stream_fields(stream, report) {
                write!(out, "\n    \"{name}\": {value},")?;
            }
            let lists = [("frames", ","), ("intervals", "\n  }")];
            for ((name, end), spool) in lists.into_iter().zip(self.json.iter_mut().flatten()) {
                write!(out, "\n    \"{name}\": [\n      ")?;
                spool.copy(StreamId(index), out)?;
                write!(out, "\n    ]{end}")?;
            }
        }
        writeln!(out, "]\n}}")
    }

    pub(super) fn write_csv(&mut self, report: &Report, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "{CSV_HEADER}")?;
        for (index, stream) in report.streams.iter().enumerate() {
            let prefix = format!("{index},{},", stream.ssrc.0);
            if let Some(rows) = &mut self.csv {
                rows.copy(
                    StreamId(index),
                    &mut Prefixed {
                        out,
                        prefix,
                        in_line: false,
                    },
                )?;
            }
        }
        Ok(())
    }
}

/// Starts each line with `prefix`.
struct Prefixed<'a> {
    out: &'a mut dyn Write,
    prefix: String,
    in_line: bool,
}

impl Write for Prefixed<'_> {
    fn write(&mut self, text: &[u8]) -> io::Result<usize> {
        for part in text.split_inclusive(|byte| *byte == b'\n') {
            if !std::mem::replace(&mut self.in_line, !part.ends_with(b"\n")) {
                self.out.write_all(self.prefix.as_bytes())?;
            }
            self.out.write_all(part)?;
        }
        Ok(text.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}

fn csv_row(item: &FrameItem, out: &mut Vec<u8>) -> io::Result<()> {
    let FrameItem {
        rtp_timestamp,
        time_s,
        bytes,
        packets,
        lost_packets,
        freeze_ms,
        ..
    } = item;
    let [intra, impaired] = [item.intra, item.impaired].map(u8::from);
    writeln!(
        out,
        "{time_s},{rtp_timestamp},{bytes},{packets},{lost_packets},{intra},{impaired},{freeze_ms}"
    )
}

fn interval_item(interval: &Interval) -> Value {
    json!({
        "start_s": interval.start.secs(),
        "duration_s": interval.duration.secs(),
        "frames": interval.frames,
        "packets": interval.packets,
        "lost": interval.lost,
        "bit_rate_kbps": interval.bit_rate.kbps(),
        "impaired": interval.impaired.get(),
        "loss_distance": interval.loss_distance,
        "weighted_loss_distance": interval.weighted_loss_distance,
    })
}

fn stream_fields(stream: &Stream, report: &Report) -> impl Iterator<Item = (&'static str, Value)> {
    let (summary, feedback) = (&stream.summary, &stream.feedback);
    let common = [
        ("ssrc", json!(stream.ssrc.0)),
        ("kind", json!(stream.kind.to_string())),
        ("source", json!(stream.source)),
        ("destination", json!(stream.destination)),
        ("payload_type", json!(stream.payload_type.get())),
        (
            "format",
            json!(stream.format.map(|format| format.to_string())),
        ),
        (
            "repairs_ssrc",
            json!(stream.repairs.map(|id| report.streams[id.0].ssrc.0)),
        ),
        ("clock_rate", json!(stream.config.clock_rate.hertz())),
        ("headers_only", json!(stream.truncated)),
        ("start_s", json!((stream.start - report.start).secs())),
        ("duration_s", json!(summary.duration.secs())),
        ("packets", json!(summary.packets)),
        ("lost", json!(summary.lost)),
        ("repaired", json!(summary.repaired)),
        ("repairs_estimated", json!(stream.repairs_estimated)),
        ("duplicates", json!(summary.duplicates)),
        ("reordered", json!(summary.reordered)),
        ("late", json!(summary.late)),
        ("restarts", json!(summary.restarts)),
        ("bit_rate_kbps", json!(summary.bit_rate.kbps())),
        ("jitter_ms", json!(summary.jitter.millis())),
        (
            "feedback",
            json!({"tmmbr": feedback.tmmbr, "nack": feedback.nack, "pli": feedback.pli, "fir": feedback.fir}),
        ),
    ];
    let video = [
        ("intra_method", json!(intra_name(stream.config.intra))),
        ("frame_rate", json!(summary.frame_rate)),
        ("intra_frames", json!(summary.intra_frames)),
        ("frames_hit", json!(summary.frames_hit)),
        ("impaired", json!(summary.impaired.get())),
        (
            "freezes",
            json!({"count": summary.freezes, "total_s": summary.frozen.secs(), "longest_s": summary.longest_freeze.secs()}),
        ),
        ("loss_distance", json!(summary.loss_distance)),
        (
            "weighted_loss_distance",
            json!(summary.weighted_loss_distance),
        ),
        ("quality_score", json!(super::text::score(stream))),
    ];
    let is_video = stream.kind == StreamKind::Video;
    let video = video.map(|(name, value)| (name, if is_video { value } else { Value::Null }));
    common.into_iter().chain(video)
}
