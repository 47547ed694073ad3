//! Why a connection could not be made, or has ended.

use std::sync::Arc;

use crate::sdp;

/// Why a connection could not be made, or has ended.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum Error {
    #[error(transparent)]
    Sdp(#[from] sdp::Error),
    /// A socket could not be bound, or the session could not start.
    #[error(transparent)]
    Session(Arc<crate::Error>),
    #[error("an ICE server reads as stun:HOST[:PORT] or turn:HOST[:PORT], and is reached by UDP")]
    ServerAddress,
    #[error("at most 8 ICE servers can be used")]
    TooManyServers,
    #[error("the text is not an ICE candidate")]
    Candidate,
    #[error("an answer came with no offer waiting for it")]
    NoOffer,
    #[error("no offer has been answered yet")]
    NotNegotiated,
    #[error("this end has no ICE candidate: {cause}")]
    #[non_exhaustive]
    NoCandidates { cause: String },
    #[error("ICE found no path to the peer in 30 s: {cause}")]
    #[non_exhaustive]
    NoPath { cause: String },
    #[error("the peer's certificate does not match the fingerprint in its SDP")]
    Fingerprint,
    #[error("the peer's later SDP has another fingerprint, which takes a new connection")]
    NewCertificate,
    #[error("DTLS failed: {cause}")]
    #[non_exhaustive]
    Dtls { cause: String },
    #[error(
        "the peer's consent to receive has ended: it refused an ICE check, or answered none for 30 s"
    )]
    ConsentEnded,
    #[error("the connection has given its transport away already")]
    AlreadyStarted,
    #[error("the connection is closed")]
    Closed,
}

impl From<crate::Error> for Error {
    fn from(error: crate::Error) -> Self {
        Self::Session(Arc::new(error))
    }
}

/// A line that is safe to print, whatever a peer or a server has put in it.
pub(super) fn printable(cause: impl ToString) -> String {
    let cause = cause.to_string();
    (cause
        .chars()
        .filter(|it| it.is_ascii_graphic() || *it == ' '))
    .take(200)
    .collect()
}
