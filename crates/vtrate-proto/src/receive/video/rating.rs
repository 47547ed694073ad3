//! Shows the video's RTP headers to the monitor.

use vtrate_monitor::{FrameType, IntraRule, Monitor, Packet};
use vtrate_units::bytes;

use super::media::Media;
use crate::bounds::MAX_REPAIR_AGE;
use crate::frame::FrameKind;
use crate::rtp::Reliance;

/// An endpoint sees its payloads in the clear, so keyframes need not be guessed from their size.
pub(super) fn monitor() -> Box<Monitor> {
    let mut config = vtrate_monitor::Config::default();
    config.intra = IntraRule::Payload;
    // A repair that the jitter buffer still waits for spoils nothing.
    config.reorder_window = MAX_REPAIR_AGE;
    Box::new(Monitor::new(&config).expect("the rule needs no other setting"))
}

pub(super) fn headers(media: &Media) -> Packet {
    // A keyframe's PPS or SEI reads as `Delta`, so only `Key` is evidence. A recovery frame heals as it does.
    let is_key = media
        .reading
        .is_some_and(|reading| reading.info.kind == FrameKind::Key)
        || media.tag.reliance == Reliance::Confirmed;
    let size = bytes(media.payload.len());
    Packet::new(media.seq.wire(), media.tag.rtp_time.wire(), size, media.at)
        .with_marker(media.tag.marker)
        .with_frame_type(is_key.then_some(FrameType::Intra))
}
