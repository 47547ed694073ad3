//! What each picture of the recording shows, taken on its own.

use std::sync::Arc;

use vtrate_h264::{Picture, Plane};
use vtrate_units::{Resolution, TimeDelta};

use crate::evidence::cadence::{Beat, Cadence};
use crate::evidence::outline::{Artefacts, Detector};
use crate::evidence::surprise::{Spread, Surprise};
use crate::evidence::{curves, motion, pixels};
use crate::luma::{Luma, Resampler};
use crate::path::Step;
use crate::search::{Index, Sketch};
use crate::view::{COLUMNS, ROWS, TILES, View};
use crate::{AlignError, Config, Method, Region};

/// What a recorder's own noise leaves in a block, in squared levels.
const NOISE: f32 = 2.5;
/// The odds that a picture which looks new is the same frame again, as at a recorder's keyframe.
const NEW_YET_SAME: f64 = 0.003;

/// One picture of the recording.
pub(crate) struct Shown {
    pub(crate) index: u64,
    pub(crate) at: TimeDelta,
    /// The time since the picture before.
    pub(crate) elapsed: TimeDelta,
    /// How long the screen has not changed: up to this picture if it is a repeat, else up to the
    /// one before.
    pub(crate) standing: TimeDelta,
    /// Whether it is one flat colour, or nearly.
    pub(crate) is_blank: bool,
    /// The chance that it repeats the one before.
    pub(crate) repeat: f64,
    /// The surprise in how much of it is new.
    pub(crate) novelty: f64,
    /// How far that stands above the pictures on both sides, where they are calm.
    pub(crate) spike: f64,
    /// The surprise in how unevenly that change is spread over the rows, as it is by a lost slice.
    pub(crate) banding: f64,
    /// The logarithm of its change over that of the pictures on both sides, less what the
    /// recorder's beat explains.
    pub(crate) leap: Option<f64>,
    pub(crate) beat: Beat,
    /// Whether the picture before it was blank.
    pub(crate) opens: bool,
    /// Only for [`Method::ErrorMap`].
    pub(crate) artefacts: Option<Artefacts>,
    /// Only for [`Method::Pixels`].
    pub(crate) looks: Option<(Arc<View>, Sketch)>,
}

impl Shown {
    pub(crate) fn is_new(&self) -> bool {
        self.repeat < 0.5
    }

    /// The way to it from the picture before.
    pub(crate) fn step(&self) -> Step {
        // The pixels see movement that is too slight for the test of a repeat.
        // Without them, a picture that has stood for long is frozen.
        let unnoticed = match self.looks {
            Some(_) => 0.5,
            None if self.is_new() => 0.02,
            None => 0.2 * (self.elapsed / self.standing.max(self.elapsed)).powi(2),
        };
        Step {
            elapsed: self.elapsed,
            stalled: if self.is_new() {
                self.standing
            } else {
                TimeDelta::ZERO
            },
            hold: NEW_YET_SAME + self.repeat,
            advance: 1.0 + unnoticed - self.repeat,
            strides: std::array::from_fn(|index| {
                self.leap
                    .map_or(1.0, |leap| self.stride_odds(leap, index + 1))
            }),
        }
    }

    fn stride_odds(&self, leap: f64, stride: usize) -> f64 {
        let relative = match stride as f64 {
            stride if (stride - self.beat.frames).abs() < 1.0 => 1.0,
            stride => stride / self.beat.frames,
        };
        // After a repeat the stride depends on the device, too.
        let beat = match self.standing.is_zero() {
            true => self.beat.odds(stride),
            false => 1.0,
        };
        beat * curves::leap_odds(leap, relative)
    }
}

/// How a new picture differs from the one before.
pub(crate) struct Change {
    /// The mean square of the difference.
    plain: f32,
    /// The mean of its logarithm in each row of tiles.
    rows: [f32; ROWS],
    /// The mean square in each tile, once motion is taken out.
    residues: Vec<f32>,
    /// What an encoder spends its bits on, as logarithms: the residue, and the disorder of the
    /// motion.
    costs: [f64; 2],
}

