//! When a PLI, a FIR or a request for a recovery frame is sent, and again.

use vtrate_rtcp::Packet;
use vtrate_units::{Ssrc, TimeDelta, Timestamp, millis, secs};

use super::references::References;
use crate::announce::Message;
use crate::config::{Feature, KeyframeFallback};
use crate::context::Context;
use crate::event::MediaKind;
use crate::receive::source::Source;

/// Beyond a round trip, a keyframe needs this long to be made and to begin arriving.
const KEYFRAME_WAIT: TimeDelta = millis(200);

/// A FIR that has brought no keyframe in this long was answered, and the answer lost unnoticed.
const FIR_LIFE: TimeDelta = secs(2);

/// A FIR that may be repeated.
#[derive(Clone, Copy, Debug)]
struct Fir {
    first_sent: Timestamp,
    /// The stream's count of lost packets at that time.
    lost: i64,
}

#[derive(Debug)]
pub(super) struct KeyframeRequests {
    pub(super) fallback: KeyframeFallback,
    asked: Option<Timestamp>,
    fir: Option<Fir>,
    fir_number: u8,
}

impl KeyframeRequests {
    pub(super) fn new(fallback: KeyframeFallback) -> Self {
        Self {
            fallback,
            asked: None,
            fir: None,
            fir_number: 0,
        }
    }

    /// When to ask for a keyframe that is wanted from `wanted` on.
    pub(super) fn due(&self, wanted: Timestamp, cx: &Context) -> Option<Timestamp> {
        let again = self.asked.map(|at| at + cx.rtt.or_guess() + KEYFRAME_WAIT);
        let falls_back = self.fallback == KeyframeFallback::Pli
            && !cx.rtcp_budget(MediaKind::Video).silences_receivers();
        (cx.has_keyframe_requests() || falls_back)
            .then(|| again.map_or(wanted, |again| again.max(wanted)))
    }

    /// The request from `sender` about `source`, if one is due.
    pub(super) fn poll(
        &mut self,
        now: Timestamp,
        wanted: Timestamp,
        (sender, source): (Ssrc, &Source),
        references: &mut References,
        cx: &Context,
    ) -> Option<Packet> {
        self.due(wanted, cx).filter(|due| *due <= now)?;
        let (media, lost) = (source.ssrc, source.reception.lost());
        // A repeat keeps its number, and a peer that has answered it ignores it (RFC 5104 section
        // 4.3.1.1). After a further loss the answer may have been damaged, so it is a new request.
        let stands = |fir: Fir| lost <= fir.lost && now - fir.first_sent < FIR_LIFE;
        if self.asked.replace(now) < Some(wanted) || !self.fir.is_some_and(stands) {
            self.fir = Some(Fir {
                first_sent: now,
                lost,
            });
            self.fir_number = self.fir_number.wrapping_add(1);
        }
        if let Some(decoded) = references.ask().filter(|_| cx.both_know_recovery()) {
            return Some(Message::RecoveryRequest(decoded.wire()).packet(sender));
        }
        if cx.has(Feature::Pli) || !cx.has(Feature::Fir) {
            return Some(Packet::Pli { sender, media });
        }
        let requests = vec![(media, self.fir_number)];
        Some(Packet::Fir { sender, requests })
    }
}
