//! The encoder: from pictures and budgets to frames.
//!
//! It uses intra 4x4 and 16x16, skip, and partitions of 16x16 to 8x8 with quarter-sample vectors. A
//! frame takes two passes: a survey finds one vector and its SATD for each macroblock, and the
//! coding then chooses modes by SATD plus bits. Reconstruction and deblocking are the decoder's.

mod draft;
mod feedback;
mod headers;
mod long_term;
mod packer;
mod pass;
mod plan;
mod rate;
mod search;
mod source;
mod spatial;
mod step;
mod survey;
mod syntax;
mod temporal;

use std::sync::Arc;

use vtrate_units::{Bitrate, DataSize, FrameRate, Resolution, bytes};

use crate::canvas::Canvas;
use crate::dsp::Cpu;
use crate::frame::{Crop, Frame, FramePool, Tile};
use crate::macroblock::MbInfo;
use crate::mirror::{FrameId, History, Role, SentSlice};
use crate::residual::MAX_QP;
use crate::{Picture, deblock};
use headers::{Format, FrameHeader, USUAL_LEVEL};
use long_term::{LongTerm, Proof};
use packer::{Limits, Packer};
use pass::{Futile, Pass};
use plan::{Due, Plan};
use rate::{Control, Model};
use search::HalfPlanes;
use step::Step;
use survey::{Estimate, survey_inter, survey_intra};

/// One encoded picture.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Encoded {
    /// The access unit in Annex B form. A keyframe starts with its two parameter sets.
    pub data: Vec<u8>,
    /// Whether it is an IDR picture.
    pub is_keyframe: bool,
    /// Whether it is predicted only from a long-term reference that the decoder is known to have.
    pub is_recovery: bool,
    /// Whether it makes the decoder keep a long-term reference: see [`Encoder::confirm`].
    pub is_long_term: bool,
    /// Counts this encoder's frames from 0.
    pub number: u64,
}

/// Encodes Constrained Baseline H.264 for calls: no delay, one reference per frame, and a budget for each.
///
/// With [mirroring](Self::with_mirroring), pass on what is known about losses before each
/// [`encode`](Self::encode): [`mirror_loss`](Self::mirror_loss) for what the transport gave up on,
/// and [`mirror_report`](Self::mirror_report) for what the far decoder says. A keyframe is still needed
/// if all slices of the last one were lost, or parameter sets that the decoder does not hold yet.
pub struct Encoder {
    cpu: Cpu,
    format: Format,
    max_slice: usize,
    mirrors: bool,
    due: Due,
    mark_is_due: bool,
    long_term: LongTerm,
    /// What a long-term reference needs: a report, once the decoder is known to mirror.
    proof: Proof,
    /// The last frame's.
    id: FrameId,
    frames: u64,
    history: History,
    /// What rate control has learnt about predicted frames and about keyframes.
    models: [Model; 2],
    last_step: u8,
    source: Vec<Tile>,
    estimates: Vec<Estimate>,
    futile: Vec<Futile>,
    planes: HalfPlanes,
    pool: FramePool,
    mbs: Vec<MbInfo>,
}

impl Encoder {
    /// The least that slices can be limited to: the headers and one bare macroblock.
    pub const MIN_SLICE: DataSize = bytes(32);

    /// An encoder with one slice per picture. The frame rate only goes into the stream's header.
    pub fn new(frame_rate: FrameRate) -> Self {
        Self {
            cpu: Cpu::detect(),
            format: Format {
                size: Resolution::new(0, 0),
                frame_rate,
                max_rate: Bitrate::ZERO,
                least_level: USUAL_LEVEL,
                has_long_term: false,
            },
            max_slice: usize::MAX,
            mirrors: false,
            due: Due::Keyframe,
            mark_is_due: false,
            long_term: LongTerm::default(),
            proof: Proof::Confirmation,
            id: FrameId::BEFORE_FIRST,
            frames: 0,
            history: History::default(),
            models: Default::default(),
            last_step: 0,
            source: Vec::new(),
            estimates: Vec::new(),
            futile: Vec::new(),
            planes: HalfPlanes::default(),
            pool: FramePool::default(),
            mbs: Vec::new(),
        }
    }

    /// Declares a level that allows `rate`. Without this, the level allows at least 14 Mbit/s.
    pub fn with_max_rate(mut self, rate: Bitrate) -> Self {
        self.format.max_rate = rate;
        self
    }

    /// Keeps recent frames, to follow a decoder made [`with_mirroring`](crate::Decoder::with_mirroring).
    pub fn with_mirroring(mut self) -> Self {
        self.mirrors = true;
        self
    }

    /// Lets the decoder keep three more pictures, so that a [recovery frame](Self::request_recovery)
    /// can take the place of a keyframe. It starts with the next frame, which is a keyframe.
    ///
    /// A peer that never [confirms](Self::confirm) is sent no marking commands. Its stream only has
    /// long-term keyframes, declares more references, and allows gaps in `frame_num`.
    pub fn with_long_term_references(mut self) -> Self {
        (self.format.has_long_term, self.due) = (true, Due::Keyframe);
        self
    }

    /// Uses the portable kernels whatever the CPU. The stream is the same.
    pub fn without_simd(mut self) -> Self {
        self.cpu = Cpu::PORTABLE;
        self
    }

    /// From the next frame on, no slice's NAL unit exceeds `limit` or, if that is less,
    /// [`MIN_SLICE`](Self::MIN_SLICE).
    pub fn set_max_slice(&mut self, limit: DataSize) {
        self.max_slice = limit.max(Self::MIN_SLICE).bytes();
    }

