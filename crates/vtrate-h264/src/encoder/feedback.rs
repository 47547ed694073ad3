//! What the encoder is told between frames about the far decoder.

use super::Encoder;
use super::long_term::Proof;
use super::plan::Due;
use crate::mirror::{ReportError, Verdict};

impl Encoder {
    /// Makes the next frame a keyframe.
    pub fn request_keyframe(&mut self) {
        self.due = Due::Keyframe;
    }

    /// Predicts the next frame only from the newest long-term reference that the decoder is known to
    /// have, so that it may miss any frames before. Without one, that frame is a keyframe.
    pub fn request_recovery(&mut self) {
        self.due = self.due.max(Due::Recovery);
    }

    /// Makes the next frame [long-term](crate::Encoded::is_long_term), or a later one if the decoder
    /// has no room to spare. None is until the last keyframe has been [confirmed](Self::confirm).
    pub fn request_long_term(&mut self) {
        self.mark_is_due = true;
    }

    /// Notes that the decoder has decoded the [long-term](crate::Encoded::is_long_term) frame with
    /// this [`number`](crate::Encoded::number): exactly, unless it mirrors.
    pub fn confirm(&mut self, number: u64) {
        self.long_term.confirm(number);
    }

    /// Whether the next frame will be a keyframe even if its size is the same: because it is the
    /// first, one was requested, or mirroring failed. It deserves a larger budget.
    pub fn keyframe_is_due(&self) -> bool {
        self.due != Due::Delta && !self.recovery_is_due()
    }

    /// Whether the next frame will be a recovery frame if its size is the same: because one was
    /// requested, or mirroring failed. It deserves a larger budget.
    pub fn recovery_is_due(&self) -> bool {
        self.due == Due::Recovery && self.long_term.can_recover(self.proof)
    }

    /// Notes that the decoder will not get the NAL unit at `index` of the frame with this
    /// [`number`](crate::Encoded::number). A report on that frame overrules this.
    pub fn mirror_loss(&mut self, number: u64, index: usize) {
        if self.mirrors {
            let verdict = self.history.lose(number, index);
            self.follow(verdict);
        }
    }

    /// Takes a [report](crate::Decoder::report) from the far decoder. If it shows a picture that
    /// the encoder cannot reproduce, a recovery frame or a keyframe becomes due.
    pub fn mirror_report(&mut self, report: &[u8]) -> Result<(), ReportError> {
        if self.mirrors {
            let settle = |outcome| self.long_term.settle(outcome);
            let verdict = (self.history).confirm(self.cpu, &mut self.pool, report, settle)?;
            self.follow(verdict);
        }
        Ok(())
    }

    fn follow(&mut self, verdict: Verdict) {
        self.proof = Proof::Report;
        match verdict {
            Verdict::InStep => {}
            Verdict::NeedsRecovery => self.request_recovery(),
            Verdict::NeedsKeyframe => self.request_keyframe(),
        }
    }
}
