//! Rate control: observations in, a decision with its reason out.
//!
//! The controllers live in [`vtrate_control`], which works without an endpoint too.

pub use vtrate_control::tmmbr::{EarlyExits, UndershootConfig};
pub use vtrate_control::{
    Capture, Controller, ControllerKind, Decision, Fate, FixedRate, LinkHint, Marks, Observation,
    PacketId, PacketResult, PeerLimit, Probe, Reason, ReceiverReport, SenderState, SentPacket,
    Signal, Tradeoff,
};

use crate::config::Config;

/// The controller that `config` names.
pub fn built_in(config: &Config) -> Box<dyn Controller> {
    let mut settings = vtrate_control::ControllerConfig::default();
    settings.kind = config.controller;
    settings.limits = config.limits;
    settings.tradeoff = config.tradeoff;
    settings.undershoot = config.undershoot;
    settings.build()
}
