//! The task that moves datagrams and keeps time for an endpoint.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::sync::Notify;
use tokio::time::{Instant, Sleep, sleep_until};
use vtrate_proto::{Endpoint, Event};
use vtrate_units::{TimeDelta, Timestamp, secs};

use super::wire::{Upper, Wire};
use crate::{Error, TransportStats};

/// Datagrams in each direction before other tasks get their turn.
const WORK_PER_WAKE: usize = 64;
/// Keeps a deadline within what an `Instant` can hold.
const LONGEST_SLEEP: TimeDelta = secs(3600);

/// What the driver and the app's handles share.
#[repr(C)]
pub(super) struct Shared {
    pub(super) origin: Instant,
    /// Told when there is an event, and when the call has ended.
    pub(super) news: Notify,
    state: Mutex<State>,
}

/// With many calls the cache is cold at each wake-up, so what every wake-up reads lies first.
#[repr(C)]
pub(super) struct State {
    driver: Option<Waker>,
    /// Set once the driver has stopped, with the reason if that was a failure.
    pub(super) ended: Option<io::Result<()>>,
    /// The one event taken out to learn that there are any. The rest wait in the endpoint, which
    /// bounds them.
    first_event: Option<Event>,
    /// `None` once the driver has stopped.
    wire: Option<Wire>,
    pub(super) endpoint: Endpoint,
    pub(super) transport_stats: TransportStats,
}

impl Shared {
    pub(super) fn new(endpoint: Endpoint, wire: Wire, origin: Instant) -> Self {
        let state = Mutex::new(State {
            endpoint,
            wire: Some(wire),
            transport_stats: TransportStats::default(),
            ended: None,
            first_event: None,
            driver: None,
        });
        let news = Notify::new();
        Self {
            origin,
            news,
            state,
        }
    }

    pub(super) fn now(&self) -> Timestamp {
        Timestamp::at(self.origin.elapsed().into())
    }

    /// A panic in an app's controller ends the driver; the handles still answer.
    pub(super) fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Calls the endpoint for the app, then has the driver do what follows from that.
    pub(super) fn call<T>(&self, action: impl FnOnce(&mut Endpoint, Timestamp) -> T) -> T {
        self.change(|state, now| action(&mut state.endpoint, now))
    }

    /// The same for the transport.
    pub(super) fn rewire(
        &self,
        action: impl FnOnce(&mut Wire, Timestamp, Upper<'_>) -> Result<(), Error>,
    ) -> Result<(), Error> {
        self.change(|state, now| {
            let (wire, upper) = state.layers().ok_or(Error::Closed)?;
            action(wire, now, upper)
        })
    }

    fn change<T>(&self, action: impl FnOnce(&mut State, Timestamp) -> T) -> T {
        let mut state = self.lock();
        let result = action(&mut state, self.now());
        let driver = state.driver.take();
        drop(state);
        driver.into_iter().for_each(Waker::wake);
        result
    }
}

impl State {
    pub(super) fn take_event(&mut self) -> Option<Event> {
        (self.first_event.take()).or_else(|| self.endpoint.poll_event())
    }

    fn layers(&mut self) -> Option<(&mut Wire, Upper<'_>)> {
        let (endpoint, stats) = (&mut self.endpoint, &mut self.transport_stats);
        Some((self.wire.as_mut()?, Upper { endpoint, stats }))
    }
}

/// Tells the handles when it is gone, even after a panic or the runtime's shutdown.
pub(super) struct Driver {
    shared: Arc<Shared>,
    outcome: io::Result<()>,
}

impl Driver {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        let outcome = Err(io::Error::other("the session's task stopped early"));
        Self { shared, outcome }
    }

    pub(super) async fn run(mut self) {
        let mut timer = pin!(sleep_until(self.shared.origin));
        self.outcome = poll_fn(|cx| poll(cx, &self.shared, timer.as_mut())).await;
    }
}

fn poll(cx: &mut Context<'_>, shared: &Shared, mut timer: Pin<&mut Sleep>) -> Poll<io::Result<()>> {
    let state = &mut *shared.lock();
    let received = receive(cx, shared, state);
    let now = shared.now();
    if received.is_err() {
        state.endpoint.close(now);
    }
    if state.endpoint.poll_timeout().is_some_and(|due| due <= now) {
        state.endpoint.handle_timeout(now);
    }
    let sent = (state.layers()).map_or(0, |(wire, upper)| wire.transmit(now, WORK_PER_WAKE, upper));
    if state.first_event.is_none()
        && let Some(event) = state.endpoint.poll_event()
    {
        state.first_event = Some(event);
        shared.news.notify_waiters();
    }

    let unfinished = received?.max(sent) == WORK_PER_WAKE;
    let due = match state.endpoint.poll_timeout() {
        None if sent < WORK_PER_WAKE => return Poll::Ready(Ok(())),
        due => due.unwrap_or(now).min(now + LONGEST_SLEEP),
    };
    let deadline = shared.origin + Duration::from(due.since_origin());
    if deadline != timer.deadline() {
        timer.as_mut().reset(deadline);
    }
    if unfinished || timer.poll(cx).is_ready() {
        cx.waker().wake_by_ref();
    } else if !(state.driver.as_ref()).is_some_and(|driver| driver.will_wake(cx.waker())) {
        state.driver = Some(cx.waker().clone());
    }
    Poll::Pending
}

/// Returns how many datagrams it took.
fn receive(cx: &mut Context<'_>, shared: &Shared, state: &mut State) -> io::Result<usize> {
    for count in 0..WORK_PER_WAKE {
        let (wire, upper) = state.layers().ok_or(io::ErrorKind::NotConnected)?;
        if wire.poll_receive(cx, || shared.now(), upper)?.is_pending() {
            return Ok(count);
        }
    }
    Ok(WORK_PER_WAKE)
}

impl Drop for Driver {
    fn drop(&mut self) {
        match &self.outcome {
            Ok(()) => tracing::debug!("the call has ended"),
            Err(error) => tracing::warn!(%error, "the call has failed"),
        }
        // The ports are free by the time that the app hears of the end.
        let wire = self.shared.lock().wire.take();
        drop(wire);
        self.shared.lock().ended = Some(std::mem::replace(&mut self.outcome, Ok(())));
        self.shared.news.notify_waiters();
    }
}
