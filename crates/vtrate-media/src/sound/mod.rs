//! Telephone sound: one channel of 16-bit samples at 8 kHz.

mod g711;
mod resampler;
mod source;
mod speaker;
mod wav_reader;
mod wav_writer;

pub use self::g711::G711;
pub use self::source::{Sound, SoundError, SoundSource};
pub use self::speaker::Speaker;
pub use self::wav_reader::{WavError, WavReader};
pub use self::wav_writer::WavWriter;
