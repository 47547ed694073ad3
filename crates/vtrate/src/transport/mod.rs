//! What carries a session's datagrams.

mod dscp;
mod error_queue;
pub(crate) mod os_error;
mod peer;
mod port;
mod route;
pub(crate) mod socket;
mod traffic_class;
mod udp;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll};

use bytes::Bytes;
use vtrate_proto::{KeepAlive, MediaKind, Transmit};
use vtrate_units::{DataSize, Ecn, TimeDelta, bytes};

pub use dscp::{Dscp, DscpError};
pub use peer::Peer;
pub use route::Route;
pub use udp::UdpTransport;

use crate::Error;

/// Carries datagrams to and from one peer. Implement it to bring your own socket or ICE.
///
/// The session calls it from its own task, so no method may block or call the session.
///
/// For ECN, give each datagram the codepoint in [`Transmit::ecn`], and fill in [`Datagram::ecn`].
/// Over a transport that does not, the call finds that out with one packet, and does without.
pub trait Transport: Send + 'static {
    /// Sends a datagram now, or fails: one that waited would be stale. The session counts an error
    /// as a lost packet and goes on. [`io::ErrorKind::WouldBlock`] and `ENOBUFS` also lower the rate, and
    /// `EMSGSIZE` makes packets smaller.
    fn send(&mut self, transmit: &Transmit) -> io::Result<()>;

    /// Sends up to 64 datagrams of one kind, stream and ECN codepoint, 60 kB in all, that have one
    /// length but for a shorter last one. Only a session with a `batch_window` calls this.
    /// After an error all of the batch counts as refused, even the datagrams that left.
    fn send_batch(&mut self, batch: &[Transmit]) -> io::Result<()> {
        batch.iter().try_for_each(|transmit| self.send(transmit))
    }

    /// The next datagram. An error of a kind that ICMP causes, such as
    /// [`io::ErrorKind::ConnectionRefused`], is counted; any other ends the session.
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>>;

    /// What the layers below RTP and SRTP add to each datagram. Rates count it.
    fn overhead(&self) -> DataSize {
        UDP_OVER_IPV4
    }

    /// What keeps its RTP ports open: [`KeepAlive::Rtp`] if RTCP has ports of its own.
    fn keep_alive(&self) -> KeepAlive {
        KeepAlive::Rtcp
    }

    /// The [`Incoming::Candidate`] that was just returned is the peer's. From now on its port sends
    /// to where it came from, and hears only that address.
    fn latch(&mut self) -> Latched {
        Latched::Refused
    }

    /// Talks to `peer` from now on, on the ports of `media`. See
    /// [`Session::set_peer`](crate::Session::set_peer).
    fn set_peer(&mut self, media: MediaKind, peer: Peer) -> Result<(), Error> {
        let _ = (media, peer);
        Err(io::Error::new(
            io::ErrorKind::Unsupported,
            "this transport cannot change its peer",
        )
        .into())
    }

    /// Follows a later offer that has added, ended or moved a route. After an error nothing should have
    /// changed. By default a peer that has moved goes to [`Self::set_peer`], if the transport has that,
    /// and all else is left to the app.
    fn set_routes(&mut self, before: &[Route], after: &[Route]) -> Result<(), Error> {
        for route in after {
            let has_moved = |old: &Route| old.media == route.media && old.peer != route.peer;
            if before.iter().any(has_moved) {
                match self.set_peer(route.media.unwrap_or(MediaKind::Video), route.peer) {
                    Err(Error::Transport(error)) if error.kind() == io::ErrorKind::Unsupported => {}
                    other => other?,
                }
            }
        }
        Ok(())
    }
}

/// What [`Transport::latch`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Latched {
    /// Nothing.
    Refused,
    /// It has moved to another port of the same host, so the route is the same.
    Port(SocketAddr),
    /// It has moved to another host.
    Host(SocketAddr),
}

const UDP_OVER_IPV4: DataSize = bytes(28);
const UDP_OVER_IPV6: DataSize = bytes(48);

/// The IP and UDP headers of a datagram to `destination`.
pub(crate) fn udp_overhead(destination: SocketAddr) -> DataSize {
    match destination.ip().to_canonical() {
        IpAddr::V4(_) => UDP_OVER_IPV4,
        IpAddr::V6(_) => UDP_OVER_IPV6,
    }
}

/// What a transport received.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Incoming {
    /// A datagram from the peer.
    Datagram(Datagram),
    /// A datagram from somebody else. It is only counted.
    Stranger,
    /// A datagram from another address, which the transport would [move to](Transport::latch).
    Candidate(Datagram),
    /// The path carries no datagram with more payload than this, as ICMP has said.
    #[doc(alias = "MTU")]
    MaxDatagram(DataSize),
    /// The transport has changed to another path, as ICE does. The controller starts afresh.
    Moved,
    /// The transport was closed in good order, from either end. That ends the session.
    Closed,
}

/// A datagram from the peer.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Datagram {
    /// The RTP or RTCP packet.
    pub data: Bytes,
    /// Its stream, if each stream has a port of its own.
    pub media: Option<MediaKind>,
    /// How long ago it arrived. With this, a busy host is not mistaken for a congested link.
    pub age: TimeDelta,
    /// The ECN codepoint of its IP header.
    pub ecn: Ecn,
}

impl Datagram {
    /// A datagram that has just arrived on a port that all streams share.
    pub fn new(data: impl Into<Bytes>) -> Self {
        Self {
            data: data.into(),
            media: None,
            age: TimeDelta::ZERO,
            ecn: Ecn::NotEct,
        }
    }
}

/// What happened below the endpoint since the session started.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct TransportStats {
    /// Datagrams that could not be sent.
    pub unsent: u64,
    /// Why the last of them could not.
    pub send_error: Option<io::ErrorKind>,
    /// Those among them that were too large for the interface.
    pub too_large: u64,
    /// Errors from ICMP, such as a closed port at the peer.
    pub unreachable: u64,
    /// Datagrams from another address than the peer's.
    pub strangers: u64,
    /// With SRTP: packets that were altered or made with another key.
    pub forged: u64,
    /// With SRTP: packets that had arrived before.
    pub replayed: u64,
    /// With SRTP: datagrams that are not RTP or RTCP.
    pub malformed: u64,
    /// Under latching: where the peer was last found, if that is not where it was said to be.
    pub latched: Option<SocketAddr>,
}
