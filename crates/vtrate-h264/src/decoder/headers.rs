//! Parameter sets and slice headers: `h264-reader` parses them, and this checks what it found.

use h264_reader::Context;
use h264_reader::nal::NalHeader;
use h264_reader::nal::pps::PicParameterSet;
use h264_reader::nal::slice::{
    DecRefPicMarking, MemoryManagementControlOperation, ModificationOfPicNums, NumRefIdxActive,
    RefPicListModifications, SliceFamily, SliceHeader, SliceHeaderError,
};
use h264_reader::nal::sps::{FrameMbsFlags, PicOrderCntType, SeqParameterSet};
use h264_reader::rbsp::{BitRead, BitReader};
use vtrate_units::{FrameRate, Resolution};

use super::DecodeError;
use super::slice::SliceParams;
use crate::Picture;
use crate::deblock::{self, Deblocking};
use crate::frame::{Crop, Grid};

/// The most macroblocks that stored pictures may hold together, at level 5.2 (table A-1).
const MAX_STORED_MBS: usize = 184_320;

/// What a sequence parameter set says about all its pictures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Sequence {
    pub(super) grid: Grid,
    pub(super) crop: Crop,
    pub(super) max_references: usize,
    /// `frame_num` counts modulo this.
    pub(super) frame_nums: u32,
    /// How many pictures may precede one in decoding order and follow it on screen.
    pub(super) reordering: usize,
    pub(super) frame_rate: Option<FrameRate>,
}

/// A slice header with the parameter sets that it names.
pub(super) struct Header<'a> {
    pub(super) slice: SliceHeader,
    pub(super) sps: &'a SeqParameterSet,
    pub(super) pps: &'a PicParameterSet,
    pub(super) sequence: Sequence,
    pub(super) params: SliceParams,
}

impl Header<'_> {
    /// The length of the reference list: zero for an I slice.
    pub(super) fn list_length(&self) -> usize {
        match self.slice.num_ref_idx_active {
            _ if self.slice.slice_type.family == SliceFamily::I => 0,
            Some(NumRefIdxActive::P {
                num_ref_idx_l0_active_minus1: last,
            }) => last as usize + 1,
            _ => self.pps.num_ref_idx_l0_default_active_minus1 as usize + 1,
        }
    }

    pub(super) fn list_changes(&self) -> &[ModificationOfPicNums] {
        match &self.slice.ref_pic_list_modification {
            Some(RefPicListModifications::P {
                ref_pic_list_modification_l0: changes,
            }) => changes,
            _ => &[],
        }
    }

    /// The long-term index that the slice puts at the head of its list, as a recovery frame does.
    pub(super) fn long_term_head(&self) -> Option<u32> {
        match self.list_changes() {
            [ModificationOfPicNums::LongTermRef(index), ..] => Some(*index),
            _ => None,
        }
    }
}

/// Whether a picture empties the reference store by command, and so restarts all counting.
pub(super) fn resets(slice: &SliceHeader) -> bool {
    let all = |step: &_| matches!(step, MemoryManagementControlOperation::AllRefPicturesUnused);
    matches!(&slice.dec_ref_pic_marking, Some(DecRefPicMarking::Adaptive(steps)) if steps.iter().any(all))
}

pub(super) struct ParameterSets {
    context: Context,
    pub(super) limit: Resolution,
}

impl ParameterSets {
    /// Far more than any real parameter set or slice header, and a bound on the lists in them.
    const MAX_HEADER: usize = 4096;

    pub(super) fn new(limit: Resolution) -> Self {
        Self {
            context: Context::new(),
            limit,
        }
    }

    fn reader(payload: &[u8]) -> BitReader<&[u8]> {
        BitReader::new(&payload[..payload.len().min(Self::MAX_HEADER)])
    }

    pub(super) fn put_sps(&mut self, payload: &[u8]) -> Result<(), DecodeError> {
        let sps = SeqParameterSet::from_bits(Self::reader(payload))
            .map_err(|_| DecodeError::Damaged("sequence parameter set"))?;
        let checked = self.sequence(&sps);
        // Kept even if refused, so that its slices are refused for the same reason.
        self.context.put_seq_param_set(sps);
        checked.map(drop)
    }

    pub(super) fn put_pps(&mut self, payload: &[u8]) -> Result<(), DecodeError> {
        use h264_reader::nal::pps::PpsError::UnknownSeqParamSetId;
        match PicParameterSet::from_bits(&self.context, Self::reader(payload)) {
            Ok(pps) => self.context.put_pic_param_set(pps),
            Err(UnknownSeqParamSetId(_)) => return Err(DecodeError::MissingParameterSet),
            Err(_) => return Err(DecodeError::Damaged("picture parameter set")),
        }
        Ok(())
    }

