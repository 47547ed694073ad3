//! Why a call or a registration failed.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

/// Why a call or a registration failed. It may quote a peer's text, but never a password.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum Error {
    #[error("cannot listen on {address}: {cause}")]
    Listen {
        address: SocketAddr,
        cause: io::Error,
    },
    #[error("cannot reach {peer}: {cause}")]
    Unreachable { peer: String, cause: io::Error },
    #[error("timeout: no answer to {method} from {peer} within {:.0} s", waited.as_secs_f64())]
    Timeout {
        method: String,
        peer: String,
        waited: Duration,
    },
    #[error("{peer} refused {what}: {status}")]
    Refused {
        peer: String,
        what: &'static str,
        status: String,
    },
    #[error("wrong user name or password: {peer} answered {status}")]
    WrongPassword { peer: String, status: String },
    #[error("{peer} asks for a password, and this end has none for it: {status}")]
    NeedsPassword { peer: String, status: String },
    #[error("{peer} asks for another kind of authentication than an MD5 or SHA-256 digest")]
    UnknownChallenge { peer: String },
    #[error("timeout: the peer never confirmed the call with an ACK")]
    NoAck,
    #[error("timeout: the session timer ran out with no refresh")]
    Expired,
    #[error("cannot agree on the media: {0}")]
    Media(String),
}
