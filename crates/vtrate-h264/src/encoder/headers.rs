//! Writes parameter sets and slice headers (clauses 7.3.2 and 7.3.3).

use vtrate_units::{Bitrate, FrameRate, Resolution, kbps};

use super::long_term::SLOTS;
use crate::bits::{Sink, Writer};
use crate::frame::Grid;
use crate::mirror::FrameId;
use crate::nal;

/// The quantizer that slice headers count from.
const BASE_QP: i32 = 26;

/// A row of table A-1.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Level {
    idc: u8,
    /// The most macroblocks in a second, in a picture, and in all stored pictures.
    per_second: usize,
    per_picture: usize,
    stored: usize,
    rate: Bitrate,
}

impl Level {
    const fn new(idc: u8, [per_second, per_picture, stored]: [usize; 3], kilobits: f64) -> Self {
        Self {
            idc,
            per_second,
            per_picture,
            stored,
            rate: kbps(kilobits),
        }
    }

    /// How far up and down a vector may reach, in samples.
    pub(super) fn vertical_reach(self) -> isize {
        match self.idc {
            ..=10 => 63,
            11..=20 => 127,
            _ => 255,
        }
    }
}

/// What calls offer by default.
pub(super) const USUAL_LEVEL: u8 = 31;

const LEVELS: [Level; 17] = [
    Level::new(10, [1_485, 99, 396], 64.0),
    Level::new(11, [3_000, 396, 900], 192.0),
    Level::new(12, [6_000, 396, 2_376], 384.0),
    Level::new(13, [11_880, 396, 2_376], 768.0),
    Level::new(20, [11_880, 396, 2_376], 2e3),
    Level::new(21, [19_800, 792, 4_752], 4e3),
    Level::new(22, [20_250, 1_620, 8_100], 4e3),
    Level::new(30, [40_500, 1_620, 8_100], 10e3),
    Level::new(31, [108_000, 3_600, 18_000], 14e3),
    Level::new(32, [216_000, 5_120, 20_480], 20e3),
    Level::new(40, [245_760, 8_192, 32_768], 20e3),
    Level::new(41, [245_760, 8_192, 32_768], 50e3),
    Level::new(42, [522_240, 8_704, 34_816], 50e3),
    Level::new(50, [589_824, 22_080, 110_400], 135e3),
    Level::new(51, [983_040, 36_864, 184_320], 240e3),
    Level::new(52, [2_073_600, 36_864, 184_320], 240e3),
    Level::new(62, [16_711_680, 139_264, 696_320], 800e3),
];

/// What the sequence parameter set tells.
#[derive(Clone, Copy)]
pub(super) struct Format {
    /// Even in both directions.
    pub(super) size: Resolution,
    pub(super) frame_rate: FrameRate,
    pub(super) max_rate: Bitrate,
    /// No lower `level_idc` is declared.
    pub(super) least_level: u8,
    pub(super) has_long_term: bool,
}

impl Format {
    pub(super) fn grid(self) -> Grid {
        Grid {
            columns: self.size.width.div_ceil(16) as usize,
            rows: self.size.height.div_ceil(16) as usize,
        }
    }

    fn references(self) -> u32 {
        1 + if self.has_long_term { SLOTS as u32 } else { 0 }
    }

    pub(super) fn level(self) -> Level {
        let grid = self.grid();
        let enough = LEVELS.into_iter().find(|level| {
            level.idc >= self.least_level
                && grid.count() as f64 * self.frame_rate.per_second() <= level.per_second as f64
                && grid.count() <= level.per_picture
                && grid.count() * self.references() as usize <= level.stored
                && grid.columns.max(grid.rows).pow(2) <= 8 * level.per_picture
                && self.max_rate <= level.rate
        });
        enough.unwrap_or(LEVELS[LEVELS.len() - 1])
    }

    /// Appends the sequence and the picture parameter set.
    pub(super) fn append_parameter_sets(self, stream: &mut Vec<u8>) {
        nal::append(stream, nal::SPS, &self.sequence_set());
        nal::append(stream, nal::PPS, &picture_set());
    }

    fn sequence_set(self) -> Vec<u8> {
        let (mut bits, grid) = (Writer::default(), self.grid());
        bits.put(16, 0x42e0); // Constrained Baseline
        bits.put(8, self.level().idc.into());
        bits.ue(0); // seq_parameter_set_id
        bits.ue(u8::BITS - 4); // the length of frame_num
        bits.ue(2); // pictures are shown in decoding order
        bits.ue(self.references()); // max_num_ref_frames
        bits.flag(self.has_long_term); // gaps_in_frame_num_value_allowed_flag
        bits.ue(grid.columns as u32 - 1);
        bits.ue(grid.rows as u32 - 1);
        bits.put(2, 0b11); // frames only; direct_8x8_inference_flag
        let spare = [self.size.width, self.size.height].map(|side| side.wrapping_neg() % 16 / 2);
        bits.flag(spare != [0, 0]);
        if spare != [0, 0] {
            [0, spare[0], 0, spare[1]]
                .into_iter()
                .for_each(|pairs| bits.ue(pairs));
        }
        bits.flag(true);
        self.write_usability(&mut bits);
        bits.finish()
    }

