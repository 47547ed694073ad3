//! Shows the video's RTP headers to the monitor.

use vtrate_monitor::{FrameType, IntraRule, Monitor, Packet};
use vtrate_units::bytes;

use crate::frame::FrameKind;
use crate::payload::PayloadInfo;
use crate::receive::packet::Incoming;

/// An endpoint sees its payloads in the clear, so keyframes need not be guessed from their size.
pub(super) fn monitor() -> Box<Monitor> {
    let mut config = vtrate_monitor::Config::default();
    config.intra = IntraRule::Payload;
    Box::new(Monitor::new(&config).expect("the rule needs no other setting"))
}

/// `packet` as number `seq` of the media stream.
pub(super) fn headers(packet: &Incoming, seq: u16, info: Option<PayloadInfo>) -> Packet {
    // A keyframe's PPS or SEI reads as `Delta`, so only `Key` is evidence.
    let is_key = info.is_some_and(|info| info.kind == FrameKind::Key);
    let size = bytes(packet.payload.len());
    Packet::new(seq, packet.header.timestamp, size, packet.at)
        .with_marker(packet.header.marker)
        .with_frame_type(is_key.then_some(FrameType::Intra))
}
