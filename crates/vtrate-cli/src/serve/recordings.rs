//! The files of each call. No call writes over those of another.

use std::cell::Cell;
use std::fs::File;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::Context;

use super::Args;
use super::call::{Call, Kind};
use crate::output::Output;
use crate::terminal;

pub(super) struct Recordings {
    video: Option<Series>,
    audio: Option<Series>,
    pcap: Option<Series>,
}

pub(super) struct Files {
    pub(super) video: Option<Output>,
    pub(super) audio: Option<Output>,
    pub(super) pcap: Option<Output>,
}

impl Recordings {
    pub(super) fn new(args: &Args) -> Self {
        let series = |first: &Option<Output>| {
            let used = Cell::new(0);
            first.clone().map(|first| Series { first, used })
        };
        Self {
            video: series(&args.call.out),
            audio: series(&args.audio.audio_out),
            pcap: series(&args.call.pcap),
        }
    }

    /// For a call that has connected. Only a publisher's picture and sound are kept.
    pub(super) fn claim(&self, call: &Call) -> anyhow::Result<Files> {
        let next = |series: &Option<Series>, is_wanted| match series {
            Some(series) if is_wanted => series.next(call),
            _ => Ok(None),
        };
        let (publishes, terms) = (call.kind == Kind::Whip, &call.terms);
        Ok(Files {
            video: next(&self.video, publishes && terms.has_video())?,
            audio: next(&self.audio, publishes && terms.audio_codec.is_some())?,
            pcap: next(&self.pcap, true)?,
        })
    }
}

/// `seen.y4m`, then `seen-2.y4m` and so on.
struct Series {
    first: Output,
    used: Cell<u64>,
}

impl Series {
    fn next(&self, call: &Call) -> anyhow::Result<Option<Output>> {
        self.used.update(|count| count + 1);
        let output = match &self.first {
            first if self.used.get() == 1 => first.clone(),
            Output::File(path) if path.is_file() || !path.exists() => self.create_beside(path)?,
            pipe => {
                terminal::note(format_args!(
                    "{call}: not recorded, since an earlier call has had {pipe}"
                ));
                return Ok(None);
            }
        };
        terminal::note(format_args!("{call}: writing {output}"));
        Ok(Some(output))
    }

    /// The user has not named these files, so none that exists is touched.
    fn create_beside(&self, first: &Path) -> anyhow::Result<Output> {
        loop {
            let path = numbered(first, self.used.get());
            let (created, output) = (File::create_new(&path), Output::File(path));
            match created {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => {
                    self.used.update(|count| count + 1);
                }
                other => return other.with_context(|| output.cannot_write()).map(|_| output),
            }
        }
    }
}

fn numbered(path: &Path, number: u64) -> PathBuf {
    let mut name = path.file_stem().unwrap_or_default().to_owned();
    name.push(format!("-{number}"));
    (path.with_file_name(name)).with_added_extension(path.extension().unwrap_or_default())
}
