//! Reads an Annex B stream piece by piece, so that its length does not matter.

use std::io::Read;

use anyhow::{bail, ensure};

const CHUNK: u64 = 1 << 20;

/// More than the largest picture takes uncompressed.
const MAX_UNIT: usize = 32 << 20;

/// Gives runs of whole NAL units, each with its start code.
pub(super) struct Pieces<R> {
    input: R,
    /// What has been read of the unit that is not yet complete.
    rest: Vec<u8>,
    at_start: bool,
}

impl<R: Read> Pieces<R> {
    pub(super) fn new(input: R) -> Self {
        Self {
            input,
            rest: Vec::new(),
            at_start: true,
        }
    }

    pub(super) fn next(&mut self) -> anyhow::Result<Option<Vec<u8>>> {
        loop {
            let searched = self.rest.len().saturating_sub(2).max(1);
            let read = self
                .input
                .by_ref()
                .take(CHUNK)
                .read_to_end(&mut self.rest)?;
            if std::mem::take(&mut self.at_start) {
                refuse_containers(&self.rest)?;
            }
            if read == 0 {
                return Ok(Some(std::mem::take(&mut self.rest)).filter(|last| !last.is_empty()));
            }
            if let Some(at) = vtrate_annexb::last_start_code(&self.rest[searched..]) {
                let next = self.rest.split_off(searched + at);
                return Ok(Some(std::mem::replace(&mut self.rest, next)));
            }
            ensure!(
                self.rest.len() <= MAX_UNIT,
                "it has no start code in {} MB",
                MAX_UNIT >> 20
            );
        }
    }
}

fn refuse_containers(start: &[u8]) -> anyhow::Result<()> {
    let name = match start {
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => "MP4",
        [0x1a, 0x45, 0xdf, 0xa3, ..] => "Matroska",
        _ if start.starts_with(b"YUV4MPEG2") => {
            bail!("it is Y4M, which `vtrate h264 encode` takes")
        }
        _ => return Ok(()),
    };
    bail!("it is {name}, not a bare stream; extract that with `ffmpeg -i FILE -c:v copy OUT.264`")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_unit_is_split_wherever_a_chunk_ends() {
        for length in CHUNK as usize - 7..CHUNK as usize + 2 {
            let units = [vec![9; length], vec![7; 5], vec![8; 2 * CHUNK as usize]];
            let stream: Vec<u8> = units
                .iter()
                .flat_map(|unit| [&[0, 0, 1], &unit[..]].concat())
                .collect();
            let (mut pieces, mut found) = (Pieces::new(&stream[..]), Vec::new());
            while let Some(piece) = pieces.next().unwrap() {
                found.extend(vtrate_h264::nal_units(&piece).map(<[u8]>::to_vec));
            }
            assert!(found == units, "{length}");
        }
    }
}
