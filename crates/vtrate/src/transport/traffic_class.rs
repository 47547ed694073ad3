//! The byte of the IP header that holds a packet's DSCP and its ECN codepoint (RFC 3168 section 5).

use std::io;
use std::net::SocketAddr;

use quinn_udp::EcnCodepoint;
use socket2::SockRef;
use vtrate_units::Ecn;

use super::Dscp;

const ECN_BITS: u32 = 0b11;

pub(super) fn to_quinn(ecn: Ecn) -> Option<EcnCodepoint> {
    match ecn {
        Ecn::NotEct => None,
        Ecn::Ect0 => Some(EcnCodepoint::Ect0),
        Ecn::Ect1 => Some(EcnCodepoint::Ect1),
        Ecn::Ce => Some(EcnCodepoint::Ce),
    }
}

pub(super) fn from_quinn(codepoint: Option<EcnCodepoint>) -> Ecn {
    match codepoint {
        None => Ecn::NotEct,
        Some(EcnCodepoint::Ect0) => Ecn::Ect0,
        Some(EcnCodepoint::Ect1) => Ecn::Ect1,
        Some(EcnCodepoint::Ce) => Ecn::Ce,
    }
}

/// quinn-udp 0.6.3 reads 96 bytes of control messages. Where the kernel has joined datagrams, the
/// arrival time, their length and the local address fill those, and the codepoint is cut off.
/// Nothing here needs the local address.
#[cfg(any(target_os = "linux", target_os = "android"))]
pub(super) fn make_room_for_codepoints(socket: &std::net::UdpSocket) -> io::Result<()> {
    use nix::sys::socket::{setsockopt, sockopt};
    Ok(match socket.local_addr()? {
        SocketAddr::V4(_) => setsockopt(socket, sockopt::Ipv4PacketInfo, &false),
        SocketAddr::V6(_) => setsockopt(socket, sockopt::Ipv6RecvPacketInfo, &false),
    }?)
}

/// The byte of a socket to which the app has given a DSCP. quinn-udp writes the whole byte with each
/// datagram and would erase that, so here the socket's option is changed along with the codepoint.
#[derive(Debug)]
pub(super) struct AppDscp {
    byte: u32,
    destination: SocketAddr,
}

impl AppDscp {
    /// `None` if the socket has no DSCP for `destination`.
    pub(super) fn of(socket: SockRef<'_>, destination: SocketAddr) -> Option<Self> {
        let byte = option::get(&socket, destination).ok()?;
        (byte & !ECN_BITS != 0).then_some(Self { byte, destination })
    }

    /// Gives the socket `dscp`. `None` for the default, which needs no care.
    pub(super) fn set(socket: SockRef<'_>, to: SocketAddr, dscp: Dscp) -> io::Result<Option<Self>> {
        option::set(&socket, to, u32::from(dscp.get()) << 2)?;
        Ok(Self::of(socket, to))
    }

    pub(super) fn dscp(&self) -> Dscp {
        Dscp::new((self.byte >> 2) as u8).unwrap_or_default()
    }

    /// Gives the socket's next datagrams the codepoint `ecn`.
    pub(super) fn set_ecn(&mut self, socket: &SockRef<'_>, ecn: Ecn) -> io::Result<()> {
        let byte = self.byte & !ECN_BITS | to_quinn(ecn).map_or(0, |bits| bits as u32);
        if byte != self.byte {
            option::set(socket, self.destination, byte)?;
            self.byte = byte;
        }
        Ok(())
    }
}

/// A dual-stack socket takes the option of IPv4 for an IPv4 peer.
#[cfg(any(target_os = "linux", target_os = "android", target_os = "macos"))]
mod option {
    use super::{SockRef, SocketAddr, io};

    pub(super) fn get(socket: &SockRef<'_>, to: SocketAddr) -> io::Result<u32> {
        match to.ip().to_canonical().is_ipv4() {
            true => socket.tos_v4(),
            false => socket.tclass_v6(),
        }
    }

    pub(super) fn set(socket: &SockRef<'_>, to: SocketAddr, byte: u32) -> io::Result<()> {
        match to.ip().to_canonical().is_ipv4() {
            true => socket.set_tos_v4(byte),
            false => socket.set_tclass_v6(byte),
        }
    }
}

/// Elsewhere, socket2 has only the option of IPv4 for certain.
#[cfg(not(any(target_os = "linux", target_os = "android", target_os = "macos")))]
mod option {
    use super::{SockRef, SocketAddr, io};

    pub(super) fn get(socket: &SockRef<'_>, _: SocketAddr) -> io::Result<u32> {
        socket.tos_v4()
    }

    pub(super) fn set(socket: &SockRef<'_>, _: SocketAddr, byte: u32) -> io::Result<()> {
        socket.set_tos_v4(byte)
    }
}
