//! Which video packet leaves next.

use vtrate_control::Capture;
use vtrate_units::Timestamp;

use super::budget::Budget;
use super::instant::InstantRepair;
use super::packetizer::Packetizer;
use super::protection::Protection;
use super::queue::{Queue, Sending};
use super::repair::Repairs;
use super::streams::VideoStreams;
use crate::context::Context;
use crate::event::Transmit;
use crate::rtp;
use crate::send::transport::Transport;

/// The parts of the sender that a departure draws on and changes.
pub(super) struct Departures<'a> {
    pub(super) streams: &'a mut VideoStreams,
    pub(super) budget: &'a mut Budget,
    pub(super) packetizer: &'a mut Packetizer,
    pub(super) queue: &'a mut Queue,
    pub(super) repairs: &'a mut Repairs,
    pub(super) instant: Option<&'a mut InstantRepair>,
    pub(super) protection: &'a mut Protection,
}

pub(super) fn may_resend(repairs: &Repairs, transport: &Transport) -> bool {
    repairs.any_paid() && transport.rate.decision().capture == Capture::Encode
}

impl Departures<'_> {
    /// Resends go first, then parity and new frames. Further copies of a resend come after those, so
    /// that one run of losses does not take them all. Padding is last.
    pub(super) fn next_packet(
        &mut self,
        now: Timestamp,
        transport: &mut Transport,
        cx: &Context,
    ) -> Option<Transmit> {
        let id = transport.next_id();
        if may_resend(self.repairs, transport)
            && let Some((seq, stored)) = self.repairs.resend(now, id, cx)
        {
            let sending = Sending::of(&stored.packet, seq, id);
            let transmit = self.streams.resend(now, (seq, stored), transport, cx);
            self.on_sending(now, sending, transport, cx);
            return Some(transmit);
        }
        while let Some(more) = self.protection.take_due() {
            if let Some(parity) = self.parity(now, more, transport, cx) {
                let payload = parity.data.len() - rtp::HEADER;
                (self.budget.planner).spend(cx.overhead.cost(rtp::HEADER, payload));
                return Some(parity);
            }
        }
        if let Some(packet) = self.queue.pop() {
            self.protection.on_source(packet.marker);
            let seq = self.streams.media.next_seq();
            let sending = Sending::of(&packet, seq, id);
            self.on_sending(now, sending, transport, cx);
            let transmit = (self.streams).send(now, packet, self.repairs, transport, cx);
            (self.protection).on_written(now, (seq, id), &transmit.data, cx);
            return Some(transmit);
        }
        if let Some(packet) = self.repairs.copy(id) {
            return Some(self.streams.resend(now, packet, transport, cx));
        }
        transport.pacer.padding_due().filter(|due| *due <= now)?;
        let frame = self.repairs.latest_frame()?;
        Some((self.streams).pad(now, frame, self.repairs, transport, cx))
    }

    /// The parity packet that is due, of which `more` follow at once.
    fn parity(
        &mut self,
        now: Timestamp,
        more: u32,
        transport: &mut Transport,
        cx: &Context,
    ) -> Option<Transmit> {
        let Some(config) = self.protection.policy.flexfec(cx) else {
            let id = transport.next_id();
            let (parity, window) =
                (self.streams).protect(now, more == 0, self.repairs, transport, cx)?;
            self.protection.on_parity_sent(id, window);
            return Some(parity);
        };
        let (from, frame) = (self.repairs.first_of_use(), self.repairs.latest_frame()?);
        let payload = &mut self.streams.parity_payload;
        (self.protection).write_flexfec(now, (from, config), transport, payload)?;
        // The draft's section 4.1 leaves the marker unused.
        let labels = (config.payload_type, false);
        Some((self.streams).send_parity(now, labels, frame, transport, cx))
    }

    fn on_sending(
        &mut self,
        now: Timestamp,
        sending: Sending,
        transport: &Transport,
        cx: &Context,
    ) {
        self.packetizer.on_sent(sending.id, sending.size);
        if let Some(instant) = &mut self.instant {
            instant.on_sent(now, sending, transport.video_rate(now), cx);
        }
    }
}
