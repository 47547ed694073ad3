//! The receiving half of SRTP: one key, and the streams that it has opened.

use bytes::{Bytes, BytesMut};
use rtc_srtp::context::Context;
use vtrate_rtcp::is_rtcp;
use vtrate_units::{SeqNo, Ssrc};

use super::rollover::Searches;
use super::{Key, MAX_STREAMS, Recency, Rejected, Suite, context, rejection, source};

/// A stream that has opened before is searched for its rollover counter once this many packets in a
/// row have failed. Fewer are duplicates or forgeries.
const OUT_OF_STEP: u32 = 16;

/// A stream of which a packet has opened.
pub(super) struct Heard {
    ssrc: Ssrc,
    newest_rtp: Option<SeqNo>,
    newest_rtcp: Option<u32>,
    failures: u32,
    /// The one that has found its rollover counter, if that took a search.
    cipher: Option<Box<Context>>,
}

pub(super) struct Inbound {
    pub(super) key: Key,
    cipher: Context,
    pub(super) heard: Vec<Heard>,
    searches: Searches,
}

impl Inbound {
    pub(super) fn new(key: &Key) -> Self {
        Self {
            key: key.clone(),
            cipher: context(key),
            heard: Vec::new(),
            searches: Searches::default(),
        }
    }

    pub(super) fn open(&mut self, datagram: &[u8]) -> Result<(Bytes, Recency), Rejected> {
        let ssrc = source(datagram)?;
        let place = match self.heard.iter().position(|heard| heard.ssrc == ssrc) {
            Some(place) => place,
            None if self.heard.len() == MAX_STREAMS => return Err(Rejected::TooManyStreams),
            None => {
                self.heard.push(Heard {
                    ssrc,
                    newest_rtp: None,
                    newest_rtcp: None,
                    failures: 0,
                    cipher: None,
                });
                self.heard.len() - 1
            }
        };
        let opened = match is_rtcp(datagram) {
            true => self.open_rtcp(place, datagram),
            false => self.open_rtp(place, datagram),
        };
        (self.heard).pop_if(|it| it.newest_rtp.is_none() && it.newest_rtcp.is_none());
        opened.map(|(packet, recency)| (packet.freeze(), recency))
    }

    fn open_rtcp(&mut self, place: usize, sealed: &[u8]) -> Result<(BytesMut, Recency), Rejected> {
        let packet = self.cipher.decrypt_rtcp(sealed).map_err(rejection)?;
        // The index lies behind the tag under AES-GCM (RFC 7714 section 9), and else before it.
        let word = match self.key.suite() {
            Suite::AesGcm128 | Suite::AesGcm256 => sealed.last_chunk(),
            _ => sealed.get(packet.len()..).and_then(<[u8]>::first_chunk),
        };
        let index = word.map_or(0, |word| u32::from_be_bytes(*word) & u32::MAX >> 1);
        Ok((packet, advance(&mut self.heard[place].newest_rtcp, index)))
    }

    fn open_rtp(&mut self, place: usize, sealed: &[u8]) -> Result<(BytesMut, Recency), Rejected> {
        let (heard, seq) = (
            &mut self.heard[place],
            u16::from_be_bytes([sealed[2], sealed[3]]),
        );
        let cipher = heard.cipher.as_deref_mut().unwrap_or(&mut self.cipher);
        let (packet, index) = match cipher.decrypt_rtp(sealed).map_err(rejection) {
            Ok(packet) => {
                // The cipher counts no wrap back from the first.
                let near = heard.newest_rtp.map(|newest| newest.nearest(seq));
                (
                    packet,
                    near.filter(|index| index.0 >= 0).unwrap_or(seq.into()),
                )
            }
            Err(Rejected::Malformed) => return Err(Rejected::Malformed),
            Err(rejected) => {
                heard.failures = heard.failures.saturating_add(1);
                if heard.newest_rtp.is_some() && heard.failures < OUT_OF_STEP {
                    return Err(rejected);
                }
                let (packet, cipher) = ((heard.ssrc, seq, sealed), || context(&self.key));
                let found = self.searches.open(packet, heard.newest_rtp, cipher);
                let found = found.ok_or(rejected)?;
                heard.cipher = Some(Box::new(found.cipher));
                (found.packet, found.index)
            }
        };
        if std::mem::take(&mut heard.failures) > 0 {
            self.searches.end(heard.ssrc);
        }
        Ok((packet, advance(&mut heard.newest_rtp, index)))
    }
}

fn advance<T: Ord>(newest: &mut Option<T>, index: T) -> Recency {
    if Some(&index) <= newest.as_ref() {
        return Recency::Overtaken;
    }
    *newest = Some(index);
    Recency::Newest
}
