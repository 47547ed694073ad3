//! The peer's retransmissions on an SSRC of their own, RFC 4588.

use bytes::Buf;
use vtrate_units::{SeqNo, Ssrc};

use crate::receive::feedback::Feedback;
use crate::receive::packet::{Incoming, Refusal};
use crate::receive::source::Source;

#[derive(Debug, Default)]
pub(super) struct RtxReceiver {
    pub(super) ssrc: Option<Ssrc>,
}

impl RtxReceiver {
    /// Takes the original number off a packet's payload. One that is too short for it is padding.
    pub(super) fn unwrap(
        &mut self,
        packet: &mut Incoming,
        source: Option<&Source>,
        feedback: &mut Feedback,
    ) -> Result<Option<SeqNo>, Refusal> {
        let (original, ssrc) = (packet.payload.try_get_u16().ok(), packet.header.ssrc);
        let Some(source) = source else {
            // A sender that has had no feedback sends only padding until it gets some.
            return original.map_or(Ok(None), |_| Err(Refusal::Stray));
        };
        let seq = original.map(|wire| source.place(packet.at, wire).ok_or(Refusal::Stray));
        let seq = seq.transpose()?;
        if ssrc == source.ssrc {
            return Err(Refusal::Stray);
        }
        if let Some(earlier) = self.ssrc.replace(ssrc).filter(|it| *it != ssrc) {
            feedback.forget_stream(earlier);
        }
        Ok(seq)
    }
}
