//! The decoder: from NAL units to pictures.

mod decoded;
mod error;
mod headers;
pub(crate) mod order;
mod references;
pub(crate) mod slice;

use std::collections::VecDeque;
use std::sync::Arc;

use h264_reader::nal::slice::SliceHeader;
use vtrate_units::Resolution;

pub use decoded::{Decoded, Macroblock, Motion};
pub use error::DecodeError;
pub use order::DisplayOrder;

use crate::canvas::{Canvas, Reference};
use crate::dsp::Cpu;
use crate::frame::{Frame, FramePool};
use crate::macroblock::MbInfo;
use crate::mirror::Reporter;
use crate::nal::{self, nal_units};
use headers::{Header, ParameterSets, Sequence};
use order::{OrderCounter, Rank};
use references::References;

/// Decodes Constrained Baseline H.264, and conceals whatever is missing or damaged.
///
/// Slices may come in any order, and redundant ones are ignored. One that breaks the syntax counts
/// as lost, and the last picture stands in for a frame that never arrived.
///
/// When the frames' boundaries are known, as in a call, give each to [`decode`](Self::decode).
/// Otherwise [`push`](Self::push) NAL units, [`poll`](Self::poll) after each, and
/// [`flush`](Self::flush) at the end. Pictures come in decoding order; see [`DisplayOrder`].
pub struct Decoder {
    sets: ParameterSets,
    payload: Vec<u8>,
    pictures: Pictures,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::new()
    }
}

impl Decoder {
    /// The largest pictures that a decoder accepts: those of level 5.2.
    pub const MAX_SIZE: Resolution = Resolution::new(4096, 2304);

    /// A decoder for pictures up to the area of [`MAX_SIZE`](Self::MAX_SIZE).
    pub fn new() -> Self {
        Self {
            sets: ParameterSets::new(Self::MAX_SIZE),
            payload: Vec::new(),
            pictures: Pictures::new(Cpu::detect()),
        }
    }

    /// Refuses pictures with a larger area than `limit`, before it allocates anything for them.
    pub fn with_max_size(mut self, limit: Resolution) -> Self {
        if limit.pixels() < Self::MAX_SIZE.pixels() && limit.pixels() > 0 {
            self.sets.limit = limit;
        }
        self
    }

    /// Keeps track of what it conceals, for an encoder made
    /// [`with_mirroring`](crate::Encoder::with_mirroring): ask for a [`report`](Self::report) after
    /// each frame. A keyframe is then concealed from its own samples alone, so that it puts both
    /// ends in step whatever went before.
    pub fn with_mirroring(mut self) -> Self {
        self.pictures.reporter = Some(Reporter::default());
        self
    }

    /// With mirroring, at most 256 bytes for [`Encoder::mirror_report`](crate::Encoder::mirror_report):
    /// after every frame near a loss, and otherwise after every fourth. Reports may be lost or late.
    pub fn report(&mut self) -> Option<Vec<u8>> {
        self.pictures.reporter.as_mut()?.report()
    }

    /// Uses the portable kernels whatever the CPU. The pictures are the same.
    pub fn without_simd(mut self) -> Self {
        self.pictures.cpu = Cpu::PORTABLE;
        self
    }

    /// Decodes one frame, given as those of its NAL units that arrived, in Annex B form.
    ///
    /// Fails only if no slice could be decoded, with the first cause.
    pub fn decode(&mut self, frame: &[u8]) -> Result<Decoded, DecodeError> {
        let mut cause = None;
        for unit in nal_units(frame) {
            cause = cause.or(self.push(unit).err());
        }
        self.flush();
        let last = self.pictures.ready.drain(..).next_back();
        last.ok_or(cause.unwrap_or(DecodeError::NoSlice))
    }

    /// Takes one NAL unit without its start code. After an error, the unit counts as lost.
    pub fn push(&mut self, unit: &[u8]) -> Result<(), DecodeError> {
        let Some((&first, escaped)) = unit.split_first() else {
            return Ok(());
        };
        let kind = first & 31;
        if matches!(kind, nal::SLICE | nal::IDR_SLICE | nal::SPS | nal::PPS) {
            nal::unescape(escaped, &mut self.payload);
        }
        match kind {
            nal::SPS => self.sets.put_sps(&self.payload),
            nal::PPS => self.sets.put_pps(&self.payload),
            nal::SLICE | nal::IDR_SLICE => {
                let header = self.sets.slice(first, &self.payload)?;
                self.pictures.add_slice(header, &self.payload)
            }
            // An access unit delimiter, or the end of a sequence or of the stream.
            9..=11 => {
                self.flush();
                Ok(())
            }
            _ => Ok(()),
        }
    }

    /// Finishes the picture in progress: no more of its slices will come.
    pub fn flush(&mut self) {
        self.pictures.finish();
    }

    /// The oldest finished picture. Only the last two are kept for polling.
    pub fn poll(&mut self) -> Option<Decoded> {
        self.pictures.ready.pop_front()
    }
}

/// The picture whose slices are arriving.
struct Open {
    canvas: Canvas,
    sequence: Sequence,
    rank: Rank,
    constrained_intra: bool,
    frames_missed: u32,
    /// What concealment draws on, and what stands in for missing references.
    previous: Option<Reference>,
    /// Whether the references of all its slices so far are exact.
    is_exact: bool,
    is_failed_recovery: bool,
}

