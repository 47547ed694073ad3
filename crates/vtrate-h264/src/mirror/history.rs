//! The encoder's side: the frames that the decoder has not reported on, and their replay.

use std::collections::VecDeque;
use std::sync::Arc;

use super::FrameId;
use super::report::{Report, ReportError};
use crate::canvas::{Canvas, Reference};
use crate::decoder::slice::{SliceParams, decode_slice};
use crate::dsp::Cpu;
use crate::frame::{Frame, FramePool, Grid};

/// After this many frames without a report, they are taken to have arrived as far as is known.
/// It is half the range of `frame_num`, so that an old report cannot pass for a new one.
const MAX_FRAMES: usize = 128;

/// The most macroblocks in stored pictures, about 32 MB. Other pictures are decoded when needed.
const MAX_STORED_MBS: usize = 72_000;

/// Reports from before a keyframe that still come this many frames after it show that it was lost.
const KEYFRAME_PATIENCE: u64 = 64;

/// The NAL units before a keyframe's first slice.
const PARAMETER_SETS: usize = 2;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verdict {
    InStep,
    /// The last picture is beyond replay, but a long-term reference would do.
    NeedsRecovery,
    NeedsKeyframe,
}

/// What a frame does with references.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Role {
    Key,
    Recovery,
    Delta,
    /// A delta frame that makes the picture before it a long-term reference.
    Marking,
}

/// What a report has shown of a keyframe or a marking frame.
pub(crate) struct Outcome {
    pub(crate) number: u64,
    /// The picture that it made the decoder keep, if that is certain.
    pub(crate) kept: Option<Arc<Frame>>,
}

pub(crate) struct SentSlice {
    pub(crate) params: SliceParams,
    pub(crate) payload: Vec<u8>,
    pub(crate) lost: bool,
}

struct Sent {
    number: u64,
    id: FrameId,
    role: Role,
    slices: Vec<SentSlice>,
    /// What the decoder makes of it, if that is up to date and there is room for it.
    picture: Option<Arc<Frame>>,
}

#[derive(Default)]
pub(crate) struct History {
    grid: Grid,
    /// The picture before the first of `frames`.
    base: Option<Arc<Frame>>,
    /// Oldest first, and none before the last keyframe or recovery frame.
    frames: VecDeque<Sent>,
    /// The `idr_pic_id` of the last keyframe.
    keyframe: u8,
    /// The frames since that keyframe, until a report shows that it arrived.
    unanswered: Option<u64>,
    /// Whether a report has shown that the decoder holds the parameter sets.
    knows_format: bool,
}

impl History {
    /// A history that holds only the last picture.
    pub(crate) fn settled(picture: Arc<Frame>) -> Self {
        Self {
            grid: picture.grid,
            base: Some(picture),
            ..Self::default()
        }
    }

    /// Goes back to a long-term reference. What became of the frames since no longer matters.
    pub(crate) fn rewind(&mut self, picture: Arc<Frame>) {
        self.frames.clear();
        self.base = Some(picture);
    }

    /// Takes a frame that was predicted from [`newest`](Self::newest), or a keyframe.
    pub(crate) fn push(
        &mut self,
        number: u64,
        id: FrameId,
        role: Role,
        slices: Vec<SentSlice>,
        picture: Arc<Frame>,
    ) {
        if role == Role::Key {
            *self = Self {
                grid: picture.grid,
                keyframe: id.keyframe,
                unanswered: Some(0),
                knows_format: self.knows_format,
                ..Self::default()
            };
        } else if self.frames.len() == MAX_FRAMES {
            self.base = self
                .frames
                .drain(..)
                .next_back()
                .and_then(|sent| sent.picture);
        }
        self.unanswered = self.unanswered.map(|frames| frames + 1);
        self.frames.push_back(Sent {
            number,
            id,
            role,
            slices,
            picture: None,
        });
        self.store(self.frames.len() - 1, picture);
    }

    /// Stores a picture, at the cost of the one before it if there is no room.
    fn store(&mut self, at: usize, picture: Arc<Frame>) {
        let stored = self
            .frames
            .iter()
            .filter(|sent| sent.picture.is_some())
            .count();
        if at > 0 && stored * self.grid.count() >= MAX_STORED_MBS {
            self.frames[at - 1].picture = None;
        }
        self.frames[at].picture = Some(picture);
    }

    /// Drops the pictures that a change to the frame `at` has put out of date.
    fn invalidate(&mut self, at: usize) {
        self.frames
            .range_mut(at..)
            .for_each(|sent| sent.picture = None);
    }

    /// Takes the transport's word that a NAL unit is lost.
    pub(crate) fn lose(&mut self, number: u64, unit: usize) -> Verdict {
        let Some(at) = self.frames.iter().position(|sent| sent.number == number) else {
            return Verdict::InStep;
        };
        let sent = &mut self.frames[at];
        let Some(slice) = unit.checked_sub(if sent.role == Role::Key {
            PARAMETER_SETS
        } else {
            0
        }) else {
            return if self.knows_format {
                Verdict::InStep
            } else {
                Verdict::NeedsKeyframe
            };
        };
        let is_news = sent
            .slices
            .get_mut(slice)
            .is_some_and(|slice| !std::mem::replace(&mut slice.lost, true));
        let verdict = match sent.role {
            Role::Key if sent.is_lost() => Verdict::NeedsKeyframe,
            Role::Recovery if sent.is_lost() => Verdict::NeedsRecovery,
            _ => Verdict::InStep,
        };
        if is_news {
            self.invalidate(at);
        }
        verdict
    }

