//! The simulator's links behind real sockets.

use std::collections::VecDeque;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::{Duration, Instant};

use tokio::time::Sleep;
use vtrate::{Datagram, Incoming, KeepAlive, Transmit, Transport};
use vtrate_sim::{Testbed, Way};
use vtrate_units::{DataSize, TimeDelta, Timestamp, secs};

/// Keeps a deadline within what an `Instant` can hold.
const LONGEST_SLEEP: TimeDelta = secs(3600);

/// A testbed that runs in real time, for both ends and their threads.
#[derive(Clone)]
pub(crate) struct Links {
    pub(crate) origin: Instant,
    state: Arc<Mutex<State>>,
}

struct State {
    /// Taken when the call has ended.
    testbed: Option<Testbed>,
    /// By [`Way`]: what has left a link, and when.
    arrived: [VecDeque<(Timestamp, vtrate_sim::Datagram)>; 2],
    /// The reader of a transport that has both links. Its timer knows of no later packet or change.
    reader: Option<Waker>,
}

impl Links {
    /// The scenario starts now.
    pub(crate) fn new(testbed: Testbed) -> Self {
        let state = State {
            testbed: Some(testbed),
            arrived: Default::default(),
            reader: None,
        };
        Self {
            origin: Instant::now(),
            state: Arc::new(Mutex::new(state)),
        }
    }

    /// A transport whose datagrams cross the link of `way` after they have left `socket`.
    pub(crate) fn behind<T>(&self, socket: T, way: Way) -> Shaped<T> {
        Shaped {
            socket,
            links: self.clone(),
            way,
            sending: Sending::Straight,
            timer: Box::pin(tokio::time::sleep(Duration::ZERO)),
        }
    }

    /// The same for a peer in another process: what is sent crosses the other link first.
    #[cfg(feature = "serve")]
    pub(crate) fn around<T>(&self, socket: T, way: Way) -> Shaped<T> {
        let mut shaped = self.behind(socket, way);
        shaped.sending = Sending::ThroughLink(None);
        shaped
    }

    pub(crate) fn now(&self) -> Timestamp {
        Timestamp::at(self.origin.elapsed().into())
    }

    /// Like [`Self::with`], for what may make a packet due sooner.
    pub(crate) fn change(&self, act: impl FnOnce(&mut Testbed, Timestamp)) {
        self.with(|testbed| act(testbed, self.now()));
        let reader = self.lock().reader.take();
        reader.into_iter().for_each(Waker::wake);
    }

    /// `None` once the testbed has been taken.
    pub(crate) fn with<T>(&self, act: impl FnOnce(&mut Testbed) -> T) -> Option<T> {
        self.lock().testbed.as_mut().map(act)
    }

    pub(crate) fn take(&self) -> Option<Testbed> {
        self.lock().testbed.take()
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A socket with a link in front of its reader. A datagram enters the link at the time that the
/// kernel stamped on it and tells when it left, so a late wake-up does not bend the link.
pub(crate) struct Shaped<T> {
    socket: T,
    links: Links,
    way: Way,
    sending: Sending,
    timer: Pin<Box<Sleep>>,
}

enum Sending {
    Straight,
    /// The latest datagram lends its labels to those that leave the link: all share one port.
    #[cfg_attr(not(feature = "serve"), allow(dead_code))]
    ThroughLink(Option<Transmit>),
}

impl<T: Transport> Transport for Shaped<T> {
    fn send(&mut self, transmit: &Transmit) -> io::Result<()> {
        let Sending::ThroughLink(latest) = &mut self.sending else {
            return self.socket.send(transmit);
        };
        let Transmit { data, ecn, .. } = latest.insert(transmit.clone());
        let way = self.way.opposite();
        (self.links).change(|testbed, now| testbed.send_with_ecn(now, 0, way, data.clone(), *ecn));
        Ok(())
    }

    fn overhead(&self) -> DataSize {
        self.socket.overhead()
    }

    fn keep_alive(&self) -> KeepAlive {
        self.socket.keep_alive()
    }

    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<Incoming>> {
        let origin = self.links.origin;
        let now = || self.links.now();
        let mut state = self.links.lock();
        let State {
            testbed,
            arrived,
            reader,
        } = &mut *state;
        let Some(testbed) = testbed else {
            return Poll::Pending;
        };
        while let Poll::Ready(incoming) = self.socket.poll_receive(cx)? {
            match incoming {
                Incoming::Datagram(datagram) => {
                    let entered = now() - datagram.age;
                    testbed.send_with_ecn(entered, 0, self.way, datagram.data, datagram.ecn);
                }
                other => return Poll::Ready(Ok(other)),
            }
        }
        let (now, mut due) = (now(), testbed.next_timeout());
        // This also sets aside what is due for the other end, whose own timer has run out too.
        while due <= now && arrived[self.way as usize].is_empty() {
            if let Some(packet) = testbed.poll(due) {
                arrived[packet.way as usize].push_back((due, packet));
            }
            due = testbed.next_timeout();
        }
        if let Sending::ThroughLink(latest) = &mut self.sending {
            *reader = Some(cx.waker().clone());
            while let Some((_, packet)) = arrived[self.way.opposite() as usize].pop_front()
                && let Some(transmit) = latest
            {
                (transmit.data, transmit.ecn) = (packet.data, packet.ecn);
                // Behind a link, the sender learns of no failure.
                let _lost = self.socket.send(transmit);
            }
        }
        if let Some((at, packet)) = arrived[self.way as usize].pop_front() {
            let mut datagram = Datagram::new(packet.data);
            datagram.ecn = packet.ecn;
            datagram.age = now - at;
            return Poll::Ready(Ok(Incoming::Datagram(datagram)));
        }
        let deadline = origin + Duration::from(due.min(now + LONGEST_SLEEP).since_origin());
        self.timer.as_mut().reset(deadline.into());
        if self.timer.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }
}
