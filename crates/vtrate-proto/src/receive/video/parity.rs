//! The peer's parity, and the packets that it brings back.

use vtrate_fec::{Decoder, Error};
use vtrate_units::{PayloadType, SeqNo, Ssrc, TimeDelta, Timestamp, secs};

use super::gaps::Place;
use super::media::{Media, inspect};
use super::types::Types;
use crate::config::Config;
use crate::context::Context;
use crate::parity_tag::Tag;
use crate::payload::Formats;
use crate::receive::feedback::Feedback;
use crate::receive::packet::{Incoming, Refusal};
use crate::receive::source::Source;

/// A sender remembers a loss for 10 s, so no parity begins later than this after one.
const IDLE: TimeDelta = secs(15);

pub(crate) struct ParityReceiver {
    /// `None` if this end takes none.
    pub(crate) payload_type: Option<PayloadType>,
    ssrc: Option<Ssrc>,
    /// With the time of the last loss or parity. It keeps the last few hundred packets, so it is made
    /// only at a loss: no parity comes before the sender has heard of one.
    decoder: Option<(Decoder, Timestamp)>,
}

impl ParityReceiver {
    pub(super) fn new(payload_type: Option<PayloadType>) -> Self {
        Self {
            payload_type,
            ssrc: None,
            decoder: None,
        }
    }

    /// Keeps its number, unless a format has taken that.
    pub(super) fn renegotiate(&mut self, config: &Config) {
        let kept = self.payload_type.filter(|it| !config.uses(*it));
        self.payload_type = (config.parity_payload_type()).map(|free| kept.unwrap_or(free));
    }

    pub(super) fn on_media(&mut self, media: &Media, place: Place, cx: &Context) {
        if place == Place::OpensGap && self.payload_type.and(cx.peer_parity()).is_some() {
            self.needed(media.at);
        }
        self.decoder
            .take_if(|(_, needed)| media.at - *needed > IDLE);
        if let Some((decoder, _)) = &mut self.decoder {
            decoder.add_source(media.seq, media.tag.to_wire(), media.payload.clone());
        }
    }

    fn needed(&mut self, now: Timestamp) -> &mut Decoder {
        let (decoder, needed) = self.decoder.get_or_insert_default();
        *needed = now;
        decoder
    }

    pub(super) fn on_parity(
        &mut self,
        packet: &Incoming,
        source: &Source,
        feedback: &mut Feedback,
        cx: &Context,
    ) -> Result<(), Refusal> {
        cx.peer_parity().ok_or(Refusal::Stray)?;
        let decoder = self.needed(packet.at);
        // Parity that is too old or too new to use has still arrived.
        if decoder.add_parity(source.highest(), packet.payload.clone()) == Err(Error::Malformed) {
            return Err(Refusal::Malformed);
        }
        let ssrc = packet.header.ssrc;
        if let Some(earlier) = self.ssrc.replace(ssrc).filter(|it| *it != ssrc) {
            feedback.forget_stream(earlier);
        }
        Ok(())
    }

    /// Whether a missing packet will be rebuilt once the newer ones are there.
    pub(super) fn covers(&self, seq: SeqNo) -> bool {
        self.decoder
            .as_ref()
            .is_some_and(|(it, _)| it.is_covered(seq))
    }

    /// The next rebuilt packet. One that its format cannot read is padding.
    pub(super) fn poll(
        &mut self,
        now: Timestamp,
        source: &Source,
        types: &Types,
        formats: &mut Formats,
    ) -> Option<Media> {
        let (decoder, _) = self.decoder.as_mut()?;
        decoder.poll().map(|rebuilt| Media {
            at: now,
            seq: rebuilt.seq,
            tag: Tag::from_wire(rebuilt.tag, source.latest_time()),
            reading: inspect(&rebuilt.payload, types.codec_at(rebuilt.seq), formats)
                .unwrap_or_default(),
            orientation: None,
            payload: rebuilt.payload,
        })
    }

    /// For a stream that begins anew.
    pub(super) fn forget(&mut self, feedback: &mut Feedback) {
        self.decoder = None;
        (self.ssrc.take().into_iter()).for_each(|ssrc| feedback.forget_stream(ssrc));
    }
}
