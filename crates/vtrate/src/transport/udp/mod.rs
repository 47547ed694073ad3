//! The transport over UDP sockets.

mod reroute;

use std::io;
use std::net::SocketAddr;
use std::task::{Context, Poll};

use vtrate_proto::{KeepAlive, MediaKind, Transmit};
use vtrate_units::DataSize;

use super::port::{News, Port, Traffic};
use super::{Dscp, Incoming, Latched, Peer, Route, Transport};
use crate::Error;

/// UDP over IPv4 or IPv6 to one [`Peer`]. Datagrams from any other address are dropped, unless the
/// peer is [latched](Peer::with_latching).
#[derive(Debug)]
pub struct UdpTransport {
    /// At least one. The first is the main stream's RTP port.
    ports: Vec<Port>,
    /// The place of the port that gave the latest candidate, and where that came from.
    candidate: Option<(usize, SocketAddr)>,
}

impl UdpTransport {
    /// Binds `local`, and the port above it if the peer keeps RTCP apart.
    ///
    /// # Panics
    /// Outside a tokio runtime, as tokio's own sockets do.
    pub fn bind(local: SocketAddr, peer: impl Into<Peer>) -> Result<Self, Error> {
        Self::new(bind(local)?, peer)
    }

    /// As [`Self::bind`], with a socket that was bound earlier, such as for an SDP offer.
    /// A DSCP that it has by then is kept, and given to the port above it.
    pub fn new(socket: std::net::UdpSocket, peer: impl Into<Peer>) -> Result<Self, Error> {
        let (peer, mut local) = (peer.into(), socket.local_addr()?);
        let mut ports = vec![Port::new(socket, peer, Traffic::Rtp)?];
        if peer.rtcp.is_some() {
            local.set_port(local.port().checked_add(1).ok_or(Error::NoRtcpPort)?);
            let mut rtcp = Port::new(bind(local)?, peer, Traffic::Rtcp)?;
            ports[0].dscp().map_or(Ok(()), |dscp| rtcp.set_dscp(dscp))?;
            ports.push(rtcp);
        }
        Ok(Self {
            ports,
            candidate: None,
        })
    }

    /// Moves the audio stream to ports of its own, for a peer that does not bundle.
    #[must_use]
    pub fn with_audio(mut self, mut audio: Self) -> Self {
        self.ports()
            .for_each(|port| port.media = Some(MediaKind::Video));
        audio
            .ports()
            .for_each(|port| port.media = Some(MediaKind::Audio));
        self.ports.extend(audio.ports);
        self
    }

    /// Marks every packet of the ports that it has so far, beside the ECN codepoint.
    /// A socket with a DSCP sends no joined batches.
    pub fn with_dscp(mut self, dscp: Dscp) -> Result<Self, Error> {
        self.ports().try_for_each(|port| port.set_dscp(dscp))?;
        Ok(self)
    }

    fn ports(&mut self) -> impl DoubleEndedIterator<Item = &mut Port> {
        self.ports.iter_mut()
    }

    fn first(&self) -> &Port {
        &self.ports[0]
    }

    fn port_for(&mut self, transmit: &Transmit) -> io::Result<&mut Port> {
        let port = self.ports().rfind(|port| port.carries(transmit));
        Ok(port.ok_or(io::ErrorKind::NotConnected)?)
    }

    /// The address at which RTP arrives.
    pub fn local_addr(&self) -> io::Result<SocketAddr> {
        self.first().local_addr()
    }

    /// Each port hands over all of its batch before any reads again.
    fn take_news(&mut self) -> Option<(usize, News)> {
        (self.ports().enumerate()).find_map(|(place, port)| Some((place, port.news.pop_front()?)))
    }
}

impl Transport for UdpTransport {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        self.port_for(transmit)?.send(transmit)
    }

    fn send_batch(&mut self, batch: &[Transmit]) -> io::Result<()> {
        (batch.first()).map_or(Ok(()), |it| self.port_for(it)?.send_batch(batch, it.ecn))
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        if self.ports().all(|port| port.news.is_empty()) {
            for port in self.ports() {
                let _pending = port.poll_batch(cx)?;
            }
        }
        let Some((place, news)) = self.take_news() else {
            return Poll::Pending;
        };
        Poll::Ready(Ok(match news {
            News::Datagram {
                mut datagram,
                read,
                elsewhere,
            } => {
                datagram.age += read.elapsed().into();
                self.candidate = elsewhere.map(|source| (place, source));
                match elsewhere {
                    Some(_) => Incoming::Candidate(datagram),
                    None => Incoming::Datagram(datagram),
                }
            }
            News::Stranger => Incoming::Stranger,
            News::MaxDatagram(size) => Incoming::MaxDatagram(size),
            News::Unreachable => return Poll::Ready(Err(io::ErrorKind::ConnectionRefused.into())),
        }))
    }

    fn overhead(&self) -> DataSize {
        self.first().overhead()
    }

    fn keep_alive(&self) -> KeepAlive {
        match self.ports.iter().any(|port| port.traffic == Traffic::Rtcp) {
            true => KeepAlive::Rtp,
            false => KeepAlive::Rtcp,
        }
    }

    fn latch(&mut self) -> Latched {
        let Some((place, source)) = self.candidate.take() else {
            return Latched::Refused;
        };
        (self.ports().nth(place)).map_or(Latched::Refused, |port| port.latch(source))
    }

    fn set_peer(&mut self, media: MediaKind, peer: Peer) -> Result<(), Error> {
        let ports = Vec::from_iter(
            self.ports()
                .filter(|it| it.media.is_none_or(|it| it == media)),
        );
        if peer.rtcp.is_some() != ports.iter().any(|port| port.traffic == Traffic::Rtcp) {
            return Err(Error::OtherPorts);
        }
        let destinations = ports.iter().map(|port| port.destination_for(peer));
        let destinations = destinations.collect::<Result<Vec<_>, _>>()?;
        (ports.into_iter().zip(destinations)).for_each(|(port, to)| port.set_peer(peer, to));
        Ok(())
    }

    fn set_routes(&mut self, before: &[Route], after: &[Route]) -> Result<(), Error> {
        self.reroute(before, after)
    }
}

fn bind(address: SocketAddr) -> Result<std::net::UdpSocket, Error> {
    std::net::UdpSocket::bind(address).map_err(|cause| Error::Bind { address, cause })
}
