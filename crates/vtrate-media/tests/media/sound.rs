//! G.711, WAV files in and out, and a recording's time.

use std::f64::consts::TAU;
use std::io::{Cursor, ErrorKind};

use vtrate_media::{G711, Sound, Speaker, WavReader, WavWriter};
use vtrate_units::{RtpTime, Timestamp, assert_within, millis};

const PCM: u16 = 1;
const FLOAT: u16 = 3;

#[derive(Clone, Copy, Debug)]
struct Form {
    tag: u16,
    bits: u16,
    channels: u16,
    rate: u32,
}

const TELEPHONE: Form = form(PCM, 16, 1, 8000);

const fn form(tag: u16, bits: u16, channels: u16, rate: u32) -> Form {
    Form {
        tag,
        bits,
        channels,
        rate,
    }
}

fn chunk(name: &[u8; 4], body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u32).to_le_bytes();
    [name, &length, body, &[0][..body.len() % 2]].concat()
}

fn riff(chunks: &[Vec<u8>]) -> Vec<u8> {
    chunk(b"RIFF", &[b"WAVE".into(), chunks.concat()].concat())
}

impl Form {
    /// Extensible where writers make it so.
    fn chunk(self) -> Vec<u8> {
        let block = self.channels * self.bits / 8;
        let halves = |number: u32| [number as u16, (number >> 16) as u16];
        let rates = [self.rate, self.rate * u32::from(block)]
            .map(halves)
            .concat();
        let mut words = [&[self.tag, self.channels], &rates[..], &[block, self.bits]].concat();
        if self.bits == 24 || self.channels > 2 {
            words[0] = 0xfffe;
            words.extend([
                22, self.bits, 0, 0, self.tag, 0, 0, 16, 128, 0xaa00, 0x3800, 0x719b,
            ]);
        }
        chunk(
            b"fmt ",
            &Vec::from_iter(words.into_iter().flat_map(u16::to_le_bytes)),
        )
    }

    /// A fifth of a second of a sine at half of full scale.
    fn sine(self, hertz: f64) -> Vec<u8> {
        let sample = |index: u32| {
            let level = 0.5 * (TAU * hertz * f64::from(index) / f64::from(self.rate)).sin();
            let whole = (level * 2f64.powi(31)) as i32;
            let bytes = match (self.tag, self.bits) {
                (PCM, 8) => vec![(whole >> 24) as u8 ^ 0x80],
                (PCM, bits) => whole.to_le_bytes()[4 - usize::from(bits / 8)..].into(),
                (FLOAT, 32) => (level as f32).to_le_bytes().into(),
                (FLOAT, _) => level.to_le_bytes().into(),
                (6, _) => G711::Pcma.encode(&[(whole >> 16) as i16]),
                _ => G711::Pcmu.encode(&[(whole >> 16) as i16]),
            };
            bytes.repeat(self.channels.into())
        };
        (0..self.rate / 5).flat_map(sample).collect()
    }
}

/// Half a second of a file, after the filter has settled.
fn play(file: &[u8]) -> Result<Vec<i16>, String> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("sound.wav");
    std::fs::write(&path, file).unwrap();
    let mut source = Sound::File(path).open().map_err(|it| it.to_string())?;
    let frames = std::iter::repeat_with(|| source.next_frame().unwrap().unwrap());
    Ok(frames.skip(2).take(25).flatten().collect())
}

/// The amplitude at `hertz`, and that of a sine as strong as all the rest, in full scales.
fn spectrum(samples: &[i16], hertz: f64) -> (f64, f64) {
    let levels = || samples.iter().map(|it| f64::from(*it) / 32_768.0);
    let mean = |sum: f64| 2.0 * sum / samples.len() as f64;
    let part = |wave: fn(f64) -> f64| {
        let turned = levels().enumerate();
        mean(
            turned
                .map(|(n, it)| it * wave(TAU * hertz * n as f64 / 8000.0))
                .sum(),
        )
    };
    let amplitude = part(f64::sin).hypot(part(f64::cos));
    let rest = mean(levels().map(|it| it * it).sum()) - amplitude * amplitude;
    (amplitude, rest.abs().sqrt())
}

fn samples_of(file: &[u8]) -> Vec<i16> {
    let mut reader = WavReader::new(file).unwrap();
    let levels = std::iter::from_fn(|| reader.next_sample().unwrap());
    levels.map(|level| (level * 32_768.0) as i16).collect()
}

#[test]
fn files_of_every_kind_loop_with_their_pitch_and_level() {
    for form in [
        TELEPHONE,
        form(PCM, 8, 1, 11_025),
        form(PCM, 16, 2, 44_100),
        form(PCM, 16, 1, 4000),
        form(PCM, 24, 2, 96_000),
        form(PCM, 32, 6, 48_000),
        form(FLOAT, 32, 3, 22_050),
        form(FLOAT, 64, 1, 192_000),
        form(6, 8, 1, 8000),
        form(7, 8, 2, 16_000),
    ] {
        let (title, data) = (chunk(b"LIST", b"odd"), chunk(b"data", &form.sine(1000.0)));
        let file = riff(&[title.clone(), form.chunk(), data, title]);
        let (amplitude, rest) = spectrum(&play(&file).unwrap(), 1000.0);
        assert_within!(amplitude, 0.49..0.51);
        assert!(rest < 0.01, "{form:?}: {rest}");
    }
}

