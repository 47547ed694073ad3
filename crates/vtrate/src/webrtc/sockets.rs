//! One socket for each address that ICE may use.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};

use vtrate_units::Ecn;

use super::ice::Pair;
use crate::Error;
use crate::transport::socket::Socket;

/// A host with more addresses uses the first.
const MAX_SOCKETS: usize = 8;

pub(super) struct Sockets {
    wanted: SocketAddr,
    pub(super) bound: Vec<(SocketAddr, Socket)>,
}

impl Sockets {
    pub(super) fn new(wanted: SocketAddr) -> Self {
        let bound = Vec::new();
        Self { wanted, bound }
    }

    pub(super) fn addresses(&self) -> Vec<SocketAddr> {
        self.bound.iter().map(|it| it.0).collect()
    }

    /// Follows the addresses that the host has now. It fails only if that leaves no socket.
    pub(super) fn refresh(&mut self) -> Result<(), Error> {
        let (address, mut failure) = (self.wanted, io::ErrorKind::AddrNotAvailable.into());
        let ips = self.ips().map_err(|cause| Error::Bind { address, cause })?;
        self.bound.retain(|(it, _)| ips.contains(&it.ip()));
        for ip in ips {
            if self.bound.len() < MAX_SOCKETS && self.bound.iter().all(|(it, _)| it.ip() != ip) {
                let socket = UdpSocket::bind((ip, address.port()));
                match socket.and_then(|it| Ok((it.local_addr()?, Socket::new(it)?))) {
                    Ok(bound) => self.bound.push(bound),
                    Err(cause) => failure = cause,
                }
            }
        }
        match self.bound.is_empty() {
            true => Err(Error::Bind {
                address,
                cause: failure,
            }),
            false => Ok(()),
        }
    }

    /// `0.0.0.0` stands for each IPv4 address, and `::` for each of both families. Loopback is the last
    /// resort, and link-local addresses are left out (RFC 8445 section 5.1.1.1).
    fn ips(&self) -> io::Result<Vec<IpAddr>> {
        if !self.wanted.ip().is_unspecified() {
            return Ok(vec![self.wanted.ip()]);
        }
        let interfaces = if_addrs::get_if_addrs()?.into_iter();
        let usable =
            interfaces.filter(|it| !it.is_link_local() && (it.is_oper_up() || it.is_loopback()));
        let ips = usable
            .map(|it| it.ip())
            .filter(|ip| ip.is_ipv4() || self.wanted.is_ipv6());
        let (loopback, mut others): (Vec<_>, Vec<_>) = ips.partition(IpAddr::is_loopback);
        others.sort_by_key(IpAddr::is_ipv6);
        Ok(if others.is_empty() { loopback } else { others })
    }

    pub(super) fn send(&self, pair: Pair, data: &[u8], ecn: Ecn) -> io::Result<()> {
        let bound = self.bound.iter().find(|it| it.0 == pair.local);
        let (_, socket) = bound.ok_or(io::ErrorKind::AddrNotAvailable)?;
        socket.send(pair.peer, data, ecn)
    }
}
