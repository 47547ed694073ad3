//! A pipe of pictures or of sound, which flows whether or not anybody watches.

use std::cell::Cell;
use std::sync::mpsc::{self as plain, Receiver};
use std::time::{Duration, Instant};

use tokio::sync::mpsc::{self, error::TrySendError};
use tokio::sync::oneshot;
use vtrate_units::TimeDelta;

/// A source that has fallen further behind its rate than this does not catch up in a rush.
const SLACK: Duration = Duration::from_millis(200);

type Queue<T, E> = mpsc::Sender<Result<T, E>>;

pub(super) struct Piped<T, E> {
    joining: plain::Sender<Queue<T, E>>,
    ended: Cell<Option<oneshot::Receiver<Result<(), E>>>>,
}

impl<T: Clone + Send + 'static, E: Send + 'static> Piped<T, E> {
    /// Takes the `next` item once a `period`.
    pub(super) fn start(
        period: TimeDelta,
        next: impl FnMut() -> Result<Option<T>, E> + Send + 'static,
    ) -> Self {
        let ((joining, joined), (end, ended)) = (plain::channel(), oneshot::channel());
        // Never joined: a read from stdin cannot be interrupted.
        std::thread::spawn(move || end.send(hand_out(period.into(), next, &joined)).is_ok());
        let ended = Cell::new(Some(ended));
        Self { joining, ended }
    }

    /// Fills a consumer's queue from now on. What finds it full is left out for that consumer alone.
    pub(super) fn feed<C>(&self, (consumer, queue): (C, Queue<T, E>)) -> C {
        let _has_ended = self.joining.send(queue);
        consumer
    }

    /// Only the first caller waits.
    pub(super) async fn ended(&self) -> Result<(), E> {
        match self.ended.take() {
            Some(ended) => ended.await.unwrap_or(Ok(())),
            None => Ok(()),
        }
    }
}

fn hand_out<T: Clone, E>(
    period: Duration,
    mut next: impl FnMut() -> Result<Option<T>, E>,
    joined: &Receiver<Queue<T, E>>,
) -> Result<(), E> {
    let (mut queues, mut due) = (Vec::new(), Instant::now());
    while let Some(item) = next()? {
        if due.elapsed() > SLACK {
            due = Instant::now();
        }
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        due += period;
        queues.extend(joined.try_iter());
        queues.retain(|it| !matches!(it.try_send(Ok(item.clone())), Err(TrySendError::Closed(_))));
    }
    Ok(())
}
