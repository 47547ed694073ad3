//! Which packets parity may cover.
//!
//! Parity protects neither a packet's payload type nor its orientation: a rebuilt packet gets those of
//! the packets before it. So after a change, it waits until the peer has seen the new ones.

use vtrate_units::SeqNo;

use super::queue::{FrameTag, VideoPacket};

#[derive(Debug, Default)]
pub(super) struct Coverage {
    first: SeqNo,
    /// The first packet after a change that the peer is not known to have seen.
    changed_at: Option<SeqNo>,
}

impl Coverage {
    /// `frame` begins to leave as packet `seq`.
    pub(super) fn on_frame(&mut self, seq: SeqNo, frame: FrameTag, before: Option<FrameTag>) {
        let known = before.map_or((frame.codec, None), |it| (it.codec, it.orientation));
        if known != (frame.codec, frame.orientation) {
            self.changed_at = Some(seq);
        }
    }

    pub(super) fn on_arrived(&mut self, seq: SeqNo, packet: &VideoPacket) {
        if packet.marker && self.changed_at.take_if(|at| *at <= seq).is_some() {
            self.leave_out(seq);
        }
    }

    /// Covers only the packets after `seq` from now on.
    pub(super) fn leave_out(&mut self, seq: SeqNo) {
        self.first = self.first.max(seq + 1);
    }

    /// `None` while it covers none.
    pub(super) fn first(&self) -> Option<SeqNo> {
        self.changed_at.is_none().then_some(self.first)
    }
}
