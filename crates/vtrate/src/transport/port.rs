//! One UDP socket of a call, and the peer that it talks to.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use quinn_udp::TransportErrorPayload;
use socket2::SockRef;
use vtrate_proto::{MediaKind, Transmit};
use vtrate_units::{DataSize, Ecn, bytes};

use super::peer::Sender;
use super::socket::Socket;
use super::traffic_class::AppDscp;
use super::{Datagram, Dscp, Latched, Peer, error_queue, os_error, udp_overhead};
use crate::Error;

/// Errors that are taken from the socket at a time. While this many wait, more are not told.
const MAX_ERRORS: usize = 64;
/// Anyone can forge ICMP, so it lowers the MTU no further than Linux lets it.
const LEAST_MTU: DataSize = bytes(552);

/// What a socket has to tell.
#[derive(Debug)]
pub(super) enum News {
    /// Its `age` counts from `read`.
    Datagram {
        datagram: Datagram,
        read: Instant,
        /// Where it came from, unless that is the peer's address.
        elsewhere: Option<SocketAddr>,
    },
    Stranger,
    Unreachable,
    MaxDatagram(DataSize),
}

/// What a port carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Traffic {
    /// And RTCP, unless that has a port.
    Rtp,
    Rtcp,
}

impl Traffic {
    fn address(self, peer: Peer) -> SocketAddr {
        peer.rtcp.filter(|_| self == Self::Rtcp).unwrap_or(peer.rtp)
    }
}

/// One local socket. It is not connected, so that the host may change its address in a call.
#[derive(Debug)]
pub(super) struct Port {
    socket: Socket,
    pub(super) peer: Peer,
    destination: SocketAddr,
    dscp: Option<AppDscp>,
    pub(super) media: Option<MediaKind>,
    pub(super) traffic: Traffic,
    pub(super) news: VecDeque<News>,
}

impl Port {
    pub(super) fn new(
        socket: std::net::UdpSocket,
        peer: Peer,
        traffic: Traffic,
    ) -> Result<Self, Error> {
        let destination = reach(socket.local_addr()?, traffic.address(peer))?;
        let socket = Socket::new(socket)?;
        if let Err(error) = error_queue::enable(&socket) {
            tracing::debug!(%error, "the socket does not hear ICMP");
        }
        Ok(Self {
            dscp: AppDscp::of((&socket.io).into(), destination),
            socket,
            peer,
            destination,
            media: None,
            traffic,
            news: VecDeque::new(),
        })
    }

