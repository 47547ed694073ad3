//! The sending side.

use vtrate_units::SeqNo;

use crate::wire::{HEADER, Header, add_symbol};
use crate::{Error, MAX_PAYLOAD, MAX_WINDOW, OVERHEAD};

/// Writes one parity payload. The sender keeps the sources, and picks each window as it likes.
///
/// The buffer holds a whole payload after each [`add`](Self::add), so there is nothing to finish.
#[derive(Debug)]
pub struct ParityWriter<'a> {
    out: &'a mut Vec<u8>,
    header: Header,
}

impl<'a> ParityWriter<'a> {
    /// Starts a window at the source `first`, replacing what `out` holds.
    ///
    /// Count `key` up with each parity packet. Keys that are equal modulo 128 give a source the
    /// same coefficient.
    pub fn new(out: &'a mut Vec<u8>, first: SeqNo, key: u8) -> Self {
        let count = 0;
        let header = Header { first, count, key };
        out.clear();
        out.extend(header.to_bytes());
        out.resize(OVERHEAD, 0);
        Self { out, header }
    }

    /// Covers the next source, whose payload is the given parts in a row.
    ///
    /// # Errors
    ///
    /// [`Error::WindowFull`] or [`Error::PayloadTooLong`]. What was written so far stays valid.
    pub fn add(&mut self, tag: u32, payload: &[&[u8]]) -> Result<(), Error> {
        if usize::from(self.header.count) == MAX_WINDOW {
            return Err(Error::WindowFull);
        }
        let lengths = payload.iter().map(|part| part.len());
        let length = lengths.fold(0, usize::saturating_add);
        if length > MAX_PAYLOAD {
            return Err(Error::PayloadTooLong);
        }
        self.out.resize(self.out.len().max(OVERHEAD + length), 0);
        let (header, sum) = self.out.split_at_mut(HEADER);
        let coefficient = self.header.coefficient(self.header.end());
        add_symbol(sum, coefficient, tag, payload);
        self.header.count += 1;
        header.copy_from_slice(&self.header.to_bytes());
        Ok(())
    }
}
