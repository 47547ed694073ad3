//! Steers the library's two long-term slots: one holds the confirmed picture, the other the next.
//!
//! The library marks nothing new until it is told what became of its last mark, and it acts on that
//! only after the next frame. Except for the first after a keyframe, a mark keeps the picture
//! *before* the frame that carries it. That frame is the one to confirm: it proves both.

use vtrate_h264::inspect::{Header, Stored};
use vtrate_proto::Retention;
use vtrate_units::{TimeDelta, Timestamp, secs};

use crate::codec::MARK_INTERVAL;

/// How long a mark waits for its confirmation: twice what that takes at a round trip of 750 ms.
const PATIENCE: TimeDelta = secs(2);

/// What the library is told before a frame.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Orders {
    pub(super) idr_pic_id: u32,
    pub(super) verdict: Option<Verdict>,
    pub(super) may_mark: bool,
    pub(super) recovers: bool,
}

/// What became of the mark on the picture with this `frame_num`.
#[derive(Clone, Copy, Debug)]
pub(super) enum Verdict {
    Confirmed(u16),
    Abandoned(u16),
}

#[derive(Clone, Copy, Debug)]
struct Mark {
    captured: Timestamp,
    stored: Stored,
}

/// Starts anew with each keyframe.
#[derive(Debug, Default)]
pub(super) struct LongTerm {
    idr_pic_id: u32,
    confirmed: Option<Mark>,
    pending: Option<Mark>,
    /// What the library has yet to hear.
    verdict: Option<Verdict>,
    /// The library files a keyframe among its long-term references only after the next frame.
    follows_keyframe: bool,
    /// Each doubles the patience, so that confirmations count however slow they are.
    timeouts: u8,
}

impl LongTerm {
    /// Takes the budget's word, before the frame that was captured at `now`.
    pub(super) fn review(&mut self, confirmed: Option<Timestamp>, now: Timestamp) {
        let Some(mark) = self.pending else {
            return;
        };
        if confirmed == Some(mark.captured) {
            // The library takes a keyframe for confirmed from the start.
            self.verdict = (self.confirmed).map(|_| Verdict::Confirmed(mark.stored.frame_num));
            (self.confirmed, self.pending) = (Some(mark), None);
            self.timeouts = self.timeouts.saturating_sub(1);
        } else if self.confirmed.is_some()
            && now - mark.captured > PATIENCE * f64::from(1 << self.timeouts)
        {
            self.abandon();
            self.timeouts = (self.timeouts + 1).min(3);
        }
    }

    fn abandon(&mut self) {
        if let Some(mark) = self.pending.take() {
            self.verdict = Some(Verdict::Abandoned(mark.stored.frame_num));
        }
    }

    /// The slot that a recovery frame must be predicted from.
    pub(super) fn confirmed_slot(&self) -> Option<u32> {
        self.confirmed.map(|mark| mark.stored.slot)
    }

    /// Whether the library needs another frame before it can recover from the confirmed picture.
    pub(super) fn lags(&self) -> bool {
        self.follows_keyframe || matches!(self.verdict, Some(Verdict::Confirmed(_)))
    }

    /// Orders for a frame that marks nothing.
    pub(super) fn plain(&mut self) -> Orders {
        Orders {
            idr_pic_id: self.idr_pic_id,
            verdict: self.verdict.take(),
            ..Orders::default()
        }
    }

    /// Orders for a delta frame. A peer that has not confirmed the keyframe is sent no marks.
    pub(super) fn delta(&mut self, now: Timestamp) -> Orders {
        let is_stale = |mark: Mark| now - mark.captured >= MARK_INTERVAL;
        Orders {
            may_mark: self.pending.is_none() && self.confirmed.is_some_and(is_stale),
            ..self.plain()
        }
    }

    /// Orders for a recovery frame. The pending mark may be among what was lost.
    pub(super) fn recovery(&mut self) -> Orders {
        self.abandon();
        Orders {
            recovers: true,
            ..self.plain()
        }
    }

    /// Takes what the library made of its orders.
    pub(super) fn record(&mut self, header: Header, captured: Timestamp) -> Retention {
        if let Some(idr_pic_id) = header.idr_pic_id {
            *self = Self {
                idr_pic_id,
                ..Self::default()
            };
        }
        self.follows_keyframe = header.idr_pic_id.is_some();
        let Some(stored) = header.stores else {
            return Retention::ShortTerm;
        };
        self.confirmed.take_if(|it| it.stored.slot == stored.slot);
        self.pending = Some(Mark { captured, stored });
        Retention::LongTerm
    }
}
