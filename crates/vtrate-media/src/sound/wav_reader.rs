//! Reads WAV files as a stream. hound, the usual crate, takes neither G.711 nor an unknown length.

use std::io::{self, Read};
use std::ops::RangeInclusive;

use vtrate_units::ClockRate;

use super::g711::G711;

/// In hertz: from far under a telephone's to the most that converters do.
const RATES: RangeInclusive<u32> = 1000..=768_000;
const MAX_CHANNELS: usize = 256;
/// A writer that cannot seek gives about the largest signed or unsigned length, or none.
const UNKNOWN_LENGTH: u32 = 0x7fff_0000;
/// Of `WAVEFORMATEXTENSIBLE`, up to the end of the format tag in its GUID.
const FORMAT_LENGTH: u64 = 26;

/// Why a WAV file cannot be read.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum WavError {
    #[error(transparent)]
    Io(io::Error),
    #[error("it is not a WAV file; `ffmpeg -i FILE sound.wav` makes one")]
    NotWav,
    #[error("it ends before its samples begin")]
    Cut,
    #[error("no whole `fmt` chunk comes before its samples")]
    NoFormat,
    #[error(
        "its format {tag:#06x} with {bits} bits is not PCM, float, A-law or µ-law; \
         `ffmpeg -i FILE sound.wav` converts it"
    )]
    Encoding { tag: u16, bits: u16 },
    #[error("its sample rate of {0} Hz is outside 1 to 768 kHz")]
    Rate(u32),
    #[error("its {0} channels are outside 1 to 256")]
    Channels(u16),
}

impl From<io::Error> for WavError {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Self::Cut,
            _ => Self::Io(error),
        }
    }
}

#[derive(Clone, Copy, Debug)]
enum Encoding {
    Unsigned,
    /// Bits that are not used are the lowest.
    Signed,
    Float,
    Double,
    Companded(G711),
}

#[derive(Clone, Copy, Debug)]
struct Format {
    encoding: Encoding,
    rate: ClockRate,
    channels: usize,
    /// The bytes of one channel's sample.
    width: usize,
}

/// The samples of a WAV or RF64 file, with all channels mixed into one, from -1 to 1.
///
/// It takes 8 to 64-bit PCM, float, A-law and µ-law. A file that is shorter than its header says ends
/// where it ends, as one from a pipe does. Give it a buffered reader.
#[derive(Debug)]
pub struct WavReader<R> {
    samples: io::Take<R>,
    format: Format,
    block: Vec<u8>,
}

impl<R: Read> WavReader<R> {
    /// Reads up to the first sample.
    pub fn new(mut input: R) -> Result<Self, WavError> {
        let start = read_up_to(&mut input, 12)?;
        let Some(([b"RIFF" | b"RF64" | b"BW64", length, b"WAVE"], _)) = (start.as_chunks().0)
            .split_first_chunk()
            .map(|(words, rest)| (words.each_ref(), rest))
        else {
            return Err(WavError::NotWav);
        };
        let (file_length, mut passed) = (u32::from_le_bytes(*length), 4);
        let mut format = None;
        let length = loop {
            let [mut name, mut length] = [[0; 4]; 2];
            input.read_exact(&mut name)?;
            input.read_exact(&mut length)?;
            let length = u32::from_le_bytes(length);
            passed += 8;
            if name == *b"data" {
                break length;
            }
            let mut chunk = (&mut input).take(u64::from(length).next_multiple_of(2));
            passed += chunk.limit();
            let fields = read_up_to(&mut chunk, FORMAT_LENGTH)?;
            io::copy(&mut chunk, &mut io::sink())?;
            if name == *b"fmt " && chunk.limit() == 0 {
                format = Some(Format::read(&fields)?);
            }
        };
        let format = format.ok_or(WavError::NoFormat)?;
        // A length of zero is true only if the writer has come back to count the chunks after it.
        let was_counted = u64::from(file_length) > passed + 8 && file_length < UNKNOWN_LENGTH;
        let is_known = length < UNKNOWN_LENGTH && (length > 0 || was_counted);
        Ok(Self {
            samples: input.take(if is_known { length.into() } else { u64::MAX }),
            format,
            block: vec![0; format.channels * format.width],
        })
    }

    /// Samples a second.
    pub fn rate(&self) -> ClockRate {
        self.format.rate
    }

    /// `None` at the end.
    pub fn next_sample(&mut self) -> io::Result<Option<f32>> {
        match self.samples.read_exact(&mut self.block) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(None),
            read => read?,
        }
        let Format {
            encoding,
            channels,
            width,
            ..
        } = self.format;
        let levels = self.block.chunks(width).map(|it| encoding.level(it));
        Ok(Some(levels.sum::<f32>() / channels as f32))
    }
}

fn read_up_to(input: impl Read, length: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    input.take(length).read_to_end(&mut bytes)?;
    Ok(bytes)
}

impl Format {
    fn read(chunk: &[u8]) -> Result<Self, WavError> {
        let words = Vec::from_iter(chunk.as_chunks().0.iter().map(|it| u16::from_le_bytes(*it)));
        let (tag, channels, [low, high], block, bits) = match words[..] {
            [
                0xfffe,
                channels,
                low,
                high,
                _,
                _,
                block,
                bits,
                _,
                _,
                _,
                _,
                tag,
            ]
            | [tag, channels, low, high, _, _, block, bits, ..] => {
                (tag, channels, [low, high], block, bits)
            }
            _ => return Err(WavError::NoFormat),
        };
        let hertz = u32::from(high) << 16 | u32::from(low);
        let rate = ClockRate::new(hertz).filter(|_| RATES.contains(&hertz));
        if !(1..=MAX_CHANNELS).contains(&channels.into()) {
            return Err(WavError::Channels(channels));
        }
        // Some writers get the block's length wrong, and others put 24 bits in four bytes.
        let width = match (bits.div_ceil(8), block / channels) {
            (3, 4) => 4,
            (width, _) => width,
        };
        let encoding = match (tag, width) {
            (1, 1) => Encoding::Unsigned,
            (1, 2..=8) => Encoding::Signed,
            (3, 4) => Encoding::Float,
            (3, 8) => Encoding::Double,
            (6, 1) => Encoding::Companded(G711::Pcma),
            (7, 1) => Encoding::Companded(G711::Pcmu),
            _ => return Err(WavError::Encoding { tag, bits }),
        };
        Ok(Self {
            encoding,
            rate: rate.ok_or(WavError::Rate(hertz))?,
            channels: channels.into(),
            width: width.into(),
        })
    }
}

impl Encoding {
    fn level(self, sample: &[u8]) -> f32 {
        let mut word = [0; 8];
        word[8 - sample.len()..].copy_from_slice(sample);
        let (word, full_scale) = (u64::from_le_bytes(word), -(i64::MIN as f32));
        let level = match self {
            Self::Unsigned => (word ^ 1 << 63) as i64 as f32 / full_scale,
            Self::Signed => word as i64 as f32 / full_scale,
            Self::Float => f32::from_bits((word >> 32) as u32),
            Self::Double => f64::from_bits(word) as f32,
            Self::Companded(law) => f32::from(law.expand(sample[0])) / 32_768.0,
        };
        match level.is_nan() {
            true => 0.0,
            false => level.clamp(-1.0, 1.0),
        }
    }
}
