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

mod inbound;
mod indexes;
mod key;
mod keyring;
mod ledger;
mod outbound;
mod rollover;
#[cfg(test)]
mod tests;

use std::fmt;

use bytes::Bytes;
use rtc_shared::error::Error;
use rtc_srtp::context::Context;
use rtc_srtp::option::{srtcp_replay_protection, srtp_replay_protection};
use vtrate_rtcp::is_rtcp;
use vtrate_units::Ssrc;

pub(crate) use key::fill_random;
#[cfg(feature = "webrtc")]
pub(crate) use key::provider;
pub use key::{Key, KeyError, Keys, Suite};
pub(crate) use keyring::Keyring;
use {inbound::Inbound, outbound::Outbound};

/// How far behind the newest packet of its stream one may arrive. RFC 3711 asks for at least 64,
/// but a repair at a high rate is hundreds of packets late.
const REPLAY_WINDOW: usize = 1024;
/// Streams in each direction, over a key's life. Each restart of a peer takes up to three.
const MAX_STREAMS: usize = 256;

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

/// Encrypts one call's outgoing datagrams and checks its incoming ones. It does no I/O.
///
/// It never uses a key stream twice. An SSRC belongs to the first `Srtp` of the process that sends
/// with it under a key, and any other is refused. Another process cannot know that, so never give
/// two processes one sending key and one fixed SSRC.
pub struct Srtp {
    outbound: Outbound,
    inbound: Inbound,
    /// With one key for both directions, our own packets would pass as the peer's.
    shared_key: bool,
}

impl Srtp {
    /// Derives the session keys.
    pub fn new(keys: &Keys) -> Self {
        Self::join(Outbound::new(&keys.send), Inbound::new(&keys.receive))
    }

    fn join(outbound: Outbound, inbound: Inbound) -> Self {
        Self {
            shared_key: outbound.key == inbound.key,
            outbound,
            inbound,
        }
    }

    /// Encrypts and signs an RTP or RTCP datagram.
    ///
    /// An RTP packet may be sent again only unchanged. Two different packets with one number would
    /// give away their contents, and under AES-GCM the authentication key too.
    pub fn protect(&mut self, datagram: &[u8]) -> Result<Bytes, Rejected> {
        self.outbound.protect(datagram)
    }

    /// Checks and decrypts an SRTP or SRTCP datagram. One that is not authentic cannot disturb a stream
    /// that opens. A stream may be joined after its numbers have wrapped: a packet is lost for every
    /// four wraps.
    pub fn unprotect(&mut self, datagram: &[u8]) -> Result<Bytes, Rejected> {
        Ok(self.open(datagram)?.0)
    }

    pub(crate) fn open(&mut self, datagram: &[u8]) -> Result<(Bytes, Recency), Rejected> {
        if self.shared_key && self.outbound.has_sent(source(datagram)?) {
            return Err(Rejected::Replayed);
        }
        self.inbound.open(datagram)
    }
}

impl fmt::Debug for Srtp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Srtp")
            .field("suite", &self.outbound.key.suite())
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
