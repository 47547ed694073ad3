//! The flags that `demo`, `call` and `sim` share.

use std::path::Path;

use clap::ValueEnum;
use vtrate_media::{Codec, Video};
use vtrate_proto::control::{Controller, ControllerKind, Tradeoff};
use vtrate_proto::{Config, EcnMode, Parity, RateLimits, Repair, RepairTiming};
use vtrate_units::{Bitrate, DataSize, TimeDelta};

use crate::Usage;
use crate::output::Output;
use crate::undershoot_flags::UndershootFlags;

#[derive(Debug, clap::Args)]
pub(crate) struct CallFlags {
    /// What to send: `pattern`, a Y4M file (looped), `-` for Y4M on stdin, or any file ffmpeg reads
    #[arg(long, value_name = "SRC")]
    pub(crate) video: Option<Video>,
    /// Write what the viewer sees, one picture per frame interval; `-` for a pipe to ffplay
    #[arg(long, value_name = "FILE.y4m")]
    pub(crate) out: Option<Output>,
    /// How long the call lasts, such as 30s
    #[arg(long, value_name = "D", value_parser = some_time)]
    pub(crate) duration: Option<TimeDelta>,
    /// The lowest rate to ask of the link [default: 150k, or the scenario's]
    #[arg(long, value_name = "RATE")]
    pub(crate) min_rate: Option<Bitrate>,
    /// The rate to start at [default: 150k, or the scenario's]
    #[arg(long, value_name = "RATE")]
    pub(crate) start_rate: Option<Bitrate>,
    /// The highest rate to send. If given, `call`, `phone` and `serve` also hold the peer to it. Rates
    /// that are not given make way for those that are [default: 2.5M, or the scenario's]
    #[arg(long, value_name = "RATE")]
    pub(crate) max_rate: Option<Bitrate>,
    /// The rate controller [default: ack while the peer sends per-packet feedback, else tmmbr]
    #[arg(long)]
    pub(crate) controller: Option<ControllerName>,
    #[command(flatten)]
    undershoot: UndershootFlags,
    /// What to favour on a link that varies or loses packets [default: balanced]
    #[arg(long)]
    pub(crate) tradeoff: Option<TradeoffName>,
    /// How lost packets are repaired [default: adaptive]
    #[arg(long)]
    pub(crate) repair: Option<RepairName>,
    /// Run the repair schemes as published: finish each frame before the next, with no added delay
    #[arg(long)]
    pub(crate) instant_repair: bool,
    /// Keep adaptive repair from using parity
    #[arg(long)]
    pub(crate) no_fec: bool,
    /// How RTP leaves where the peer and the path support ECN [default: l4s]
    #[arg(long, value_name = "MODE")]
    pub(crate) ecn: Option<EcnName>,
    /// The largest RTP packet, before encryption; less if the path needs it [default: 1200]
    #[arg(long, value_name = "BYTES")]
    packet_size: Option<DataSize>,
    /// The H.264 codec [default: builtin]
    #[arg(long)]
    pub(crate) codec: Option<CodecName>,
    /// Keep the built-in codec from mirroring the receiver's concealment
    #[arg(long)]
    pub(crate) no_mirror: bool,
    /// Write a self-contained report with plots
    #[arg(long, value_name = "FILE.html")]
    pub(crate) report: Option<Output>,
    /// Write the packets as they are on the wire, for Wireshark
    #[arg(long, value_name = "FILE")]
    pub(crate) pcap: Option<Output>,
    /// Write the result as JSON; `-` for stdout
    #[arg(long, value_name = "FILE")]
    pub(crate) json: Option<Output>,
}

impl CallFlags {
    /// Overrides the settings that a flag was given for. `--controller goog-cc` is left to the
    /// caller, and so is [`Codec::loss_handling`], because a model encoder has none.
    pub(crate) fn apply(&self, config: &mut Config) -> Result<(), Usage> {
        config.limits = self.limits(config.limits)?;
        config.controller = match self.controller {
            Some(ControllerName::Ack) => ControllerKind::Ack,
            Some(ControllerName::Tmmbr) => ControllerKind::Tmmbr,
            Some(ControllerName::NoUndershoot) => ControllerKind::NoUndershoot,
            Some(ControllerName::GoogCc) if cfg!(not(feature = "peers")) => {
                return Err(Usage(
                    "goog-cc needs a build with `--features peers`".into(),
                ));
            }
            Some(ControllerName::GoogCc) | None => config.controller,
        };
        self.undershoot.apply(&mut config.undershoot);
        config.tradeoff = self.tradeoff.map_or(config.tradeoff, Tradeoff::from);
        config.repair = self.repair.map_or(config.repair, Repair::from);
        config.ecn = self.ecn.map_or(config.ecn, EcnMode::from);
        config.max_packet = self.packet_size.unwrap_or(config.max_packet);
        if self.instant_repair {
            config.repair_timing = RepairTiming::Instant;
        }
        if self.no_fec {
            config.parity = Parity::Off;
        }
        Ok(())
    }

