//! The long-term references that the far decoder is known to have.

use std::collections::VecDeque;

use vtrate_units::{RtpTime, Timestamp};

use super::queue::FrameTag;

/// When more wait for their confirmation, the oldest is forgotten.
const MAX_UNCONFIRMED: usize = 256;

#[derive(Debug, Default)]
pub(super) struct References {
    /// The frames that the encoder kept, oldest first, with their capture times.
    unconfirmed: VecDeque<(RtpTime, Timestamp)>,
    confirmed: Option<Timestamp>,
    latest_sent: RtpTime,
}

impl References {
    /// The capture time of the newest.
    pub(super) fn confirmed(&self) -> Option<Timestamp> {
        self.confirmed
    }

    pub(super) fn on_sent(&mut self, frame: FrameTag) {
        self.latest_sent = frame.rtp_time;
    }

    pub(super) fn on_kept(&mut self, frame: FrameTag) {
        if self.unconfirmed.len() == MAX_UNCONFIRMED {
            self.unconfirmed.pop_front();
        }
        self.unconfirmed.push_back((frame.rtp_time, frame.captured));
    }

    /// The far decoder has decoded the frame with this timestamp, and so all that it depends on.
    pub(super) fn on_decoded(&mut self, wire: u32) {
        let decoded = self.latest_sent.nearest(wire);
        let is_covered = |kept: &mut (RtpTime, _)| (kept.0..=self.latest_sent).contains(&decoded);
        while let Some((_, captured)) = self.unconfirmed.pop_front_if(is_covered) {
            self.confirmed = Some(captured);
        }
    }

    /// Frames after a recovery frame say nothing about those that it passed over.
    pub(super) fn on_recovery(&mut self) {
        self.unconfirmed.clear();
    }

    /// Nothing that the decoder had before can be relied on.
    pub(super) fn forget(&mut self) {
        self.unconfirmed.clear();
        self.confirmed = None;
    }
}
