//! What a socket's errors say of the path.

use std::io;

/// `io::ErrorKind` has no name for it.
#[cfg(any(target_os = "linux", target_os = "android"))]
const ENOBUFS: i32 = nix::errno::Errno::ENOBUFS as i32;
/// Its number in Winsock, and on Apple's systems and the BSDs.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
const ENOBUFS: i32 = if cfg!(windows) { 10_055 } else { 55 };

/// Whether a buffer or a queue on this host is full.
pub(crate) fn is_full(error: &io::Error) -> bool {
    error.kind() == io::ErrorKind::WouldBlock || error.raw_os_error() == Some(ENOBUFS)
}

/// Once a socket hears ICMP, Linux also tells it of each packet that the interface's queue drops. That
/// queue is a part of the path like any other, and an AQM drops long before it is full.
pub(super) fn is_queue_drop(error: &io::Error) -> bool {
    cfg!(any(target_os = "linux", target_os = "android")) && error.raw_os_error() == Some(ENOBUFS)
}

pub(crate) fn is_too_large(error: &io::Error) -> bool {
    quinn_udp::is_msg_size_err(error)
}

/// These say nothing lasting: the peer may start late, and a route may come back.
pub(crate) fn comes_from_icmp(error: &io::Error) -> bool {
    use io::ErrorKind::*;
    is_too_large(error)
        || matches!(
            error.kind(),
            ConnectionRefused
                | ConnectionReset
                | HostUnreachable
                | NetworkUnreachable
                | NetworkDown
        )
}

/// Linux has a different error for each rare kind of ICMP message, and none may end a call.
pub(crate) fn may_be_icmp(error: &io::Error) -> bool {
    #[cfg(any(target_os = "linux", target_os = "android"))]
    {
        use nix::errno::Errno::*;
        let rare = [EACCES, EHOSTDOWN, ENONET, ENOPROTOOPT, EOPNOTSUPP, EPROTO];
        if rare
            .iter()
            .any(|it| error.raw_os_error() == Some(*it as i32))
        {
            return true;
        }
    }
    comes_from_icmp(error)
}
