//! `vtrate phone`.

mod commands;
mod flags;
mod media;
mod ports;
mod wishes;

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use anyhow::anyhow;
use serde::Serialize;
use tokio::sync::{Notify, oneshot};
use vtrate::{Direction, Event, KeyframeFallback};
use vtrate_sip::{Agent, Controls, Ending, Error};

use self::commands::Command;
pub(crate) use self::flags::Args;
use self::media::{Media, Started};
use crate::call::{Ended, Record, Sources, Summary, Talk};
use crate::live::{self, Codecs, Display, Interrupt, Microphone, Voice};
use crate::{output, terminal};

/// The JSON of `call`, and what SIP adds.
#[derive(Debug, Serialize)]
struct Outcome<'a> {
    #[serde(flatten)]
    summary: &'a Summary,
    peer: Option<&'a str>,
    encrypted: bool,
    error: Option<String>,
}

/// What the signalling, the media and the user's commands share.
struct Phone {
    args: Args,
    controls: Controls,
    codecs: Codecs,
    voice: Voice,
    /// The first reason that this end had to hang up.
    reason: Cell<Option<Ended>>,
}

impl Phone {
    fn hang_up(&self, reason: Ended) {
        self.reason.update(|first| first.or(Some(reason)));
        self.controls.hang_up();
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let mut config = args.end.config()?;
    // Phones take no call without sound, and read any other direction as a hold.
    args.end.audio.apply(&args.end.call, &mut config)?;
    (config.audio.iter_mut()).for_each(|audio| audio.direction = Direction::SendRecv);
    config.video.keyframe_fallback = KeyframeFallback::Pli;
    let settings = args.settings()?;
    let inputs = args.end.inputs().chain(args.password_file.as_deref());
    output::check(inputs, args.end.outputs())?;
    let (mut sources, codecs) = Sources::open(&args.end, &mut config)?;
    sources.microphone.get_or_insert_with(Microphone::silent);

    live::block_on(async {
        let interrupt = Interrupt::catch()?;
        let agent = Agent::bind(settings).await?;
        let phone = Rc::new(Phone {
            controls: Controls::default(),
            codecs,
            voice: Voice::default(),
            reason: Cell::new(None),
            args,
        });
        let (start, started) = oneshot::channel();
        let media = RefCell::new(Media::new(phone.clone(), config, agent.address(), start));
        let over = Notify::new();
        let on_end = || over.notify_one();
        let signalling = agent.run(&media, &phone.controls, &on_end);
        let call = async {
            let talking = talk((&phone, &media), sources, started, &over);
            tokio::join!(signalling, talking)
        };
        let (ending, record) = tokio::select! {
            both = call => both,
            never = obey(&phone, &media, &interrupt) => never,
        };
        finish(&phone, &media.borrow(), ending, record?)
    })
}

/// Runs the media from the first agreement on. `None` if the call was `over` before that.
async fn talk(
    (phone, media): (&Phone, &RefCell<Media>),
    mut sources: Sources,
    mut started: oneshot::Receiver<Started>,
    over: &Notify,
) -> anyhow::Result<Option<Record>> {
    /// The peer is told however the media ends, and before the files are finished.
    struct HangUp<'a>(&'a Controls);
    impl Drop for HangUp<'_> {
        fn drop(&mut self) {
            self.0.hang_up();
        }
    }

    let (flags, hang_up) = (&phone.args.end, HangUp(&phone.controls));
    let Started { session, capture } = tokio::select! {
        biased;
        Ok(started) = &mut started => started,
        () = over.notified() => return Ok(None),
        error = sources.idle(flags) => return Err(error),
        () = live::after(flags.call.duration) => {
            phone.hang_up(Ended::Duration);
            return Ok(None);
        }
    };
    let talk = Talk {
        flags: &flags.call,
        sinks: flags.sinks(),
        display: Display::new(media.borrow().title()),
        session: &session,
        codecs: &phone.codecs,
        voice: &phone.voice,
    };
    let on_event = |event: &Event| {
        if matches!(event, Event::KeyframeNeeded) {
            phone.controls.request_keyframe();
        }
    };
    let until = async move {
        let _hang_up = hang_up;
        media.borrow_mut().tell_state();
        tokio::select! {
            () = over.notified() => phone.reason.get().unwrap_or(Ended::HungUp),
            () = live::after(flags.call.duration) => Ended::Duration,
        }
    };
    talk.run((sources, capture), &on_event, Box::pin(until))
        .await
        .map(Some)
}

/// Follows the user's commands and Ctrl-C.
async fn obey<T>(phone: &Phone, media: &RefCell<Media>, interrupt: &Interrupt) -> T {
    let mut lines = commands::listen(&phone.args.end);
    let typed = async {
        while let Some(line) = lines.recv().await {
            match line.parse() {
                Ok(Command::HangUp) => phone.hang_up(Ended::HungUp),
                Ok(Command::Change(change)) => media.borrow_mut().change(change),
                Err(error) => terminal::note(error),
            }
        }
    };
    let interrupted = async {
        interrupt.wait().await;
        phone.hang_up(Ended::Interrupt);
    };
    tokio::join!(typed, interrupted);
    std::future::pending().await
}

fn finish(
    phone: &Phone,
    media: &Media,
    ending: Result<Ending, Error>,
    record: Option<Record>,
) -> anyhow::Result<()> {
    let (flags, was_call) = (&phone.args.end.call, record.is_some());
    let reason = phone.reason.get().unwrap_or(Ended::HungUp);
    let mut record = record.unwrap_or_else(|| Record::empty(flags, reason));
    let mut outcome = std::mem::replace(&mut record.outcome, Ok(()));
    let ended = &mut record.summary.ended;
    match (ending, media.awaited()) {
        _ if outcome.is_err() => {}
        (Err(error), _) => (*ended, outcome) = (kind_of(&error), Err(error.into())),
        (Ok(Ending::PeerHungUp), _) => *ended = Ended::PeerHungUp,
        (Ok(_), Some(peer)) if !was_call && matches!(reason, Ended::Duration) => {
            *ended = Ended::Timeout;
            outcome = Err(anyhow!("timeout: no answer from {peer} within --duration"));
        }
        (Ok(_), _) => {}
    }
    let printed = match (was_call, &outcome) {
        (true, _) => terminal::print(&record.summary),
        (false, Ok(())) => terminal::print("There was no call"),
        (false, Err(_)) => Ok(()),
    };
    let result = Outcome {
        summary: &record.summary,
        peer: media.peer(),
        encrypted: media.suite().is_some(),
        error: outcome.as_ref().err().map(|error| format!("{error:#}")),
    };
    let written = record.write(flags, &media.title(), &result);
    outcome.and(printed).and(written)
}

fn kind_of(error: &Error) -> Ended {
    match error {
        Error::Refused { .. } => Ended::Refused,
        Error::Unreachable { .. } => Ended::Unreachable,
        Error::Timeout { .. } | Error::NoAck | Error::Expired => Ended::Timeout,
        Error::WrongPassword { .. }
        | Error::NeedsPassword { .. }
        | Error::UnknownChallenge { .. } => Ended::Unauthorized,
        _ => Ended::Error,
    }
}
