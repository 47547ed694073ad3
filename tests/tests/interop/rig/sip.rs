//! The least of SIP (RFC 3261) that places one call over a link without loss.

use std::net::{SocketAddr, UdpSocket};

use super::{Host, PATIENCE};

/// A call that the far end has accepted. It ends with the far end's program.
pub(crate) struct SipCall {
    /// The SDP of the answer.
    pub(crate) answer: String,
    /// Stays open, so that the far end's later requests meet no closed port.
    _socket: UdpSocket,
}

impl SipCall {
    /// Invites `user` at `to` with the SDP `offer`.
    pub(crate) fn place(
        host: &Host,
        from: SocketAddr,
        (user, to): (&str, SocketAddr),
        offer: &str,
    ) -> Self {
        let socket = host.within(|| UdpSocket::bind(from)).unwrap();
        socket.connect(to).unwrap();
        socket.set_read_timeout(Some(PATIENCE.into())).unwrap();
        let request = |method: &str, callee: &str, body: &str| {
            let text = format!(
                "{method} sip:{user}@{to} SIP/2.0\r\nVia: SIP/2.0/UDP {from};branch=z9hG4bK{method}\r\n\
                 Max-Forwards: 70\r\nFrom: <sip:test@{from}>;tag=1\r\nTo: {callee}\r\nCall-ID: only\r\n\
                 CSeq: 1 {method}\r\nContact: <sip:test@{from}>\r\nContent-Type: application/sdp\r\n\
                 Content-Length: {}\r\n\r\n{body}",
                body.len()
            );
            socket.send(text.as_bytes()).unwrap();
        };
        request("INVITE", &format!("<sip:{user}@{to}>"), offer);
        let mut responses = std::iter::repeat_with(|| {
            let mut buffer = [0; 8192];
            let length = socket.recv(&mut buffer).expect("the phone responds");
            String::from_utf8_lossy(&buffer[..length]).into_owned()
        });
        let last = responses.find(|it| !it.starts_with("SIP/2.0 1")).unwrap();
        assert!(last.starts_with("SIP/2.0 200"), "{last}");
        let (head, answer) = last.split_once("\r\n\r\n").unwrap();
        let callee = head.lines().find_map(|line| line.strip_prefix("To: "));
        request("ACK", callee.unwrap(), "");
        Self {
            answer: answer.to_owned(),
            _socket: socket,
        }
    }
}
