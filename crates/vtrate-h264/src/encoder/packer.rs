//! Gathers macroblocks into slices, and tells when one breaks the slice's or the frame's limit.

use super::headers::FrameHeader;
use crate::bits::{Mark, Sink, Writer, ue_length};
use crate::deblock;
use crate::decoder::slice::SliceParams;
use crate::mirror::SentSlice;
use crate::nal::{self, Escaper};

/// The most bytes that a slice of skipped macroblocks takes, with its start code and no commands.
const EMPTY_SLICE: usize = 17;

/// Limits in bytes.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// For a NAL unit.
    pub(super) slice: usize,
    /// For all of them, with their start codes.
    pub(super) frame: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Overflow {
    Slice,
    Frame,
}

/// What is known about the open slice, beside its bits.
#[derive(Clone, Copy, Default)]
struct Tally {
    skips: u32,
    escaper: Escaper,
    scanned: usize,
    escapes: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Checkpoint(Mark, Tally);

pub(super) struct Packer {
    header: FrameHeader,
    limits: Limits,
    macroblocks: usize,
    stream: Vec<u8>,
    slices: Vec<SentSlice>,
    open: SliceParams,
    bits: Writer,
    tally: Tally,
}

impl Packer {
    /// Opens the first slice. `stream` holds what goes before it.
    pub(super) fn new(
        stream: Vec<u8>,
        header: FrameHeader,
        limits: Limits,
        macroblocks: usize,
        qp: u8,
    ) -> Self {
        let open = SliceParams {
            first_mb: 0,
            qp,
            constrained_intra: false,
            deblocking: deblock::Settings::default(),
            data_start: 0,
        };
        let mut packer = Self {
            header,
            limits,
            macroblocks,
            stream,
            slices: Vec::new(),
            open,
            bits: Writer::default(),
            tally: Tally::default(),
        };
        packer.open_slice(0, qp);
        packer
    }

    /// The open slice's number.
    pub(super) fn slice(&self) -> u16 {
        self.slices.len() as u16
    }

    /// The open slice's first macroblock.
    pub(super) fn first_mb(&self) -> usize {
        self.open.first_mb
    }

    /// The frame's bits so far.
    pub(super) fn spent(&self) -> usize {
        8 * (self.stream.len() + 4) + self.bits.position()
    }

    pub(super) fn checkpoint(&self) -> Checkpoint {
        Checkpoint(self.bits.mark(), self.tally)
    }

    pub(super) fn rewind(&mut self, Checkpoint(mark, tally): Checkpoint) {
        self.bits.rewind(mark);
        self.tally = tally;
    }

    /// Adds a skipped macroblock, for which there is always room.
    pub(super) fn skip(&mut self) {
        self.tally.skips += 1;
    }

    /// Where to write a macroblock that is not skipped.
    #[inline]
    pub(super) fn macroblock(&mut self) -> &mut Writer {
        if !self.header.is_keyframe() {
            self.bits.ue(std::mem::take(&mut self.tally.skips));
        }
        &mut self.bits
    }

    /// The most bytes that the open slice takes if all macroblocks from `next` on are skipped.
    fn slice_bound(&mut self, next: usize) -> usize {
        let tally = &mut self.tally;
        for &byte in &self.bits.whole_bytes()[tally.scanned..] {
            tally.escapes += usize::from(tally.escaper.escapes(byte));
            tally.scanned += 1;
        }
        let run = ue_length(tally.skips + (self.macroblocks - next) as u32) as usize;
        // The NAL header, the stop bit, and what emulation prevention may add to the last bits.
        1 + (self.bits.position() + run + 1).div_ceil(8) + tally.escapes + 1 + run / 16
    }

    /// The limit that the macroblock at `index` has broken.
    pub(super) fn overflow(&mut self, index: usize) -> Option<Overflow> {
        let slice = self.slice_bound(index + 1);
        let needs_another = slice > self.limits.slice;
        let another = EMPTY_SLICE + self.header.command_bytes();
        if self.stream.len() + 4 + slice + usize::from(needs_another) * another > self.limits.frame
        {
            return Some(Overflow::Frame);
        }
        needs_another.then_some(Overflow::Slice)
    }

    /// Ends the open slice before the macroblock `first_mb`, and opens the next.
    pub(super) fn next_slice(&mut self, first_mb: usize, qp: u8) {
        self.close_slice();
        self.open_slice(first_mb, qp);
    }

    fn open_slice(&mut self, first_mb: usize, qp: u8) {
        self.header.write(&mut self.bits, first_mb, qp);
        self.open = SliceParams {
            first_mb,
            qp,
            data_start: self.bits.position(),
            ..self.open
        };
        self.tally = Tally::default();
    }

    fn close_slice(&mut self) {
        if self.tally.skips > 0 {
            self.bits.ue(self.tally.skips);
        }
        let payload = self.bits.finish();
        nal::append(
            &mut self.stream,
            if self.header.is_keyframe() {
                nal::IDR_SLICE
            } else {
                nal::SLICE
            },
            &payload,
        );
        self.slices.push(SentSlice {
            params: self.open,
            payload,
            lost: false,
        });
    }

    /// The frame in Annex B form, and its slices.
    pub(super) fn finish(mut self) -> (Vec<u8>, Vec<SentSlice>) {
        self.close_slice();
        (self.stream, self.slices)
    }
}
