//! The order in which pictures are shown (clause 8.2.1).

use h264_reader::nal::slice::{PicOrderCountLsb, SliceHeader};
use h264_reader::nal::sps::{PicOrderCntType, SeqParameterSet};

use super::Decoded;
use super::headers::resets;

/// Sorts pictures for display: first the number of restarts, then the picture order count.
pub(crate) type Rank = (u64, i64);

#[derive(Default)]
pub(crate) struct OrderCounter {
    restarts: u64,
    /// The count of the last reference picture's top field, for type 0.
    last_count: i64,
    /// The last picture's `frame_num`, unwrapped, for types 1 and 2.
    last_frame: i64,
}

impl OrderCounter {
    pub(crate) fn next(&mut self, slice: &SliceHeader, sps: &SeqParameterSet) -> Rank {
        if slice.idr_pic_id.is_some() {
            *self = Self {
                restarts: self.restarts + 1,
                ..Self::default()
            };
        }
        self.last_frame += (i64::from(slice.frame_num) - self.last_frame)
            .rem_euclid(1 << sps.log2_max_frame_num());
        let is_reference = slice.dec_ref_pic_marking.is_some();
        let (first, second) = match slice.pic_order_cnt_lsb {
            Some(PicOrderCountLsb::Frame(low)) => (low.into(), 0),
            Some(PicOrderCountLsb::FieldsAbsolute {
                pic_order_cnt_lsb: low,
                delta_pic_order_cnt_bottom: bottom,
            }) => (low.into(), bottom.into()),
            Some(PicOrderCountLsb::FieldsDelta([top, bottom])) => (top.into(), bottom.into()),
            None => (0i64, 0i64),
        };
        let (top, to_bottom) = match &sps.pic_order_cnt {
            PicOrderCntType::TypeZero {
                log2_max_pic_order_cnt_lsb_minus4: bits,
            } => {
                let range = 16i64 << bits;
                let ahead = (first - self.last_count).rem_euclid(range);
                (
                    self.last_count + ahead - if ahead > range / 2 { range } else { 0 },
                    second,
                )
            }
            PicOrderCntType::TypeOne {
                offset_for_non_ref_pic,
                offset_for_top_to_bottom_field,
                offsets_for_ref_frame,
                ..
            } => {
                let expected = sum_of_cycle(
                    offsets_for_ref_frame,
                    self.last_frame - i64::from(!is_reference),
                );
                let offset = if is_reference {
                    0
                } else {
                    i64::from(*offset_for_non_ref_pic)
                };
                (
                    expected + offset + first,
                    i64::from(*offset_for_top_to_bottom_field) + second,
                )
            }
            PicOrderCntType::TypeTwo => (2 * self.last_frame - i64::from(!is_reference), 0),
        };
        let count = top + to_bottom.min(0);
        if resets(slice) {
            *self = Self {
                restarts: self.restarts + 1,
                last_count: top - count,
                last_frame: 0,
            };
            return (self.restarts, 0);
        }
        if is_reference {
            self.last_count = top;
        }
        (self.restarts, count)
    }
}

/// The sum of the first `count` terms of `cycle` repeated. The standard keeps it within 32 bits.
fn sum_of_cycle(cycle: &[i32], count: i64) -> i64 {
    let sum = |terms: &[i32]| terms.iter().fold(0i32, |sum, term| sum.wrapping_add(*term));
    let count = count.max(0) as usize;
    let Some(rounds) = count.checked_div(cycle.len()) else {
        return 0;
    };
    sum(cycle)
        .wrapping_mul(rounds as i32)
        .wrapping_add(sum(&cycle[..count % cycle.len()]))
        .into()
}

/// Puts pictures from decoding order into display order, holding at most sixteen.
///
/// Streams made for calls are in display order already, and pass straight through.
#[derive(Debug, Default)]
pub struct DisplayOrder {
    waiting: Vec<Decoded>,
}

impl DisplayOrder {
    /// Takes the next picture in decoding order, and gives those whose turn has come.
    pub fn push(&mut self, picture: Decoded) -> impl Iterator<Item = Decoded> {
        let (rank, held) = (picture.rank, picture.sequence.reordering);
        let at = self.waiting.partition_point(|other| other.rank <= rank);
        self.waiting.insert(at, picture);
        let before_restart = self.waiting.partition_point(|other| other.rank.0 < rank.0);
        let due = self.waiting.len().saturating_sub(held).max(before_restart);
        self.waiting.drain(..due)
    }

    /// Gives the pictures that still wait at the end of the stream.
    pub fn finish(self) -> impl Iterator<Item = Decoded> {
        self.waiting.into_iter()
    }
}
