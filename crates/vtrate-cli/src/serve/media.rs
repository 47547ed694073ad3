//! The media of one call: it connects, goes through the link, and ends.

use vtrate::SessionBuilder;
use vtrate::webrtc::{Error, IceTransport};
use vtrate_sim::Way;

use super::call::{Call, Kind};
use super::samples;
use super::studio::Studio;
use crate::call::{Ended, Record, Sinks, Talk};
use crate::live::{self, Codecs, Display, LINGER, Route, Tap, Voice};
use crate::output::Output;
use crate::terminal;

pub(super) struct Outcome {
    /// Its own `outcome` is an error only if this end is at fault, as with a file.
    pub(super) record: Record,
    /// Why the connection failed.
    pub(super) failure: Option<String>,
    /// Where its video was written.
    pub(super) out: Option<Output>,
}

pub(super) async fn run(call: &Call, studio: &Studio) -> Outcome {
    let without_media = |ended, failure| Outcome {
        record: Record::empty(&studio.args.call, ended),
        failure,
        out: None,
    };
    let established = tokio::select! {
        biased;
        ended = call.hang_up.wait() => return without_media(ended, None),
        established = call.peer.establish() => established,
    };
    match established {
        Ok(parts) => talk(call, studio, parts).await.unwrap_or_else(|error| {
            let mut outcome = without_media(Ended::Error, None);
            outcome.record.outcome = Err(error);
            outcome
        }),
        Err(error) => without_media(ending_of(&error), Some(error.to_string())),
    }
}

async fn talk(
    call: &Call,
    studio: &Studio,
    (mut builder, transport): (SessionBuilder, IceTransport),
) -> anyhow::Result<Outcome> {
    let (flags, terms) = (&studio.args.call, &call.terms);
    let (codecs, voice) = (
        Codecs::new(studio.codec, &terms.config.video),
        Voice::default(),
    );
    codecs.follow(&terms.config.video, terms.parameter_sets());
    voice.follow(terms);
    let sources = studio.sources(call, &codecs).await?;
    let files = studio.recordings.claim(call)?;
    terminal::note(format_args!("{call}: connected"));
    if let Some(codec) = terms.audio_codec.as_ref().filter(|_| !voice.is_agreed())
        && (sources.microphone.is_some()
            || studio.args.audio.audio_out.is_some() && call.kind == Kind::Whip)
    {
        let name = codec.name();
        terminal::note(format_args!(
            "{call}: no sound, since the peer has only {name} and this command only G.711"
        ));
    }

    let inbound = match call.kind {
        Kind::Whip => Way::Forward,
        Kind::Whep | Kind::Echo => Way::Return,
    };
    let linked = call.links.around(transport, inbound);
    let (transport, capture) = Tap::new(linked, Route::nominal(), files.pcap.as_ref())?;
    let chosen = (call.controller.get()).map(|it| it.build(&terms.config, None));
    if let Some(controller) = chosen.or_else(|| studio.controller(&terms.config)) {
        builder = builder.controller(controller);
    }
    let session = builder.start(transport)?;
    call.session.replace(Some(session.clone()));

    let talk = Talk {
        flags,
        sinks: Sinks {
            video: files.video.as_ref(),
            audio: files.audio.as_ref(),
        },
        display: Display::among_others(call),
        session: &session,
        codecs: &codecs,
        voice: &voice,
    };
    let mut failure = None;
    let until = async {
        let hung_up = async {
            let ended = call.hang_up.wait().await;
            // A publisher's last frames are still in the link or the jitter buffer.
            if let (Kind::Whip, Ended::PeerHungUp) = (call.kind, ended) {
                live::after(Some(LINGER)).await;
            }
            ended
        };
        tokio::select! {
            biased;
            ended = hung_up => ended,
            closed = call.peer.closed() => match closed {
                Ok(()) => Ended::PeerHungUp,
                Err(error) => ending_of(failure.insert(error)),
            },
            never = samples::take(call, &session) => never,
        }
    };
    let mut record = talk
        .run((sources, capture), &|_| (), Box::pin(until))
        .await?;
    // The session fails with its connection, which is no fault of the server's.
    if let Some(error) = &failure
        && (record.outcome.as_ref()).is_err_and(|it| it.is::<vtrate::Error>())
    {
        (record.summary.ended, record.outcome) = (ending_of(error), Ok(()));
    }
    Ok(Outcome {
        record,
        failure: failure.map(|it| it.to_string()),
        out: files.video,
    })
}

fn ending_of(error: &Error) -> Ended {
    match error {
        Error::NoPath { .. } | Error::ConsentEnded => Ended::Timeout,
        Error::Closed => Ended::PeerHungUp,
        _ => Ended::Error,
    }
}