#[test]
fn the_telephone_band_passes_and_nothing_folds_into_it() {
    let form = form(PCM, 16, 1, 44_100);
    let heard = |hertz| play(&riff(&[form.chunk(), chunk(b"data", &form.sine(hertz))])).unwrap();
    assert_within!(spectrum(&heard(3400.0), 3400.0).0, 0.48..0.51);
    assert!(heard(4200.0).iter().all(|sample| sample.abs() < 16));
}

#[test]
fn a_length_that_is_unknown_or_too_large_reads_to_the_end() {
    for length in [0, 0x7fff_ffff, u32::MAX, 5000u32] {
        let mut file = riff(&[TELEPHONE.chunk(), [*b"data", length.to_le_bytes()].concat()]);
        file.extend([1, 0, 2, 0, 3]);
        assert_eq!(samples_of(&file), [1, 2]);
    }
}

#[test]
fn a_file_that_cannot_be_played_is_refused_with_the_cause() {
    let data = chunk(b"data", &[0; 8]);
    let of = |form: Form| riff(&[form.chunk(), data.clone()]);
    let empty = [
        TELEPHONE.chunk(),
        chunk(b"data", &[]),
        chunk(b"LIST", b"INFO"),
    ];
    for (file, cause) in [
        (b"ID3 an MP3 file".into(), "not a WAV file"),
        (of(TELEPHONE)[..30].into(), "ends before its samples"),
        (riff(&[data.clone(), TELEPHONE.chunk()]), "`fmt` chunk"),
        (riff(&empty), "holds no samples"),
        (of(form(0x11, 4, 1, 8000)), "format 0x0011 with 4 bits"),
        (of(form(PCM, 16, 0, 8000)), "0 channels"),
        (of(form(PCM, 16, 1, 0)), "0 Hz"),
    ] {
        let error = play(&file).unwrap_err();
        assert!(
            error.contains(cause) && error.contains("sound.wav"),
            "{error}"
        );
    }
}

#[test]
fn the_tone_survives_both_laws() {
    let mut tone = Sound::Tone.open().unwrap();
    let samples = Vec::from_iter((0..25).flat_map(|_| tone.next_frame().unwrap().unwrap()));
    for (law, silence) in [(G711::Pcmu, 0xff), (G711::Pcma, 0xd5)] {
        assert_eq!(law.encode(&[0]), [silence]);
        let (amplitude, rest) = spectrum(&law.decode(&law.encode(&samples)), 440.0);
        assert_within!(amplitude, 0.245..0.255);
        assert_within!(rest, 0.001..0.005);
    }
}

/// The recording of frames of 20 ms, each with its time in ms and its timestamp, up to `end` ms. Frame
/// `n` holds `n + 1`. Gives each run of one value with its length in ms.
fn record(frames: &[(i64, i64)], end: i64) -> Vec<(i16, usize)> {
    let mut file = Cursor::new(Vec::new());
    let mut speaker = Speaker::new(WavWriter::new(&mut file).unwrap());
    for (value, (at, time)) in (1..).zip(frames) {
        let at = Timestamp::at(millis(*at));
        speaker.play(at, RtpTime(*time), &[value; 160]).unwrap();
    }
    speaker.advance(Timestamp::at(millis(end))).unwrap();
    let samples = samples_of(file.get_ref());
    let runs = samples.chunk_by(|one, next| one == next);
    runs.map(|run| (run[0], run.len() / 8)).collect()
}

#[test]
fn a_recording_keeps_time_across_loss_and_pauses_and_has_no_clicks() {
    // Playout moves and the stamps wobble; then a frame is lost, and the peer is silent.
    let frames = [(500, 0), (523, 163), (538, 318), (590, 640), (3500, 24_000)];
    let runs = [
        (1, 20),
        (2, 20),
        (3, 20),
        (0, 20),
        (4, 20),
        (0, 2900),
        (5, 20),
        (0, 480),
    ];
    assert_eq!(record(&frames, 4000), runs);
}

#[test]
fn wild_timestamps_and_floods_leave_a_recording_as_long_as_the_call() {
    let frames = [(0, 0), (20, i64::MAX), (40, i64::MIN), (60, 7), (80, 7)];
    assert_eq!(record(&frames, 100), [1, 2, 3, 4, 5].map(|it| (it, 20)));
    let flood = Vec::from_iter((0..5000).map(|frame| (frame / 5, frame * 160)));
    let length: usize = record(&flood, 1000).iter().map(|(_, ms)| ms).sum();
    assert_within!(length, 1000..=1520);
}

#[test]
fn a_full_disk_leaves_a_file_that_counts_what_fitted() {
    let mut disk = [0; 44 + 2 * 200];
    let mut writer = WavWriter::new(Cursor::new(&mut disk[..])).unwrap();
    writer.write(&[1; 160]).unwrap();
    assert_eq!(
        writer.write(&[1; 160]).unwrap_err().kind(),
        ErrorKind::WriteZero
    );
    let data = chunk(b"data", &[1, 0].repeat(200));
    assert_eq!(disk[..], riff(&[TELEPHONE.chunk(), data]));
}