impl Change {
    fn new(view: &View, before: &View, field: &[motion::Movement]) -> Self {
        let tiles = view.tiles.iter().zip(&before.tiles);
        let differences: Vec<_> = tiles.map(|(a, b)| a.difference(b)).collect();
        let row = |row: usize| {
            let tiles = differences[row * COLUMNS..][..COLUMNS].iter();
            tiles.map(|it| (it + NOISE).ln()).sum::<f32>() / COLUMNS as f32
        };
        let residues: Vec<_> = field.iter().map(|it| it.residue + NOISE).collect();
        let residue = residues.iter().map(|it| it.ln()).sum::<f32>() / TILES as f32;
        Self {
            costs: [residue, motion::disorder(field, COLUMNS)].map(f64::from),
            plain: differences.iter().sum::<f32>() / TILES as f32 + 0.1,
            rows: std::array::from_fn(row),
            residues,
        }
    }

    /// The logarithm of the deviation of its rows from those of the changes on both sides.
    fn banding(&self, before: &Self, after: &Self) -> f32 {
        let excess: [f32; ROWS] =
            std::array::from_fn(|it| self.rows[it] - (before.rows[it] + after.rows[it]) / 2.0);
        let mean = excess.iter().sum::<f32>() / ROWS as f32;
        let variance = excess.iter().map(|it| (it - mean).powi(2)).sum::<f32>() / ROWS as f32;
        (variance.sqrt() + 0.02).ln()
    }
}

pub(crate) struct Recording {
    config: Config,
    method: Method,
    stream_size: Option<Resolution>,
    resampler: Resampler,
    count: u64,
    before: Option<(Luma, Arc<View>)>,
    standing: TimeDelta,
    /// The logarithm of the usual change between two pictures that differ.
    usual_change: f64,
    cadence: Cadence,
    /// Of each cost. The long steps of the beat have a level of their own.
    novelty: [[Surprise; 2]; 2],
    banding: Surprise,
    spikes: Spread,
    detector: Option<Detector>,
    /// The latest picture, which waits for the next, with its change if it is new.
    held: Option<(Shown, Option<Change>)>,
    /// The change of the latest new picture before it.
    change: Option<Change>,
}

impl Recording {
    pub(crate) fn new(config: &Config, method: Method, stream: &Index) -> Self {
        let stream_size = stream.picture_size;
        Self {
            config: config.clone(),
            method,
            stream_size,
            resampler: Resampler::new(View::SIZE),
            count: 0,
            before: None,
            standing: TimeDelta::ZERO,
            usual_change: 0.0,
            cadence: Cadence::new(config.picture_rate.interval() / stream.frame_interval()),
            novelty: Default::default(),
            banding: Surprise::default(),
            spikes: Spread::default(),
            detector: stream_size
                .filter(|_| method == Method::ErrorMap)
                .map(Detector::new),
            held: None,
            change: None,
        }
    }

    /// Where the video is in `picture`.
    pub(crate) fn region(&self, picture: &Picture) -> Result<Region, AlignError> {
        match self.config.crop {
            Some(crop) if crop.lies_in(picture.size()) => Ok(crop),
            Some(crop) => Err(AlignError::Crop(crop, picture.size())),
            None => Ok(self
                .stream_size
                .and_then(|size| between_bars(picture, size))
                .unwrap_or(Region::whole(picture.size()))),
        }
    }

    /// Returns the picture before this one.
    pub(crate) fn push(&mut self, picture: &Picture) -> Result<Option<Shown>, AlignError> {
        let region = self.region(picture)?;
        let luma = self.resampler.resample(picture, region);
        let (view, rate) = (Arc::new(View::new(&luma)), self.config.picture_rate);
        let before = self.before.take();
        let mut shown = Shown {
            index: self.count,
            at: rate.time_of(self.count),
            elapsed: rate.interval(),
            standing: self.standing,
            is_blank: is_blank(&view),
            repeat: before
                .as_ref()
                .map_or(0.0, |(_, before)| self.repeat(&view, before)),
            novelty: 0.0,
            spike: 0.0,
            banding: 0.0,
            leap: None,
            beat: Beat::EVEN,
            opens: before.as_ref().is_some_and(|(_, view)| is_blank(view)),
            artefacts: None,
            looks: (self.method == Method::Pixels).then(|| (Arc::clone(&view), Sketch::new(&view))),
        };
        let mut change = None;
        if shown.is_new() {
            self.standing = TimeDelta::ZERO;
            shown.artefacts = self
                .detector
                .as_mut()
                .and_then(|it| it.push(picture, region));
            if let Some((luma_before, view_before)) =
                before.filter(|_| self.method != Method::Pixels && !shown.opens)
            {
                let field = motion::field::<8>(&luma, &luma_before);
                change = Some(Change::new(&view, &view_before, &field));
            }
        } else {
            self.standing += shown.elapsed;
            shown.standing = self.standing;
        }
        self.before = Some((luma, view));
        self.count += 1;
        let released = self.release(change.as_ref());
        self.held = Some((shown, change));
        Ok(released)
    }

