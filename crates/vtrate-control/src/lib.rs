//! Rate control for live video: observations in, a decision with its reason out.
//!
//! These are the controllers of vtrate's endpoint, for an app that keeps its own RTP stack or has
//! another protocol altogether. Nothing here knows a socket, a clock or a packet format.
//!
//! ```
//! use vtrate_control::units::{Timestamp, bytes, millis};
//! use vtrate_control::{
//!     ControllerConfig, Fate, Observation, PacketId, PacketResult, SenderState, SentPacket,
//! };
//!
//! let mut controller = ControllerConfig::default().build();
//! let mut now = Timestamp::ZERO;
//!
//! // Tell it of each packet that leaves,
//! let packet = SentPacket::new(PacketId(0), now, bytes(1200));
//! controller.observe(now, &Observation::Sent(packet));
//!
//! // and of what the peer's feedback says, such as TWCC or RFC 8888.
//! now += millis(80);
//! let results = [PacketResult::new(packet, Fate::Arrived(Timestamp::at(millis(7040))))];
//! controller.observe(now, &Observation::Feedback(&results));
//!
//! // Ask before each frame.
//! let decision = controller.decide(now, &SenderState::new(millis(33)));
//! assert!(decision.pacing > decision.target);
//! ```
//!
//! | The sender must | Because |
//! | --- | --- |
//! | Pace packets at [`Decision::pacing`], and cut frames into [`Decision::min_packets`] | The capacity is read from packet pairs |
//! | Name each packet's [burst](SentPacket::in_burst) | Only packets that left back to back form a pair |
//! | Keep frames within [`Decision::target`], headers included, and obey [`Decision::capture`] | That is the rate |
//! | Send padding for a [`Decision::probe`] | After an outage, only that shows that the link is back |
//!
//! `examples/own_protocol.rs` does all four over UDP. For a sender that gets no per-packet
//! feedback, [`tmmbr::Receiver`] works out what the far end should ask for.

mod ack;
mod config;
mod controller;
mod decision;
mod error;
mod fallback;
mod fixed;
mod hint;
mod limits;
mod loss_test;
mod min_delay;
mod observation;
mod receiver_reports;
mod send_log;
#[cfg(test)]
mod testing;
mod throughput;
pub mod tmmbr;

pub use ack::Tradeoff;
pub use config::{ControllerConfig, ControllerKind};
pub use controller::{Controller, SenderState, Signal};
pub use decision::{Capture, Decision, Marks, Probe, Reason};
pub use error::ConfigError;
pub use fixed::FixedRate;
pub use hint::LinkHint;
pub use limits::RateLimits;
#[doc(hidden)]
pub use min_delay::MinDelay;
pub use observation::{
    Fate, MediaKind, Observation, PacketId, PacketKind, PacketResult, PeerLimit, ReceiverReport,
    SentPacket,
};
pub use vtrate_units as units;
