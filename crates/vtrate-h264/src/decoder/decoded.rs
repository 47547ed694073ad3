//! What the decoder hands back.

use std::sync::Arc;

use vtrate_units::{FrameRate, Resolution};

use super::headers::Sequence;
use super::order::Rank;
use crate::Picture;
use crate::canvas::Reference;
use crate::deblock::{self, Deblocking};
use crate::macroblock::{MacroblockKind, MbInfo, Vector, quarter_of};

/// A decoded picture, and how each of its macroblocks came about.
#[derive(Clone)]
pub struct Decoded {
    pub(super) reference: Reference,
    pub(super) mbs: Arc<Vec<MbInfo>>,
    pub(super) slices: Vec<deblock::Settings>,
    pub(super) sequence: Sequence,
    pub(super) rank: Rank,
    pub(super) is_keyframe: bool,
    pub(super) constrained_intra: bool,
    pub(super) frames_missed: u32,
    pub(super) is_failed_recovery: bool,
}

impl Decoded {
    /// Copies out the cropped picture.
    pub fn to_picture(&self) -> Picture {
        self.reference.frame.to_picture(self.sequence.crop)
    }

    /// The size of the cropped picture.
    pub fn size(&self) -> Resolution {
        self.sequence.crop.size
    }

    /// The size before cropping: sixteen times the macroblocks across and down.
    pub fn coded_size(&self) -> Resolution {
        let grid = self.sequence.grid;
        Resolution::new(16 * grid.columns as u32, 16 * grid.rows as u32)
    }

    /// The frame rate that the stream states, if it does.
    pub fn frame_rate(&self) -> Option<FrameRate> {
        self.sequence.frame_rate
    }

    /// How many luma samples cropping takes from the left and from the top.
    pub fn crop_origin(&self) -> (u32, u32) {
        (
            self.sequence.crop.left as u32,
            self.sequence.crop.top as u32,
        )
    }

    /// Counts this decoder's pictures from 1, in decoding order. A stand-in for a picture that
    /// never arrived has a number too, which no `Decoded` carries.
    pub fn number(&self) -> u32 {
        self.reference.number
    }

    /// Whether this is an IDR picture.
    pub fn is_keyframe(&self) -> bool {
        self.is_keyframe
    }

    /// Whether intra macroblocks predict from intra neighbours only.
    pub fn has_constrained_intra(&self) -> bool {
        self.constrained_intra
    }

    /// How many reference pictures are missing just before this one, going by `frame_num`.
    pub fn frames_missed(&self) -> u32 {
        self.frames_missed
    }

    /// Whether nothing was concealed or missing, in this picture or in any that it is predicted from.
    pub fn is_exact(&self) -> bool {
        self.reference.is_exact
    }

    /// Whether it follows a gap and goes back to a long-term reference that the decoder lacks or,
    /// without mirroring, that is not [exact](Self::is_exact). Only a keyframe helps then.
    pub fn is_failed_recovery(&self) -> bool {
        self.is_failed_recovery
    }

    /// How many macroblocks were concealed.
    pub fn lost_macroblocks(&self) -> usize {
        self.mbs.iter().filter(|mb| mb.is_lost()).count()
    }

    /// All macroblocks, in raster order.
    pub fn macroblocks(&self) -> impl ExactSizeIterator<Item = Macroblock<'_>> {
        self.mbs.iter().map(|info| Macroblock {
            info,
            picture: self,
        })
    }
}

impl std::fmt::Debug for Decoded {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Decoded(number {}, {})", self.number(), self.size())
    }
}

/// One macroblock of a [`Decoded`] picture.
#[derive(Clone, Copy)]
pub struct Macroblock<'a> {
    info: &'a MbInfo,
    picture: &'a Decoded,
}

/// Where a 4x4 block is predicted from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Motion {
    /// The displacement.
    pub vector: Vector,
    /// The [`Decoded::number`] of the picture.
    pub picture: u32,
}

impl Macroblock<'_> {
    /// How it is predicted, or that it was lost.
    pub fn kind(&self) -> MacroblockKind {
        self.info.kind
    }

    /// Its slice, counting the picture's decoded slices from 0; `None` if it was lost.
    pub fn slice(&self) -> Option<usize> {
        (!self.info.is_lost()).then_some(self.info.slice.into())
    }

    /// Its luma quantizer.
    pub fn qp(&self) -> u8 {
        self.info.qp
    }

    /// Which of its edges are filtered.
    pub fn deblocking(&self) -> Deblocking {
        self.picture.slices[self.slice().unwrap_or(0)].mode
    }

    /// The motion of its sixteen 4x4 blocks in raster order; `None` if it is intra or lost.
    pub fn motion(&self) -> Option<[Motion; 16]> {
        let mb = self.info;
        let motion = |block| Motion {
            vector: mb.vectors[block],
            picture: mb.pictures[quarter_of(block)],
        };
        (!mb.kind.is_intra() && !mb.is_lost()).then(|| std::array::from_fn(motion))
    }
}
