//! Takes sound at its own pace, and sends each frame in the codec that is in force.

use tokio::sync::mpsc;
use vtrate::{SendError, Session};
use vtrate_media::{SoundError, SoundSource};
use vtrate_units::{TimeDelta, millis};

use super::Voice;

/// Frames read ahead, to ride out a slow read. With a microphone on stdin the queue stays empty.
const READ_AHEAD: usize = 10;
/// A frame that is later than this would miss the peer's jitter buffer.
const STALE: TimeDelta = millis(200);

type Frame = Result<Vec<i16>, SoundError>;

/// Frames of [`SoundSource::FRAME`] each.
pub(crate) struct Microphone(mpsc::Receiver<Frame>);

impl From<SoundSource> for Microphone {
    fn from(mut source: SoundSource) -> Self {
        Self::new(std::iter::from_fn(move || source.next_frame().transpose()))
    }
}

impl Microphone {
    fn new(mut source: impl Iterator<Item = Frame> + Send + 'static) -> Self {
        let (microphone, queue) = Self::fed();
        // Never joined: a read from stdin cannot be interrupted.
        std::thread::spawn(move || source.try_for_each(|it| queue.blocking_send(it)).is_ok());
        microphone
    }

    /// One that gives what is put into its queue, until that is dropped.
    pub(crate) fn fed() -> (Self, mpsc::Sender<Frame>) {
        let (queue, frames) = mpsc::channel(READ_AHEAD);
        (Self(frames), queue)
    }

    #[cfg(feature = "phone")]
    pub(crate) fn silent() -> Self {
        let length = vtrate_media::G711::CLOCK_RATE.ticks(SoundSource::FRAME) as usize;
        Self::new(std::iter::repeat_with(move || Ok(vec![0; length])))
    }

    /// Lets the sound pass unheard, until it ends.
    #[cfg(feature = "phone")]
    pub(crate) async fn idle(&mut self) -> Result<(), SoundError> {
        crate::live::discard(&mut self.0, SoundSource::FRAME).await
    }
}

/// Sends until the sound or the call ends.
pub(crate) async fn speak(
    Microphone(mut frames): Microphone,
    voice: &Voice,
    session: &Session,
) -> anyhow::Result<()> {
    let mut captured = session.now();
    loop {
        let asked = session.now();
        let Some(samples) = frames.recv().await.transpose()? else {
            return Ok(());
        };
        // The source has paused, or is slower than its header says.
        if session.now() - asked > SoundSource::FRAME / 2.0 && session.now() - captured > STALE {
            captured = session.now() - SoundSource::FRAME;
        }
        let complete = captured + SoundSource::FRAME;
        if complete > session.now() {
            tokio::time::sleep((complete - session.now()).into()).await;
        }
        // A host that has stalled loses sound, not time.
        if let Some(law) = voice
            .sent_law()
            .filter(|_| session.now() - complete < STALE)
        {
            match session.send_audio(law.encode(&samples), captured) {
                Err(SendError::Closed) => return Ok(()),
                sent => sent.map(drop)?,
            }
        }
        captured = complete;
    }
}
