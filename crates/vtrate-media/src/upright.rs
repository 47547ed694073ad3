//! Turns a picture the way that its sender says.

use vtrate_proto::{Flip, Orientation, Rotation};
use vtrate_units::Resolution;

use crate::{Picture, Plane};

/// Rotates, and then mirrors.
pub(crate) fn upright(picture: Picture, orientation: Orientation) -> Picture {
    let (rotation, is_mirrored) = (orientation.rotation, orientation.flip == Flip::Horizontal);
    let size = match (rotation, picture.size()) {
        (Rotation::None, _) if !is_mirrored => return picture,
        (Rotation::None | Rotation::Clockwise180, size) => size,
        (_, size) => Resolution::new(size.height, size.width),
    };
    let mut turned = Picture::new(size).expect("the limits hold for both sides alike");
    for plane in Plane::ALL {
        let (from, samples) = (plane.size(picture.size()), picture.plane(plane));
        let (right, bottom) = (from.width as usize - 1, from.height as usize - 1);
        let width = plane.size(size).width as usize;
        for (y, row) in turned.plane_mut(plane).chunks_mut(width).enumerate() {
            for (x, sample) in row.iter_mut().enumerate() {
                let (column, line) = match rotation {
                    Rotation::None => (x, y),
                    Rotation::Clockwise90 => (y, bottom - x),
                    Rotation::Clockwise180 => (right - x, bottom - y),
                    Rotation::Clockwise270 => (right - y, x),
                };
                *sample = samples[line * (right + 1) + column];
            }
            if is_mirrored {
                row.reverse();
            }
        }
    }
    turned
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The luma is `123` over `456`, and each chroma plane has two samples.
    fn turn(rotation: Rotation, flip: Flip) -> (u32, String) {
        let picture = Picture::from_i420(Resolution::new(3, 2), b"123456abcd".into()).unwrap();
        let mut orientation = Orientation::new(rotation);
        orientation.flip = flip;
        let turned = upright(picture, orientation);
        (
            turned.size().width,
            String::from_utf8_lossy(turned.as_i420()).into(),
        )
    }

    #[test]
    fn every_plane_is_turned_and_then_mirrored() {
        for (rotation, flip, width, samples) in [
            (Rotation::None, Flip::None, 3, "123456abcd"),
            (Rotation::Clockwise90, Flip::None, 2, "415263abcd"),
            (Rotation::Clockwise180, Flip::None, 3, "654321badc"),
            (Rotation::Clockwise270, Flip::None, 2, "362514badc"),
            (Rotation::None, Flip::Horizontal, 3, "321654badc"),
            (Rotation::Clockwise90, Flip::Horizontal, 2, "142536abcd"),
        ] {
            assert_eq!(turn(rotation, flip), (width, samples.into()));
        }
    }
}
