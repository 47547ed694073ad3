//! Why a session could not start or go on.

use std::io;
use std::net::SocketAddr;

use vtrate_proto::ConfigError;
use vtrate_units::Ssrc;

/// Why a session could not start or go on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message is the description")]
pub enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error("cannot bind {address}: {cause}")]
    Bind {
        address: SocketAddr,
        cause: io::Error,
    },
    #[error("port 65535 has no port above it for RTCP")]
    NoRtcpPort,
    #[error("the peer's address {0} needs a host and a port other than zero")]
    PeerAddress(SocketAddr),
    #[error("{local} cannot reach {peer}: one is IPv4 and the other IPv6")]
    AddressFamily { local: SocketAddr, peer: SocketAddr },
    #[error(transparent)]
    Sdp(#[from] crate::sdp::Error),
    #[error(transparent)]
    Transport(#[from] io::Error),
    #[error("SSRC {0} cannot send with this SRTP key again: take a new key, or another SSRC")]
    KeyReused(Ssrc),
    #[error("only one of the old peer and the new keeps RTCP apart: that takes a new transport")]
    OtherPorts,
    #[error("the call has ended")]
    Closed,
}