    /// Takes the decoder's word on what it concealed, and checks the outcome against its picture.
    /// `settle` gets the marks that the report is about.
    pub(crate) fn confirm(
        &mut self,
        cpu: Cpu,
        pool: &mut FramePool,
        report: &[u8],
        settle: impl FnMut(Outcome),
    ) -> Result<Verdict, ReportError> {
        let report = Report::parse(report)?;
        if report.newest.keyframe != self.keyframe {
            let is_lost = self
                .unanswered
                .is_some_and(|frames| frames > KEYFRAME_PATIENCE);
            return Ok(if is_lost {
                Verdict::NeedsKeyframe
            } else {
                Verdict::InStep
            });
        }
        let Some(newest) = self.frames.iter().position(|sent| sent.id == report.newest) else {
            return Ok(Verdict::InStep);
        };
        for (at, runs) in (0..=newest).rev().zip(&report.frames) {
            let mut changed = false;
            for slice in &mut self.frames[at].slices {
                let lost = runs
                    .iter()
                    .any(|run| run.contains(&(slice.params.first_mb as u32)));
                changed |= std::mem::replace(&mut slice.lost, lost) != lost;
            }
            if changed {
                self.invalidate(at);
            }
        }
        let reported = (newest + 1).saturating_sub(report.frames.len());
        let outcomes: Vec<_> = (0..=newest)
            .filter_map(|at| self.outcome(cpu, pool, at, at >= reported))
            .collect();
        // Another recovery frame from the same picture would fail in the same way.
        let first = &self.frames[0];
        let began_afresh = reported == 0 && first.role == Role::Recovery && !first.is_lost();
        self.base = self.picture_after(cpu, pool, newest + 1);
        self.frames.drain(..=newest);
        self.unanswered = None;
        self.knows_format = self
            .base
            .as_ref()
            .is_some_and(|base| base.checksum() == report.checksum);
        Ok(if self.knows_format {
            outcomes.into_iter().for_each(settle);
            Verdict::InStep
        } else if began_afresh {
            Verdict::NeedsKeyframe
        } else {
            Verdict::NeedsRecovery
        })
    }

    /// `None` if the frame `at` marks nothing.
    fn outcome(
        &mut self,
        cpu: Cpu,
        pool: &mut FramePool,
        at: usize,
        is_reported: bool,
    ) -> Option<Outcome> {
        let sent = &self.frames[at];
        let count = match sent.role {
            Role::Key => at + 1,
            Role::Marking => at,
            Role::Recovery | Role::Delta => return None,
        };
        let (number, arrived) = (sent.number, is_reported && !sent.is_lost());
        let kept = arrived
            .then(|| self.picture_after(cpu, pool, count))
            .flatten();
        Some(Outcome { number, kept })
    }

    /// The last picture, as the decoder will have it if nothing more is lost.
    pub(crate) fn newest(&mut self, cpu: Cpu, pool: &mut FramePool) -> Option<Arc<Frame>> {
        self.picture_after(cpu, pool, self.frames.len())
    }

    /// The picture after the first `count` frames, replayed from the last that is up to date.
    fn picture_after(
        &mut self,
        cpu: Cpu,
        pool: &mut FramePool,
        count: usize,
    ) -> Option<Arc<Frame>> {
        let known = self
            .frames
            .range(..count)
            .rposition(|sent| sent.picture.is_some());
        let mut picture = known
            .map_or(&self.base, |at| &self.frames[at].picture)
            .clone();
        for at in known.map_or(0, |at| at + 1)..count {
            if !self.frames[at].is_lost() {
                let canvas = Canvas::new(cpu, pool.take(self.grid), Vec::new());
                picture = Some(pool.share(self.frames[at].replay(canvas, picture)?));
            }
            self.store(at, picture.clone()?);
        }
        picture
    }
}

impl Sent {
    fn is_lost(&self) -> bool {
        self.slices.iter().all(|slice| slice.lost)
    }

    /// Decodes the slices that arrived and conceals the others, with the decoder's own code.
    fn replay(&self, mut canvas: Canvas, previous: Option<Arc<Frame>>) -> Option<Frame> {
        let previous = if self.role == Role::Key {
            None
        } else {
            Some(Reference {
                frame: previous?,
                number: 0,
                is_exact: false,
            })
        };
        for slice in self.slices.iter().filter(|slice| !slice.lost) {
            decode_slice(
                &mut canvas,
                &slice.params,
                &slice.payload,
                previous.as_slice(),
            )?;
        }
        canvas.finish(previous.as_ref());
        Some(canvas.frame)
    }
}
