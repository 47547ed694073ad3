//! The state of a connection, and the task that reads its sockets and keeps its time.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::io;
use std::net::SocketAddr;
use std::pin::pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Instant;

use tokio::runtime::Handle;
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};
use vtrate_units::Ecn;

use super::Error;
use super::config::{IceConfig, IceServer};
use super::ice::Pair;
use super::link::{Arrival, Link};
use super::negotiation::Negotiation;
use super::servers::PATIENCE;
use super::sockets::Sockets;
use crate::sdp::Local;
use crate::sdp::webrtc::Gathering;
use crate::transport::os_error;
use crate::{Datagram, Incoming};

/// Datagrams that wait for the session: a second at 10 Mbit/s. When full, the oldest goes.
const MAX_WAITING: usize = 1024;
/// Batches from each socket before other tasks get their turn.
const BATCHES_PER_WAKE: usize = 8;

/// What the task, the app's handles and the session share.
pub(super) struct Shared {
    state: Mutex<State>,
    /// Told of each change but media.
    news: Notify,
    servers: Vec<IceServer>,
    runtime: Handle,
}

pub(super) struct State {
    pub(super) link: Link,
    pub(super) negotiation: Negotiation,
    pub(super) sockets: Sockets,
    /// Servers whose names are being looked up.
    lookups: usize,
    /// Each with the time from which its age counts.
    pub(super) waiting: VecDeque<(Incoming, Instant)>,
    pub(super) reader: Option<Waker>,
    driver: Option<Waker>,
}

impl Shared {
    pub(super) fn start(local: Local, config: IceConfig) -> Result<Arc<Self>, Error> {
        let state = State {
            link: Link::new(config.policy),
            sockets: Sockets::new(local.address()),
            negotiation: Negotiation::new(local)?,
            lookups: 0,
            waiting: VecDeque::new(),
            reader: None,
            driver: None,
        };
        let shared = Arc::new(Self {
            state: Mutex::new(state),
            news: Notify::new(),
            servers: config.servers,
            runtime: Handle::current(),
        });
        shared.gather(&mut shared.lock())?;
        shared.runtime.spawn(Driver(Arc::clone(&shared)).run());
        Ok(shared)
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Acts for the app, sends what follows from that, and tells whoever waits.
    pub(super) fn change<T>(&self, action: impl FnOnce(&mut State, Instant) -> T) -> T {
        let (mut state, now) = (self.lock(), Instant::now());
        let result = action(&mut state, now);
        state.flush(now);
        let wakers = [state.driver.take(), state.reader.take()];
        drop(state);
        wakers.into_iter().flatten().for_each(Waker::wake);
        self.news.notify_waiters();
        result
    }

    pub(super) async fn wait_for<T>(&self, check: impl Fn(&mut State) -> Option<T>) -> T {
        loop {
            // Made before the check, so that news between the two is not missed.
            let news = self.news.notified();
            if let Some(found) = check(&mut self.lock()) {
                return found;
            }
            news.await;
        }
    }

    /// Binds the addresses that the host has now, and asks the servers from each.
    pub(super) fn gather(self: &Arc<Self>, state: &mut State) -> Result<(), Error> {
        let (_runtime, before) = (self.runtime.enter(), state.sockets.addresses());
        let refreshed = state.sockets.refresh();
        let after = state.sockets.addresses();
        (before.iter().filter(|it| !after.contains(it)))
            .for_each(|it| state.link.remove_socket(*it));
        after.iter().for_each(|it| state.link.add_socket(*it));
        // Lookups that are under way will ask from the new sockets too.
        if state.lookups == 0 {
            state.lookups = self.servers.len();
            for server in &self.servers {
                self.runtime.spawn(Arc::clone(self).ask(server.clone()));
            }
        }
        Ok(refreshed?)
    }

    async fn ask(self: Arc<Self>, server: IceServer) {
        let found = timeout(
            PATIENCE,
            tokio::net::lookup_host((&*server.host, server.port)),
        )
        .await;
        let found = found.map_err(io::Error::from).flatten().map(Vec::from_iter);
        self.change(|state, now| {
            state.lookups -= 1;
            let pair = |local: SocketAddr| {
                let peer = *found
                    .iter()
                    .flatten()
                    .find(|it| it.is_ipv4() == local.is_ipv4())?;
                Some(Pair { local, peer })
            };
            let pairs = Vec::from_iter(state.sockets.addresses().into_iter().filter_map(pair));
            match &found {
                _ if state.link.ended.is_some() => {}
                Err(error) => state.link.note(format!("{server}: {error}")),
                Ok(_) if pairs.is_empty() => state
                    .link
                    .note(format!("{server}: it has another IP version")),
                Ok(_) => pairs
                    .into_iter()
                    .for_each(|it| state.link.ask(now, &server, it)),
            }
        });
    }
}

impl State {
    pub(super) fn gathering(&self) -> Gathering {
        match self.link.ended.is_none() && (self.lookups > 0 || self.link.waits_for_servers()) {
            true => Gathering::Running,
            false => Gathering::Complete,
        }
    }

