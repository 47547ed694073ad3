//! The most damaged pictures, with their error maps drawn over them.

use std::collections::VecDeque;

use base64::prelude::{BASE64_STANDARD, Engine};
use vtrate_align::{Mark, Match, Region};
use vtrate_media::{Picture, Plane};
use vtrate_units::{Resolution, Share, TimeDelta, secs};

const MAX_STILLS: usize = 6;
/// The longer side of a still.
const SIDE: f64 = 300.0;
/// Two stills are at least this far apart.
const APART: TimeDelta = secs(1);

#[derive(Default)]
pub(super) struct Stills {
    /// The pictures that wait for their matches, in copies of up to 90 kB each.
    held: VecDeque<Option<Grey>>,
    pub(super) worst: Vec<Still>,
}

struct Grey {
    size: Resolution,
    samples: Vec<u8>,
}

pub(super) struct Still {
    pub(super) picture: Match,
    pub(super) visible: Share,
    grey: Grey,
}

impl Stills {
    pub(super) fn hold(&mut self, picture: &Picture, region: Region) {
        self.held.push_back(Grey::new(picture, region));
    }

    pub(super) fn add(&mut self, picture: &Match) -> Option<()> {
        let grey = self.held.pop_front()??;
        let visible = picture.matched()?.share(Mark::Visible);
        let overshadowed = |it: &Still| picture.at - it.picture.at < APART && it.visible >= visible;
        if visible > Share::ZERO && !self.worst.iter().any(overshadowed) {
            self.worst.retain(|it| picture.at - it.picture.at >= APART);
            self.worst.push(Still {
                picture: picture.clone(),
                visible,
                grey,
            });
        }
        let least = (0..self.worst.len()).min_by(|a, b| {
            self.worst[*a]
                .visible
                .get()
                .total_cmp(&self.worst[*b].visible.get())
        });
        least
            .filter(|_| self.worst.len() > MAX_STILLS)
            .map(|least| drop(self.worst.remove(least)))
    }
}

impl Grey {
    fn new(picture: &Picture, region: Region) -> Option<Self> {
        let Resolution { width, height } = region.size;
        let lines = picture
            .plane(Plane::Y)
            .chunks(picture.size().width as usize)
            .skip(region.top as usize);
        let mut cropped = Picture::new(region.size).ok()?;
        for (to, from) in cropped
            .plane_mut(Plane::Y)
            .chunks_mut(width as usize)
            .zip(lines)
        {
            to.copy_from_slice(&from[region.left as usize..][..width as usize]);
        }
        let side =
            |pixels: u32| (f64::from(pixels) * SIDE / f64::from(width.max(height))).ceil() as u32;
        let size = Resolution::new(side(width), side(height));
        Some(Self {
            size,
            samples: vtrate_media::scale(&cropped, size)
                .ok()?
                .plane(Plane::Y)
                .to_vec(),
        })
    }
}

impl Still {
    /// A PNG file in Base64, tinted where the error map has marks.
    pub(super) fn png(&self) -> anyhow::Result<String> {
        let (size, map) = (
            self.grey.size,
            self.picture.matched().and_then(|it| it.error_map.as_ref()),
        );
        let pixel = |(index, grey): (u32, &u8)| {
            let (x, y) = (index % size.width, index / size.width);
            let tint = match map.map(|map| {
                map.mark(
                    x * map.size().width / size.width,
                    y * map.size().height / size.height,
                )
            }) {
                Some(Mark::Visible) => [255, 40, 0],
                Some(Mark::Reached) => [255, 220, 0],
                _ => [*grey; 3],
            };
            tint.map(|tint| grey.midpoint(grey.midpoint(tint)))
        };
        let mut file = Vec::new();
        let mut encoder = png::Encoder::new(&mut file, size.width, size.height);
        encoder.set_color(png::ColorType::Rgb);
        encoder.write_header()?.write_image_data(
            &(0..)
                .zip(&self.grey.samples)
                .flat_map(pixel)
                .collect::<Vec<_>>(),
        )?;
        Ok(BASE64_STANDARD.encode(file))
    }
}
