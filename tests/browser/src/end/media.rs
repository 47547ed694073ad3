//! The camera and the screen of vtrate's end. They log what `page/peer.js` does.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use tokio::runtime::Handle;
use vtrate::{Event, SendError, Session};
use vtrate_media::{Decoder, Encoder, HintFollower};

use crate::viewing::is_scored;
use crate::{Capture, Clip, Shown, mark};

/// Minutes of a call with sound. Later events are not kept.
const MAX_EVENTS: usize = 50_000;

#[derive(Default)]
pub(super) struct Log(Mutex<Entries>);

#[derive(Default)]
pub(super) struct Entries {
    pub(super) captures: Vec<Capture>,
    pub(super) shown: Vec<Shown>,
    pub(super) events: Vec<Event>,
    /// Why the camera stopped.
    pub(super) failure: Option<anyhow::Error>,
    pub(super) is_closed: bool,
}

impl Log {
    pub(super) fn lock(&self) -> MutexGuard<'_, Entries> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A capture's time is the one at which it was due, so any wait for the encoder counts against it.
pub(super) fn send(
    session: &Session,
    clip: &Clip,
    encoder: Box<dyn Encoder>,
    log: &Log,
) -> Result<()> {
    let rate = clip.frame_rate();
    let mut encoder = HintFollower::new(encoder, rate);
    let (start, session_start) = (Instant::now(), session.now());
    let numbered = (0..).zip(clip.pictures()).cycle();
    for (index, (number, picture)) in (0..).zip(numbered) {
        let at = start + Duration::from(rate.time_of(index));
        thread::sleep(at.saturating_duration_since(Instant::now()));
        if log.lock().is_closed {
            break;
        }
        log.lock().captures.push(Capture { at, number });
        // An encoder that cannot keep up loses captures, not time.
        let is_fresh = at.elapsed() < Duration::from(rate.interval() * 2.0);
        let is_wanted = encoder.takes_capture() && is_fresh;
        if let Some(budget) = is_wanted.then(|| session.frame_budget()).flatten() {
            let frame = encoder.encode(picture, session_start + rate.time_of(index), &budget)?;
            match session.send_video(frame) {
                Err(SendError::Closed) => break,
                sent => sent?,
            };
        }
    }
    Ok(())
}

pub(super) fn view(
    session: &Session,
    runtime: &Handle,
    mut decoder: Option<Box<dyn Decoder>>,
    log: &Log,
) {
    // The place of the latest new picture, which is kept until the next shows whether it is scored.
    let mut held: Option<usize> = None;
    while let Some(event) = runtime.block_on(session.next_event()) {
        if let (Event::Video(frame), Some(decoder)) = (&event, &mut decoder)
            && let Some(picture) = decoder.play(frame, |it| session.send_decoder_feedback(it))
        {
            let mut entry = Shown {
                at: Instant::now(),
                number: mark::read(&picture),
                size: picture.size(),
                picture: None,
            };
            let shown = &mut log.lock().shown;
            if entry.number.is_some() && entry.number != held.and_then(|it| shown[it].number) {
                if let Some(before) = held.replace(shown.len())
                    && !is_scored(&shown[before], &entry)
                {
                    shown[before].picture = None;
                }
                entry.picture = Some(picture);
            }
            shown.push(entry);
        }
        let events = &mut log.lock().events;
        if events.len() < MAX_EVENTS {
            events.push(event);
        }
    }
}
