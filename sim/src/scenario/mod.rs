//! What a simulated call goes through: the file format, and the same as a builder.

mod builder;
mod built_in;
mod check;
mod file;
mod parts;
mod plan;
#[cfg(test)]
mod tests;

use std::path::PathBuf;

use serde::Deserialize;
use vtrate_media::Codec;
use vtrate_units::{FrameRate, TimeDelta, secs};

pub use self::parts::{
    Call, CallEcn, Counting, Direction, Flow, ModelEncoder, TcpAlgorithm, TcpFlow, Way,
};
pub(crate) use self::parts::{CallPlan, EncoderPlan, FlowPlan, TcpPlan};
use self::parts::{Change, CodecName};
pub(crate) use self::plan::Plan;
use crate::link::Conditions;
use crate::{Phone, Trace, TraceUnit};

/// Two links, the calls and TCP flows that share them, and what changes when.
///
/// [Load](Self::load) one, or build one from [`Scenario::link`] on.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Scenario {
    #[serde(skip)]
    name: String,
    version: Option<u32>,
    description: String,
    duration: Option<TimeDelta>,
    phase: TimeDelta,
    codec: Option<CodecName>,
    #[serde(rename = "trace")]
    trace_file: Option<PathBuf>,
    trace_unit: Option<TraceUnit>,
    #[serde(skip)]
    trace: Option<Trace>,
    link: Conditions,
    return_link: Conditions,
    call: Call,
    phone: Option<Phone>,
    encoder: ModelEncoder,
    change: Vec<Change>,
    flow: Vec<Flow>,
    tcp: Vec<TcpFlow>,
}

impl Scenario {
    /// The built-in name, or the name of the file or of its trace.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// What the scenario says about itself.
    pub fn description(&self) -> &str {
        &self.description
    }

    /// The trace that the link follows, if any.
    pub fn trace(&self) -> Option<&Trace> {
        self.trace.as_ref()
    }

    /// The trace file that the scenario file names, if any.
    pub fn trace_file(&self) -> Option<&std::path::Path> {
        self.trace_file.as_deref()
    }

    /// The unit that the scenario file gives for a trace that names none.
    pub fn trace_unit(&self) -> Option<TraceUnit> {
        self.trace_unit
    }

    /// The codec that the scenario asks for, if any.
    pub fn codec(&self) -> Option<Codec> {
        self.codec.map(|name| match name {
            CodecName::Openh264 => Codec::OpenH264,
            CodecName::Builtin => Codec::Builtin,
        })
    }

    /// The frame rate that the scenario sets. It overrides a real video's own.
    pub fn frame_rate(&self) -> Option<FrameRate> {
        self.call.frame_rate
    }

    /// The phone that takes the place of vtrate at the far end, if any.
    pub fn phone(&self) -> Option<Phone> {
        self.phone
    }

    /// Whether a fixed rate takes the place of rate control.
    pub fn has_fixed_rate(&self) -> bool {
        !self.call_plan().fixed_rate.is_zero()
    }

    /// Whether it has just one stream of media, which goes forward from the start to the end.
    pub fn is_one_plain_stream(&self) -> bool {
        let plain = |flow: FlowPlan| {
            let lasts =
                flow.start.is_zero() && flow.stop >= self.duration() && flow.pauses.is_empty();
            lasts && flow.direction == Direction::Forward && flow.drift_ppm == 0.0
        };
        self.flow.len() <= 1 && self.flow.iter().map(Flow::values).all(plain)
    }

    /// How long the call lasts. Unless set: a minute, or the first two minutes of a trace.
    pub fn duration(&self) -> TimeDelta {
        // A very short trace is the pattern of a steady link, and is meant to repeat.
        let recording = self.trace.as_ref().filter(|trace| trace.length >= secs(5));
        let of_trace = recording.map(|trace| trace.length.min(secs(120)));
        self.duration.or(of_trace).unwrap_or(secs(60))
    }
}
