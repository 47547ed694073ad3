//! The media of one end, from a session that has started to its result. `phone` and `serve` use it too.

use std::cell::{Cell, RefCell};
use std::pin::Pin;

use vtrate::{Config, Event, Session, VideoFrame};
use vtrate_media::{Picture, Video};

use super::EndFlags;
use super::history::History;
use super::result::{Ended, Summary};
use super::screen::Screen;
use super::trouble;
use crate::flags::CallFlags;
use crate::live::{
    self, AudioSummary, Codecs, Decoding, Display, LINGER, Microphone, Pictures, Reading,
    RecentQuality, SAMPLE_INTERVAL, Sender, Viewer, Voice, Worker,
};
use crate::output::Output;

/// What an end sends.
pub(crate) struct Sources {
    pub(crate) camera: Option<Sender>,
    pub(crate) microphone: Option<Microphone>,
    /// Gets the peer's pictures, for a camera that sends them back.
    pub(crate) echo: Option<Pictures>,
}

impl Sources {
    /// Also gives `config` the camera's frame rate, and returns the codecs that the call is to use.
    pub(crate) fn open(flags: &EndFlags, config: &mut Config) -> anyhow::Result<(Self, Codecs)> {
        let camera = flags.call.video.as_ref().map(Video::open).transpose()?;
        if let Some(camera) = &camera {
            config.video.frame_rate = camera.frame_rate();
        }
        let codecs = Codecs::new(flags.codec(), &config.video);
        let film = |camera| anyhow::Ok(Sender::with_encoder(camera, codecs.encoder()?));
        let camera = camera.map(film).transpose()?;
        let microphone = flags.audio.open()?.map(Microphone::from);
        let echo = None;
        Ok((
            Self {
                camera,
                microphone,
                echo,
            },
            codecs,
        ))
    }

    /// Keeps pipes flowing until there is a call, or a live source would stay late by the whole wait.
    /// It returns only if one fails.
    #[cfg(feature = "phone")]
    pub(crate) async fn idle(&mut self, flags: &EndFlags) -> anyhow::Error {
        let is_pipe = |path: Option<&std::path::Path>| path.is_some_and(|it| !it.is_file());
        let video = is_pipe(flags.call.input()) || flags.call.video == Some(Video::Stdin);
        let audio =
            is_pipe(flags.audio.input()) || flags.audio.audio == Some(vtrate_media::Sound::Stdin);
        let camera = self.camera.as_mut().filter(|_| video);
        let microphone = self.microphone.as_mut().filter(|_| audio);
        tokio::select! {
            Some(Err(error)) = async { Some(camera?.idle().await) } => error.into(),
            Some(Err(error)) = async { Some(microphone?.idle().await) } => error.into(),
            never = std::future::pending() => never,
        }
    }
}

/// Where what an end receives is written.
pub(crate) struct Sinks<'a> {
    pub(crate) video: Option<&'a Output>,
    pub(crate) audio: Option<&'a Output>,
}

pub(crate) struct Talk<'a> {
    pub(crate) flags: &'a CallFlags,
    pub(crate) sinks: Sinks<'a>,
    pub(crate) display: Display,
    pub(crate) session: &'a Session,
    pub(crate) codecs: &'a Codecs,
    pub(crate) voice: &'a Voice,
}

/// What is known of a call that has ended.
pub(crate) struct Record {
    pub(crate) summary: Summary,
    history: History,
    /// An input, an output or the network may have failed.
    pub(crate) outcome: anyhow::Result<()>,
}

