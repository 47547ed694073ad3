//! vtrate's end of a call: a `PeerConnection` with OpenH264, on threads of its own.

mod media;

use std::net::Ipv4Addr;
use std::sync::{Arc, OnceLock};
use std::thread;

use anyhow::{Context, Result};
use tokio::runtime::{self, Handle};
use tokio::sync::oneshot;
use vtrate::sdp::{H264Profile, Local, Terms};
use vtrate::webrtc::{IceConfig, PeerConnection};
use vtrate::{Config, Direction, Event, Inclusion, Session, VideoCodec};
use vtrate_media::Codec;

use self::media::Log;
use crate::{Capture, Clip, Peer, Shown};

/// The codec that Chromium has too.
const CODEC: Codec = Codec::OpenH264;

/// Sends a clip and decodes what comes, as `vtrate call --codec openh264` does. It closes when dropped.
///
/// Frames of another codec than H.264 are only among its [events](Self::events).
pub struct End {
    connection: PeerConnection,
    clip: Clip,
    runtime: Handle,
    /// Those of the first exchange.
    terms: OnceLock<Terms>,
    session: OnceLock<Session>,
    log: Arc<Log>,
    /// Dropping it ends the runtime.
    _running: oneshot::Sender<()>,
}

impl End {
    /// The default settings, for the clip and the codec.
    pub fn config(clip: &Clip, video: Direction) -> Config {
        let mut config = Config::default();
        config.video.frame_rate = clip.frame_rate();
        config.video.on_loss = CODEC.loss_handling();
        config.video.direction = video;
        config
    }

    /// An end with these settings on a free port of 127.0.0.1.
    pub fn local(config: Config) -> Local {
        Local::new(config, (Ipv4Addr::LOCALHOST, 0).into())
            .with_h264_decoding(&[H264Profile::HIGH])
            .with_orientation()
    }

    /// Binds its port, and waits for its candidates.
    pub fn new(local: Local, ice: IceConfig, clip: &Clip) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let connection = runtime.block_on(async { PeerConnection::bind(local, ice) })?;
        let (running, ended) = oneshot::channel();
        let end = Self {
            connection,
            clip: clip.clone(),
            runtime: runtime.handle().clone(),
            terms: OnceLock::new(),
            session: OnceLock::new(),
            log: Arc::default(),
            _running: running,
        };
        thread::spawn(move || runtime.block_on(ended));
        end.block_on(end.connection.gathered())?;
        Ok(end)
    }

    /// Its connection.
    pub fn connection(&self) -> &PeerConnection {
        &self.connection
    }

    /// Its session, whose events it reads itself.
    ///
    /// # Panics
    /// Before it is [connected](Peer::connected).
    pub fn session(&self) -> &Session {
        self.session.get().expect("it is connected")
    }

    /// What the first offer and answer agreed on.
    pub fn terms(&self) -> Option<&Terms> {
        self.terms.get()
    }

    /// Runs a future with its runtime.
    pub fn block_on<T>(&self, future: impl Future<Output = T>) -> T {
        self.runtime.block_on(future)
    }

    /// The session's events so far, audio and video frames among them.
    pub fn events(&self) -> Vec<Event> {
        self.log.lock().events.clone()
    }

    fn agree(&self, terms: Terms) -> Result<()> {
        match self.session.get() {
            Some(session) => terms.try_apply(session)?,
            None => drop(self.terms.set(terms)),
        }
        Ok(())
    }
}

impl Peer for End {
    fn offer(&self) -> Result<String> {
        self.block_on(self.connection.gathered())?;
        Ok(self.connection.offer()?)
    }

    fn answer(&self, offer: &str) -> Result<String> {
        let (answer, terms) = self.connection.answer(offer)?;
        self.agree(terms).map(|()| answer)
    }

    fn accept(&self, answer: &str) -> Result<()> {
        self.agree(self.connection.accept(answer)?)
    }

    fn connected(&self) -> Result<()> {
        if self.session.get().is_some() {
            return Ok(());
        }
        let video = &self.terms().context("nothing is agreed")?.config.video;
        let is_h264 = matches!(video.codec, VideoCodec::H264 | VideoCodec::H264SingleNal);
        let decoder = is_h264.then(|| CODEC.decoder(video)).transpose()?;
        let encoder = CODEC.encoder(video)?;
        let session = self.block_on(self.connection.connect())?;
        let session = self.session.get_or_init(|| session);

        let (handle, log, runtime) = (session.clone(), self.log.clone(), self.runtime.clone());
        thread::spawn(move || media::view(&handle, &runtime, decoder, &log));
        if is_h264 && (video.direction.sends() || video.inclusion == Inclusion::LeftOut) {
            let (handle, log, clip) = (session.clone(), self.log.clone(), self.clip.clone());
            thread::spawn(move || {
                let sent = media::send(&handle, &clip, encoder, &log);
                log.lock().failure = sent.err();
            });
        }
        Ok(())
    }

    fn captures(&self) -> Result<Vec<Capture>> {
        let log = self.log.lock();
        match &log.failure {
            Some(cause) => anyhow::bail!("vtrate stopped sending: {cause:#}"),
            None => Ok(log.captures.clone()),
        }
    }

    fn shown(&self) -> Result<Vec<Shown>> {
        Ok(self.log.lock().shown.clone())
    }
}

impl Drop for End {
    fn drop(&mut self) {
        if let Some(session) = self.session.get() {
            let _ = self.block_on(session.close());
        }
        self.log.lock().is_closed = true;
    }
}
