//! Writes WAV files that are valid whenever the writing stops.

use std::io::{self, Seek, SeekFrom, Write};

use super::g711::G711;

/// What readers take for "up to the end".
const UNKNOWN_LENGTH: u32 = u32::MAX;
/// The header's bytes after the first length.
const HEADER_REST: u32 = 36;

/// Writes one channel of 16-bit samples at 8 kHz. Give it a writer with no buffer.
#[derive(Debug)]
pub struct WavWriter<W> {
    output: W,
    seek: Option<fn(&mut W, SeekFrom) -> io::Result<u64>>,
}

impl<W: Write> WavWriter<W> {
    /// For a file. After each write its header counts what it holds, also if the disk was full.
    pub fn new(mut output: W) -> io::Result<Self>
    where
        W: Seek,
    {
        output.write_all(&header(0))?;
        Ok(Self {
            output,
            seek: Some(W::seek),
        })
    }

    /// For a pipe. The header leaves the length open.
    pub fn streamed(mut output: W) -> io::Result<Self> {
        output.write_all(&header(UNKNOWN_LENGTH))?;
        output.flush()?;
        Ok(Self { output, seek: None })
    }

    /// Adds samples at the end.
    pub fn write(&mut self, samples: &[i16]) -> io::Result<()> {
        let bytes = Vec::from_iter(samples.iter().flat_map(|sample| sample.to_le_bytes()));
        let added = self.output.write_all(&bytes);
        let counted = self.count();
        added.and(counted).and_then(|()| self.output.flush())
    }

    /// A write that has failed may still have added something.
    fn count(&mut self) -> io::Result<()> {
        let Some(seek) = self.seek else {
            return Ok(());
        };
        let end = seek(&mut self.output, SeekFrom::Current(0))?;
        let whole_samples = end.saturating_sub(u64::from(HEADER_REST) + 8) & !1;
        seek(&mut self.output, SeekFrom::Start(0))?;
        (self.output).write_all(&header(whole_samples.try_into().unwrap_or(UNKNOWN_LENGTH)))?;
        seek(&mut self.output, SeekFrom::Start(end)).map(drop)
    }
}

fn header(length: u32) -> Vec<u8> {
    let (pcm, channels, width, hertz) = (1u16, 1u16, 2u16, G711::CLOCK_RATE.hertz());
    let parts: [&[u8]; _] = [
        b"RIFF",
        &length.saturating_add(HEADER_REST).to_le_bytes(),
        b"WAVEfmt ",
        &16u32.to_le_bytes(),
        &pcm.to_le_bytes(),
        &channels.to_le_bytes(),
        &hertz.to_le_bytes(),
        &(hertz * u32::from(width)).to_le_bytes(),
        &width.to_le_bytes(),
        &(width * 8).to_le_bytes(),
        b"data",
        &length.to_le_bytes(),
    ];
    parts.concat()
}
