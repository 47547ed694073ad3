//! Reads a capture from a file or stdin, under a progress bar.

use std::cmp::Reverse;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::{Context, bail};
use vtrate_monitor::Event;
use vtrate_monitor::capture::{Analyzer, Reader, Report, Sdp, Skipped, StreamId};
use vtrate_units::bytes;

use crate::terminal;

/// Kinds of skipped packets that one message names.
const MAX_NAMED: usize = 6;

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
        let mut by_port = vec![0_u64; 1 << u16::BITS];
        loop {
            let read = reader.next_record(|datagram| {
                by_port[usize::from(datagram.destination.port())] += 1;
                analyzer.push(datagram, on_event);
            });
            match read {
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
        if let Some(kinds) = skipped(&reader, Skipped::may_hide_rtp) {
            warnings.push(format!("packets that cannot be read were skipped: {kinds}"));
        }
        let report = analyzer.finish(on_event);
        if report.overflowed {
            warnings.push(format!(
                "only the first {} streams are listed",
                Analyzer::MAX_STREAMS
            ));
        }
        if report.streams.is_empty() {
            warnings.extend(busiest(&by_port));
            let others = skipped(&reader, |kind| !kind.may_hide_rtp());
            warnings.extend(others.map(|kinds| format!("it holds {kinds}")));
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

/// The commonest of the `chosen` kinds of skipped packets, with their counts.
fn skipped(reader: &Reader<'_>, chosen: fn(Skipped) -> bool) -> Option<String> {
    let mut kinds: Vec<_> = reader.skipped().filter(|(kind, _)| chosen(*kind)).collect();
    kinds.sort_by_key(|(_, count)| Reverse(*count));
    let others: u64 = kinds.iter().skip(MAX_NAMED).map(|(_, count)| count).sum();
    let named = kinds.iter().take(MAX_NAMED);
    let mut names: Vec<_> = named
        .map(|(kind, count)| format!("{count} of {kind}"))
        .collect();
    names.extend((others > 0).then(|| format!("{others} others")));
    (!names.is_empty()).then(|| names.join(", "))
}

/// Where most datagrams went, which points at a tunnel that is not known.
fn busiest(by_port: &[u64]) -> Option<String> {
    let (port, most) = by_port
        .iter()
        .enumerate()
        .max_by_key(|(_, count)| **count)?;
    let all: u64 = by_port.iter().sum();
    (all > 0).then(|| format!("{all} datagrams are not RTP, {most} of them to port {port}"))
}
