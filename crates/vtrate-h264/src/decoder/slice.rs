//! Parses and reconstructs the macroblocks of one slice (clauses 7.3.4 and 7.3.5).
//!
//! h264-reader 0.9 can read macroblocks too, but it leaves vector prediction and the CAVLC contexts
//! to its caller, and took three times as long for a residual block, which is the hot path.

use std::ops::Range;

use crate::bits::Reader;
use crate::canvas::{Canvas, Reference};
use crate::cavlc::{INTER_PATTERNS, INTRA_PATTERNS, Scan, read_block};
use crate::deblock;
use crate::dsp::Cpu;
use crate::frame::{Frame, Place, Tile};
use crate::inter::predict;
use crate::intra::{Available, Border, ChromaBorder, Mosaic, WholeMode};
use crate::macroblock::{
    CODING_ORDER, MacroblockKind as Kind, MbInfo, Neighbours, Part, Vector, quarter_of,
};
use crate::residual::{CHROMA_BLOCKS, Levels, SCALES, chroma_qp};

/// What a slice's header and parameter sets say about its macroblocks.
#[derive(Clone, Copy, Debug)]
pub(crate) struct SliceParams {
    pub(crate) first_mb: usize,
    pub(crate) qp: u8,
    pub(crate) constrained_intra: bool,
    pub(crate) deblocking: deblock::Settings,
    /// The bit of the payload at which the macroblocks start.
    pub(crate) data_start: usize,
}

/// Decodes a slice onto `canvas`; `references` is empty for an I slice. If the slice is damaged,
/// returns `None` and leaves all of its macroblocks lost.
pub(crate) fn decode_slice(
    canvas: &mut Canvas,
    params: &SliceParams,
    payload: &[u8],
    references: &[Reference],
) -> Option<Range<usize>> {
    let mut decoder = SliceDecoder {
        cpu: canvas.cpu,
        bits: Reader::new(payload, params.data_start),
        params,
        references,
        slice: canvas.slices.len() as u16,
        qp: params.qp,
        levels: Levels::default(),
        tile: Tile::default(),
    };
    let mut decoded = params.first_mb..params.first_mb;
    let outcome = canvas.cpu.specialized(
        #[inline(always)]
        || decoder.run(canvas, &mut decoded),
    );
    match outcome {
        Some(()) => canvas.slices.push(params.deblocking),
        None => canvas.mbs.get_mut(decoded.clone())?.fill(MbInfo::LOST),
    }
    outcome.map(|()| decoded)
}

struct SliceDecoder<'a> {
    cpu: Cpu,
    bits: Reader<'a>,
    params: &'a SliceParams,
    references: &'a [Reference],
    slice: u16,
    qp: u8,
    /// Zero between macroblocks.
    levels: Levels,
    tile: Tile,
}

/// The macroblock being decoded.
struct Current<'a> {
    mb: &'a mut MbInfo,
    around: Neighbours<'a>,
    place: Place,
    frame: &'a Frame,
}