    pub(super) fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.io.local_addr()
    }

    pub(super) fn overhead(&self) -> DataSize {
        udp_overhead(self.destination)
    }

    pub(super) fn dscp(&self) -> Option<Dscp> {
        self.dscp.as_ref().map(AppDscp::dscp)
    }

    pub(super) fn set_dscp(&mut self, dscp: Dscp) -> io::Result<()> {
        self.dscp = AppDscp::set((&self.socket.io).into(), self.destination, dscp)?;
        Ok(())
    }

    /// How this port would spell the address of `peer`.
    pub(super) fn destination_for(&self, peer: Peer) -> Result<SocketAddr, Error> {
        reach(self.local_addr()?, self.traffic.address(peer))
    }

    pub(super) fn set_peer(&mut self, peer: Peer, destination: SocketAddr) {
        (self.peer, self.destination) = (peer, destination);
        // A dual-stack socket has one option for each family.
        if let Some(Err(error)) = self.dscp().map(|dscp| self.set_dscp(dscp)) {
            tracing::debug!(%error, "packets to the new address may lack the DSCP");
        }
    }

    pub(super) fn latch(&mut self, source: SocketAddr) -> Latched {
        let (mut peer, before) = (self.peer, self.destination);
        peer.move_to(source);
        let Ok(destination) = self.destination_for(peer) else {
            return Latched::Refused;
        };
        self.set_peer(peer, destination);
        // What was read in the same batch was sorted by the old address.
        for news in &mut self.news {
            if let News::Datagram { elsewhere, .. } = news {
                *elsewhere = elsewhere.or(Some(before)).filter(|it| *it != source);
            }
        }
        let source = SocketAddr::new(source.ip().to_canonical(), source.port());
        match before.ip() == destination.ip() {
            true => Latched::Port(source),
            false => Latched::Host(source),
        }
    }

    pub(super) fn carries(&self, transmit: &Transmit) -> bool {
        self.media.is_none_or(|media| media == transmit.media)
            && (transmit.kind.is_rtcp() || self.traffic == Traffic::Rtp)
    }

    pub(super) fn send_batch(&mut self, batch: &[Transmit], ecn: Ecn) -> io::Result<()> {
        if (2..=self.socket.state.max_gso_segments()).contains(&batch.len())
            && self.dscp.is_none()
            && batch.iter().all(|transmit| transmit.ecn == ecn)
        {
            match self.socket.send_joined(self.destination, batch, ecn) {
                Ok(()) => return Ok(()),
                Err(error) if os_error::is_queue_drop(&error) => return Ok(()),
                Err(_) => _ = self.take_errors(),
            }
        }
        batch.iter().try_for_each(|transmit| self.send(transmit))
    }

    /// An error that ICMP has left on the socket fails the next send, whatever that holds.
    pub(super) fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let mut sent = self.send_once(transmit);
        if sent.as_ref().is_err_and(|it| !os_error::is_full(it)) && self.take_errors() {
            sent = self.send_once(transmit);
        }
        sent.or_else(|error| os_error::is_queue_drop(&error).then_some(()).ok_or(error))
    }

    /// Empties the socket's queue of errors, and returns whether the network had put any there.
    fn take_errors(&mut self) -> bool {
        let mut from_network = false;
        for _ in 0..MAX_ERRORS {
            let Some(error) = error_queue::pop(&self.socket) else {
                break;
            };
            let news = match error.payload {
                TransportErrorPayload::TooBig { mtu } => {
                    News::MaxDatagram(bytes(mtu as usize).max(LEAST_MTU) - self.overhead())
                }
                // The interface's own refusal, which the send has returned.
                _ if os_error::is_too_large(&io::Error::from_raw_os_error(error.raw_errno)) => {
                    continue;
                }
                _ => News::Unreachable,
            };
            from_network = true;
            self.news
                .extend((self.news.len() < MAX_ERRORS).then_some(news));
        }
        from_network
    }

    fn send_once(&mut self, transmit: &Transmit) -> io::Result<()> {
        let socket = SockRef::from(&self.socket.io);
        match &mut self.dscp {
            Some(dscp) => {
                if let Err(error) = dscp.set_ecn(&socket, transmit.ecn) {
                    tracing::debug!(%error, "the socket keeps its ECN codepoint");
                }
            }
            None if transmit.ecn == Ecn::NotEct => {}
            None => {
                return self
                    .socket
                    .send(self.destination, &transmit.data, transmit.ecn);
            }
        }
        // tokio's own `try_send_to` refuses until its reactor has seen the socket once.
        (socket.send_to(&transmit.data, &self.destination.into())).map(drop)
    }

    /// Ready once there is news.
    pub(super) fn poll_batch(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.news.is_empty() {
            ready!(self.socket.io.poll_recv_ready(cx))?;
            if let Err(error) = self.read()
                && error.kind() != io::ErrorKind::WouldBlock
                && !self.take_errors()
            {
                // With the socket's buffer full, ICMP leaves an error and nothing in the queue.
                if !os_error::may_be_icmp(&error) {
                    return Poll::Ready(Err(error));
                }
                self.news.push_back(News::Unreachable);
            }
        }
        Poll::Ready(Ok(()))
    }

    fn read(&mut self) -> io::Result<()> {
        self.socket.read(|source, mut datagram, read| {
            let elsewhere = match self.peer.admit(source) {
                Sender::Peer => None,
                Sender::Candidate => Some(source),
                Sender::Stranger => return self.news.push_back(News::Stranger),
            };
            datagram.media = self.media;
            (self.news).push_back(News::Datagram {
                datagram,
                read,
                elsewhere,
            });
        })
    }
}

/// How a socket at `local` must spell `peer`.
fn reach(local: SocketAddr, peer: SocketAddr) -> Result<SocketAddr, Error> {
    if peer.port() == 0 || peer.ip().is_unspecified() {
        return Err(Error::PeerAddress(peer));
    }
    let spelled = |ip: IpAddr| Ok(SocketAddr::new(ip, peer.port()));
    match (local.ip(), peer.ip().to_canonical()) {
        (IpAddr::V6(_), IpAddr::V6(_)) => Ok(peer),
        (IpAddr::V4(_), ip @ IpAddr::V4(_)) => spelled(ip),
        (IpAddr::V6(own), IpAddr::V4(ip))
            if own.is_unspecified() || own.to_ipv4_mapped().is_some() =>
        {
            spelled(ip.to_ipv6_mapped().into())
        }
        _ => Err(Error::AddressFamily { local, peer }),
    }
}
