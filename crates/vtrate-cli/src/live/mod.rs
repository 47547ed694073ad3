//! What `demo`, `call`, `phone` and `serve` share: a call in real time, with codecs off the session's thread.

mod audio;
mod codecs;
mod decoding;
mod display;
mod link;
mod quality;
mod recording;
mod send;
mod signals;
mod tap;
mod view;

use std::pin::pin;

use anyhow::Context;
use tokio::task::JoinHandle;
use tokio::time::{Instant, Interval, MissedTickBehavior};
use vtrate::{Session, Stats};
use vtrate_units::{DataSize, TimeDelta, millis};

pub(crate) use self::audio::{AudioFlags, AudioSummary, Microphone, Voice, listen, speak};
pub(crate) use self::codecs::Codecs;
pub(crate) use self::decoding::Decoding;
#[cfg(feature = "phone")]
pub(crate) use self::display::note;
pub(crate) use self::display::{Display, Reading, SAMPLE_INTERVAL};
pub(crate) use self::link::Links;
pub(crate) use self::quality::{RecentQuality, describe_quality};
#[cfg(feature = "serve")]
pub(crate) use self::send::Pace;
pub(crate) use self::send::{Capture, Pictures, Sender};
pub(crate) use self::signals::Interrupt;
pub(crate) use self::tap::{Ends, Route, Tap};
pub(crate) use self::view::Viewer;

/// How long a call goes on after its video has ended, so that the last frames arrive.
pub(crate) const LINGER: TimeDelta = millis(500);

/// All video, repairs, parity and padding that an end has sent.
pub(crate) fn sent_size(stats: &Stats) -> DataSize {
    let sent = &stats.sent;
    sent.video.size + sent.repairs.size + sent.parity.size + sent.padding.size
}

/// Runs a call on this thread, which is then the only one to touch its sessions.
pub(crate) fn block_on<T>(call: impl Future<Output = anyhow::Result<T>>) -> anyhow::Result<T> {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    let runtime = builder.enable_all().build().context("cannot start tokio")?;
    let result = runtime.block_on(call);
    runtime.shutdown_background();
    result
}

/// Lets `talk` and `view` run until one of them stops, then ends the call and its files in good
/// order, also after a failure.
pub(crate) async fn until_ended(
    talk: impl Future<Output = anyhow::Result<()>>,
    view: impl Future<Output = anyhow::Result<()>>,
    capture: Worker,
    sessions: &[&Session],
) -> anyhow::Result<()> {
    let mut view = pin!(view);
    let (talked, viewed) = tokio::select! {
        // What ends `talk` may end the session too, and only `talk` knows why.
        biased;
        talked = talk => (talked, None),
        viewed = &mut view => (Ok(()), Some(viewed)),
    };
    let mut closed = Ok(());
    for session in sessions {
        closed = closed.and(session.close().await);
    }
    let viewed = match viewed {
        Some(viewed) => viewed,
        None => view.await,
    };
    let files = [viewed, capture.finish().await].map(unless_reader_left);
    [talked, closed.map_err(Into::into)]
        .into_iter()
        .chain(files)
        .collect()
}

/// Ticks every `period`, first after one.
pub(crate) fn ticks(period: TimeDelta) -> Interval {
    let period = period.into();
    let mut ticks = tokio::time::interval_at(Instant::now() + period, period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    ticks
}

/// Drops an item of `queue` every `period`, until it ends.
#[cfg(feature = "phone")]
async fn discard<T, E>(
    queue: &mut tokio::sync::mpsc::Receiver<Result<T, E>>,
    period: TimeDelta,
) -> Result<(), E> {
    // It catches up after a stall, or the stall would stay as a delay.
    let mut ticks = tokio::time::interval(period.into());
    while queue.recv().await.transpose()?.is_some() {
        ticks.tick().await;
    }
    Ok(())
}

/// Waits for `time`, or for ever.
pub(crate) async fn after(time: Option<TimeDelta>) {
    match time {
        Some(time) => tokio::time::sleep(time.into()).await,
        None => std::future::pending().await,
    }
}

/// Work on a thread of its own, so that packets keep their pace meanwhile.
pub(crate) struct Worker<T = ()>(JoinHandle<anyhow::Result<T>>);

impl<T: Send + 'static> Worker<T> {
    pub(crate) fn spawn(work: impl FnOnce() -> anyhow::Result<T> + Send + 'static) -> Self {
        Self(tokio::task::spawn_blocking(work))
    }

    pub(crate) async fn finish(self) -> anyhow::Result<T> {
        (self.0.await).unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()))
    }
}

/// A reader of an output that has seen enough, such as ffplay, is no failure.
pub(crate) fn unless_reader_left(result: anyhow::Result<()>) -> anyhow::Result<()> {
    let left = |cause: &(dyn std::error::Error + 'static)| {
        (cause.downcast_ref::<std::io::Error>())
            .is_some_and(|error| error.kind() == std::io::ErrorKind::BrokenPipe)
    };
    match result {
        Err(error) if error.chain().any(left) => Ok(()),
        other => other,
    }
}
