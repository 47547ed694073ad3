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

use super::wire::Wire;
use crate::{Datagram, Transport, TransportStats};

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
    pub(super) endpoint: Endpoint,
    pub(super) transport_stats: TransportStats,
}

impl Shared {
    pub(super) fn new(endpoint: Endpoint, origin: Instant) -> Self {
        let state = Mutex::new(State {
            endpoint,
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
        let mut state = self.lock();
        let result = action(&mut state.endpoint, self.now());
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
}

pub(super) struct Driver<T> {
    wire: Wire<T>,
    /// Dropped last, so that the ports are free by the time the app hears of the end.
    ending: Ending,
}

impl<T: Transport> Driver<T> {
    pub(super) fn new(shared: Arc<Shared>, wire: Wire<T>) -> Self {
        let ending = Ending {
            shared,
            outcome: Err(io::Error::other("the session's task stopped early")),
        };
        Self { wire, ending }
    }

    pub(super) async fn run(mut self) {
        let (shared, wire) = (&*self.ending.shared, &mut self.wire);
        let mut timer = pin!(sleep_until(shared.origin));
        self.ending.outcome = poll_fn(|cx| poll(cx, shared, wire, timer.as_mut())).await;
    }
}

fn poll(
    cx: &mut Context<'_>,
    shared: &Shared,
    wire: &mut Wire<impl Transport>,
    mut timer: Pin<&mut Sleep>,
) -> Poll<io::Result<()>> {
    let state = &mut *shared.lock();
    let received = receive(cx, shared, wire, state);
    let now = shared.now();
    if received.is_err() {
        state.endpoint.close(now);
    }
    if state.endpoint.poll_timeout().is_some_and(|due| due <= now) {
        state.endpoint.handle_timeout(now);
    }
    let outgoing = std::iter::from_fn(|| state.endpoint.poll_transmit(now)).take(WORK_PER_WAKE);
    let sent = outgoing
        .map(|transmit| wire.send(transmit, &mut state.transport_stats))
        .count();
    wire.flush(&mut state.transport_stats);
    (wire.take_refused()).for_each(|transmit| state.endpoint.handle_refused(now, &transmit));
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
fn receive(
    cx: &mut Context<'_>,
    shared: &Shared,
    wire: &mut Wire<impl Transport>,
    state: &mut State,
) -> io::Result<usize> {
    for count in 0..WORK_PER_WAKE {
        let Poll::Ready(datagram) = wire.poll_receive(cx, &mut state.transport_stats)? else {
            return Ok(count);
        };
        if let Some(Datagram {
            data,
            media,
            age,
            ecn,
        }) = datagram
        {
            let arrival = shared.now() - age.max(TimeDelta::ZERO);
            (state.endpoint).handle_datagram_with_ecn(arrival, media, ecn, data);
        }
    }
    Ok(WORK_PER_WAKE)
}

/// Tells the handles that the driver is gone, even after a panic or the runtime's shutdown.
struct Ending {
    shared: Arc<Shared>,
    outcome: io::Result<()>,
}

impl Drop for Ending {
    fn drop(&mut self) {
        match &self.outcome {
            Ok(()) => tracing::debug!("the call has ended"),
            Err(error) => tracing::warn!(%error, "the call has failed"),
        }
        self.shared.lock().ended = Some(std::mem::replace(&mut self.outcome, Ok(())));
        self.shared.news.notify_waiters();
    }
}
