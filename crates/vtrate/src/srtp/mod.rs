//! SRTP and SRTCP (RFC 3711, RFC 6188, RFC 7714) around an endpoint's datagrams.
//!
//! Keys come from the app, for example out of a DTLS handshake, or from an [SDP](crate::sdp)
//! exchange. They appear in no `Debug` output and in no error.
//!
//! ```
//! use vtrate::srtp::{Key, Keys, Rejected, Srtp, Suite};
//!
//! let (ours, theirs) = (Key::generate(Suite::AesGcm128), Key::generate(Suite::AesGcm128));
//! let mut near = Srtp::new(&Keys::new(ours.clone(), theirs.clone()));
//! let mut far = Srtp::new(&Keys::new(theirs, ours));
//!
//! let packet = b"\x80\x60\x00\x01\0\0\0\0\0\0\0\x07picture";
//! let sealed = near.protect(packet)?;
//! assert_eq!(far.unprotect(&sealed)?, &packet[..]);
//! assert_eq!(far.unprotect(&sealed), Err(Rejected::Replayed));
//! # Ok::<(), Rejected>(())
//! ```

mod indexes;
mod key;
mod ledger;
mod rollover;
#[cfg(test)]
mod tests;

use std::fmt;

use bytes::{Bytes, BytesMut};
use rtc_shared::error::Error;
use rtc_srtp::context::Context;
use rtc_srtp::option::{srtcp_replay_protection, srtp_replay_protection};
use vtrate_rtcp::is_rtcp;
use vtrate_units::{SeqNo, Ssrc};

pub(crate) use key::fill_random;
pub use key::{Key, KeyError, Keys, Suite};
use {indexes::UsedIndexes, ledger::Ledger, rollover::Searches};

/// How far behind the newest packet of its stream one may arrive. RFC 3711 asks for at least 64,
/// but a repair at a high rate is hundreds of packets late.
const REPLAY_WINDOW: usize = 1024;
/// Streams in each direction, over a key's life. Each restart of a peer takes up to three.
const MAX_STREAMS: usize = 256;
/// A stream that has opened before is searched for its rollover counter once this many packets in a
/// row have failed. Fewer are duplicates or forgeries.
const OUT_OF_STEP: u32 = 16;

/// Why a datagram was dropped. It changed no state.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Rejected {
    /// It is neither RTP nor RTCP, or it is cut short.
    #[error("the datagram is not a whole RTP or RTCP packet")]
    Malformed,
    /// It was altered, or not made with the peer's key.
    #[error("the packet fails authentication")]
    Forged,
    /// Its number was used before or is too old to tell, or it is one of our own sent back.
    #[error("the packet's number was used before")]
    Replayed,
    /// The key has served 256 streams. Forgetting one would let its packets be replayed.
    #[error("the key has been used for too many streams")]
    TooManyStreams,
    /// Sending it would repeat a key stream: another [`Srtp`] has sent with this key and SSRC, or
    /// the stream has run out of indexes.
    #[error("the key stream for this SSRC is used up; a new key is needed")]
    KeyReused,
}

fn rejection(error: Error) -> Rejected {
    match error {
        Error::SrtpSsrcDuplicated(..) | Error::SrtcpSsrcDuplicated(..) => Rejected::Replayed,
        Error::RtpFailedToVerifyAuthTag
        | Error::RtcpFailedToVerifyAuthTag
        | Error::ErrFailedToVerifyAuthTag => Rejected::Forged,
        _ => Rejected::Malformed,
    }
}

/// Whether an authentic packet is the latest of its stream. Only such a one shows where the peer is now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Recency {
    Newest,
    Overtaken,
}

/// A stream of which a packet has opened.
struct Heard {
    ssrc: Ssrc,
    newest_rtp: Option<SeqNo>,
    newest_rtcp: Option<u32>,
    failures: u32,
    /// The one that has found its rollover counter, if that took a search.
    cipher: Option<Box<Context>>,
}

/// Encrypts one call's outgoing datagrams and checks its incoming ones. It does no I/O.
///
/// It never uses a key stream twice. An SSRC belongs to the first `Srtp` of the process that sends
/// with it under a key, and any other is refused. Another process cannot know that, so never give
/// two processes one sending key and one fixed SSRC.
pub struct Srtp {
    suite: Suite,
    outgoing: Context,
    incoming: Context,
    ledger: Ledger,
    sent: Vec<(Ssrc, UsedIndexes)>,
    heard: Vec<Heard>,
    receive_key: Key,
    searches: Searches,
    /// With one key for both directions, our own packets would pass as the peer's.
    shared_key: bool,
}