/// Whether two slices belong to one picture (clause 7.4.1.2.4).
fn same_picture(a: &SliceHeader, b: &SliceHeader) -> bool {
    (a.frame_num, a.idr_pic_id) == (b.frame_num, b.idr_pic_id)
        && a.pic_order_cnt_lsb == b.pic_order_cnt_lsb
        && a.dec_ref_pic_marking.is_some() == b.dec_ref_pic_marking.is_some()
}

/// Assembles slices into pictures.
struct Pictures {
    cpu: Cpu,
    /// With the header of its first slice.
    open: Option<(Open, SliceHeader)>,
    ready: VecDeque<Decoded>,
    references: References,
    order: OrderCounter,
    list: Vec<Reference>,
    pool: FramePool,
    /// The last picture's macroblocks, whose memory is used again if nobody holds them.
    last_mbs: Arc<Vec<MbInfo>>,
    last_number: u32,
    reporter: Option<Reporter>,
}

impl Pictures {
    fn new(cpu: Cpu) -> Self {
        Self {
            cpu,
            open: None,
            ready: VecDeque::new(),
            references: References::default(),
            order: OrderCounter::default(),
            list: Vec::new(),
            pool: FramePool::default(),
            last_mbs: Arc::default(),
            last_number: 0,
            reporter: None,
        }
    }

    fn add_slice(&mut self, header: Header, payload: &[u8]) -> Result<(), DecodeError> {
        if header
            .slice
            .redundant_pic_cnt
            .is_some_and(|count| count > 0)
        {
            return Ok(());
        }
        let (mut open, first_slice) = match self.open.take_if(|(open, first)| {
            open.sequence == header.sequence && same_picture(first, &header.slice)
        }) {
            Some((open, first)) => (open, Some(first)),
            None => (self.start(&header), None),
        };
        self.list.clear();
        if let Some(stand_in) = &open.previous {
            self.references.list(&header, stand_in, &mut self.list);
        }
        open.is_exact &= self.list.iter().all(|reference| reference.is_exact);
        let decoded = slice::decode_slice(&mut open.canvas, &header.params, payload, &self.list);
        self.open = Some((open, first_slice.unwrap_or(header.slice)));
        decoded.map(drop).ok_or(DecodeError::Damaged("slice"))
    }

    fn start(&mut self, header: &Header) -> Open {
        self.finish();
        let sequence = header.sequence;
        if self
            .references
            .newest()
            .is_some_and(|newest| newest.frame.grid != sequence.grid)
        {
            self.references = References::default();
        }
        // The encoder knows the picture that a recovery frame goes back to, but not the one before.
        let kept = (header.long_term_head()).map(|index| self.references.long_term(index));
        // The frame after a keyframe names one too. After a gap, that keyframe is missing.
        let (mirrors, follows_keyframe) = (self.reporter.is_some(), header.slice.frame_num == 1);
        let is_usable = |kept: &Reference| mirrors || (kept.is_exact && !follows_keyframe);
        let is_unfounded = kept.is_some_and(|kept| !kept.is_some_and(is_usable));
        let mut previous = (kept.flatten().or(self.references.newest())).map(|it| Reference {
            is_exact: false,
            ..it.clone()
        });
        let mut frames_missed = 0;
        if header.slice.idr_pic_id.is_none() {
            let stand_in =
                previous.get_or_insert_with(|| self.share(Frame::new(sequence.grid), false));
            frames_missed =
                self.references
                    .fill_gap(header.slice.frame_num.into(), &sequence, stand_in);
        } else if self.reporter.is_some() {
            previous = None;
        }
        let is_failed_recovery = is_unfounded && frames_missed > 0;
        let mbs = Arc::into_inner(std::mem::take(&mut self.last_mbs)).unwrap_or_default();
        Open {
            canvas: Canvas::new(self.cpu, self.pool.take(sequence.grid), mbs),
            sequence,
            rank: self.order.next(&header.slice, header.sps),
            constrained_intra: header.params.constrained_intra,
            frames_missed,
            previous,
            is_exact: !is_failed_recovery,
            is_failed_recovery,
        }
    }

    fn share(&mut self, frame: Frame, is_exact: bool) -> Reference {
        self.last_number = self.last_number.wrapping_add(1);
        Reference {
            frame: self.pool.share(frame),
            number: self.last_number,
            is_exact,
        }
    }

    fn finish(&mut self) {
        let Some((mut open, first_slice)) = self
            .open
            .take()
            .filter(|(open, _)| !open.canvas.slices.is_empty())
        else {
            return;
        };
        let is_exact = open.is_exact && !open.canvas.mbs.iter().any(MbInfo::is_lost);
        open.canvas.finish(open.previous.as_ref());
        let reference = self.share(open.canvas.frame, is_exact);
        self.references
            .mark(&first_slice, &open.sequence, reference.clone());
        if let Some(reporter) = &mut self.reporter {
            reporter.record(
                first_slice.idr_pic_id,
                first_slice.frame_num,
                open.frames_missed,
                &open.canvas.mbs,
                &reference.frame,
            );
        }
        self.last_mbs = Arc::new(open.canvas.mbs);
        if self.ready.len() == 2 {
            self.ready.pop_front();
        }
        self.ready.push_back(Decoded {
            reference,
            mbs: Arc::clone(&self.last_mbs),
            slices: open.canvas.slices,
            sequence: open.sequence,
            rank: open.rank,
            is_keyframe: first_slice.idr_pic_id.is_some(),
            constrained_intra: open.constrained_intra,
            frames_missed: open.frames_missed,
            is_failed_recovery: open.is_failed_recovery,
        });
    }
}
