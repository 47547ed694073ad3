//! Reads a capture from a file or stdin, under a progress bar.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, bail};
use vtrate_monitor::Event;
use vtrate_monitor::capture::{Analyzer, Reader, Report, Sdp, StreamId};
use vtrate_units::bytes;

use crate::terminal;

/// What a session description says, and its text.
pub(crate) fn read_sdp(path: &Path) -> anyhow::Result<(Sdp, String)> {
    let text = vtrate_text::read(path, bytes(1_000_000))?;
    let sdp = Sdp::parse(&text)
        .with_context(|| format!("{} describes no RTP audio or video", path.display()))?;
    Ok((sdp, text))
}

/// A capture that has not been read yet.
pub(crate) struct Capture {
    pub(crate) name: String,
    pub(crate) input: Box<dyn Read>,
    pub(crate) size: Option<u64>,
}

impl Capture {
    pub(crate) fn open(path: &Path) -> anyhow::Result<Self> {
        if path == "-" {
            return Ok(Self {
                name: "stdin".into(),
                input: Box::new(io::stdin()),
                size: None,
            });
        }
        let name = path.display().to_string();
        let file = File::open(path).with_context(|| format!("cannot read {name}"))?;
        let size = file
            .metadata()
            .ok()
            .filter(|it| it.is_file())
            .map(|it| it.len());
        Ok(Self {
            name,
            input: Box::new(file),
            size,
        })
    }

    /// Runs the whole capture through `analyzer`. Returns its streams, at least one, and warnings.
    pub(crate) fn analyze(
        self,
        mut analyzer: Analyzer,
        on_event: &mut impl FnMut(StreamId, &Event),
    ) -> anyhow::Result<(Report, Vec<String>)> {
        let Self { name, input, size } = self;
        let bar = terminal::progress("Reading", size);
        let mut reader =
            Reader::new(bar.wrap_read(input)).with_context(|| format!("cannot read {name}"))?;
        let mut warnings = Vec::new();
        loop {
            match reader.next_record(|datagram| analyzer.push(datagram, on_event)) {
                Ok(true) => {}
                Ok(false) => break,
                Err(error) => {
                    let read = reader.packets();
                    warnings.push(format!(
                        "only the first {read} packets of {name} were read: {error}"
                    ));
                    break;
                }
            }
        }
        if let Some(link) = reader.unknown_link() {
            warnings.push(format!(
                "packets of link type {link} cannot be read and were skipped"
            ));
        }
        let report = analyzer.finish(on_event);
        if report.overflowed {
            warnings.push(format!(
                "only the first {} streams are listed",
                Analyzer::MAX_STREAMS
            ));
        }
        if report.streams.is_empty() {
            let causes: String = warnings
                .iter()
                .map(|warning| format!("; {warning}"))
                .collect();
            bail!(
                "no RTP stream among the {} packets of {name}{causes}",
                reader.packets()
            );
        }
        Ok((report, warnings))
    }
}