impl Talk<'_> {
    /// Sends, shows and records `until` that is ready, a source ends or an output fails. Then it
    /// closes the session and the files, the `capture` among them.
    pub(crate) async fn run(
        self,
        (sources, capture): (Sources, Worker),
        on_event: &dyn Fn(&Event),
        until: Pin<Box<dyn Future<Output = Ended> + '_>>,
    ) -> anyhow::Result<Record> {
        let Self {
            flags,
            sinks,
            session,
            voice,
            ..
        } = self;
        let has_audio = sources.microphone.is_some() || sinks.audio.is_some();
        let (sender, echo) = (sources.camera, sources.echo);
        let (decoder, decoding) = Decoding::watch(self.codecs.decoder()?);
        let viewer = Viewer {
            decoder,
            out: sinks.video,
            format: None,
        };
        let watch = Watch {
            display: self.display,
            history: RefCell::default(),
            sends: sender.is_some(),
        };
        let (showing, screen) = tokio::sync::watch::channel(Screen::default());
        let on_picture = move |frame: &VideoFrame, picture: &Picture| {
            showing
                .send_modify(|screen| screen.show(frame.playout, frame.rtp_time, picture.size()));
            if let Some(Ok(place)) = echo.as_ref().map(Pictures::try_reserve) {
                place.send(Ok(picture.clone()));
            }
        };
        let (hear, heard) = live::listen(sinks.audio, voice, session)?;
        let on_event = {
            let watch = &watch;
            move |event: &Event| {
                watch.event(session, event);
                hear(event);
                on_event(event);
            }
        };
        let view = viewer.start(session, on_event, on_picture)?;
        let view = async { tokio::try_join!(view, heard).map(drop) };
        let ended = Cell::new(Ended::ReaderLeft);
        let talk = async {
            ended.set(tokio::select! {
                sent = send(sender, sources.microphone, voice, session) => sent?,
                ended = until => ended,
                never = watch.sample(session) => never,
            });
            Ok(())
        };
        let outcome = live::until_ended(talk, view, capture, &[session]).await;
        drop(watch.display);
        let mut summary = Summary::new(
            Some(session),
            &screen.borrow(),
            &decoding.borrow(),
            (
                flags,
                outcome.as_ref().map_or(Ended::Error, |()| ended.get()),
            ),
        );
        if has_audio {
            summary = summary.with_audio(AudioSummary::new(voice, session), flags);
        }
        Ok(Record {
            summary,
            history: watch.history.into_inner(),
            outcome,
        })
    }
}

impl Record {
    /// Of a call that never came to be.
    #[cfg(any(feature = "phone", feature = "serve"))]
    pub(crate) fn empty(flags: &CallFlags, ended: Ended) -> Self {
        let (screen, decoding) = Default::default();
        Self {
            summary: Summary::new(None, &screen, &decoding, (flags, ended)),
            history: History::default(),
            outcome: Ok(()),
        }
    }

    /// Writes `result` to `--json`, and the page of `--report`.
    pub(crate) fn write(
        &self,
        flags: &CallFlags,
        title: &str,
        result: &impl serde::Serialize,
    ) -> anyhow::Result<()> {
        let json = (flags.json.as_ref()).map_or(Ok(()), |json| json.write_json(result));
        let page = |report: &Output| report.write(self.history.page(title, &self.summary));
        json.and(flags.report.as_ref().map_or(Ok(()), page))
    }
}

/// Lasts until the video ends, or the sound of an end that has no video.
async fn send(
    sender: Option<Sender>,
    sound: Option<Microphone>,
    voice: &Voice,
    session: &Session,
) -> anyhow::Result<Ended> {
    let has_video = sender.is_some();
    let film = async {
        match sender {
            Some(sender) => sender.run(session, drop).await,
            None => std::future::pending().await,
        }
    };
    let speak = async {
        if let Some(sound) = sound {
            live::speak(sound, voice, session).await?;
            if !has_video {
                return anyhow::Ok(());
            }
        }
        std::future::pending().await
    };
    let ended = tokio::select! {
        filmed = film => filmed.map(|()| Ended::EndOfVideo)?,
        spoken = speak => spoken.map(|()| Ended::EndOfAudio)?,
    };
    live::after(Some(LINGER)).await;
    Ok(ended)
}

/// Follows the call for the live view and the report.
struct Watch {
    display: Display,
    history: RefCell<History>,
    sends: bool,
}

impl Watch {
    fn event(&self, session: &Session, event: &Event) {
        match trouble::describe(event, || session.transport_stats()) {
            Some(text) => self.display.note(session.now(), text),
            None => self.display.log(session.now(), event),
        }
    }

    async fn sample<T>(&self, session: &Session) -> T {
        let mut ticks = live::ticks(SAMPLE_INTERVAL);
        let mut latched = None;
        let mut quality = RecentQuality::default();
        loop {
            ticks.tick().await;
            let (now, stats) = (session.now(), session.stats());
            let sample = self.history.borrow_mut().add(now, &stats);
            let score = quality.update(stats.received.quality);
            let rows = [
                ("target", Reading::Rate(sample.target)),
                ("sent", Reading::Rate(sample.sent)),
                ("received", Reading::Rate(sample.received)),
                ("RTT", Reading::Delay(sample.rtt.unwrap_or_default())),
                ("quality", Reading::Quality(score)),
            ];
            match self.sends {
                true => self.display.sample(now, &rows, Some(sample.reason)),
                false => self.display.sample(now, &rows[2..], None),
            }
            if let Some(peer) = session.transport_stats().latched
                && latched.replace(peer) != Some(peer)
            {
                self.display
                    .note(now, format_args!("the peer is at {peer}"));
            }
        }
    }
}
