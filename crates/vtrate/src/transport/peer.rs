//! Where the peer is, and which datagrams are its.

use std::net::SocketAddr;

/// The far end of a [`UdpTransport`](super::UdpTransport). A plain address converts to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub(super) rtp: SocketAddr,
    pub(super) rtcp: Option<SocketAddr>,
    sources: Sources,
}

/// Where the peer's datagrams may come from, beside the ports that it listens on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Sources {
    Nowhere,
    AnyPort,
    /// It has sent from a port that it listens on, so another means that a NAT has moved it.
    MovedPort,
    Anywhere,
}

/// Whose a datagram is, by its address.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Sender {
    Peer,
    /// The peer's, if it turns out to have moved.
    Candidate,
    Stranger,
}

impl Peer {
    /// A peer that sends and receives both RTP and RTCP at `rtp`.
    pub fn new(rtp: SocketAddr) -> Self {
        Self {
            rtp,
            rtcp: None,
            sources: Sources::Nowhere,
        }
    }

    /// Where it takes RTP.
    pub fn rtp(self) -> SocketAddr {
        self.rtp
    }

    /// Where it takes RTCP, if that has a port of its own.
    pub fn rtcp(self) -> Option<SocketAddr> {
        self.rtcp
    }

    /// The peer takes RTCP at `rtcp`, and this end takes it on its own RTP port + 1.
    #[must_use]
    pub fn with_rtcp(mut self, rtcp: SocketAddr) -> Self {
        self.rtcp = Some(rtcp);
        self
    }

    /// Hears every port of the peer's host, for programs such as ffmpeg and GStreamer that send
    /// from other ports than they listen on. Once a local port has heard from a port that the peer does
    /// listen on, it takes another only as [`Self::with_latching`] does, and only on that host.
    #[must_use]
    pub fn with_any_source_port(mut self) -> Self {
        if self.sources == Sources::Nowhere {
            self.sources = Sources::AnyPort;
        }
        self
    }

    /// Follows the address that the peer's packets really come from, and sends there too, as for a
    /// peer behind a NAT (RFC 7362). It moves with the newest packet of a stream that is being heard,
    /// or with any packet after 2 s of silence. With SRTP the packet must also be authentic and no replay.
    /// Without, whoever can send to the port during a silence gets the call's media.
    #[must_use]
    #[doc(alias("symmetric RTP", "comedia", "NAT"))]
    pub fn with_latching(mut self) -> Self {
        self.sources = Sources::Anywhere;
        self
    }

    pub(super) fn admit(&mut self, source: SocketAddr) -> Sender {
        let on_host =
            |address: &SocketAddr| address.ip().to_canonical() == source.ip().to_canonical();
        let mut ports = [Some(self.rtp), self.rtcp]
            .into_iter()
            .flatten()
            .filter(on_host)
            .peekable();
        let known_host = ports.peek().is_some();
        if ports.any(|address| address.port() == source.port()) {
            if self.sources == Sources::AnyPort {
                self.sources = Sources::MovedPort;
            }
            return Sender::Peer;
        }
        match self.sources {
            Sources::AnyPort if known_host => Sender::Peer,
            Sources::MovedPort if known_host => Sender::Candidate,
            Sources::Anywhere => Sender::Candidate,
            _ => Sender::Stranger,
        }
    }

    /// The same, heard from as freely as `other`.
    pub(super) fn admitted_as(self, other: Self) -> Self {
        let sources = match other.sources {
            Sources::MovedPort => Sources::AnyPort,
            sources => sources,
        };
        Self { sources, ..self }
    }

    /// From now on only `address` is the peer's.
    pub(super) fn move_to(&mut self, address: SocketAddr) {
        (self.rtp, self.rtcp) = (address, None);
    }
}

impl From<SocketAddr> for Peer {
    fn from(rtp: SocketAddr) -> Self {
        Self::new(rtp)
    }
}
