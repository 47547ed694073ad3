//! Motion search, on a reference whose half samples are worked out at most once.

use std::array::from_fn;

use super::step::Step;
use crate::bits::se_length;
use crate::dsp::{Cpu, Row, View};
use crate::frame::{Frame, Place, Samples, Tile};
use crate::inter::{HALF_POINTS, average, half_samples, luma_rows, predict_chroma};
use crate::macroblock::{Part, Vector};

/// The longest vector component in quarter samples. Levels up to 2 allow less up and down.
const REACH: isize = 4 * 250;

/// A reference's luma at the three other phases of the half-sample grid, up to one macroblock
/// beyond the picture. Each 16x16 tile is worked out when a search first reaches it, which in a
/// still background is never.
#[derive(Default)]
pub(super) struct HalfPlanes {
    /// Laid out as the reference's plane.
    planes: [Vec<u8>; 3],
    tiles: Vec<Progress>,
    tiles_across: usize,
    /// The level's limit on vectors, in samples.
    pub(super) vertical_reach: Option<isize>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Progress {
    Stale,
    Filled,
    /// So are the three to its right and below, which a block that starts in it may reach.
    Ready,
}

impl HalfPlanes {
    /// Starts on a new reference.
    pub(super) fn reset(&mut self, reference: &Frame) {
        self.planes
            .iter_mut()
            .for_each(|plane| plane.resize(reference.planes[0].data.len(), 0));
        self.tiles_across = reference.grid.columns + 2;
        self.tiles.clear();
        self.tiles.resize(
            self.tiles_across * (reference.grid.rows + 2),
            Progress::Stale,
        );
    }

    #[inline(never)]
    fn make_ready(&mut self, cpu: Cpu, luma: &Samples, first: usize) {
        cpu.specialized(
            #[inline(always)]
            || {
                for tile in
                    [0, 1, self.tiles_across, self.tiles_across + 1].map(|further| first + further)
                {
                    if self.tiles[tile] == Progress::Stale {
                        self.fill(cpu, luma, tile);
                    }
                }
            },
        );
        self.tiles[first] = Progress::Ready;
    }

    #[inline(always)]
    fn fill(&mut self, cpu: Cpu, luma: &Samples, tile: usize) {
        let [x, y] =
            [tile % self.tiles_across, tile / self.tiles_across].map(|at| 16 * at as isize - 16);
        let mut rows = [[0; 16]; 16];
        for (phase, plane) in (1..).zip(&mut self.planes) {
            half_samples(
                cpu,
                luma.view(x - 2, y - 2),
                (phase % 2, phase / 2),
                &mut rows,
            );
            let area = &mut plane[luma.offset(x, y)..][..16 * luma.stride];
            for (line, row) in area.chunks_exact_mut(luma.stride).zip(&rows) {
                line[..16].copy_from_slice(row);
            }
        }
        self.tiles[tile] = Progress::Filled;
    }
}

/// How to compare a prediction with the source.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Measure {
    Sad,
    Satd,
}

/// A vector, and its error plus the worth of its bits.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub(super) struct Found {
    pub(super) vector: Vector,
    pub(super) cost: u32,
}

impl Found {
    const NOTHING: Self = Self {
        vector: Vector::new(i16::MIN, 0),
        cost: u32::MAX,
    };

    #[inline(always)]
    fn improve(&mut self, vector: Vector, cost: u32) {
        *self = std::hint::select_unpredictable(cost < self.cost, Self { vector, cost }, *self);
    }
}

/// Compares one macroblock with the reference.
pub(super) struct Matcher<'a> {
    cpu: Cpu,
    reference: &'a Frame,
    planes: &'a mut HalfPlanes,
    source: &'a [Row; 16],
    place: Place,
    origin: usize,
    stride: usize,
    least: Vector,
    most: Vector,
}

impl<'a> Matcher<'a> {
    #[inline(always)]
    pub(super) fn new(
        cpu: Cpu,
        reference: &'a Frame,
        planes: &'a mut HalfPlanes,
        source: &'a Tile,
        place: Place,
    ) -> Self {
        let luma = &reference.planes[0];
        let (x, y) = (16 * place.x as isize, 16 * place.y as isize);
        let limit = |samples: isize| (4 * samples).clamp(-REACH, REACH) as i16;
        let reach = planes.vertical_reach.unwrap_or(isize::MAX);
        Self {
            cpu,
            reference,
            planes,
            source: &source.luma,
            place,
            origin: luma.offset(x, y),
            stride: luma.stride,
            least: Vector::new(limit(-16 - x), limit((-16 - y).max(-reach))),
            most: Vector::new(
                limit(luma.width as isize - 1 - x),
                limit((luma.height as isize - 1 - y).min(reach)),
            ),
        }
    }

    /// The nearest vector that stays on the half planes.
    #[inline(always)]
    pub(super) fn confine(&self, vector: Vector) -> Vector {
        Vector::new(
            vector.x.max(self.least.x).min(self.most.x),
            vector.y.max(self.least.y).min(self.most.y),
        )
    }

    /// The two views whose mean predicts the macroblock from its row `top` on.
    #[inline(always)]
    fn views(&mut self, vector: Vector, top: usize) -> [View<'_>; 2] {
        let luma = &self.reference.planes[0];
        let (right, down) = (isize::from(vector.x >> 2), isize::from(vector.y >> 2));
        let fraction = ((vector.y & 3) * 4 + (vector.x & 3)) as usize;
        let tile = |place: usize, by: isize| (place + 1).wrapping_add_signed(by >> 4);
        let tile = tile(self.place.y, down) * self.planes.tiles_across + tile(self.place.x, right);
        if self.planes.tiles[tile] != Progress::Ready && fraction != 0 {
            self.planes.make_ready(self.cpu, luma, tile);
        }
        let stride = self.stride;
        let at = self
            .origin
            .wrapping_add_signed((down + top as isize) * stride as isize + right);
        let [across, down, both] = &self.planes.planes;
        let planes = [&luma.data, across, down, both];
        let view = |(x, y): (u8, u8)| {
            let (x, y) = (usize::from(x), usize::from(y));
            View {
                data: &planes[x % 2 + y % 2 * 2][at + x / 2 + y / 2 * stride..],
                stride,
            }
        };
        let [a, b] = HALF_POINTS[fraction];
        [view(a), view(b)]
    }

