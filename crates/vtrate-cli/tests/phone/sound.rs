//! The pitch in a WAV file that is being written: 8 kHz, 16 bits, one channel.

use std::f64::consts::TAU;
use std::fs;
use std::path::Path;

use vtrate_tests::real_time::until;

/// That of `--audio tone`.
pub(crate) const TONE: f64 = 440.0;
const RATE: f64 = 8000.0;
/// A tenth of a second, which tells pitches 10 Hz apart.
const WINDOW: usize = 800;
const HEADER: usize = 44;

/// Waits for half a second of a loud and pure tone among what is written from now on.
#[track_caller]
pub(crate) fn hears(path: &Path, hertz: f64) {
    let (mut read, mut found) = (fs::read(path).map_or(0, |it| it.len()).max(HEADER) & !1, 0);
    until(|| {
        let file = fs::read(path).unwrap_or_default();
        for window in file
            .get(read..)
            .unwrap_or_default()
            .chunks_exact(WINDOW * 2)
        {
            read += window.len();
            found += usize::from(is_tone(window, hertz));
        }
        found >= 5
    });
}

fn is_tone(window: &[u8], hertz: f64) -> bool {
    let (mut sine, mut cosine, mut energy) = (0.0, 0.0, 0.0);
    for (index, sample) in window.as_chunks().0.iter().enumerate() {
        let (sample, phase) = (
            f64::from(i16::from_le_bytes(*sample)),
            TAU * hertz * index as f64 / RATE,
        );
        (sine, cosine) = (sine + sample * phase.sin(), cosine + sample * phase.cos());
        energy += sample * sample;
    }
    let at_pitch = 2.0 * (sine * sine + cosine * cosine) / WINDOW as f64;
    at_pitch > 0.9 * energy && energy / WINDOW as f64 > 500.0 * 500.0
}

/// Three minutes of a tone.
#[cfg(target_os = "linux")]
pub(crate) fn write_tone(path: &Path, hertz: f64) {
    let samples = 180 * RATE as u32;
    let format = [16, 0x0001_0001, 8000, 16_000, 0x0010_0002u32].map(u32::to_le_bytes);
    let [size, rest] = [samples * 2, samples * 2 + 36].map(u32::to_le_bytes);
    let mut file = [
        b"RIFF",
        &rest[..],
        b"WAVEfmt ",
        format.as_flattened(),
        b"data",
        &size,
    ]
    .concat();
    let sample = |index| (8000.0 * (TAU * hertz * f64::from(index) / RATE).sin()) as i16;
    file.extend((0..samples).flat_map(|index| sample(index).to_le_bytes()));
    fs::write(path, file).unwrap();
}
