//! One UDP socket, one TCP listener and their connections, each with its limits.

pub(crate) mod message;
mod tcp;

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use rsipstack::sip::SipMessage;
use rsipstack::transport::udp::UdpConnection;
use rsipstack::transport::{SipAddr, SipConnection};
use tokio::net::{TcpListener, UdpSocket};
use tokio::sync::mpsc;
use tokio::task::JoinSet;

use self::message::MAX_MESSAGE;
use self::tcp::{Connections, Lease};
use crate::uri::{Protocol, Uri};

/// Messages that wait for the agent. After that the sockets are not read.
const BACKLOG: usize = 16;
/// With port 0, the port that UDP got may be taken for TCP.
const BIND_TRIES: usize = 20;

/// The way to one peer.
#[derive(Clone, Debug)]
pub(crate) struct Flow {
    pub(crate) connection: SipConnection,
    pub(crate) peer: SocketAddr,
    /// `None` for UDP.
    lease: Option<Lease>,
}

impl Flow {
    pub(crate) fn protocol(&self) -> Protocol {
        match self.lease {
            Some(_) => Protocol::Tcp,
            None => Protocol::Udp,
        }
    }

    pub(crate) fn is_open(&self) -> bool {
        self.lease.as_ref().is_none_or(Lease::is_open)
    }

    pub(crate) async fn closed(&self) {
        match &self.lease {
            Some(lease) => lease.closed().await,
            None => std::future::pending().await,
        }
    }

    pub(crate) async fn send(&self, message: impl Into<SipMessage>) -> io::Result<()> {
        let peer = SipAddr::from(self.peer);
        let sent = self.connection.send(message.into(), Some(&peer)).await;
        sent.map_err(|error| match error {
            rsipstack::Error::TransportLayerError(cause, _) => io::Error::other(cause),
            _ => io::ErrorKind::NotConnected.into(),
        })
    }

    /// Keeps a NAT's mapping (RFC 5626 section 3.5.1).
    pub(crate) async fn keep_alive(&self) {
        match (&self.lease, &self.connection) {
            (Some(lease), _) => lease.ping(),
            (None, SipConnection::Udp(udp)) => {
                let _ = udp.send_raw(tcp::PING, &self.peer.into()).await;
            }
            (None, _) => {}
        }
    }
}

pub(crate) type Inbox = mpsc::Receiver<(SipMessage, Flow)>;
type Delivery = mpsc::Sender<(SipMessage, Flow)>;

pub(crate) struct Wire {
    address: SocketAddr,
    udp: SipConnection,
    connections: Arc<Connections>,
    _readers: JoinSet<()>,
}

impl Wire {
    pub(crate) async fn bind(address: SocketAddr) -> io::Result<(Self, Inbox)> {
        let (socket, listener) = bind_both(address).await?;
        let (address, socket) = (socket.local_addr()?, Arc::new(socket));
        let udp = UdpConnection::from_socket(socket.clone(), None, None).await;
        let udp = SipConnection::Udp(udp.map_err(io::Error::other)?);
        let (delivery, inbox) = mpsc::channel(BACKLOG);
        let connections = Arc::new(Connections::new(delivery.clone()));
        let mut readers = JoinSet::new();
        readers.spawn(read_datagrams(socket, udp.clone(), delivery));
        readers.spawn(connections.clone().accept(listener));
        let wire = Self {
            address,
            udp,
            connections,
            _readers: readers,
        };
        Ok((wire, inbox))
    }

    pub(crate) fn address(&self) -> SocketAddr {
        self.address
    }

    /// Where `peer` reaches this end. Under a wildcard, the routing table says.
    pub(crate) fn address_for(&self, peer: SocketAddr) -> io::Result<SocketAddr> {
        if !self.address.ip().is_unspecified() {
            return Ok(self.address);
        }
        let any: IpAddr = match peer {
            SocketAddr::V4(_) => [0; 4].into(),
            SocketAddr::V6(_) => [0u8; 16].into(),
        };
        let probe = std::net::UdpSocket::bind((any, 0))?;
        probe.connect(peer)?;
        Ok((probe.local_addr()?.ip(), self.address.port()).into())
    }

    /// The way to the host of `uri`. A name is looked up for its addresses, not for SRV records.
    pub(crate) async fn open(&self, uri: &Uri) -> io::Result<Flow> {
        let own = self.address.ip();
        let both_versions = own.is_ipv6() && own.is_unspecified();
        let found = tokio::net::lookup_host(uri.place()).await?;
        let usable = found.filter(|it| both_versions || it.is_ipv4() == own.is_ipv4());
        let peer = (usable.min_by_key(SocketAddr::is_ipv6))
            .ok_or_else(|| io::Error::other(format!("it has another IP version than {own}")))?;
        match uri.protocol() {
            Protocol::Udp => Ok(datagram_flow(&self.udp, peer)),
            Protocol::Tcp => {
                let local = self.address_for(peer)?.ip();
                self.connections.connect(local, peer).await
            }
        }
    }

    /// Lets the connections write what they still hold.
    pub(crate) async fn close(&self) {
        self.connections.close().await;
    }
}

async fn bind_both(address: SocketAddr) -> io::Result<(UdpSocket, TcpListener)> {
    let mut tries = if address.port() == 0 { BIND_TRIES } else { 1 };
    loop {
        let socket = UdpSocket::bind(address).await?;
        tries -= 1;
        match TcpListener::bind(socket.local_addr()?).await {
            Err(_) if tries > 0 => {}
            listener => return Ok((socket, listener?)),
        }
    }
}

fn datagram_flow(udp: &SipConnection, peer: SocketAddr) -> Flow {
    Flow {
        connection: udp.clone(),
        peer: canonical(peer),
        lease: None,
    }
}

/// A socket of both versions shows an IPv4 peer as an IPv6 one.
fn canonical(mut address: SocketAddr) -> SocketAddr {
    address.set_ip(address.ip().to_canonical());
    address
}

async fn read_datagrams(socket: Arc<UdpSocket>, udp: SipConnection, delivery: Delivery) {
    let mut buffer = vec![0; MAX_MESSAGE];
    loop {
        // An error is news of an earlier datagram, which its transaction will miss by itself.
        if let Ok((length, source)) = socket.recv_from(&mut buffer).await {
            deliver(&buffer[..length], datagram_flow(&udp, source), &delivery).await;
        }
    }
}

async fn deliver(data: &[u8], flow: Flow, delivery: &Delivery) {
    match message::parse(data) {
        Some(message) => drop(delivery.send((message, flow)).await),
        None if data.trim_ascii().is_empty() => {}
        None => tracing::debug!(from = %flow.peer, "dropped malformed SIP"),
    }
    // The media shares this thread.
    tokio::task::yield_now().await;
}