    /// Returns the picture that waits, given the change to the one after it.
    pub(crate) fn release(&mut self, after: Option<&Change>) -> Option<Shown> {
        let (mut shown, own) = self.held.take()?;
        if let (Some(own), Some(before)) = (&own, self.change.as_ref().or(after)) {
            let (after, mut sum, mut total) = (after.unwrap_or(before), 0.0, 0.0);
            for ((own, before), after) in own
                .residues
                .iter()
                .zip(&before.residues)
                .zip(&after.residues)
            {
                let calm = (before + after).recip();
                (sum, total) = (
                    sum + calm * (own / (before * after).sqrt()).ln(),
                    total + calm,
                );
            }
            let leap = f64::from(own.plain / (before.plain * after.plain).sqrt()).ln();
            shown.beat = self.cadence.push(shown.index, leap);
            shown.leap = Some(leap - shown.beat.leap);
            let spike = self.cadence.without_beat((sum / total).into(), shown.beat);
            shown.spike = self.spikes.push(spike);
            shown.banding = self.banding.push(own.banding(before, after).into());
            let [residue, motion] = &mut self.novelty[usize::from(shown.beat.long > 0.5)];
            // The two correlate at about 0.8, so their sum has a deviation of 1.9.
            shown.novelty = (residue.push(own.costs[0]) + motion.push(own.costs[1])) / 1.9;
        }
        self.change = own.or(self.change.take());
        Some(shown)
    }

    /// A recorder goes on refining a picture that stands, so a repeat is a change of under a
    /// tenth of the usual, within bounds of 1.6 and 33 squared levels.
    fn repeat(&mut self, view: &View, before: &View) -> f64 {
        let change = pixels::change(view, before).max(1e-3).ln();
        let threshold = (self.usual_change - 2.3).clamp(0.5, 3.5);
        let repeat = 1.0 / (1.0 + (3.0 * (change - threshold)).exp());
        self.usual_change +=
            (change - self.usual_change).min(3.0) * if repeat < 0.5 { 0.3 } else { 0.005 };
        repeat
    }
}

fn is_blank(view: &View) -> bool {
    view.tiles.iter().filter(|tile| tile.variance > 1.0).count() < view.tiles.len() / 20
}

/// The centred region with the aspect ratio of `video`, if all around it is one flat level.
fn between_bars(picture: &Picture, video: Resolution) -> Option<Region> {
    let all = picture.size();
    let fitted = |side: u32, by: u32, over: u32| {
        (f64::from(side) * f64::from(by) / f64::from(over))
            .round()
            .max(1.0) as u32
    };
    let size = Resolution::new(
        fitted(all.height, video.width, video.height).min(all.width),
        fitted(all.width, video.height, video.width).min(all.height),
    );
    let (left, top) = ((all.width - size.width) / 2, (all.height - size.height) / 2);
    // Only the outer half, since the edge of the video rings.
    let bar = if left > top {
        Resolution::new(left / 2, all.height)
    } else {
        Resolution::new(all.width, top / 2)
    };
    let luma = picture.plane(Plane::Y);
    let is_flat = |bar: Region| {
        bar.lines(luma, all)
            .flatten()
            .all(|sample| sample.abs_diff(luma[0]) <= 6)
    };
    let far_bar = Region {
        left: all.width - bar.width,
        top: all.height - bar.height,
        size: bar,
    };
    (left.max(top) >= 4 && is_flat(Region::whole(bar)) && is_flat(far_bar)).then_some(Region {
        left,
        top,
        size,
    })
}
