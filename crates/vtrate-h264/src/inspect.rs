//! Plumbing for vtrate-media: reads from slice headers which pictures a frame uses and keeps.
//!
//! OpenH264 tells neither.

use h264_reader::Context;
use h264_reader::nal::pps::PicParameterSet;
use h264_reader::nal::slice::{
    DecRefPicMarking, MemoryManagementControlOperation as Step, ModificationOfPicNums as Change,
    RefPicListModifications, SliceFamily, SliceHeader,
};
use h264_reader::nal::sps::SeqParameterSet;
use h264_reader::nal::{Nal, RefNal, UnitType};

use crate::decoder::order::OrderCounter;
use crate::nal_units;

/// Far more than any real parameter set or slice header, and a bound on the lists in them.
const MAX_HEADER: usize = 4096;

/// A picture in one of the decoder's long-term slots.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stored {
    /// Its long-term index.
    pub slot: u32,
    /// The `frame_num` of the frame that coded it.
    pub frame_num: u16,
}

/// What a frame's first slice says.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header {
    /// Only a keyframe has one.
    pub idr_pic_id: Option<u32>,
    /// Counts reference pictures from the keyframe, and wraps.
    pub frame_num: u16,
    /// Whether `frame_num` has jumped since the frame that was read before.
    pub follows_gap: bool,
    /// The long-term slot that heads its reference list.
    pub predicts_from: Option<u32>,
    /// What it makes a long-term reference: its own picture, or an earlier one.
    pub stores: Option<Stored>,
    /// Whether it is a B slice.
    pub is_bidirectional: bool,
    /// Whether its SPS states that pictures are reordered.
    pub announces_reordering: bool,
    /// Sorts pictures for display: first the number of restarts, then the picture order count.
    pub rank: (u64, i64),
}

/// Follows one stream.
#[derive(Default)]
pub struct HeaderReader {
    sets: Context,
    next_frame_num: u16,
    order: OrderCounter,
}

impl HeaderReader {
    /// `None` if the frame has no slice with a sound header.
    pub fn read(&mut self, frame: &[u8]) -> Option<Header> {
        nal_units(frame).find_map(|unit| self.read_unit(&unit[..unit.len().min(MAX_HEADER)]))
    }

    fn read_unit(&mut self, unit: &[u8]) -> Option<Header> {
        let unit = RefNal::new(unit, &[], true);
        let (kind, mut bits) = (unit.header().ok()?, unit.rbsp_bits());
        match kind.nal_unit_type() {
            UnitType::SeqParameterSet => {
                let sps = SeqParameterSet::from_bits(bits).ok()?;
                self.sets.put_seq_param_set(sps);
            }
            UnitType::PicParameterSet => {
                let pps = PicParameterSet::from_bits(&self.sets, bits).ok()?;
                self.sets.put_pic_param_set(pps);
            }
            UnitType::SliceLayerWithoutPartitioningIdr
            | UnitType::SliceLayerWithoutPartitioningNonIdr => {
                let (slice, sps, _) =
                    SliceHeader::from_bits(&self.sets, &mut bits, kind, None).ok()?;
                let mask = ((1u32 << sps.log2_max_frame_num()) - 1) as u16;
                let is_reference = slice.dec_ref_pic_marking.is_some();
                let next = slice.frame_num.wrapping_add(is_reference.into()) & mask;
                let expected = std::mem::replace(&mut self.next_frame_num, next);
                return Some(Header {
                    idr_pic_id: slice.idr_pic_id,
                    frame_num: slice.frame_num,
                    follows_gap: slice.frame_num != expected,
                    predicts_from: predicts_from(&slice),
                    stores: stores(&slice, mask),
                    is_bidirectional: slice.slice_type.family == SliceFamily::B,
                    announces_reordering: announces_reordering(sps),
                    rank: self.order.next(&slice, sps),
                });
            }
            _ => {}
        }
        None
    }
}

fn announces_reordering(sps: &SeqParameterSet) -> bool {
    let restrictions =
        (sps.vui_parameters.as_ref()).and_then(|vui| vui.bitstream_restrictions.as_ref());
    restrictions.is_some_and(|it| it.max_num_reorder_frames > 0)
}

fn predicts_from(slice: &SliceHeader) -> Option<u32> {
    match &slice.ref_pic_list_modification {
        Some(RefPicListModifications::P {
            ref_pic_list_modification_l0: changes,
        }) => match changes[..] {
            [Change::LongTermRef(slot), ..] => Some(slot),
            _ => None,
        },
        _ => None,
    }
}

fn stores(slice: &SliceHeader, frame_num_mask: u16) -> Option<Stored> {
    let stored = |slot: u32, frames_back: u32| Stored {
        slot,
        frame_num: slice.frame_num.wrapping_sub(frames_back as u16) & frame_num_mask,
    };
    match slice.dec_ref_pic_marking.as_ref()? {
        DecRefPicMarking::Idr {
            long_term_reference_flag: is_kept,
            ..
        } => is_kept.then(|| stored(0, 0)),
        DecRefPicMarking::SlidingWindow => None,
        DecRefPicMarking::Adaptive(steps) => steps.iter().find_map(|step| match *step {
            Step::CurrentUsedForLongTerm {
                long_term_frame_idx: slot,
            } => Some(stored(slot, 0)),
            Step::ShortTermUsedForLongTerm {
                difference_of_pic_nums_minus1: by,
                long_term_frame_idx: slot,
            } => Some(stored(slot, by.wrapping_add(1))),
            _ => None,
        }),
    }
}
