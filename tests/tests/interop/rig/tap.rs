//! A transport that records RTCP and can lose video packets, or news of the link.

use std::io;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};
use std::time::Instant;

use vtrate::{Incoming, MediaKind, Transmit, Transport, UdpTransport};
use vtrate_rtcp::{Packet, is_rtcp, parse};

/// What is lost on the way.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Loss {
    None,
    /// Every twentieth video packet each way, once the peers have exchanged reports. Never a resend.
    OneIn20,
    /// The peer's report blocks and the socket's refusals, so that only its requests tell of the link.
    AllButRequests,
}

/// What passed in one direction.
#[derive(Clone, Debug, Default)]
pub(crate) struct Crossings {
    /// Meaningless under SRTP.
    pub(crate) rtcp: Vec<(Instant, Packet)>,
    /// Packets on the RTX payload type with more than padding.
    pub(crate) rtx: usize,
    pub(crate) lost: usize,
    video: usize,
    newest: Option<u16>,
}

impl Crossings {
    /// Notes a datagram of the video stream, and says whether it gets through.
    fn passes(&mut self, datagram: &[u8], loss: Loss) -> bool {
        match *datagram {
            _ if is_rtcp(datagram) => self.rtcp.extend(
                parse(datagram)
                    .flatten()
                    .map(|packet| (Instant::now(), packet)),
            ),
            [0x80 | 0x90, second, ..] if second & 0x7f == 97 => self.rtx += 1,
            [0x80 | 0x90, _, high, low, ..] => {
                let number = u16::from_be_bytes([high, low]);
                if self
                    .newest
                    .is_none_or(|newest| number.wrapping_sub(newest) as i16 > 0)
                {
                    (self.newest, self.video) = (Some(number), self.video + 1);
                    let lose =
                        loss == Loss::OneIn20 && self.video > 60 && self.video.is_multiple_of(20);
                    self.lost += usize::from(lose);
                    return !lose;
                }
            }
            _ => {}
        }
        true
    }
}

pub(super) struct Tap {
    pub(super) inner: UdpTransport,
    pub(super) loss: Loss,
    pub(super) sent: Arc<Mutex<Crossings>>,
    pub(super) received: Arc<Mutex<Crossings>>,
}

impl Transport for Tap {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let passes = transmit.media == MediaKind::Audio
            || self.sent.lock().unwrap().passes(&transmit.data, self.loss);
        match passes.then(|| self.inner.send(transmit)) {
            Some(sent) if self.loss != Loss::AllButRequests => sent,
            _ => Ok(()),
        }
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        loop {
            match ready!(self.inner.poll_receive(cx))? {
                Incoming::Datagram(datagram)
                    if datagram.media != Some(MediaKind::Audio)
                        && !self
                            .received
                            .lock()
                            .unwrap()
                            .passes(&datagram.data, self.loss) => {}
                Incoming::Datagram(mut datagram)
                    if self.loss == Loss::AllButRequests && is_rtcp(&datagram.data) =>
                {
                    datagram.data = without_blocks(&datagram.data).into();
                    return Poll::Ready(Ok(Incoming::Datagram(datagram)));
                }
                incoming => return Poll::Ready(Ok(incoming)),
            }
        }
    }
}

fn without_blocks(datagram: &[u8]) -> Vec<u8> {
    let mut out = Vec::new();
    for mut packet in parse(datagram).flatten() {
        if let Packet::SenderReport { blocks, .. } | Packet::ReceiverReport { blocks, .. } =
            &mut packet
        {
            blocks.clear();
        }
        packet.write(&mut out);
    }
    out
}
