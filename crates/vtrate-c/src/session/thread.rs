//! The thread that a session runs on.

use std::io;
use std::thread::JoinHandle;

use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;

/// A tokio runtime on a thread of its own, which has ended by the time that this is dropped.
pub(super) struct Thread {
    pub(super) runtime: Handle,
    running: Option<(oneshot::Sender<()>, JoinHandle<()>)>,
}

impl Thread {
    pub(super) fn start() -> io::Result<Self> {
        let runtime = Builder::new_current_thread().enable_all().build()?;
        let (handle, (stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        let thread = std::thread::Builder::new().name("vtrate".into());
        let thread = thread.spawn(move || _ = runtime.block_on(stopped))?;
        Ok(Self {
            runtime: handle,
            running: Some((stop, thread)),
        })
    }
}

impl Drop for Thread {
    fn drop(&mut self) {
        if let Some((stop, thread)) = self.running.take() {
            drop(stop);
            // The runtime catches its tasks' panics, so there is nothing to pass on.
            _ = thread.join();
        }
    }
}
