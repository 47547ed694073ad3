//! When a PLI, a FIR or a request for a recovery frame is sent, and again.

use vtrate_rtcp::Packet;
use vtrate_units::{Ssrc, TimeDelta, Timestamp, millis};

use super::references::References;
use crate::announce::Message;
use crate::config::Feature;
use crate::context::Context;

/// Beyond a round trip, a keyframe needs this long to be made and to begin arriving.
const KEYFRAME_WAIT: TimeDelta = millis(200);

#[derive(Debug, Default)]
pub(super) struct KeyframeRequests {
    asked: Option<Timestamp>,
    fir_number: u8,
}

impl KeyframeRequests {
    /// When to ask for a keyframe that is wanted from `wanted` on.
    pub(super) fn due(&self, wanted: Timestamp, cx: &Context) -> Option<Timestamp> {
        let again = self.asked.map(|at| at + cx.rtt.or_guess() + KEYFRAME_WAIT);
        (cx.has_keyframe_requests()).then(|| again.map_or(wanted, |again| again.max(wanted)))
    }

    /// The request from `sender` about `media`, if one is due.
    pub(super) fn poll(
        &mut self,
        now: Timestamp,
        wanted: Timestamp,
        (sender, media): (Ssrc, Ssrc),
        references: &mut References,
        cx: &Context,
    ) -> Option<Packet> {
        self.due(wanted, cx).filter(|due| *due <= now)?;
        // A repeat keeps its number (RFC 5104 section 4.3.1.1).
        if self.asked.replace(now) < Some(wanted) {
            self.fir_number = self.fir_number.wrapping_add(1);
        }
        if let Some(decoded) = references.ask().filter(|_| cx.both_know_recovery()) {
            return Some(Message::RecoveryRequest(decoded.wire()).packet(sender));
        }
        if cx.has(Feature::Pli) {
            return Some(Packet::Pli { sender, media });
        }
        let requests = vec![(media, self.fir_number)];
        Some(Packet::Fir { sender, requests })
    }
}