    /// The SAD of each quarter at a confined vector.
    #[inline(always)]
    pub(super) fn quarter_errors(&mut self, vector: Vector) -> [u32; 4] {
        let (cpu, source) = (self.cpu, self.source);
        let [a, b] = self.views(vector, 0);
        cpu.sad_quarters(source, a, b)
    }

    /// The error of a partition at a confined vector.
    #[inline(always)]
    pub(super) fn error(&mut self, part: Part, measure: Measure, vector: Vector) -> u32 {
        let (cpu, source) = (self.cpu, self.source);
        let [a, b] = self.views(vector, 4 * part.y);
        let half = &source.as_chunks::<8>().0[part.y / 2];
        let sides = match (measure, part.height) {
            (Measure::Sad, 4) => cpu.sad(source, a, b),
            (Measure::Sad, _) => cpu.sad(half, a, b),
            (Measure::Satd, 4) => cpu.satd(source, a, b),
            (Measure::Satd, _) => cpu.satd(half, a, b),
        };
        if part.width == 4 {
            sides[0] + sides[1]
        } else {
            sides[part.x / 2]
        }
    }

    /// Predicts all planes of a partition at any vector. Partitions must come from left to right.
    #[inline(always)]
    pub(super) fn predict(&mut self, part: Part, vector: Vector, tile: &mut Tile) {
        predict_chroma(self.cpu, self.reference, self.place, part, vector, tile);
        if self.confine(vector) != vector {
            let at = (16 * self.place.x as isize, 16 * self.place.y as isize);
            return luma_rows(
                self.cpu,
                &self.reference.planes[0],
                at,
                vector,
                &mut tile.luma,
            );
        }
        for half in part.y / 2..(part.y + part.height) / 2 {
            let [a, b] = self.views(vector, 8 * half);
            let mut rows: [Row; 8] = from_fn(|y| *a.row(y));
            average(&mut rows, b);
            for (to, from) in tile.luma[8 * half..].iter_mut().zip(rows) {
                match part.x {
                    0 => *to = from,
                    _ => to[8..].copy_from_slice(&from[8..]),
                }
            }
        }
    }
}

/// The search for one partition's vector.
pub(super) struct Search<'a, 'b> {
    matcher: &'a mut Matcher<'b>,
    step: &'a Step,
    part: Part,
    /// What the vector will be coded against.
    expected: Vector,
    measure: Measure,
    pub(super) best: Found,
    /// While the whole macroblock is searched by SAD: what suited each quarter best.
    pub(super) quarters: [Found; 4],
}

impl<'a, 'b> Search<'a, 'b> {
    #[inline(always)]
    pub(super) fn new(
        matcher: &'a mut Matcher<'b>,
        step: &'a Step,
        part: Part,
        expected: Vector,
        measure: Measure,
    ) -> Self {
        Self {
            matcher,
            step,
            part,
            expected,
            measure,
            best: Found::NOTHING,
            quarters: [Found::NOTHING; 4],
        }
    }

    #[inline(always)]
    pub(super) fn vector_cost(&self, vector: Vector) -> u32 {
        let length = |a: i16, b: i16| se_length(i32::from(a) - i32::from(b));
        self.step
            .search_cost(length(vector.x, self.expected.x) + length(vector.y, self.expected.y))
    }

    /// Takes a confined vector whose error is known.
    #[inline(always)]
    pub(super) fn offer(&mut self, vector: Vector, error: u32) {
        self.best.improve(vector, error + self.vector_cost(vector));
    }

    #[inline(always)]
    pub(super) fn consider(&mut self, vector: Vector) {
        let vector = self.matcher.confine(vector);
        if vector == self.best.vector {
            return;
        }
        if (self.part, self.measure) != (Part::WHOLE, Measure::Sad) {
            let error = self.matcher.error(self.part, self.measure, vector);
            return self.offer(vector, error);
        }
        let (errors, cost) = (
            self.matcher.quarter_errors(vector),
            self.vector_cost(vector),
        );
        self.best.improve(vector, errors.iter().sum::<u32>() + cost);
        for (quarter, error) in self.quarters.iter_mut().zip(errors) {
            quarter.improve(vector, error + cost / 4);
        }
    }

    /// Goes on with SATD, which follows the bits more closely and takes longer.
    #[inline(always)]
    pub(super) fn sharpen(&mut self) {
        self.measure = Measure::Satd;
        self.best.cost = u32::MAX;
        let error = self
            .matcher
            .error(self.part, self.measure, self.best.vector);
        self.offer(self.best.vector, error);
    }

    /// Moves to the best of the four vectors at `distance`, until none is better or `rounds` end.
    #[inline(always)]
    pub(super) fn descend(&mut self, distance: i16, rounds: u32) {
        let mut from = self.best.vector;
        for _ in 0..rounds {
            let centre = self.best.vector;
            for (x, y) in [(-1, 0), (1, 0), (0, -1), (0, 1)] {
                let next = centre.plus(Vector::new(x * distance, y * distance));
                if next != from {
                    self.consider(next);
                }
            }
            if self.best.vector == centre {
                break;
            }
            from = centre;
        }
    }
}
