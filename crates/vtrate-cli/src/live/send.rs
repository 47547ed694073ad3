//! Takes pictures at their frame rate, and encodes and sends those that get a budget.

use tokio::sync::mpsc;
use vtrate::{Config, FrameKind, SendError, Session};
use vtrate_media::{Codec, Encoder, HintFollower, Picture, Source, SourceError};
use vtrate_units::{FrameRate, RtpTime, Timestamp};

use super::Worker;

/// Pictures read ahead, to ride out a slow read. With a camera on stdin the queue stays empty.
const READ_AHEAD: usize = 3;

/// A picture that was taken.
pub(crate) struct Capture {
    pub(crate) at: Timestamp,
    pub(crate) picture: Picture,
    /// `None` if it was skipped.
    pub(crate) sent: Option<(FrameKind, RtpTime)>,
}

/// What a picture is queued as, for a [`Sender`].
pub(crate) type Pictures = mpsc::Sender<Result<Picture, SourceError>>;

/// When pictures are taken.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pace {
    FrameRate,
    /// Whatever queues them keeps time.
    AsTheyCome,
}

pub(crate) struct Sender {
    pictures: mpsc::Receiver<Result<Picture, SourceError>>,
    rate: FrameRate,
    pace: Pace,
    encoder: HintFollower,
}

impl Sender {
    pub(crate) fn new(source: Source, codec: Codec, config: &Config) -> anyhow::Result<Self> {
        Ok(Self::with_encoder(source, codec.encoder(&config.video)?))
    }

    pub(crate) fn with_encoder(mut source: Source, encoder: Box<dyn Encoder>) -> Self {
        let (sender, queue) = Self::fed(source.frame_rate(), Pace::FrameRate, encoder);
        // Never joined: a read from stdin cannot be interrupted.
        std::thread::spawn(move || {
            let mut pictures = std::iter::from_fn(|| source.next_picture().transpose());
            pictures
                .try_for_each(|picture| queue.blocking_send(picture))
                .is_ok()
        });
        sender
    }

    /// One that sends what is put into its queue, until that is dropped.
    pub(crate) fn fed(rate: FrameRate, pace: Pace, encoder: Box<dyn Encoder>) -> (Self, Pictures) {
        let (queue, pictures) = mpsc::channel(READ_AHEAD);
        let sender = Self {
            pictures,
            rate,
            pace,
            encoder: HintFollower::new(encoder, rate),
        };
        (sender, queue)
    }

    /// Lets the video pass unseen, until it ends.
    #[cfg(feature = "phone")]
    pub(crate) async fn idle(&mut self) -> Result<(), SourceError> {
        super::discard(&mut self.pictures, self.rate.interval()).await
    }

    /// Sends until the video or the call ends.
    pub(crate) async fn run(
        mut self,
        session: &Session,
        mut observe: impl FnMut(Capture),
    ) -> anyhow::Result<()> {
        let mut start = session.now();
        for index in 0.. {
            let was_ready = !self.pictures.is_empty();
            let Some(mut picture) = self.pictures.recv().await.transpose()? else {
                break;
            };
            let mut at = start + self.rate.time_of(index);
            if self.pace == Pace::AsTheyCome {
                at = session.now();
            } else if !was_ready && session.now() > at + self.rate.interval() {
                // The source sets the pace, as a camera that is slower than its header says.
                start += session.now() - at;
                at = start + self.rate.time_of(index);
            }
            if at > session.now() {
                tokio::time::sleep((at - session.now()).into()).await;
            }
            // An encoder that cannot keep up loses captures, not time.
            let fresh = match self.pace {
                Pace::FrameRate => session.now() < at + self.rate.interval() * 2.0,
                Pace::AsTheyCome => self.pictures.is_empty(),
            };
            let wanted = self.encoder.takes_capture() && fresh;
            let mut sent = None;
            if let Some(budget) = wanted.then(|| session.frame_budget()).flatten() {
                let (mut encoder, handle) = (self.encoder, session.clone());
                let work = Worker::spawn(move || {
                    let frame = encoder.encode(&picture, at, &budget)?;
                    let kind = frame.kind;
                    let queued = handle.send_video(frame).map(|rtp_time| (kind, rtp_time));
                    Ok((queued, encoder, picture))
                });
                let queued;
                (queued, self.encoder, picture) = work.finish().await?;
                match queued {
                    Err(SendError::Closed) => break,
                    queued => sent = Some(queued?),
                }
            }
            observe(Capture { at, picture, sent });
        }
        Ok(())
    }
}
