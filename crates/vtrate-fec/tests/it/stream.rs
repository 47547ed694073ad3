//! A sender's packets, which the tests deliver as they please.

use std::iter;
use std::ops::Range;

use bytes::Bytes;
use fastrand::Rng;
use vtrate_fec::units::SeqNo;
use vtrate_fec::{Decoder, Error, ParityWriter};

pub(crate) struct Stream {
    first: SeqNo,
    sources: Vec<(u32, Bytes)>,
}

impl Stream {
    /// Packets of 0 to 100 bytes, whose 16-bit numbers wrap early on.
    pub(crate) fn of(count: usize) -> Self {
        Self::starting_at(SeqNo(65_530), count)
    }

    pub(crate) fn starting_at(first: SeqNo, count: usize) -> Self {
        let mut random = Rng::with_seed(first.0 as u64);
        let source = || {
            let mut payload = vec![0; random.usize(..=100)];
            random.fill(&mut payload);
            (random.u32(..), payload.into())
        };
        let sources = iter::repeat_with(source).take(count).collect();
        Self { first, sources }
    }

    pub(crate) fn seq(&self, index: usize) -> SeqNo {
        self.first + index as i64
    }

    pub(crate) fn parity(&self, window: Range<usize>, key: u8) -> Vec<u8> {
        let mut parity = Vec::new();
        let mut writer = ParityWriter::new(&mut parity, self.seq(window.start), key);
        for (tag, payload) in &self.sources[window] {
            writer.add(*tag, &[payload]).unwrap();
        }
        parity
    }

    pub(crate) fn deliver(&self, decoder: &mut Decoder, indices: impl IntoIterator<Item = usize>) {
        for index in indices {
            let (tag, payload) = self.sources[index].clone();
            decoder.add_source(self.seq(index), tag, payload);
        }
    }

    pub(crate) fn protect(
        &self,
        decoder: &mut Decoder,
        window: Range<usize>,
        key: u8,
    ) -> Result<(), Error> {
        decoder.add_parity(self.first, self.parity(window, key).into())
    }

    /// Polls the decoder dry, and checks each packet against its original.
    pub(crate) fn rebuilt(&self, decoder: &mut Decoder) -> Vec<usize> {
        let packets = iter::from_fn(|| decoder.poll());
        let indices = packets.map(|packet| {
            let index = (packet.seq - self.first) as usize;
            assert_eq!((packet.tag, packet.payload), self.sources[index]);
            index
        });
        indices.collect()
    }

    pub(crate) fn uncovered(&self, decoder: &Decoder, among: Range<usize>) -> Vec<usize> {
        among
            .filter(|&index| !decoder.is_covered(self.seq(index)))
            .collect()
    }
}