    /// Gives the frame rate, and lets decoders show each picture at once (annex E).
    fn write_usability(self, bits: &mut Writer) {
        let (frames, seconds) = self.frame_rate.fraction();
        bits.put(4, 0); // nothing on aspect ratio, overscan, colour or chroma siting
        bits.flag(true);
        bits.put(32, seconds);
        bits.put(32, frames.saturating_mul(2));
        bits.put(4, 0); // captures may be skipped; no buffer models; no pic_struct
        bits.put(2, 0b11); // restrictions follow; vectors may leave the picture
        // No limits on bytes or bits; vectors of 12 and 11 bits; no reordering; the stored pictures.
        [0, 0, 12, 11, 0, self.references()]
            .into_iter()
            .for_each(|value| bits.ue(value));
    }
}

fn picture_set() -> Vec<u8> {
    let mut bits = Writer::default();
    bits.put(2, 0b11); // its own id and that of the sequence set are 0
    bits.put(2, 0); // CAVLC; no field order
    bits.put(3, 0b111); // one slice group; one reference in each list
    bits.put(3, 0); // no weighted prediction
    [BASE_QP - 26, 0, 0]
        .into_iter()
        .for_each(|offset| bits.se(offset));
    bits.put(3, 0); // default deblocking; unconstrained intra; no redundant slices
    bits.finish()
}

/// The picture that a frame is predicted from.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Basis {
    /// None: it is a keyframe.
    Nothing { is_long_term: bool },
    /// The one before, which heads the default list.
    Previous,
    /// The same, which the first slice names. Where gaps are allowed, OpenH264 notices a missing
    /// frame only so.
    PreviousByName,
    /// The one in this slot.
    LongTerm(usize),
}

/// Makes the picture before this frame a long-term reference.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub(super) slot: usize,
    /// The slot is empty, so another picture has to make room.
    pub(super) is_first: bool,
}

/// What all slice headers of a frame say.
#[derive(Clone, Copy)]
pub(super) struct FrameHeader {
    pub(super) id: FrameId,
    pub(super) basis: Basis,
    pub(super) mark: Option<Mark>,
}

impl FrameHeader {
    pub(super) fn is_keyframe(self) -> bool {
        matches!(self.basis, Basis::Nothing { .. })
    }

    /// The most bytes that its commands add to a slice.
    pub(super) fn command_bytes(self) -> usize {
        let changes_list = matches!(self.basis, Basis::PreviousByName | Basis::LongTerm(_));
        2 * usize::from(changes_list) + 4 * usize::from(self.mark.is_some())
    }

    pub(super) fn write(self, bits: &mut Writer, first_mb: usize, qp: u8) {
        bits.ue(first_mb as u32);
        bits.ue(if self.is_keyframe() { 2 } else { 0 });
        bits.ue(0); // pic_parameter_set_id
        bits.put(u8::BITS, self.id.frame_num.into());
        match self.basis {
            Basis::Nothing { is_long_term } => {
                bits.ue(self.id.keyframe.into());
                bits.flag(false); // earlier pictures are shown
                bits.flag(is_long_term);
            }
            Basis::PreviousByName if first_mb == 0 => self.write_references(bits, Some([0, 0])),
            Basis::Previous | Basis::PreviousByName => self.write_references(bits, None),
            Basis::LongTerm(slot) => self.write_references(bits, Some([2, slot as u32])),
        }
        bits.se(i32::from(qp) - BASE_QP);
    }

    /// `change` is a command of table 7-7 with its argument; the marking's are of table 7-9.
    fn write_references(self, bits: &mut Writer, change: Option<[u32; 2]>) {
        bits.flag(false); // the list has the default length
        bits.flag(change.is_some());
        if let Some([command, argument]) = change {
            [command, argument, 3]
                .into_iter()
                .for_each(|code| bits.ue(code));
        }
        bits.flag(self.mark.is_some()); // else the sliding window
        if let Some(Mark { slot, is_first }) = self.mark {
            // Every mark allows all slots, since the marks before it may have been lost.
            let allow_slots = [4, SLOTS as u32];
            let drop_last_but_one = if is_first { &[1, 1][..] } else { &[] };
            let keep_last = [3, 0, slot as u32];
            let commands = [&allow_slots, drop_last_but_one, &keep_last, &[0]];
            commands
                .into_iter()
                .flatten()
                .for_each(|&code| bits.ue(code));
        }
    }
}