    pub(super) fn slice(&self, nal_header: u8, payload: &[u8]) -> Result<Header<'_>, DecodeError> {
        const DAMAGED: DecodeError = DecodeError::Damaged("slice header");
        let mut bits = Self::reader(payload);
        let nal_header = NalHeader::new(nal_header).map_err(|_| DAMAGED)?;
        let (slice, sps, pps) = SliceHeader::from_bits(&self.context, &mut bits, nal_header, None)
            .map_err(|error| match error {
                SliceHeaderError::UndefinedPicParamSetId(_)
                | SliceHeaderError::UndefinedSeqParamSetId(_) => DecodeError::MissingParameterSet,
                _ => DAMAGED,
            })?;
        let sequence = self.sequence(sps)?;
        if pps.slice_groups.is_some() {
            return Err(DecodeError::Profile(
                "Baseline profile with slice groups".into(),
            ));
        }
        let other_tools = pps.entropy_coding_mode_flag || pps.weighted_pred_flag;
        let allowed = match slice.slice_type.family {
            SliceFamily::I => true,
            SliceFamily::P => slice.idr_pic_id.is_none(),
            _ => false,
        };
        if other_tools || !allowed {
            return Err(DAMAGED);
        }
        let mut unread = 0;
        while !bits.byte_aligned() && bits.read_bit("slice data").is_ok() {
            unread += 1;
        }
        let params = SliceParams {
            first_mb: slice.first_mb_in_slice as usize,
            qp: (26 + pps.pic_init_qp_minus26 + slice.slice_qp_delta) as u8,
            constrained_intra: pps.constrained_intra_pred_flag,
            deblocking: deblocking(&slice, pps),
            data_start: 8 * (payload.len().min(Self::MAX_HEADER) - bits.into_reader().len())
                - unread,
        };
        Ok(Header {
            slice,
            sps,
            pps,
            sequence,
            params,
        })
    }

    fn sequence(&self, sps: &SeqParameterSet) -> Result<Sequence, DecodeError> {
        const DAMAGED: DecodeError = DecodeError::Damaged("sequence parameter set");
        // The first constraint flag promises that a stream of a later profile keeps to Baseline.
        match u8::from(sps.profile_idc) {
            66 => {}
            77 | 88 if sps.constraint_flags.flag0() => {}
            other => return Err(DecodeError::Profile(profile_name(other))),
        }
        let side = |last: u32| last.saturating_add(1).saturating_mul(16);
        let size = Resolution::new(
            side(sps.pic_width_in_mbs_minus1),
            side(sps.pic_height_in_map_units_minus1),
        );
        let limit = Resolution::new(
            self.limit.width.next_multiple_of(16),
            self.limit.height.next_multiple_of(16),
        );
        if size.pixels() > limit.pixels() || Picture::byte_len(size).is_err() {
            return Err(DecodeError::TooLarge {
                size,
                limit: self.limit,
            });
        }
        let grid = Grid {
            columns: size.width as usize / 16,
            rows: size.height as usize / 16,
        };
        let stored = (MAX_STORED_MBS / grid.count()).min(16);
        if sps.frame_mbs_flags != FrameMbsFlags::Frames || sps.max_num_ref_frames as usize > stored
        {
            return Err(DAMAGED);
        }
        let (width, height) = sps
            .pixel_dimensions()
            .ok()
            .filter(|&(w, h)| w > 0 && h > 0)
            .ok_or(DAMAGED)?;
        let (left, top) = sps
            .frame_cropping
            .as_ref()
            .map_or((0, 0), |crop| (crop.left_offset, crop.top_offset));
        let restrictions = sps
            .vui_parameters
            .as_ref()
            .and_then(|vui| vui.bitstream_restrictions.as_ref());
        let timing = sps
            .vui_parameters
            .as_ref()
            .and_then(|vui| vui.timing_info.as_ref());
        Ok(Sequence {
            grid,
            frame_rate: timing.and_then(|timing| {
                FrameRate::new(timing.time_scale, timing.num_units_in_tick.checked_mul(2)?)
            }),
            crop: Crop {
                left: 2 * left as usize,
                top: 2 * top as usize,
                size: Resolution::new(width, height),
            },
            max_references: sps.max_num_ref_frames.max(1) as usize,
            frame_nums: 1 << sps.log2_max_frame_num(),
            reordering: match sps.pic_order_cnt {
                PicOrderCntType::TypeTwo => 0,
                _ => restrictions.map_or(stored, |limits| {
                    stored.min(limits.max_num_reorder_frames as usize)
                }),
            },
        })
    }
}

fn deblocking(slice: &SliceHeader, pps: &PicParameterSet) -> deblock::Settings {
    deblock::Settings {
        mode: match slice.disable_deblocking_filter_idc {
            0 => Deblocking::On,
            1 => Deblocking::Off,
            _ => Deblocking::WithinSlice,
        },
        alpha_offset: 2 * slice.slice_alpha_c0_offset_div2.unwrap_or(0) as i8,
        beta_offset: 2 * slice.slice_beta_offset_div2.unwrap_or(0) as i8,
        chroma_qp_offset: pps.chroma_qp_index_offset as i8,
    }
}

fn profile_name(idc: u8) -> String {
    let name = match idc {
        77 => "Main",
        88 => "Extended",
        100 => "High",
        110 => "High 10",
        122 => "High 4:2:2",
        244 => "High 4:4:4 Predictive",
        44 => "CAVLC 4:4:4 Intra",
        83 => "Scalable Baseline",
        86 => "Scalable High",
        118 => "Multiview High",
        128 => "Stereo High",
        _ => return format!("profile number {idc}"),
    };
    format!("{name} profile")
}
