//! The queue in which Linux leaves what ICMP has said of a socket's packets. Other systems have none.

use std::io;

use quinn_udp::TransportError;

use super::socket::Socket;

/// Linux tells a socket that is not connected of ICMP only if asked.
#[cfg(unix)]
pub(super) fn enable(socket: &Socket) -> io::Result<()> {
    socket.state.enable_transport_errors((&socket.io).into())
}

#[cfg(unix)]
pub(super) fn pop(socket: &Socket) -> Option<TransportError> {
    let error = socket.state.recv_transport_error((&socket.io).into());
    error.ok().flatten()
}

#[cfg(not(unix))]
pub(super) fn enable(_: &Socket) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

#[cfg(not(unix))]
pub(super) fn pop(_: &Socket) -> Option<TransportError> {
    None
}