    /// Follows a decoder that names its `level_idc`, and gets pictures at `frame_rate`. The stream
    /// declares no higher level unless its pictures need one, and keeping to that level's bit rate is
    /// up to the caller. Another level starts with a keyframe.
    pub fn set_level(&mut self, level_idc: Option<u8>, frame_rate: FrameRate) {
        let before = self.format.level();
        self.format.least_level = level_idc.map_or(USUAL_LEVEL, |it| it.min(USUAL_LEVEL));
        self.format.frame_rate = frame_rate;
        if self.format.level() != before {
            self.due = Due::Keyframe;
        }
    }

    /// The last picture as the decoder has it, going by all that is known about losses. The next
    /// frame is predicted from it.
    pub fn reference(&mut self) -> Option<Picture> {
        let crop = Crop {
            left: 0,
            top: 0,
            size: self.format.size,
        };
        Some(
            self.history
                .newest(self.cpu, &mut self.pool)?
                .to_picture(crop),
        )
    }

    /// Encodes `picture` in just under `budget`, start codes included.
    ///
    /// A predicted frame exceeds its budget only if that is under 16 bytes. A keyframe does if the
    /// coarsest quantizer is too fine for it. A new picture size makes a keyframe. H.264 has no odd
    /// sizes: such a picture gets its last column or row twice.
    pub fn encode(&mut self, picture: &Picture, budget: DataSize) -> Encoded {
        let size = Resolution::new(
            picture.size().width.next_multiple_of(2),
            picture.size().height.next_multiple_of(2),
        );
        let is_resized = std::mem::replace(&mut self.format.size, size) != size;
        if is_resized {
            (self.history, self.models) = Default::default();
            self.due = Due::Keyframe;
        }
        let grid = self.format.grid();
        source::cut(picture, grid, &mut self.source);
        let Plan {
            header,
            role,
            reference,
        } = self.plan(budget);
        if role == Role::Recovery {
            self.futile.fill(Futile::default());
        }
        if let Some(reference) = &reference {
            self.planes.reset(reference);
            self.planes.vertical_reach = Some(self.format.level().vertical_reach());
            survey_inter(
                self.cpu,
                &self.source,
                reference,
                &mut self.planes,
                Step::get(self.last_step),
                &self.mbs,
                &mut self.estimates,
            );
        } else {
            self.estimates = survey_intra(self.cpu, &self.source);
            self.futile = vec![Futile::default(); grid.count()];
        }
        self.id = header.id;
        let mut canvas = Canvas::new(
            self.cpu,
            self.pool.take(grid),
            std::mem::take(&mut self.mbs),
        );
        // The next frames are not like a recovery frame, so rate control learns nothing from it.
        let models = (role == Role::Recovery).then(|| self.models.clone());
        let (data, slices) = self.code(&mut canvas, header, reference.as_deref(), budget);
        if let Some(models) = models {
            self.models = models;
        }
        canvas.slices.push(deblock::Settings::default());
        canvas.finish(None);
        self.mbs = canvas.mbs;
        let (number, picture) = (self.frames, self.pool.share(canvas.frame));
        self.frames += 1;
        self.remember(number, role, slices, picture);
        Encoded {
            data,
            is_keyframe: role == Role::Key,
            is_recovery: role == Role::Recovery,
            is_long_term: role == Role::Marking || (role == Role::Key && self.format.has_long_term),
            number,
        }
    }

    fn remember(&mut self, number: u64, role: Role, slices: Vec<SentSlice>, picture: Arc<Frame>) {
        if role == Role::Key && self.format.has_long_term {
            self.long_term = LongTerm::after_keyframe(number, Arc::clone(&picture));
        }
        if self.mirrors {
            self.history.push(number, self.id, role, slices, picture);
        } else {
            self.history = History::settled(picture);
        }
    }

    /// Codes the picture, and does so again if rate control misjudged it, as after a cut.
    fn code(
        &mut self,
        canvas: &mut Canvas,
        header: FrameHeader,
        reference: Option<&Frame>,
        budget: DataSize,
    ) -> (Vec<u8>, Vec<SentSlice>) {
        let (grid, is_keyframe) = (canvas.frame.grid, reference.is_none());
        // Cutting a keyframe short would leave part of the picture blank.
        let limits = Limits {
            slice: self.max_slice,
            frame: if is_keyframe {
                usize::MAX
            } else {
                budget.bytes()
            },
        };
        let model = &mut self.models[usize::from(is_keyframe)];
        let mut retries = 0..2;
        loop {
            let mut stream = Vec::new();
            if is_keyframe {
                self.format.append_parameter_sets(&mut stream);
            }
            let satds = self.estimates.iter().map(|estimate| estimate.least);
            let mut control =
                Control::new(model, grid, satds, 8 * stream.len(), budget.bits() as usize);
            let mut packer = Packer::new(
                stream,
                header,
                limits,
                grid.count(),
                control.step().min(MAX_QP),
            );

            Pass {
                canvas,
                packer: &mut packer,
                source: &self.source,
                estimates: &self.estimates,
                reference,
                planes: &mut self.planes,
                futile: &mut self.futile,
            }
            .run(&mut control);
            let again = control.misjudged() && retries.next().is_some();
            control.teach(model, if again { 1.0 } else { 0.5 });
            if !again {
                self.last_step = control.mean_step();
                return packer.finish();
            }
        }
    }
}
