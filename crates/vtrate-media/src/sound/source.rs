//! Where the sound of a call comes from.

use std::f32::consts::TAU;
use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, BufReader, Read, Seek};
use std::path::{Path, PathBuf};

use vtrate_units::{ClockRate, TimeDelta, millis};

use super::g711::G711;
use super::resampler::Resampler;
use super::wav_reader::{WavError, WavReader};

/// The tone: concert pitch in hertz, at a quarter of full scale.
const PITCH: u32 = 440;
const LEVEL: f32 = 0.25;

/// Names a sound. From a command line, `tone` and `-` are special and all else is a path.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Sound {
    /// An endless sine of 440 Hz.
    Tone,
    /// WAV on stdin, until it ends.
    Stdin,
    /// A WAV file, looped; or WAV from a named pipe.
    File(PathBuf),
}

impl Sound {
    /// The file, if the sound is one.
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) => Some(path),
            Self::Tone | Self::Stdin => None,
        }
    }

    /// Starts at the first sample. A file that is missing, empty or of another kind is refused here.
    pub fn open(&self) -> Result<SoundSource, SoundError> {
        let start = || {
            let mut input = match self {
                Self::Tone => Input::Tone { phase: 0 },
                Self::Stdin => Input::Once(read(io::stdin())?),
                Self::File(path) if path.is_file() => {
                    let file = File::open(path)?;
                    Input::Looped(read(file.try_clone()?)?, file)
                }
                Self::File(path) => Input::Once(read(File::open(path)?)?),
            };
            let length = G711::CLOCK_RATE.ticks(SoundSource::FRAME) as usize;
            Ok(SoundSource {
                sound: self.clone(),
                first: Some(input.next_sample()?.ok_or(Cause::Empty)?),
                resampler: Resampler::new(input.rate(), length),
                input,
            })
        };
        start().map_err(|cause| self.error(cause))
    }

    fn error(&self, cause: Cause) -> SoundError {
        let sound = self.clone();
        SoundError { sound, cause }
    }
}

impl From<OsString> for Sound {
    fn from(name: OsString) -> Self {
        match name.to_str() {
            Some("tone") => Self::Tone,
            Some("-") => Self::Stdin,
            _ => Self::File(name.into()),
        }
    }
}

impl fmt::Display for Sound {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Tone => f.write_str("tone"),
            Self::Stdin => f.write_str("stdin"),
            Self::File(path) => path.display().fmt(f),
        }
    }
}

/// Why a sound cannot be read.
#[derive(Debug, thiserror::Error)]
#[error("cannot read audio {sound}: {cause}")]
pub struct SoundError {
    sound: Sound,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Wav(#[from] WavError),
    #[error("it holds no samples")]
    Empty,
    #[error("it has changed while it was played")]
    Changed,
}

/// The frames of a [`Sound`], in one channel at 8 kHz.
pub struct SoundSource {
    sound: Sound,
    input: Input,
    /// It was read to see that there is one.
    first: Option<f32>,
    resampler: Resampler,
}

impl SoundSource {
    /// How long a frame lasts: the default of RFC 3551 section 4.5.
    pub const FRAME: TimeDelta = millis(20);

    /// `None` once a pipe has ended.
    pub fn next_frame(&mut self) -> Result<Option<Vec<i16>>, SoundError> {
        let rest = std::iter::from_fn(|| self.input.next_sample().transpose());
        let samples = self.first.take().map(Ok).into_iter().chain(rest);
        let samples: Result<Vec<_>, _> = samples.take(self.resampler.needs()).collect();
        let samples = samples.map_err(|cause| self.sound.error(cause))?;
        let frame = (!samples.is_empty()).then(|| self.resampler.frame(samples));
        // The cast holds what the filter lifts over full scale.
        let quantize = |level: f32| (level * 32_768.0).round() as i16;
        Ok(frame.map(|frame| frame.into_iter().map(quantize).collect()))
    }
}

impl fmt::Debug for SoundSource {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("SoundSource").field(&self.sound).finish()
    }
}

type Reader = WavReader<BufReader<Box<dyn Read + Send>>>;

fn read(input: impl Read + Send + 'static) -> Result<Reader, WavError> {
    WavReader::new(BufReader::new(Box::new(input)))
}

enum Input {
    /// The phase counts in 8,000ths of a turn.
    Tone {
        phase: u32,
    },
    Once(Reader),
    Looped(Reader, File),
}

impl Input {
    fn rate(&self) -> ClockRate {
        match self {
            Self::Tone { .. } => G711::CLOCK_RATE,
            Self::Once(reader) | Self::Looped(reader, _) => reader.rate(),
        }
    }

    fn next_sample(&mut self) -> Result<Option<f32>, Cause> {
        let rate = self.rate();
        match self {
            Self::Tone { phase } => {
                *phase = (*phase + PITCH) % rate.hertz();
                Ok(Some(
                    LEVEL * (TAU * *phase as f32 / rate.hertz() as f32).sin(),
                ))
            }
            Self::Once(reader) => Ok(reader.next_sample()?),
            Self::Looped(reader, file) => {
                if let Some(sample) = reader.next_sample()? {
                    return Ok(Some(sample));
                }
                file.rewind()?;
                *reader = read(file.try_clone()?)?;
                match reader.rate() == rate {
                    true => Ok(Some(reader.next_sample()?.ok_or(Cause::Empty)?)),
                    false => Err(Cause::Changed),
                }
            }
        }
    }
}
