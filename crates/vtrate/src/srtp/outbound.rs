//! The sending half of SRTP: one key, and the indexes that it has been used with.

use bytes::Bytes;
use rtc_srtp::context::Context;
use vtrate_rtcp::is_rtcp;
use vtrate_units::Ssrc;

use super::indexes::UsedIndexes;
use super::{Key, MAX_STREAMS, Rejected, context, rejection, source};

pub(super) struct Outbound {
    pub(super) key: Key,
    cipher: Context,
    sent: Vec<(Ssrc, UsedIndexes)>,
}

impl Outbound {
    pub(super) fn new(key: &Key) -> Self {
        Self {
            key: key.clone(),
            cipher: context(key),
            sent: Vec::new(),
        }
    }

    pub(super) fn has_sent(&self, ssrc: Ssrc) -> bool {
        self.sent.iter().any(|(sent, _)| *sent == ssrc)
    }

    /// Takes `ssrc` for this sender alone, and returns its place in `sent`.
    pub(super) fn claim(&mut self, ssrc: Ssrc) -> Result<usize, Rejected> {
        if self.sent.len() == MAX_STREAMS {
            return Err(Rejected::TooManyStreams);
        }
        self.key.ledger.claim(ssrc)?;
        self.sent.push((ssrc, UsedIndexes::default()));
        Ok(self.sent.len() - 1)
    }

    pub(super) fn protect(&mut self, datagram: &[u8]) -> Result<Bytes, Rejected> {
        let source = source(datagram)?;
        let known = self.sent.iter().position(|(sent, _)| *sent == source);
        let place = known.map_or_else(|| self.claim(source), Ok)?;
        let (used, cipher) = (&mut self.sent[place].1, &mut self.cipher);
        let sealed = if is_rtcp(datagram) {
            used.count_rtcp()?;
            cipher.encrypt_rtcp(datagram).map_err(rejection)
        } else {
            let seq = u16::from_be_bytes([datagram[2], datagram[3]]);
            used.seal_rtp(seq, || cipher.encrypt_rtp(datagram).map_err(rejection))
        };
        Ok(sealed?.freeze())
    }
}
