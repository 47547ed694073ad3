//! A picture under construction. Encoding, decoding and the mirror's replay all finish it here.

use std::sync::Arc;

use crate::conceal::conceal;
use crate::deblock::{self, deblock};
use crate::dsp::Cpu;
use crate::frame::Frame;
use crate::macroblock::MbInfo;

/// A picture that others may be predicted from.
#[derive(Clone)]
pub(crate) struct Reference {
    pub(crate) frame: Arc<Frame>,
    /// Tells pictures apart.
    pub(crate) number: u32,
    /// Nothing was concealed or missing in it, or in any picture that it is predicted from.
    pub(crate) is_exact: bool,
}

pub(crate) struct Canvas {
    pub(crate) cpu: Cpu,
    pub(crate) frame: Frame,
    pub(crate) mbs: Vec<MbInfo>,
    pub(crate) slices: Vec<deblock::Settings>,
}

impl Canvas {
    /// Starts with every macroblock lost. Takes `frame` and `mbs` only for their memory.
    pub(crate) fn new(cpu: Cpu, frame: Frame, mut mbs: Vec<MbInfo>) -> Self {
        mbs.clear();
        mbs.resize(frame.grid.count(), MbInfo::LOST);
        Self {
            cpu,
            frame,
            mbs,
            slices: Vec::new(),
        }
    }

    /// Conceals what is still lost, from `previous` if there is one, and filters the picture.
    pub(crate) fn finish(&mut self, previous: Option<&Reference>) {
        conceal(self.cpu, &mut self.frame, &mut self.mbs, previous);
        deblock(self.cpu, &mut self.frame, &self.mbs, &self.slices);
        self.frame.extend_edges();
        for (motion, mb) in self.frame.motion.iter_mut().zip(&self.mbs) {
            *motion = mb.vectors[10];
        }
    }
}