impl Srtp {
    /// Derives the session keys.
    pub fn new(keys: &Keys) -> Self {
        Self {
            suite: keys.send.suite(),
            outgoing: context(&keys.send),
            incoming: context(&keys.receive),
            ledger: keys.send.ledger.clone(),
            sent: Vec::new(),
            heard: Vec::new(),
            receive_key: keys.receive.clone(),
            searches: Searches::default(),
            shared_key: keys.send == keys.receive,
        }
    }

    /// Takes `ssrc` for this sender alone, and returns its place in `sent`.
    pub(crate) fn claim(&mut self, ssrc: Ssrc) -> Result<usize, Rejected> {
        if self.sent.len() == MAX_STREAMS {
            return Err(Rejected::TooManyStreams);
        }
        self.ledger.claim(ssrc)?;
        self.sent.push((ssrc, UsedIndexes::default()));
        Ok(self.sent.len() - 1)
    }

    /// Encrypts and signs an RTP or RTCP datagram.
    ///
    /// An RTP packet may be sent again only unchanged. Two different packets with one number would
    /// give away their contents, and under AES-GCM the authentication key too.
    pub fn protect(&mut self, datagram: &[u8]) -> Result<Bytes, Rejected> {
        let source = source(datagram)?;
        let known = self.sent.iter().position(|(sent, _)| *sent == source);
        let place = known.map_or_else(|| self.claim(source), Ok)?;
        let (used, cipher) = (&mut self.sent[place].1, &mut self.outgoing);
        let sealed = if is_rtcp(datagram) {
            used.count_rtcp()?;
            cipher.encrypt_rtcp(datagram).map_err(rejection)
        } else {
            let seq = u16::from_be_bytes([datagram[2], datagram[3]]);
            used.seal_rtp(seq, || cipher.encrypt_rtp(datagram).map_err(rejection))
        };
        Ok(sealed?.freeze())
    }

    /// Checks and decrypts an SRTP or SRTCP datagram. One that is not authentic cannot disturb a stream
    /// that opens. A stream may be joined after its numbers have wrapped: a packet is lost for every
    /// four wraps.
    pub fn unprotect(&mut self, datagram: &[u8]) -> Result<Bytes, Rejected> {
        Ok(self.open(datagram)?.0)
    }

    pub(crate) fn open(&mut self, datagram: &[u8]) -> Result<(Bytes, Recency), Rejected> {
        let ssrc = source(datagram)?;
        if self.shared_key && self.sent.iter().any(|(sent, _)| *sent == ssrc) {
            return Err(Rejected::Replayed);
        }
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
        let packet = self.incoming.decrypt_rtcp(sealed).map_err(rejection)?;
        // The index lies behind the tag under AES-GCM (RFC 7714 section 9), and else before it.
        let word = match self.receive_key.suite() {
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
        let cipher = heard.cipher.as_deref_mut().unwrap_or(&mut self.incoming);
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
                let (packet, cipher) = ((heard.ssrc, seq, sealed), || context(&self.receive_key));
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

impl fmt::Debug for Srtp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Srtp")
            .field("suite", &self.suite)
            .finish_non_exhaustive()
    }
}

fn context(key: &Key) -> Context {
    let (master, salt) = key.parts();
    Context::new(
        master,
        salt,
        key.suite().profile(),
        Some(srtp_replay_protection(REPLAY_WINDOW)),
        Some(srtcp_replay_protection(REPLAY_WINDOW)),
        key::provider().crypto(),
    )
    .expect("a key has its suite's length, and the provider has every suite")
}

/// The SSRC that an RTP or RTCP datagram comes from, which SRTP leaves readable.
fn source(datagram: &[u8]) -> Result<Ssrc, Rejected> {
    let offset = if is_rtcp(datagram) { 4 } else { 8 };
    let word = datagram.get(offset..).and_then(<[u8]>::first_chunk);
    word.map(|word| Ssrc(u32::from_be_bytes(*word)))
        .ok_or(Rejected::Malformed)
}
