//! Mirrored concealment: the decoder tells what it concealed, and the encoder does the same.

mod history;
mod report;
mod reporter;

use std::num::NonZeroU8;

pub(crate) use history::{History, Outcome, Role, SentSlice, Verdict};
pub use report::ReportError;
pub(crate) use reporter::Reporter;

/// Names this crate's way to conceal and the format of its reports. Mirror only with a peer that
/// has the same version.
pub const MIRROR_VERSION: NonZeroU8 = NonZeroU8::MIN;

/// What both ends know a frame by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct FrameId {
    /// The `idr_pic_id` of the last keyframe.
    pub(crate) keyframe: u8,
    /// Frames since then.
    pub(crate) frame_num: u8,
}

impl FrameId {
    /// Every slice of a keyframe carries its number, so that stays small.
    const KEYFRAMES: u8 = 31;

    pub(crate) const BEFORE_FIRST: Self = Self {
        keyframe: Self::KEYFRAMES - 1,
        frame_num: 0,
    };

    pub(crate) fn next(self, is_keyframe: bool) -> Self {
        if is_keyframe {
            Self {
                keyframe: (self.keyframe + 1) % Self::KEYFRAMES,
                frame_num: 0,
            }
        } else {
            Self {
                frame_num: self.frame_num.wrapping_add(1),
                ..self
            }
        }
    }
}
