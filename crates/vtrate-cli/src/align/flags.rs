//! The flags of `vtrate align`.

use std::path::PathBuf;

use clap::ValueEnum;
use vtrate_align::{Config, Method, Region};
use vtrate_media::Video;
use vtrate_units::{FrameRate, Resolution, Ssrc, TimeDelta};

use crate::output::Output;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// What reached the device: a capture as for `vtrate analyze`. One from stdin is copied to a temporary file
    pub(super) capture: PathBuf,
    /// What it showed: a Y4M file, `-` for Y4M on stdin, or any other video file through ffmpeg
    pub(super) shown: Video,
    /// What pictures are matched by [default: pixels if the stream can be decoded, else headers]
    #[arg(long)]
    method: Option<MethodName>,
    /// How far the display delay may jump at once, from 100ms to 10s [default: 2s]
    #[arg(long, value_name = "D")]
    max_delay: Option<TimeDelta>,
    /// How far into the stream the recording may start [default: 300s]
    #[arg(long, value_name = "D")]
    max_offset: Option<TimeDelta>,
    /// Where the video is in the recording [default: all of it, less black bars unless the method is headers]
    #[arg(long, value_name = "WxH+X+Y", value_parser = region)]
    crop: Option<Region>,
    /// Compare all pixels alike, whatever the error maps say
    #[arg(long)]
    no_mask: bool,
    /// The stream, in hexadecimal or decimal [default: the video with the most packets]
    #[arg(long)]
    pub(super) ssrc: Option<SsrcName>,
    /// A session description with the clock rate, and parameter sets that the stream leaves out
    #[arg(long, value_name = "FILE")]
    pub(super) sdp: Option<PathBuf>,
    /// Write each picture's match and the summary as JSON; `-` for stdout
    #[arg(long, value_name = "FILE")]
    pub(super) json: Option<Output>,
    /// Write a self-contained report with the timeline and the most damaged pictures
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<Output>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum MethodName {
    /// The difference from the decoded frames, outside what losses have reached
    Pixels,
    /// The outlines of artefacts, and motion, against the stream's error maps and vectors
    ErrorMap,
    /// The activity of the pictures against the sizes, types and losses of the frames
    Headers,
}

impl Args {
    pub(super) fn config(&self, picture_rate: FrameRate) -> Config {
        let mut config = Config::new(picture_rate);
        config.method = self.method.map(|name| match name {
            MethodName::Pixels => Method::Pixels,
            MethodName::ErrorMap => Method::ErrorMap,
            MethodName::Headers => Method::Headers,
        });
        config.max_delay = self.max_delay.unwrap_or(config.max_delay);
        config.max_offset = self.max_offset.unwrap_or(config.max_offset);
        (config.crop, config.masked) = (self.crop, !self.no_mask);
        config
    }
}

fn region(text: &str) -> anyhow::Result<Region> {
    let numbers = text.split(['x', '+']).map(|number| number.parse().ok());
    match numbers.collect::<Option<Vec<u32>>>().as_deref() {
        Some(&[width @ 1..=u32::MAX, height @ 1..=u32::MAX, left, top]) => Ok(Region {
            left,
            top,
            size: Resolution::new(width, height),
        }),
        _ => anyhow::bail!("not a rectangle such as 640x360+0+60"),
    }
}

/// An SSRC as the tables print it, in hexadecimal, or as the JSON has it.
#[derive(Clone, Debug)]
pub(super) struct SsrcName(pub(super) String);

impl SsrcName {
    pub(super) fn names(&self, ssrc: Ssrc) -> bool {
        u32::from_str_radix(self.0.trim_start_matches("0x"), 16) == Ok(ssrc.0)
            || self.0.parse() == Ok(ssrc.0)
    }
}

impl From<String> for SsrcName {
    fn from(text: String) -> Self {
        Self(text)
    }
}
