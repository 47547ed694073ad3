//! A connection as the session sees it.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Instant;

use vtrate_proto::Transmit;
use vtrate_units::{DataSize, TimeDelta};

use super::driver::Shared;
use super::ice::Pair;
use crate::{Incoming, Transport};

/// Carries a session over the path that ICE has chosen. Dropping it closes the connection.
///
/// It sends only to an address that has answered a check, and only while that consent is fresh.
pub struct IceTransport {
    shared: Arc<Shared>,
    /// The path that the session knows of, and its overhead. `None` once it was told of the end.
    path: Option<Pair>,
    overhead: DataSize,
}

impl IceTransport {
    pub(super) fn new(shared: Arc<Shared>, path: Pair, overhead: DataSize) -> Self {
        let path = Some(path);
        Self {
            shared,
            path,
            overhead,
        }
    }
}

impl Transport for IceTransport {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let (mut state, now) = (self.shared.lock(), Instant::now());
        match state.link.path(now).filter(|_| state.link.ended.is_none()) {
            // The session is about to hear why.
            None => Ok(()),
            Some(pair) if state.link.relays(now, pair, &transmit.data) => {
                state.flush(now);
                Ok(())
            }
            Some(pair) => state.sockets.send(pair, &transmit.data, transmit.ecn),
        }
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        let mut state = self.shared.lock();
        if let Some((old, (new, _))) = self
            .path
            .zip(state.link.ice.selected())
            .filter(|(old, new)| *old != new.0)
        {
            (self.path, self.overhead) = (Some(new), state.link.overhead(new));
            // Other ports of the same hosts take the same route.
            if (old.local.ip(), old.peer.ip()) != (new.local.ip(), new.peer.ip()) {
                return Poll::Ready(Ok(Incoming::Moved));
            }
        }
        if let Some((mut incoming, read)) = state.waiting.pop_front() {
            if let Incoming::Datagram(datagram) = &mut incoming {
                datagram.age += TimeDelta::from(read.elapsed());
            }
            return Poll::Ready(Ok(incoming));
        }
        if let Some(outcome) = state
            .link
            .ended
            .clone()
            .filter(|_| self.path.take().is_some())
        {
            return Poll::Ready(outcome.map(|()| Incoming::Closed).map_err(io::Error::other));
        }
        state.reader = Some(cx.waker().clone());
        Poll::Pending
    }

    fn overhead(&self) -> DataSize {
        self.overhead
    }
}

impl Drop for IceTransport {
    fn drop(&mut self) {
        self.shared.change(|state, now| state.link.end(now, Ok(())));
    }
}

impl std::fmt::Debug for IceTransport {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("IceTransport")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
