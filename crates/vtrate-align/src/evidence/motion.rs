//! How the blocks of a picture moved, and what is new in them: the part that costs an encoder bits.

use std::array::from_fn;

use crate::luma::Luma;

type Shift = (isize, isize);
type Block<const SIDE: usize> = [[f32; SIDE]; SIDE];

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Movement {
    /// To the right and down, from the block to where it was.
    pub(crate) vector: [f32; 2],
    /// The mean square of what that does not explain.
    pub(crate) residue: f32,
}

/// The movement of each block since `before`, in raster order.
pub(crate) fn field<const SIDE: usize>(luma: &Luma, before: &Luma) -> Vec<Movement> {
    let columns = luma.width / SIDE;
    let mut shifts = Vec::<Shift>::new();
    let movement = |index: usize| {
        let (x, y) = (index % columns * SIDE, index / columns * SIDE);
        let own = luma.block::<SIDE>(x, y);
        let shifted = |(right, down): Shift| {
            let place = |at: usize, by, all: usize| at.saturating_add_signed(by).min(all - SIDE);
            before.block::<SIDE>(place(x, right, luma.width), place(y, down, luma.height))
        };
        let neighbours = [1, columns].map(|back| Some(shifts[index.checked_sub(back)?]));
        let shift = search(neighbours.into_iter().flatten(), |shift| {
            distance(&own, &shifted(shift))
        });
        shifts.push(shift);
        refine(&own, &shifted(shift), shift)
    };
    (0..columns * (luma.height / SIDE)).map(movement).collect()
}

/// The mean logarithm of how far each vector lies from those to its left and above, from which a
/// codec predicts it.
pub(crate) fn disorder(field: &[Movement], columns: usize) -> f32 {
    let apart = |a: usize, b: usize| {
        let (a, b) = (field[a].vector, field[b].vector);
        (a[0] - b[0]).abs() + (a[1] - b[1]).abs()
    };
    let inner = (columns..field.len()).filter(|index| index % columns > 0);
    let cost = |it: usize| (apart(it, it - 1) + apart(it, it - columns) + 0.2).ln();
    inner.map(cost).sum::<f32>() / field.len() as f32
}

/// Walks downhill from the best of no shift and the `hints`.
fn search(hints: impl Iterator<Item = Shift>, cost: impl Fn(Shift) -> f32) -> Shift {
    let better = |best: (f32, _), shift| match cost(shift) {
        cost if cost < best.0 => (cost, shift),
        _ => best,
    };
    let mut best = hints
        .filter(|hint| *hint != (0, 0))
        .fold((cost((0, 0)), (0, 0)), better);
    for _ in 0..12 {
        let (x, y) = best.1;
        best = [(x - 1, y), (x + 1, y), (x, y - 1), (x, y + 1)]
            .into_iter()
            .fold(best, better);
        if best.1 == (x, y) {
            break;
        }
    }
    best.1
}

fn distance<const SIDE: usize>(a: &Block<SIDE>, b: &Block<SIDE>) -> f32 {
    let mut sums = [0.0; SIDE];
    for (a, b) in a.iter().zip(b) {
        sums = from_fn(|x| sums[x] + (a[x] - b[x]).abs());
    }
    sums.iter().sum()
}

/// Fits the difference with the two gradients, which accounts for a shift of under a sample.
fn refine<const SIDE: usize>(a: &Block<SIDE>, b: &Block<SIDE>, (right, down): Shift) -> Movement {
    let [mut xx, mut yy, mut xy, mut xd, mut yd, mut dd] = [1.0, 1.0, 0.0, 0.0, 0.0, 0.0];
    let mean = |x: usize, y: usize| (a[y][x] + b[y][x]) / 4.0;
    for y in 1..SIDE - 1 {
        for x in 1..SIDE - 1 {
            let (across, along) = (
                mean(x + 1, y) - mean(x - 1, y),
                mean(x, y + 1) - mean(x, y - 1),
            );
            let difference = a[y][x] - b[y][x];
            (xx, yy, xy) = (
                xx + across * across,
                yy + along * along,
                xy + across * along,
            );
            (xd, yd, dd) = (
                xd + across * difference,
                yd + along * difference,
                dd + difference * difference,
            );
        }
    }
    let determinant = (xx * yy - xy * xy).max(1.0);
    let (x, y) = (
        (xd * yy - yd * xy) / determinant,
        (yd * xx - xd * xy) / determinant,
    );
    Movement {
        vector: [
            right as f32 + x.clamp(-1.0, 1.0),
            down as f32 + y.clamp(-1.0, 1.0),
        ],
        residue: (dd - x * xd - y * yd).max(0.0) / ((SIDE - 2) * (SIDE - 2)) as f32,
    }
}