    /// The rates of the flags. Those not given come from `usual`, moved as far as they must be.
    pub(crate) fn limits(&self, usual: RateLimits) -> Result<RateLimits, Usage> {
        let given = || {
            [self.min_rate, self.start_rate, self.max_rate]
                .into_iter()
                .flatten()
        };
        let min = self.min_rate.unwrap_or(given().fold(usual.min(), Ord::min));
        let max = self.max_rate.unwrap_or(given().fold(usual.max(), Ord::max));
        let start = self.start_rate.unwrap_or(usual.start().max(min).min(max));
        RateLimits::new(min, start, max).map_err(|error| Usage(error.to_string()))
    }

    /// The codec of `--codec`, else `usual`, without mirroring under `--no-mirror`.
    pub(crate) fn codec(&self, usual: Codec) -> Codec {
        choose_codec(self.codec, self.no_mirror, usual)
    }

    /// The controller of `--controller goog-cc`, which a [`Config`] cannot name.
    #[cfg_attr(not(feature = "peers"), allow(unused_variables))]
    pub(crate) fn peer_controller(&self, limits: RateLimits) -> Option<Box<dyn Controller>> {
        match self.controller? {
            #[cfg(feature = "peers")]
            ControllerName::GoogCc => Some(Box::new(vtrate_sim::peers::GoogCc::new(limits))),
            _ => None,
        }
    }

    /// The file behind `--video`.
    pub(crate) fn input(&self) -> Option<&Path> {
        self.video.as_ref()?.path()
    }

    /// Every output that was asked for.
    pub(crate) fn outputs(&self) -> impl Iterator<Item = &Output> {
        [&self.out, &self.report, &self.pcap, &self.json]
            .into_iter()
            .flatten()
    }
}

/// What `--codec` and `--no-mirror` make of the `usual` codec.
pub(crate) fn choose_codec(name: Option<CodecName>, no_mirror: bool, usual: Codec) -> Codec {
    let codec = match name {
        Some(CodecName::Openh264) => Codec::OpenH264,
        Some(CodecName::Builtin) => Codec::Builtin,
        None => usual,
    };
    match codec {
        Codec::Builtin if no_mirror => Codec::BuiltinUnmirrored,
        other => other,
    }
}

fn some_time(text: &str) -> anyhow::Result<TimeDelta> {
    let time: TimeDelta = text.parse()?;
    anyhow::ensure!(!time.is_zero(), "it must be longer than zero");
    Ok(time)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum ControllerName {
    /// Measures capacity and backlog from per-packet feedback
    Ack,
    /// Follows the receiver's TMMBR requests and undershoots after a drop
    Tmmbr,
    /// Follows them with no undershoot, as a baseline
    NoUndershoot,
    /// A third party's port of libwebrtc's controller; needs a build with `--features peers`
    GoogCc,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum TradeoffName {
    /// The youngest picture, at a lower rate and with frames skipped
    Delay,
    /// Between the two
    Balanced,
    /// A sharper and smoother picture, which comes later
    Quality,
}

impl From<TradeoffName> for Tradeoff {
    fn from(name: TradeoffName) -> Self {
        match name {
            TradeoffName::Delay => Self::Delay,
            TradeoffName::Balanced => Self::Balanced,
            TradeoffName::Quality => Self::Quality,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum RepairName {
    /// Resends and parity within each frame's budget, as suits the loss
    Adaptive,
    /// The same without scheme 3
    #[value(name = "adaptive-012")]
    Adaptive012,
    /// NACK, then a keyframe request
    Nack,
    /// No resending
    None,
}

impl From<RepairName> for Repair {
    fn from(name: RepairName) -> Self {
        match name {
            RepairName::Adaptive => Self::Adaptive,
            RepairName::Adaptive012 => Self::Adaptive012,
            RepairName::Nack => Self::Nack,
            RepairName::None => Self::None,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum EcnName {
    /// As ECT(1), for the short queue of L4S
    L4s,
    /// As ECT(0), where a mark stands for a loss
    Classic,
    /// As Not-ECT
    Off,
}

impl From<EcnName> for EcnMode {
    fn from(name: EcnName) -> Self {
        match name {
            EcnName::L4s => Self::L4s,
            EcnName::Classic => Self::Classic,
            EcnName::Off => Self::Off,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub(crate) enum CodecName {
    /// Cisco's OpenH264
    Openh264,
    /// vtrate's own, which can mirror concealment
    Builtin,
}
