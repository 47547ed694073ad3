//! Decodes the peer's video and records what the viewer sees.

use std::sync::mpsc::{self, Receiver, RecvTimeoutError, SyncSender, TrySendError};

use anyhow::Context;
use vtrate::{Event, Session, VideoFrame};
use vtrate_media::{Decoder, Picture};
use vtrate_units::{FrameRate, Resolution, TimeDelta, millis};

use super::Worker;
use super::recording::Recording;
use crate::output::Output;

/// Frames that may wait for the decoder. After that the session holds them, and drops the oldest.
const BACKLOG: usize = 60;
/// With no frame for this long the picture is frozen, and `--out` goes on without one.
const FREEZE: TimeDelta = millis(100);

/// What to do with the peer's video.
pub(crate) struct Viewer<'a> {
    pub(crate) decoder: Box<dyn Decoder>,
    pub(crate) out: Option<&'a Output>,
    /// The size and rate for `out`, if they are known.
    pub(crate) format: Option<(Resolution, FrameRate)>,
}

impl Viewer<'_> {
    /// Returns the work of reading the session's events, which lasts until the call has ended or
    /// `out` fails. `on_picture` runs on the decoder's thread.
    pub(crate) fn start(
        self,
        session: &Session,
        mut on_event: impl FnMut(&Event),
        on_picture: impl FnMut(&VideoFrame, &Picture) + Send + 'static,
    ) -> anyhow::Result<impl Future<Output = anyhow::Result<()>>> {
        // Opening a named pipe waits for its reader, which the sessions' thread must not.
        let is_pipe =
            |out: &&Output| matches!(out, Output::File(it) if it.exists() && !it.is_file());
        let pipe = self.out.filter(is_pipe).cloned();
        let output = (self.out.filter(|_| pipe.is_none()).map(Output::create)).transpose()?;
        let cannot_write = self.out.map(Output::cannot_write).unwrap_or_default();
        let (frames, due) = mpsc::sync_channel(BACKLOG);
        let (decoder, format, handle) = (self.decoder, self.format, session.clone());
        let worker = Worker::spawn(move || {
            let recording = (pipe.as_ref().map(Output::create).transpose()?)
                .or(output)
                .map(|output| Recording::new(output, format))
                .transpose();
            let shown = recording
                .and_then(|recording| decode(&handle, &due, decoder, recording, on_picture));
            shown.context(cannot_write)
        });
        Ok(async move {
            let read = async move {
                while let Some(event) = session.next_event().await {
                    on_event(&event);
                    if let Event::Video(frame) = event {
                        hand_over(&frames, frame).await;
                    }
                }
                Ok(())
            };
            tokio::try_join!(read, worker.finish()).map(drop)
        })
    }
}

async fn hand_over(frames: &SyncSender<VideoFrame>, mut frame: VideoFrame) {
    while let Err(TrySendError::Full(refused)) = frames.try_send(frame) {
        frame = refused;
        tokio::time::sleep(FREEZE.into()).await;
    }
}

fn decode(
    session: &Session,
    due: &Receiver<VideoFrame>,
    mut decoder: Box<dyn Decoder>,
    mut recording: Option<Recording>,
    mut on_picture: impl FnMut(&VideoFrame, &Picture),
) -> std::io::Result<()> {
    loop {
        let frame = match due.recv_timeout(FREEZE.into()) {
            Ok(frame) => frame,
            Err(RecvTimeoutError::Timeout) => {
                (recording.iter_mut()).try_for_each(|out| out.advance(session.now() - FREEZE))?;
                continue;
            }
            Err(RecvTimeoutError::Disconnected) => {
                return recording.map_or(Ok(()), |out| out.finish(session.now()));
            }
        };
        if let Some(picture) = decoder.play(&frame, |it| session.send_decoder_feedback(it)) {
            on_picture(&frame, &picture);
            if let Some(out) = &mut recording {
                out.show(&frame, picture)?;
            }
        }
    }
}
