//! A frame's number, drawn as a row of black and white cells along the top of its picture.
//!
//! The cells are fractions of the picture, so they survive scaling. `page/peer.js` reads them too.

use vtrate::units::Resolution;
use vtrate_media::{Picture, Plane};

const NUMBER_BITS: usize = 12;
/// The number, lowest bit first, and four check bits.
const CELLS: usize = 16;
/// The cells take one part in this many of the height: a row of macroblocks in CIF.
const BAND: usize = 18;
const BLACK: u8 = 16;
const GREY: u8 = 128;
const WHITE: u8 = 235;

/// The constant keeps a plain picture from passing for a number.
fn word(number: u16) -> u16 {
    let check = (number ^ number >> 4 ^ number >> 8 ^ 0b1010) & 0xf;
    number | check << NUMBER_BITS
}

pub(crate) fn draw(picture: &mut Picture, number: u16) {
    assert!(number < 1 << NUMBER_BITS);
    for plane in Plane::ALL {
        let size = plane.size(picture.size());
        let (width, rows) = (size.width as usize, (size.height as usize).div_ceil(BAND));
        let band = &mut picture.plane_mut(plane)[..width * rows];
        for (index, sample) in band.iter_mut().enumerate() {
            *sample = match (plane, word(number) >> (index % width * CELLS / width) & 1) {
                (Plane::Y, 0) => BLACK,
                (Plane::Y, _) => WHITE,
                _ => GREY,
            };
        }
    }
}

/// `None` if the picture has no mark, or a damaged one.
pub(crate) fn read(picture: &Picture) -> Option<u16> {
    let (width, height) = (
        picture.size().width as usize,
        picture.size().height as usize,
    );
    let row = &picture.plane(Plane::Y)[height / BAND / 2 * width..];
    let is_white = |cell: &usize| row[(2 * cell + 1) * width / (2 * CELLS)] > GREY;
    let found: u16 = (0..CELLS).filter(is_white).map(|cell| 1 << cell).sum();
    Some(found % (1 << NUMBER_BITS)).filter(|number| word(*number) == found)
}

/// The luma under the mark, whose hard edges would otherwise punish scaling.
pub(crate) fn below(picture: &Picture) -> Picture {
    /// Scaling blurs the mark into this many rows under it.
    const BLUR: u32 = 4;
    let Resolution { width, height } = picture.size();
    let cut = height.div_ceil(BAND as u32) + BLUR;
    let mut rest = Picture::new(Resolution::new(width, height - cut)).expect("it is smaller");
    let luma = &picture.plane(Plane::Y)[(cut * width) as usize..];
    rest.plane_mut(Plane::Y).copy_from_slice(luma);
    rest
}

#[cfg(test)]
mod tests {
    use vtrate_media::scale;

    use super::*;

    #[test]
    fn a_number_survives_scaling_to_a_quarter() {
        let mut picture = Picture::new(Resolution::new(352, 288)).unwrap();
        for number in [0, 1, 597, 0xaaa, 4095] {
            draw(&mut picture, number);
            for (width, height) in [(352, 288), (264, 216), (132, 108), (88, 72)] {
                let small = scale(&picture, Resolution::new(width, height)).unwrap();
                assert_eq!(read(&small), Some(number), "at {width}x{height}");
            }
        }
    }

    #[test]
    fn a_plain_picture_or_a_wrong_cell_gives_no_number() {
        let mut picture = Picture::new(Resolution::new(160, 90)).unwrap();
        for shade in [BLACK, WHITE] {
            picture.plane_mut(Plane::Y).fill(shade);
            assert_eq!(read(&picture), None);
        }
        for cell in 0..CELLS {
            draw(&mut picture, 300);
            let centre = &mut picture.plane_mut(Plane::Y)[2 * 160 + 10 * cell + 5];
            *centre = !*centre;
            assert_eq!(read(&picture), None, "cell {cell}");
        }
    }
}
