//! Two sessions joined by a transport of the app's own.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::task::{Context, Poll};

use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use vtrate::units::{Bitrate, secs};
use vtrate::*;

use crate::support::pass;

type Wire = UnboundedSender<io::Result<Incoming>>;

struct Channel {
    to_peer: Wire,
    incoming: UnboundedReceiver<io::Result<Incoming>>,
    polls: Arc<AtomicU64>,
}

impl Transport for Channel {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let datagram = Incoming::Datagram(Datagram::new(transmit.data.clone()));
        (self.to_peer.send(Ok(datagram))).map_err(|_| io::ErrorKind::ConnectionRefused.into())
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        self.polls.fetch_add(1, Ordering::Relaxed);
        match self.incoming.poll_recv(cx) {
            Poll::Ready(Some(incoming)) => Poll::Ready(incoming),
            _ => Poll::Pending,
        }
    }
}

pub(crate) struct Call {
    pub(crate) near: Session,
    pub(crate) far: Session,
    /// Whatever is sent here comes out of the far end's transport.
    pub(crate) into_far: Wire,
    /// How often the two ends have looked for a datagram.
    pub(crate) polls: Arc<AtomicU64>,
}

impl Call {
    pub(crate) fn plain() -> Self {
        Self::between(
            Session::builder(Config::default()),
            Session::builder(Config::default()),
        )
    }

    pub(crate) fn between(near: SessionBuilder, far: SessionBuilder) -> Self {
        let ((into_near, at_near), (into_far, at_far)) = (unbounded_channel(), unbounded_channel());
        let polls = Arc::new(AtomicU64::new(0));
        let channel = |to_peer, incoming| Channel {
            to_peer,
            incoming,
            polls: Arc::clone(&polls),
        };
        Self {
            near: near.start(channel(into_far.clone(), at_near)).unwrap(),
            far: far.start(channel(into_near, at_far)).unwrap(),
            into_far,
            polls,
        }
    }

    /// What reaches the far end in the next four seconds.
    pub(crate) async fn rate(&self) -> Bitrate {
        let before = self.far.stats().received.video.size;
        pass(secs(4)).await;
        (self.far.stats().received.video.size - before) / secs(4)
    }
}
