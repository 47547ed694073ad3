//! Passes a call's budgets and feedback to the built-in encoder.

use std::collections::VecDeque;

use vtrate_h264::Picture;
use vtrate_proto::{EncodedFrame, FrameBudget, FrameKind, Retention};
use vtrate_units::{FrameRate, Resolution, Timestamp};

use crate::CodecError;
use crate::codec::{MARK_INTERVAL, h264_of};

/// As many frames as the codec can replay.
const REMEMBERED_FRAMES: usize = 128;

/// The endpoint knows a frame by its capture time, and the codec by its number.
#[derive(Default)]
struct Numbers(VecDeque<(Timestamp, u64)>);

impl Numbers {
    fn push(&mut self, captured: Timestamp, number: u64) {
        if self.0.len() == REMEMBERED_FRAMES {
            self.0.pop_front();
        }
        self.0.push_back((captured, number));
    }

    fn of(&self, captured: Timestamp) -> Option<u64> {
        Some(self.0.iter().rfind(|frame| frame.0 == captured)?.1)
    }

    fn newest(&self) -> Option<Timestamp> {
        Some(self.0.back()?.0)
    }
}

pub(super) struct Encoder {
    codec: vtrate_h264::Encoder,
    camera: FrameRate,
    sent: Numbers,
    /// The long-term frames, which may be confirmed long after they have left `sent`.
    marked: Numbers,
}

impl Encoder {
    pub(super) fn new(frame_rate: FrameRate, mirrors: bool) -> Self {
        let codec = vtrate_h264::Encoder::new(frame_rate).with_long_term_references();
        Self {
            codec: if mirrors {
                codec.with_mirroring()
            } else {
                codec
            },
            camera: frame_rate,
            sent: Numbers::default(),
            marked: Numbers::default(),
        }
    }

    fn take_feedback(&mut self, budget: &FrameBudget) {
        if let Some(number) = budget.confirmed.and_then(|it| self.marked.of(it)) {
            self.codec.confirm(number);
        }
        for loss in &budget.losses {
            if let Some(number) = self.sent.of(loss.captured) {
                self.codec.mirror_loss(number, loss.index);
            }
        }
        for report in &budget.reports {
            // One that cannot be read counts as lost, and the next makes up for it.
            let _ = self.codec.mirror_report(report);
        }
    }

    /// The codec as `encode` would find it after the feedback in `budget`, which is used up.
    #[cfg(test)]
    pub(super) fn codec_after(&mut self, budget: &mut FrameBudget) -> &mut vtrate_h264::Encoder {
        self.take_feedback(budget);
        budget.losses.clear();
        budget.reports.clear();
        &mut self.codec
    }
}

impl crate::Encoder for Encoder {
    fn encode(
        &mut self,
        picture: &Picture,
        captured: Timestamp,
        budget: &FrameBudget,
    ) -> Result<EncodedFrame, CodecError> {
        let mut size = budget.size;
        let peer = budget.hint.decodable();
        (self.codec).set_level(peer.peer_decoder().h264_level, peer.frame_rate(self.camera));
        if budget.kind == FrameKind::Key {
            self.codec.request_keyframe();
        } else {
            self.take_feedback(budget);
            if budget.kind == FrameKind::Recovery {
                self.codec.request_recovery();
            } else if self.codec.keyframe_is_due() || self.codec.recovery_is_due() {
                // The two intervals that a planned keyframe gets. The endpoint recovers the excess.
                size += budget.size;
            }
        }
        if (self.marked.newest()).is_some_and(|last| captured - last >= MARK_INTERVAL) {
            self.codec.request_long_term();
        }
        // Scaled and not padded, because the viewer's window scales it back.
        let [width, height] =
            [picture.size().width, picture.size().height].map(|side| side.next_multiple_of(2));
        let picture = crate::scale(picture, Resolution::new(width, height))?;
        self.codec.set_max_slice(budget.max_slice);
        let encoded = self.codec.encode(&picture, size);
        self.sent.push(captured, encoded.number);
        let kind = match budget.kind {
            _ if encoded.is_keyframe => FrameKind::Key,
            // One that only repairs mirroring is an ordinary frame to the endpoint.
            FrameKind::Recovery if encoded.is_recovery => FrameKind::Recovery,
            _ => FrameKind::Delta,
        };
        let mut frame = EncodedFrame::new(encoded.data, kind, captured);
        frame.codec = Some(h264_of(budget));
        if encoded.is_long_term {
            self.marked.push(captured, encoded.number);
            frame.retention = Retention::LongTerm;
        }
        Ok(frame)
    }
}
