//! One UDP socket of a call.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, IoSliceMut, Write};
use std::net::{IpAddr, SocketAddr};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant, SystemTime};

use bytes::Bytes;
use quinn_udp::{RecvMeta, TransportErrorPayload, UdpSocketState};
use socket2::SockRef;
use tokio::io::Interest;
use tokio::net::UdpSocket;
use vtrate_proto::{MediaKind, Transmit};
use vtrate_units::{DataSize, Ecn, bytes};

use super::peer::Sender;
use super::traffic_class::{self, AppDscp};
use super::{Datagram, Dscp, Latched, Peer, UDP_OVER_IPV4, UDP_OVER_IPV6, os_error};
use crate::Error;

/// Datagrams per system call, where the system can batch.
const BATCH: usize = if quinn_udp::BATCH_SIZE < 8 { 1 } else { 8 };
/// The largest datagram, or run of datagrams that the kernel joined.
const SLOT: usize = 1 << 16;
/// What the kernel may hold while the session's thread is busy: a second at 4 Mbit/s.
const KERNEL_BUFFER: usize = 512 << 10;
/// More than passes between the kernel's stamp on a datagram and its place in the socket.
const STAMP_LEAD: Duration = Duration::from_millis(100);

/// Errors that are taken from the socket at a time. While this many wait, more are not told.
const MAX_ERRORS: usize = 64;
/// Anyone can forge ICMP, so it lowers the MTU no further than Linux lets it.
const LEAST_MTU: DataSize = bytes(552);

thread_local! {
    /// One for all sessions on a thread: nothing stays in it between calls.
    static SLOTS: RefCell<Vec<u8>> = RefCell::new(vec![0; BATCH * SLOT]);
}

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
    socket: UdpSocket,
    state: UdpSocketState,
    pub(super) peer: Peer,
    destination: SocketAddr,
    dscp: Option<AppDscp>,
    pub(super) media: Option<MediaKind>,
    pub(super) traffic: Traffic,
    pub(super) news: VecDeque<News>,
    /// When the socket was last found empty.
    emptied: Instant,
}

impl Port {
    pub(super) fn new(
        socket: std::net::UdpSocket,
        peer: Peer,
        traffic: Traffic,
    ) -> Result<Self, Error> {
        let destination = reach(socket.local_addr()?, traffic.address(peer))?;
        let state = UdpSocketState::new((&socket).into())?;
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if let Err(error) = traffic_class::make_room_for_codepoints(&socket) {
            tracing::debug!(%error, "joined datagrams may lose their ECN codepoint");
        }
        if let Err(error) = state.set_recv_buffer_size((&socket).into(), KERNEL_BUFFER) {
            tracing::debug!(%error, "the socket keeps its default buffer");
        }
        // Linux tells a socket that is not connected of ICMP only if asked.
        if let Err(error) = state.enable_transport_errors((&socket).into()) {
            tracing::debug!(%error, "the socket does not hear ICMP");
        }
        Ok(Self {
            dscp: AppDscp::of((&socket).into(), destination),
            socket: UdpSocket::from_std(socket)?,
            state,
            peer,
            destination,
            media: None,
            traffic,
            news: VecDeque::new(),
            emptied: Instant::now(),
        })
    }

    pub(super) fn local_addr(&self) -> io::Result<SocketAddr> {
        self.socket.local_addr()
    }

    pub(super) fn overhead(&self) -> DataSize {
        match self.destination.ip().to_canonical() {
            IpAddr::V4(_) => UDP_OVER_IPV4,
            IpAddr::V6(_) => UDP_OVER_IPV6,
        }
    }

    pub(super) fn dscp(&self) -> Option<Dscp> {
        self.dscp.as_ref().map(AppDscp::dscp)
    }