    /// Fails once the connection has ended, with the reason.
    pub(super) fn check_open(&self) -> Result<(), Error> {
        match &self.link.ended {
            None => Ok(()),
            Some(outcome) => outcome.clone().and(Err(Error::Closed)),
        }
    }

    /// Sends what the link has. After its last words, the ports are free.
    pub(super) fn flush(&mut self, now: Instant) {
        while let Some((pair, data)) = self.link.poll_transmit(now) {
            // Many pairs lead nowhere, and all of this is sent again.
            if let Err(error) = self.sockets.send(pair, &data, Ecn::NotEct) {
                tracing::trace!(%error, ?pair, "a datagram could not be sent");
            }
        }
        if self.link.ended.is_some() {
            self.sockets.bound.clear();
        }
    }

    /// Reads one batch from each socket that has any.
    fn receive(&mut self, cx: &mut Context<'_>) -> io::Result<Received> {
        let mut received = Received::Nothing;
        for (local, socket) in &mut self.sockets.bound {
            if socket.io.poll_recv_ready(cx)?.is_pending() {
                continue;
            }
            received = received.max(Received::Media);
            let read = socket.read(|peer, datagram, read| {
                let pair = Pair {
                    local: *local,
                    peer,
                };
                let incoming = match self.link.handle_datagram(read, pair, datagram.data) {
                    Some(Arrival::Media(data)) => Incoming::Datagram(Datagram { data, ..datagram }),
                    // A flood of these must not push the peer's packets out.
                    Some(Arrival::Stranger) if self.waiting.len() >= MAX_WAITING / 2 => return,
                    Some(Arrival::Stranger) => Incoming::Stranger,
                    None => return received = Received::Control,
                };
                if self.waiting.len() == MAX_WAITING {
                    self.waiting.pop_front();
                }
                self.waiting.push_back((incoming, read));
            });
            match read {
                Err(error)
                    if error.kind() != io::ErrorKind::WouldBlock
                        && !os_error::may_be_icmp(&error) =>
                {
                    return Err(error);
                }
                _ => {}
            }
        }
        Ok(received)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Received {
    Nothing,
    Media,
    /// Something for ICE, TURN or DTLS, which the app may be waiting for.
    Control,
}

/// Ends the connection when it is gone, even after a panic or the runtime's shutdown.
struct Driver(Arc<Shared>);

impl Driver {
    async fn run(self) {
        let mut timer = pin!(sleep(std::time::Duration::ZERO));
        poll_fn(|cx| {
            let Some(due) = self.work(cx) else {
                return Poll::Ready(());
            };
            if timer.deadline() != due.into() {
                timer.as_mut().reset(due.into());
            }
            if timer.as_mut().poll(cx).is_ready() {
                cx.waker().wake_by_ref();
            }
            Poll::Pending
        })
        .await;
    }

    /// Returns when to come back, or `None` if the connection has ended.
    fn work(&self, cx: &mut Context<'_>) -> Option<Instant> {
        let state = &mut *self.0.lock();
        let mut has_news = false;
        for batch in 1..=BATCHES_PER_WAKE {
            match state.receive(cx) {
                Ok(Received::Nothing) => break,
                Ok(received) => has_news |= received == Received::Control,
                Err(error) => state
                    .link
                    .end(Instant::now(), Err(crate::Error::from(error).into())),
            }
            state.flush(Instant::now());
            if batch == BATCHES_PER_WAKE {
                cx.waker().wake_by_ref();
            }
        }
        let now = Instant::now();
        if state.link.poll_timeout().is_some_and(|due| due <= now) {
            state.link.handle_timeout(now);
            state.flush(now);
            has_news = true;
        }
        if has_news {
            self.0.news.notify_waiters();
        }
        if has_news || !state.waiting.is_empty() {
            state.reader.take().into_iter().for_each(Waker::wake);
        }
        state.driver = Some(cx.waker().clone());
        let due = state.link.poll_timeout().unwrap_or(now + PATIENCE);
        state.link.ended.is_none().then_some(due)
    }
}

impl Drop for Driver {
    fn drop(&mut self) {
        let stopped = io::Error::other("the connection's task stopped early");
        (self.0).change(|state, now| state.link.end(now, Err(crate::Error::from(stopped).into())));
    }
}
