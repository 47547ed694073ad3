//! Uncompressed video in memory.

use std::path::Path;
use std::process::Command;

use fastrand::Rng;
use vtrate_units::Resolution;

use crate::tools::{data, ffmpeg, output_of};

/// I420 pictures.
#[derive(Clone)]
pub struct Clip {
    /// The size of each picture. Both sides are even.
    pub size: Resolution,
    /// Pictures per second.
    pub rate: u32,
    /// The samples of each picture.
    pub pictures: Vec<Vec<u8>>,
}

impl Clip {
    /// The public clip `name`, such as `foreman_cif`, after the ffmpeg filter `filter`.
    pub fn public(name: &str, filter: &str) -> Self {
        Self::read(&data(&format!("video/{name}.mp4")), filter)
    }

    /// Any video file, after the ffmpeg filter `filter`.
    pub fn read(path: &Path, filter: &str) -> Self {
        let mut command = ffmpeg("-i");
        command.arg(path).args(["-vf", filter]);
        command.args("-vsync passthrough -pix_fmt yuv420p -f yuv4mpegpipe -".split(' '));
        Self::from_y4m(&output_of(&mut command, &[]))
    }

    /// A textured scene at 176x144 that drifts at an uneven pace, `speed` pixels a picture at most.
    pub fn drifting(seed: u64, pictures: usize, speed: f64) -> Self {
        const SIDE: usize = 64;
        let (size, mut rng) = (Resolution::new(176, 144), Rng::with_seed(seed));
        let knots: Vec<_> = (0..SIDE * SIDE).map(|_| rng.f64()).collect();
        let texture = |x: f64, y: f64| {
            let knot = |right, down| {
                knots[(y as usize + down) % SIDE * SIDE + (x as usize + right) % SIDE]
            };
            let row = |down| knot(0, down) + (knot(1, down) - knot(0, down)) * x.fract();
            row(0) + (row(1) - row(0)) * y.fract()
        };
        let mut travelled = 0.0;
        let picture = |_| {
            travelled += speed * (0.2 + 0.8 * rng.f64());
            let luma = (0..size.pixels() as u32).map(|index| {
                let (x, y) = (f64::from(index % size.width), f64::from(index / size.width));
                let (x, y) = (x + travelled, y + travelled * 0.4);
                (30.0 + 130.0 * texture(x / 23.0, y / 23.0) + 60.0 * texture(x / 4.0, y / 4.0))
                    as u8
            });
            luma.chain(vec![128; size.pixels() as usize / 2]).collect()
        };
        Self {
            size,
            rate: 30,
            pictures: (0..pictures).map(picture).collect(),
        }
    }

    /// This many pictures of the clip, played forwards and backwards in turn.
    pub fn back_and_forth(&self, pictures: usize) -> Self {
        let back = self.pictures[1..self.pictures.len() - 1].iter().rev();
        let turns = self.pictures.iter().chain(back).cycle();
        Self {
            pictures: turns.take(pictures).cloned().collect(),
            ..*self
        }
    }

    /// The clip as a Y4M file.
    pub fn to_y4m(&self) -> Vec<u8> {
        let (Resolution { width, height }, rate) = (self.size, self.rate);
        let mut file =
            format!("YUV4MPEG2 W{width} H{height} F{rate}:1 Ip C420mpeg2\n").into_bytes();
        for picture in &self.pictures {
            file.extend(b"FRAME\n");
            file.extend(picture);
        }
        file
    }

    /// Writes the clip to `path` through the ffmpeg filter `filter` and x264 at quality `crf`.
    pub fn compress(&self, filter: &str, crf: u32, path: &Path) {
        let options = format!("-vf {filter} -c:v libx264 -threads 1 -preset veryfast -crf {crf}");
        self.pipe(ffmpeg(&format!("-f yuv4mpegpipe -i - {options}")).arg(path));
    }

    pub(crate) fn pipe(&self, command: &mut Command) -> Vec<u8> {
        output_of(command, &self.to_y4m())
    }

    pub(crate) fn from_y4m(file: &[u8]) -> Self {
        let (header, body) =
            file.split_at(1 + file.iter().position(|byte| *byte == b'\n').unwrap());
        let field = |tag| {
            let text = str::from_utf8(header)
                .unwrap()
                .split(' ')
                .find_map(|it| it.strip_prefix(tag));
            let mut numbers = text
                .unwrap()
                .split(':')
                .map(|it| it.parse::<f64>().unwrap());
            (numbers.next().unwrap() / numbers.next().unwrap_or(1.0)).round() as u32
        };
        let size = Resolution::new(field('W'), field('H'));
        let pictures = body.chunks(6 + size.pixels() as usize * 3 / 2);
        Self {
            size,
            rate: field('F'),
            pictures: pictures.map(|it| it[6..].to_vec()).collect(),
        }
    }
}
