//! The JSON result, written as the matches come.

use std::io::{self, Write};

use anyhow::Context;
use serde::Serialize;
use serde_json::json;
use vtrate_align::{Mark, Match};

use super::{Alignment, text};
use crate::output::Output;
use crate::terminal;

pub(super) struct Json<'a> {
    output: &'a Output,
    writer: Box<dyn Write + Send>,
    outcome: io::Result<()>,
}

#[derive(Serialize)]
struct Item {
    shown: u64,
    time_s: f64,
    verdict: &'static str,
    rtp_timestamp: Option<u32>,
    method: String,
    confidence: f64,
    damaged: Option<f64>,
    visibly_damaged: Option<f64>,
    delay_ms: Option<f64>,
    skipped: Option<u32>,
    freeze: Option<serde_json::Value>,
}

impl<'a> Json<'a> {
    pub(super) fn start(output: &'a Output) -> anyhow::Result<Self> {
        let mut writer = output.create()?;
        let outcome = write!(writer, "{{\n  \"version\": 1,\n  \"matches\": [");
        Ok(Self {
            output,
            writer,
            outcome,
        })
    }

    pub(super) fn add(&mut self, picture: &Match) {
        let (matched, rounded) = (picture.matched(), |share: vtrate_units::Share| {
            (share.get() * 1e4).round() / 1e4
        });
        let item = Item {
            shown: picture.shown,
            time_s: picture.at.secs(),
            verdict: text::verdict(picture),
            rtp_timestamp: matched.map(|it| it.frame.rtp_timestamp),
            method: picture.method.to_string(),
            confidence: rounded(picture.confidence),
            damaged: matched.map(|it| rounded(it.share(Mark::Reached))),
            visibly_damaged: matched.map(|it| rounded(it.share(Mark::Visible))),
            delay_ms: matched.map(|it| it.delay.millis()),
            skipped: matched.map(|it| it.skipped),
            freeze: picture.freeze.map(|it| json!({"start_s": it.start.secs(), "length_s": it.length.secs(), "cause": it.cause.to_string()})),
        };
        let mut write = || {
            write!(
                self.writer,
                "{}\n    ",
                if picture.shown > 0 { "," } else { "" }
            )?;
            Ok(serde_json::to_writer(&mut self.writer, &item)?)
        };
        if self.outcome.is_ok() {
            self.outcome = write();
        }
    }

    pub(super) fn finish(mut self, alignment: &Alignment) -> anyhow::Result<()> {
        let it = &alignment.summary;
        let summary = json!({
            "pictures": {"all": it.pictures(), "matched": it.matched, "unsure": it.unsure, "foreign": it.foreign, "visibly_damaged": it.damaged},
            "frames": {"shown": it.frames_shown, "skipped": it.frames_skipped},
            "freezes": {"count": it.freezes, "by_device": it.device_freezes, "total_s": it.frozen.secs(), "longest_s": it.longest_freeze.secs()},
            "score": it.score(),
            "visibly_damaged_area": it.visible_area().get(),
            "delay_change_ms": {"min": it.least_delay.millis(), "max": it.most_delay.millis(), "last": it.final_delay.millis()},
        });
        let fields = [
            ("match", json!(it.is_match())),
            ("doubt", json!(it.doubt().map(|it| it.to_string()))),
            ("ssrc", json!(alignment.stream.ssrc.0)),
            ("method", json!(alignment.method.to_string())),
            ("offset_s", json!(alignment.offset.map(|it| it.secs()))),
            ("summary", summary),
            ("warnings", json!(alignment.warnings)),
        ];
        let fields: String = fields
            .iter()
            .map(|(name, value)| format!(",\n  \"{name}\": {value}"))
            .collect();
        let written = self
            .outcome
            .and_then(|()| writeln!(self.writer, "\n  ]{fields}\n}}"))
            .and_then(|()| self.writer.flush());
        terminal::unless_reader_left(written).with_context(|| self.output.cannot_write())
    }
}
