//! The sans-IO endpoint of a vtrate video call.

mod announce;
mod bounds;
mod call;
mod config;
mod context;
pub mod control;
mod endpoint;
mod event;
mod frame;
mod hint;
mod least;
mod outbox;
mod parity_tag;
pub mod payload;
mod rate_meter;
mod receive;
mod repair_policy;
mod ring;
mod rtcp;
mod rtp;
mod rtt;
mod send;
mod settings;
mod stats;
mod timers;

pub use config::{
    Agreement, AudioConfig, Budgets, Config, ConfigError, Direction, EcnMode, ExtensionId, Feature,
    Features, LossHandling, MirrorVersion, NalFraming, Negotiated, Overhead, Parity, PayloadTypes,
    RateLimits, Repair, VideoCodec, VideoConfig,
};
pub use endpoint::Endpoint;
pub use event::{DropCause, Event, MediaKind, PacketKind, SendError, Transmit};
pub use frame::{
    AudioFrame, DecoderFeedback, EncodedFrame, FrameBudget, FrameKind, Integrity, LostUnit,
    Presentation, Retention, VideoFrame,
};
pub use hint::FormatHint;
pub use stats::{
    EcnFailure, EcnState, EcnStats, RateStats, ReceivedStats, RepairStats, SentStats, Stats,
    Traffic,
};
pub use vtrate_monitor::Summary as StreamQuality;
pub use vtrate_retransmit::{Scheme, ThresholdError, Thresholds, Timing as RepairTiming};
