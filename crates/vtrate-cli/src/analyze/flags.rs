//! The flags of `vtrate analyze`.

use std::path::PathBuf;

use clap::ValueEnum;
use vtrate_monitor::capture::Options;
use vtrate_monitor::{DistanceUnit, Gradient, IntervalLength, IntraRule, LostSize, Ratio, Weights};
use vtrate_units::{ClockRate, FrameRate, TimeDelta};

use super::input::read_sdp;
use crate::output::Output;

#[derive(Debug, clap::Args)]
pub(crate) struct Args {
    /// A pcap, pcapng or rtpdump file, gzipped or not; `-` for stdin
    pub(super) capture: PathBuf,
    /// How intra frames are found [default: payload where it is clear, else peak]
    #[arg(long, value_name = "RULE")]
    intra: Option<IntraName>,
    /// How large a lost packet is taken to be [default: neighbours]
    #[arg(long, value_name = "RULE")]
    lost_size: Option<LostSizeName>,
    /// The measuring interval: a duration, or a count such as 500packets or 150frames [default: 5s]
    #[arg(long, value_name = "LENGTH", value_parser = interval)]
    interval: Option<IntervalLength>,
    /// Weights of the weighted loss distance, such as intra=1,unit=packets [default: unit=frames,
    /// intra=2, overlap=0.2, same-frame=0, long-distance=1, distance-scale=30, loss-rate=0]
    #[arg(long, value_name = "NAME=VALUE,..", value_parser = weights)]
    weights: Option<Weights>,
    /// The frame rate [default: from SDP, else from the timestamps]
    #[arg(long, visible_alias = "fps", value_name = "RATE")]
    frame_rate: Option<FrameRate>,
    /// Ticks of a video timestamp per second [default: from SDP, else 90000]
    #[arg(long, value_name = "HZ", value_parser = clap::value_parser!(u32).range(1..))]
    clock_rate: Option<u32>,
    /// How long a missing packet may take before its frame counts as hit [default: 500ms]
    #[arg(long, value_name = "D")]
    reorder_window: Option<TimeDelta>,
    /// A session description with the kinds, clock rates and frame rates of the streams
    #[arg(long, value_name = "FILE")]
    pub(super) sdp: Option<PathBuf>,
    /// Write the streams, their intervals and their frames as JSON; `-` for stdout
    #[arg(long, value_name = "FILE")]
    pub(super) json: Option<Output>,
    /// Write one row per frame; `-` for stdout
    #[arg(long, value_name = "FILE")]
    pub(super) csv: Option<Output>,
    /// Write a self-contained report with a timeline of each video stream
    #[arg(long, value_name = "FILE.html")]
    pub(super) report: Option<Output>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum IntraName {
    /// Read H.263, H.264, H.265, VP8 and VP9 payloads
    Payload,
    /// A size that stands out, weighed with the stream's earlier intra frames
    Peak,
    /// A steep rise and fall in size
    Gradient,
    /// The same, with the rise measured from the mean of three frames
    GradientMean,
    /// 2.5 times the mean size of the four frames around
    Ratio,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum LostSizeName {
    /// The mean of the packets on either side of the gap
    Neighbours,
    /// The mean of all earlier packets
    RunningMean,
    /// The mean of the 32 packets before the gap
    Window,
    /// The mean of the measuring interval
    IntervalMean,
}

impl Args {
    pub(super) fn options(&self) -> anyhow::Result<Options> {
        let mut options = Options::default();
        options.intra = self.intra.map(IntraName::rule);
        options.clock_rate = self.clock_rate.and_then(ClockRate::new);
        let monitor = &mut options.monitor;
        monitor.frame_rate = self.frame_rate;
        monitor.lost_size = self.lost_size.map_or(monitor.lost_size, LostSizeName::rule);
        monitor.interval = self.interval.unwrap_or(monitor.interval);
        monitor.weights = self.weights.unwrap_or(monitor.weights);
        monitor.reorder_window = self.reorder_window.unwrap_or(monitor.reorder_window);
        if let Some(path) = &self.sdp {
            options.sdp = read_sdp(path)?.0;
        }
        Ok(options)
    }
}

impl IntraName {
    fn rule(self) -> IntraRule {
        let mut gradient = Gradient::default();
        match self {
            Self::Payload => IntraRule::Payload,
            Self::Peak => IntraRule::Peak,
            Self::Ratio => IntraRule::Ratio(Ratio::default()),
            Self::Gradient => IntraRule::Gradient(gradient),
            Self::GradientMean => {
                gradient.earlier_frames = 3;
                IntraRule::Gradient(gradient)
            }
        }
    }
}

/// The name that `--intra` has for `rule`.
pub(super) fn intra_name(rule: IntraRule) -> String {
    let name = IntraName::value_variants()
        .iter()
        .find(|name| name.rule() == rule);
    let value = name.and_then(ValueEnum::to_possible_value);
    value.map_or_else(String::new, |value| value.get_name().into())
}

impl LostSizeName {
    fn rule(self) -> LostSize {
        match self {
            Self::Neighbours => LostSize::Neighbours,
            Self::RunningMean => LostSize::RunningMean,
            Self::Window => LostSize::Window(32),
            Self::IntervalMean => LostSize::IntervalMean,
        }
    }
}

fn interval(text: &str) -> anyhow::Result<IntervalLength> {
    Ok(if let Some(count) = text.strip_suffix("packets") {
        IntervalLength::Packets(count.trim().parse()?)
    } else if let Some(count) = text.strip_suffix("frames") {
        IntervalLength::Frames(count.trim().parse()?)
    } else {
        IntervalLength::Time(text.parse()?)
    })
}

fn weights(text: &str) -> anyhow::Result<Weights> {
    let mut weights = Weights::default();
    for setting in text.split(',') {
        match setting.trim().split_once('=') {
            Some(("unit", "packets")) => weights.unit = DistanceUnit::Packets,
            Some(("unit", "frames")) => weights.unit = DistanceUnit::Frames,
            Some(("long-distance", value)) => weights.long_distance = value.parse()?,
            Some(("distance-scale", value)) => weights.distance_scale = value.parse()?,
            Some(("intra", value)) => weights.intra = value.parse()?,
            Some(("same-frame", value)) => weights.same_frame = value.parse()?,
            Some(("overlap", value)) => weights.overlap = value.parse()?,
            Some(("loss-rate", value)) => weights.loss_rate = value.parse()?,
            _ => anyhow::bail!("{setting:?} is not a weight such as intra=2 or unit=packets"),
        }
    }
    Ok(weights)
}