impl SliceDecoder<'_> {
    #[inline(always)]
    fn run(&mut self, canvas: &mut Canvas, decoded: &mut Range<usize>) -> Option<()> {
        let (grid, predicted) = (canvas.frame.grid, !self.references.is_empty());
        let mut skips = None;
        for place in grid.places(decoded.start) {
            let (mb, earlier) = canvas.mbs[decoded.start..=place.index].split_last_mut()?;
            mb.is_lost().then_some(())?;
            decoded.end += 1;
            (mb.slice, mb.qp) = (self.slice, self.qp);
            let around = Neighbours::new(earlier, grid, place);
            let mut current = Current {
                mb,
                around,
                place,
                frame: &canvas.frame,
            };
            let left = if predicted {
                skips.unwrap_or_else(|| self.bits.ue())
            } else {
                0
            };
            skips = left.checked_sub(1);
            match skips {
                Some(_) => self.skip(&mut current),
                None => self.macroblock(&mut current, predicted)?,
            }
            canvas.frame.put(place, &self.tile);
            if skips.unwrap_or(0) == 0 && !self.bits.has_more() {
                return (!self.bits.overran()).then_some(());
            }
        }
        None
    }

    #[inline(always)]
    fn skip(&mut self, current: &mut Current) {
        let (reference, vector) = (&self.references[0], current.around.skip_vector());
        current.mb.kind = Kind::Skip;
        current.mb.vectors = [vector; 16];
        (current.mb.references, current.mb.pictures) = ([0; 4], [reference.number; 4]);
        predict(
            self.cpu,
            &reference.frame,
            current.place,
            Part::WHOLE,
            vector,
            &mut self.tile,
        );
    }

    #[inline(always)]
    fn macroblock(&mut self, current: &mut Current, predicted: bool) -> Option<()> {
        let code = self.bits.ue();
        let has = Available::new(&current.around, |mb| {
            mb.kind.is_intra() || !(mb.is_lost() || self.params.constrained_intra)
        });
        let pattern = match code.checked_sub(if predicted { 5 } else { 0 }) {
            None => {
                self.inter(current, code)?;
                *INTER_PATTERNS.get(self.bits.ue() as usize)?
            }
            Some(0) => {
                self.intra_modes(current, has)?;
                self.intra_chroma(current, has)?;
                *INTRA_PATTERNS.get(self.bits.ue() as usize)?
            }
            Some(code @ 1..=24) => {
                let mode = Some(WholeMode::LUMA[(code as usize - 1) % 4])
                    .filter(|&mode| has.allows(mode))?;
                current.mb.kind = Kind::Intra16x16;
                self.tile.luma =
                    Border::new(&current.frame.planes[0], current.place, has).luma(mode);
                self.intra_chroma(current, has)?;
                ((code - 1) / 4 % 3 * 16 + (code - 1) / 12 * 15) as u8
            }
            Some(25) => {
                self.pcm(current.mb);
                return Some(());
            }
            Some(_) => return None,
        };
        if pattern != 0 || current.mb.kind == Kind::Intra16x16 {
            self.residual(current, pattern)?;
        }
        self.reconstruct(current, has, pattern);
        Some(())
    }

    fn pcm(&mut self, mb: &mut MbInfo) {
        (mb.kind, mb.qp, mb.counts) = (Kind::Pcm, 0, [16; 24]);
        self.bits.align();
        self.tile
            .luma
            .as_flattened_mut()
            .fill_with(|| self.bits.bits(8) as u8);
        for half in [0, 8] {
            for row in &mut self.tile.chroma {
                row[half..][..8].fill_with(|| self.bits.bits(8) as u8);
            }
        }
    }

    #[inline(always)]
    fn intra_modes(&mut self, current: &mut Current, has: Available) -> Option<()> {
        current.mb.kind = Kind::Intra4x4;
        for block in CODING_ORDER {
            let mut mode = has.expected_mode(&current.around, &current.mb.modes, block);
            if !self.bits.flag() {
                let other = self.bits.bits(3) as u8;
                mode = other + u8::from(other >= mode);
            }
            current.mb.modes[block] = (has.block_modes(block) >> mode & 1 == 1).then_some(mode)?;
        }
        Some(())
    }

    fn intra_chroma(&mut self, current: &Current, has: Available) -> Option<()> {
        let mode = WholeMode::CHROMA
            .get(self.bits.ue() as usize)
            .filter(|&&mode| has.allows(mode))?;
        self.tile.chroma = ChromaBorder::new(current.frame, current.place, has).predict(*mode);
        Some(())
    }

    #[inline(always)]
    fn inter(&mut self, current: &mut Current, code: u32) -> Option<()> {
        let kind = [
            Kind::Inter16x16,
            Kind::Inter16x8,
            Kind::Inter8x16,
            Kind::Inter8x8,
        ][code.min(3) as usize];
        current.mb.kind = kind;
        let mut shapes = [(4, 4); 4];
        if kind == Kind::Inter8x8 {
            for shape in &mut shapes {
                *shape = *[(2, 2), (2, 1), (1, 2), (1, 1)].get(self.bits.ue() as usize)?;
            }
        }
        (current.mb.references, current.mb.pictures) = ([0; 4], [self.references[0].number; 4]);
        if self.references.len() > 1 && code != 4 {
            self.reference_indices(current.mb)?;
        }
        for (outer, (width, height)) in kind.partitions().iter().zip(shapes) {
            let frame =
                &self.references[current.mb.references[quarter_of(outer.block())] as usize].frame;
            let mut part = Part {
                width: width.min(outer.width),
                height: height.min(outer.height),
                ..*outer
            };
            while part.y < outer.y + outer.height {
                let difference = Vector::new(self.bits.se() as i16, self.bits.se() as i16);
                let vector = current.around.vector(current.mb, part).plus(difference);
                current.mb.set_vector(part, vector);
                predict(self.cpu, frame, current.place, part, vector, &mut self.tile);
                part.x += part.width;
                if part.x == outer.x + outer.width {
                    (part.x, part.y) = (outer.x, part.y + part.height);
                }
            }
        }
        Some(())
    }

    fn reference_indices(&mut self, mb: &mut MbInfo) -> Option<()> {
        for part in mb.kind.partitions() {
            let index = match self.references.len() {
                2 => usize::from(!self.bits.flag()),
                _ => self.bits.ue() as usize,
            };
            let number = self.references.get(index)?.number;
            for corner in [
                0,
                part.width - 1,
                4 * part.height - 4,
                4 * part.height + part.width - 5,
            ] {
                let quarter = quarter_of(part.block() + corner);
                (mb.references[quarter], mb.pictures[quarter]) = (index as i8, number);
            }
        }
        Some(())
    }

    #[inline(always)]
    fn residual(&mut self, current: &mut Current, pattern: u8) -> Option<()> {
        let (mb, around, levels) = (&mut *current.mb, &current.around, &mut self.levels);
        // A copy stays in registers.
        let mut bits = self.bits;
        let change = Some(bits.se()).filter(|change| (-26..=25).contains(change))?;
        self.qp = ((i32::from(self.qp) + change + 52) % 52) as u8;
        mb.qp = self.qp;
        let mut scan = Scan::Whole;
        if mb.kind == Kind::Intra16x16 {
            read_block(
                &mut bits,
                scan,
                around.context(&mb.counts, 0),
                &mut levels.luma_dc,
            )?;
            scan = Scan::Ac;
        }
        for quarter in (0..4).filter(|quarter| pattern >> quarter & 1 == 1) {
            for &block in &CODING_ORDER[4 * quarter..][..4] {
                let block = block % 16;
                let count = read_block(
                    &mut bits,
                    scan,
                    around.context(&mb.counts, block),
                    &mut levels.blocks[block],
                )?;
                mb.counts[block] = count;
                mb.coded |= u16::from(count > 0) << block;
            }
        }
        if pattern >= 16 {
            for dc in &mut levels.chroma_dc {
                read_block(&mut bits, Scan::ChromaDc, 0, dc)?;
            }
        }
        if pattern >= 32 {
            for &block in CHROMA_BLOCKS.as_flattened() {
                let block = 16 + block % 8;
                mb.counts[block] = read_block(
                    &mut bits,
                    Scan::Ac,
                    around.context(&mb.counts, block),
                    &mut levels.blocks[block],
                )?;
            }
        }
        self.bits = bits;
        Some(())
    }

    #[inline(always)]
    fn reconstruct(&mut self, current: &Current, has: Available, pattern: u8) {
        let (cpu, mb, levels, tile) = (self.cpu, &*current.mb, &mut self.levels, &mut self.tile);
        match mb.kind {
            Kind::Intra4x4 => {
                let mut mosaic = Mosaic::new(&current.frame.planes[0], current.place, has);
                for block in CODING_ORDER {
                    let mut patch = mosaic.predictions(cpu, block)[usize::from(mb.modes[block])];
                    if mb.counts[block] > 0 {
                        cpu.add_patch(
                            &mut patch,
                            &levels.blocks[block],
                            &SCALES[usize::from(mb.qp)],
                        );
                    }
                    mosaic.put(block, &patch, &mut tile.luma);
                }
            }
            Kind::Intra16x16 => levels.add_luma_with_dc(cpu, mb.qp, tile),
            _ => levels.add_luma(cpu, mb.coded, mb.qp, tile),
        }
        if pattern >= 16 {
            levels.add_chroma(
                cpu,
                chroma_qp(mb.qp, self.params.deblocking.chroma_qp_offset),
                tile,
            );
        }
        if pattern != 0 || mb.kind == Kind::Intra16x16 {
            *levels = Levels::default();
        }
    }
}