    pub(super) fn set_dscp(&mut self, dscp: Dscp) -> io::Result<()> {
        self.dscp = AppDscp::set((&self.socket).into(), self.destination, dscp)?;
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
        if (2..=self.state.max_gso_segments()).contains(&batch.len())
            && self.dscp.is_none()
            && batch.iter().all(|transmit| transmit.ecn == ecn)
        {
            match self.send_joined(batch, ecn) {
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
            let Ok(Some(error)) = self.state.recv_transport_error((&self.socket).into()) else {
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
        let socket = SockRef::from(&self.socket);
        match &mut self.dscp {
            Some(dscp) => {
                if let Err(error) = dscp.set_ecn(&socket, transmit.ecn) {
                    tracing::debug!(%error, "the socket keeps its ECN codepoint");
                }
            }
            None if transmit.ecn == Ecn::NotEct => {}
            None => return self.send_with_ecn(&transmit.data, None, transmit.ecn),
        }
        // tokio's own `try_send_to` refuses until its reactor has seen the socket once.
        (socket.send_to(&transmit.data, &self.destination.into())).map(drop)
    }

    fn send_with_ecn(
        &self,
        contents: &[u8],
        segment_size: Option<usize>,
        ecn: Ecn,
    ) -> io::Result<()> {
        let transmit = quinn_udp::Transmit {
            destination: self.destination,
            ecn: traffic_class::to_quinn(ecn),
            contents,
            segment_size,
            src_ip: None,
        };
        self.state.try_send((&self.socket).into(), &transmit)
    }

    /// One system call, which the kernel or the network card cuts into the datagrams.
    fn send_joined(&self, batch: &[Transmit], ecn: Ecn) -> io::Result<()> {
        SLOTS.with_borrow_mut(|memory| {
            let mut joined = io::Cursor::new(&mut memory[..]);
            (batch.iter()).try_for_each(|transmit| joined.write_all(&transmit.data))?;
            let contents = &joined.get_ref()[..joined.position() as usize];
            self.send_with_ecn(contents, batch.first().map(|first| first.data.len()), ecn)
        })
    }

    /// Ready once there is news.
    pub(super) fn poll_batch(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        while self.news.is_empty() {
            ready!(self.socket.poll_recv_ready(cx))?;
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
        self.socket.try_io(Interest::READABLE, || {
            let (read, wall_clock) = (Instant::now(), SystemTime::now());
            let count = read_batch(&self.socket, &self.state, |meta, data| {
                let elsewhere = match self.peer.admit(meta.addr) {
                    Sender::Peer => None,
                    Sender::Candidate => Some(meta.addr),
                    Sender::Stranger => return self.news.push_back(News::Stranger),
                };
                let datagram = Datagram {
                    data: Bytes::copy_from_slice(data),
                    media: self.media,
                    age: age(meta.timestamp, wall_clock, read - self.emptied).into(),
                    ecn: traffic_class::from_quinn(meta.ecn),
                };
                (self.news).push_back(News::Datagram {
                    datagram,
                    read,
                    elsewhere,
                });
            })?;
            // A batch with room left has emptied the socket: no need for a call to learn that.
            if count == BATCH {
                return Ok(());
            }
            self.emptied = read;
            Err(io::ErrorKind::WouldBlock.into())
        })
    }
}

/// Hands each waiting datagram to `take`, and returns the number of slots that were filled.
fn read_batch(
    socket: &UdpSocket,
    state: &UdpSocketState,
    mut take: impl FnMut(&RecvMeta, &[u8]),
) -> io::Result<usize> {
    SLOTS.with_borrow_mut(|memory| {
        let mut chunks = memory.chunks_mut(SLOT);
        let mut slots = [(); BATCH].map(|()| IoSliceMut::new(chunks.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); BATCH];
        let count = state.recv(socket.into(), &mut slots, &mut metas)?;
        for (meta, slot) in metas.iter().zip(&slots).take(count) {
            slot[..meta.len]
                .chunks(meta.stride.max(1))
                .for_each(|data| take(meta, data));
        }
        Ok(count)
    })
}

/// How long a datagram has waited. The kernel stamps it with the wall clock, so an age that the
/// socket cannot have held it for means that the clock was set.
fn age(stamp: Option<Duration>, wall_clock: SystemTime, unread_for: Duration) -> Duration {
    let age = |stamp| {
        wall_clock
            .duration_since(SystemTime::UNIX_EPOCH + stamp)
            .ok()
    };
    let possible = |age: &Duration| *age <= unread_for + STAMP_LEAD;
    stamp.and_then(age).filter(possible).unwrap_or_default()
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wall_clock_that_was_set_gives_no_age() {
        let ms = Duration::from_millis;
        let read_at = |now| {
            age(
                Some(ms(5_000_000)),
                SystemTime::UNIX_EPOCH + ms(now),
                ms(30),
            )
        };
        assert_eq!(read_at(5_000_020), ms(20));
        assert_eq!([read_at(8_600_020), read_at(1_400_020)], [ms(0); 2]);
    }
}
