//! A loop of numbered pictures, which Chromium and vtrate both take as their camera.

use std::io::BufWriter;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, ensure};
use tempfile::NamedTempFile;
use vtrate::units::{FrameRate, Resolution};
use vtrate_media::{Picture, Plane, Video, Y4mWriter, scale};

use crate::mark;

/// The most pictures taken from a video. They play there and back, so that the loop has no cut.
const PICTURES: usize = 300;
/// A number comes round again after at least this many frames: 20 s at 30 a second.
const SHORTEST_LOOP: usize = 2 * PICTURES - 2;
/// A faster video is thinned out, as a call would have its camera run.
const FASTEST: f64 = 30.5;
/// Under this the mark does not survive scaling.
const SMALLEST: Resolution = Resolution::new(160, 120);
/// The loop is held in memory.
const LARGEST: Resolution = Resolution::new(1280, 720);

/// How to prepare a video.
#[derive(Clone, Copy, Debug, Default)]
pub struct ClipOptions {
    /// The size to scale it to.
    pub size: Option<Resolution>,
    /// The most that noise moves a luma sample either way. It makes a clean video need more bits.
    pub grain: u8,
}

/// A loop of numbered pictures, in memory and in a temporary Y4M file. Clones share them.
#[derive(Clone)]
pub struct Clip {
    pictures: Arc<[Picture]>,
    rate: FrameRate,
    file: Arc<NamedTempFile>,
}

impl Clip {
    /// The built-in landscape, of 512x288.
    pub fn pattern() -> Result<Self> {
        Self::new(&Video::Pattern, ClipOptions::default())
    }

    /// Takes the first 300 pictures of `video`, at up to 30 a second.
    pub fn new(video: &Video, options: ClipOptions) -> Result<Self> {
        let mut source = video.open_once()?;
        let size = options.size.unwrap_or(source.size());
        ensure!(
            (SMALLEST.width..=LARGEST.width).contains(&size.width)
                && (SMALLEST.height..=LARGEST.height).contains(&size.height)
                && (size.width | size.height).is_multiple_of(2),
            "the size must be even and from {SMALLEST} to {LARGEST}, which {size} is not"
        );
        let one_in = (source.frame_rate().per_second() / FASTEST).ceil() as u32;
        let (frames, seconds) = source.frame_rate().fraction();
        let rate = FrameRate::new(frames, seconds.saturating_mul(one_in));
        let pictures = std::iter::from_fn(|| source.next_picture().transpose())
            .step_by(one_in as usize)
            .take(PICTURES)
            .map(|picture| Ok(scale(&picture?, size)?.into_owned()))
            .collect::<Result<Vec<_>>>()?;
        let rate = rate.with_context(|| format!("{video} has no usable frame rate"))?;
        Self::of(&pictures, rate, options.grain)
    }

    pub(crate) fn of(pictures: &[Picture], rate: FrameRate, grain: u8) -> Result<Self> {
        let back = (1..pictures.len() - 1).rev();
        let round = Vec::from_iter((0..pictures.len()).chain(back));
        let rounds = SHORTEST_LOOP.div_ceil(round.len());
        let mut random = fastrand::Rng::with_seed(1);
        let prepare = |(index, number): (usize, u16)| {
            let mut picture = pictures[index].clone();
            if grain > 0 {
                add_grain(&mut picture, grain.into(), &mut random);
            }
            mark::draw(&mut picture, number);
            picture
        };
        let numbered = round.repeat(rounds).into_iter().zip(0..);
        let pictures: Arc<[_]> = numbered.map(prepare).collect();
        let file = write(&pictures, rate).context("cannot write the clip to a temporary file")?;
        Ok(Self {
            pictures,
            rate,
            file: Arc::new(file),
        })
    }

    /// The Y4M file, for [`ChromiumBuilder::camera`](crate::ChromiumBuilder::camera).
    pub fn path(&self) -> &Path {
        self.file.path()
    }

    /// The loop. Each picture's place in it is its number.
    pub fn pictures(&self) -> &[Picture] {
        &self.pictures
    }

    /// The size of the pictures.
    pub fn size(&self) -> Resolution {
        self.pictures[0].size()
    }

    /// How often they are taken.
    pub fn frame_rate(&self) -> FrameRate {
        self.rate
    }
}

fn add_grain(picture: &mut Picture, most: i16, random: &mut fastrand::Rng) {
    for sample in picture.plane_mut(Plane::Y) {
        *sample = (i16::from(*sample) + random.i16(-most..=most)).clamp(0, 255) as u8;
    }
}

fn write(pictures: &[Picture], rate: FrameRate) -> std::io::Result<NamedTempFile> {
    // Chromium goes by the name's ending.
    let file = NamedTempFile::with_suffix(".y4m")?;
    let mut buffered = BufWriter::new(file.as_file());
    let mut writer = Y4mWriter::new(&mut buffered, pictures[0].size(), rate)?;
    pictures.iter().try_for_each(|it| writer.write(it))?;
    buffered.into_inner()?;
    Ok(file)
}
