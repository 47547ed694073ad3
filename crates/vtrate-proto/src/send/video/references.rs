//! The long-term references that the far decoder is known to have.

use std::collections::VecDeque;

use vtrate_units::{RtpTime, Timestamp};

use super::queue::FrameTag;

/// When more wait for their confirmation, the oldest is forgotten.
const MAX_UNCONFIRMED: usize = 256;
/// A confirmation counts if it names one of this many latest frames: half a minute of them.
const MAX_SENT: usize = 1024;

#[derive(Debug, Default)]
pub(super) struct References {
    /// The frames that the encoder kept, oldest first, with their capture times.
    unconfirmed: VecDeque<(RtpTime, Timestamp)>,
    confirmed: Option<Timestamp>,
    /// After a suspend of hours, an old timestamp can read as one between two of these.
    sent: VecDeque<RtpTime>,
}

impl References {
    /// The capture time of the newest.
    pub(super) fn confirmed(&self) -> Option<Timestamp> {
        self.confirmed
    }

    pub(super) fn on_sent(&mut self, frame: FrameTag) {
        if self.sent.back() < Some(&frame.rtp_time) {
            self.sent
                .drain(..self.sent.len().saturating_sub(MAX_SENT - 1));
            self.sent.push_back(frame.rtp_time);
        }
    }

    pub(super) fn on_kept(&mut self, frame: FrameTag) {
        if self.unconfirmed.len() == MAX_UNCONFIRMED {
            self.unconfirmed.pop_front();
        }
        self.unconfirmed.push_back((frame.rtp_time, frame.captured));
    }

    /// The far decoder has decoded the frame with this timestamp, and so all that it depends on.
    pub(super) fn on_decoded(&mut self, wire: u32) {
        let named = self.sent.back().map(|latest| latest.nearest(wire));
        let decoded = named.filter(|it| self.sent.binary_search(it).is_ok());
        let is_covered = |kept: &mut (RtpTime, _)| Some(kept.0) <= decoded;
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

#[cfg(test)]
mod tests {
    use vtrate_units::{TimeDelta, millis};

    use super::*;
    use crate::config::VideoCodec;
    use crate::frame::FrameKind;
    use crate::send::video::queue::FrameId;

    /// Sends `frames`, of which every tenth is kept. Frame `n` is captured at `n` ms.
    fn send(references: &mut References, frames: std::ops::Range<i64>) {
        for n in frames {
            let frame = FrameTag {
                id: FrameId(n as u64),
                rtp_time: RtpTime(n * 3000),
                captured: Timestamp::at(millis(n)),
                kind: FrameKind::Delta,
                codec: VideoCodec::H264,
                orientation: None,
            };
            references.on_sent(frame);
            if n % 10 == 0 {
                references.on_kept(frame);
            }
        }
    }

    fn confirmed_by(references: &mut References, frame: u32) -> Option<TimeDelta> {
        references.on_decoded(frame * 3000);
        references.confirmed().map(Timestamp::since_origin)
    }

    #[test]
    fn a_decoded_frame_confirms_those_before_it_but_one_never_sent_none() {
        let mut references = References::default();
        send(&mut references, 0..35);
        let seen = [90, 25, 12, 34].map(|frame| confirmed_by(&mut references, frame));
        assert_eq!(
            seen,
            [None, Some(20), Some(20), Some(30)].map(|it| it.map(millis))
        );
    }

    #[test]
    fn an_old_confirmation_does_not_pass_for_a_new_one_once_the_timestamps_have_wrapped() {
        let mut references = References::default();
        send(&mut references, 0..35);
        send(&mut references, 1_500_001..1_500_005);
        assert_eq!(confirmed_by(&mut references, 15), None);
    }

    #[test]
    fn frames_that_a_recovery_passed_over_are_never_confirmed() {
        let mut references = References::default();
        send(&mut references, 0..35);
        confirmed_by(&mut references, 15);
        references.on_recovery();
        send(&mut references, 35..39);
        assert_eq!(confirmed_by(&mut references, 38), Some(millis(10)));
        references.forget();
        assert_eq!(confirmed_by(&mut references, 38), None);
    }
}
