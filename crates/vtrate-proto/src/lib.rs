//! The sans-IO endpoint of a vtrate video call.

mod announce;
mod base_rtt;
mod bounds;
mod call;
mod ceiling;
mod config;
mod context;
pub mod control;
mod dtmf;
mod endpoint;
mod event;
mod frame;
mod hint;
mod least;
mod orientation;
mod outbox;
mod packet_limit;
mod parity_tag;
mod parked;
pub mod payload;
mod rate_meter;
mod receive;
mod renegotiation;
mod repair_policy;
mod ring;
mod rtcp;
mod rtp;
mod rtt;
mod send;
mod settings;
mod silence;
mod snapshot;
mod stats;
mod timers;
mod wall_time;

pub use config::{
    Agreement, AudioConfig, AudioFormat, Budgets, CircuitBreakers, Config, ConfigError,
    DecoderLimits, Direction, DtmfConfig, EcnMode, ExtensionId, Feature, Features, FlexFecConfig,
    Inclusion, KeepAlive, KeyframeFallback, Label, LossHandling, MidExtension, MirrorVersion,
    NalFraming, Negotiated, Overhead, Parity, PayloadTypes, RateLimits, Repair, RtcpBudget,
    Sources, VideoCodec, VideoConfig, VideoFormat,
};
pub use dtmf::{DtmfDigit, DtmfError};
pub use endpoint::Endpoint;
pub use event::{
    CircuitBreaker, Discard, DropCause, Event, MediaKind, NoPicture, PacketKind, SendError,
    Transmit,
};
pub use frame::{
    AudioFrame, DecoderFeedback, EncodedFrame, FrameBudget, FrameKind, Integrity, LostUnit,
    Presentation, Retention, VideoFrame,
};
pub use hint::FormatHint;
pub use orientation::{Camera, Flip, Orientation, Rotation};
pub use stats::{AudioReception, AudioStats};
pub use stats::{
    EcnFailure, EcnState, EcnStats, RateStats, ReceivedStats, RepairStats, SentStats, Stats,
    Traffic,
};
pub use vtrate_monitor::Summary as StreamQuality;
pub use vtrate_retransmit::{Scheme, ThresholdError, Thresholds, Timing as RepairTiming};
pub use wall_time::WallTime;
