//! Decodes the peer's sound, and records what the listener hears.

use std::fs::File;
use std::io::{self, Write};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};

use anyhow::Context;
use vtrate::{AudioFrame, Event, Session};
use vtrate_media::{G711, Speaker, WavWriter};
use vtrate_units::{TimeDelta, millis};

use super::Voice;
use crate::live::Worker;
use crate::output::Output;

/// Frames that may wait for the file: 20 s of the usual ones. More are heard as silence.
const BACKLOG: usize = 1024;
/// A player at a pipe gets silence once no frame has come for this long.
const PIPE_PATIENCE: TimeDelta = millis(200);
/// A file can wait for as long as a session keeps frames that are not read.
const FILE_PATIENCE: TimeDelta = millis(2500);

type Frames = Receiver<(G711, AudioFrame)>;

/// Returns what to show each of the session's events to, and the work of writing `out`. That lasts
/// until the first is dropped, or `out` fails.
pub(crate) fn listen<'a>(
    out: Option<&Output>,
    voice: &'a Voice,
    session: &Session,
) -> anyhow::Result<(
    impl Fn(&Event) + use<'a>,
    impl Future<Output = anyhow::Result<()>> + use<>,
)> {
    let (frames, due) = mpsc::sync_channel(BACKLOG);
    let worker = out
        .map(|out| start(out, session.clone(), due))
        .transpose()?;
    let on_event = move |event: &Event| {
        voice.note(event);
        if let Event::Audio(frame) = event
            && let Some(law) = voice.law_on(frame.payload_type)
        {
            let _full_or_unwanted = frames.try_send((law, frame.clone()));
        }
    };
    Ok((on_event, async {
        match worker {
            Some(worker) => worker.finish().await,
            None => Ok(()),
        }
    }))
}

fn start(out: &Output, session: Session, due: Frames) -> anyhow::Result<Worker> {
    let cannot_write = out.cannot_write();
    Ok(match out {
        Output::File(path) if path.is_file() || !path.exists() => {
            let file = File::create(path).and_then(WavWriter::new);
            let file = file.with_context(|| out.cannot_write())?;
            Worker::spawn(move || record(file, FILE_PATIENCE, &session, &due).context(cannot_write))
        }
        _ => {
            let out = out.clone();
            // Opening a named pipe waits for its reader.
            Worker::spawn(move || {
                (WavWriter::streamed(out.create()?))
                    .and_then(|pipe| record(pipe, PIPE_PATIENCE, &session, &due))
                    .context(cannot_write)
            })
        }
    })
}

fn record(
    output: WavWriter<impl Write>,
    patience: TimeDelta,
    session: &Session,
    due: &Frames,
) -> io::Result<()> {
    let mut speaker = Speaker::new(output);
    loop {
        match due.recv_timeout(PIPE_PATIENCE.into()) {
            Ok((law, frame)) => {
                speaker.play(frame.playout, frame.rtp_time, &law.decode(&frame.data))?;
            }
            Err(RecvTimeoutError::Timeout) => speaker.advance(session.now() - patience)?,
            Err(RecvTimeoutError::Disconnected) => return speaker.advance(session.now()),
        }
    }
}
