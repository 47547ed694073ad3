//! The command line.

use std::path::PathBuf;

use vtrate::units::{Bitrate, Resolution, TimeDelta};
use vtrate_media::Video;
use vtrate_sim::TraceUnit;

use crate::contender::Contender;

/// Sets real Chromium beside vtrate on the same links, and judges both by their pictures.
#[derive(Debug, clap::Parser)]
#[command(name = "beside-chromium")]
pub(crate) struct Args {
    /// A built-in scenario, a scenario file, a trace file, or `everyday-N`
    #[arg(value_name = "LINK", required = true)]
    pub(crate) links: Vec<PathBuf>,
    /// Who calls: `vtrate`, `vtrate-to-chromium`, or `chromium-` and h264, vp8, vp9 or av1. With
    /// Chromium, `+asap` turns its playout delay off, and `+flexfec` lets it send FlexFEC
    #[arg(
        long,
        value_name = "NAME,...",
        value_delimiter = ',',
        default_value = "chromium-h264,chromium-vp8,chromium-vp9,chromium-vp9+asap+flexfec,vtrate,vtrate-to-chromium"
    )]
    pub(crate) calls: Vec<Contender>,
    /// The clip: `pattern`, a Y4M file, or any file that ffmpeg reads
    #[arg(long, value_name = "SRC", default_value = "pattern")]
    pub(crate) video: Video,
    /// Scale the clip, such as to 640x360
    #[arg(long, value_name = "WxH", value_parser = size)]
    pub(crate) size: Option<Resolution>,
    /// Add noise of up to this many levels to the clip's luma
    #[arg(long, value_name = "LEVELS", default_value_t = 0)]
    pub(crate) grain: u8,
    /// How often each call is made on each link
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=100))]
    pub(crate) runs: u32,
    /// The links' seed in the first run; each later run takes the next
    #[arg(long, value_name = "K", default_value_t = 1)]
    pub(crate) first_seed: u32,
    /// How long each call lasts, up to 600s [default: as long as its link]
    #[arg(long, value_name = "D")]
    pub(crate) duration: Option<TimeDelta>,
    /// How much of each call's start is left out
    #[arg(long, value_name = "D", default_value = "5s")]
    pub(crate) warm_up: TimeDelta,
    /// The highest rate to send
    #[arg(long, value_name = "RATE", default_value = "2.5M")]
    pub(crate) max_rate: Bitrate,
    /// The unit of a trace that names none, such as Mbps
    #[arg(long, value_name = "UNIT")]
    pub(crate) trace_unit: Option<TraceUnit>,
    /// How many calls run at once
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=16))]
    pub(crate) jobs: u8,
    /// Write every call's figures to this new file, as each ends
    #[arg(long, value_name = "FILE")]
    pub(crate) json: Option<PathBuf>,
    /// Keep the calls that are in the file of --json, and make only the others
    #[arg(long, requires = "json")]
    pub(crate) resume: bool,
}

fn size(text: &str) -> Result<Resolution, &'static str> {
    let sides = text.split_once('x');
    let size = sides.and_then(|(w, h)| Some(Resolution::new(w.parse().ok()?, h.parse().ok()?)));
    size.ok_or("a size is written as 640x360")
}
