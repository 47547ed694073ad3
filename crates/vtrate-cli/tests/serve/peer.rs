//! A player or a publisher.

use std::sync::mpsc;
use std::thread;

use serde_json::Value;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use vtrate::sdp::{AudioCodec, Local, Terms};
use vtrate::webrtc::{IceConfig, PeerConnection};
use vtrate::{Config, Direction, Event, MediaKind, Session};
use vtrate_media::{Codec, Decoder, G711, Picture, Sound, Video, psnr_db};
use vtrate_tests::real_time::until;

use crate::http::{PATIENCE, Response};
use crate::server::Server;

/// What a peer brings whose streams go in `direction`. Like most, it has only Opus.
pub(crate) fn local(direction: Direction) -> Local {
    let mut config = Config::default();
    config.video.on_loss = Codec::default().loss_handling();
    Local::new(config, "127.0.0.1:0".parse().unwrap())
        .with_audio_codecs(&[AudioCodec::opus()])
        .with_direction(MediaKind::Video, direction)
        .with_direction(MediaKind::Audio, direction)
}

/// An offer that never connects. It names no address, so the server sends nothing.
pub(crate) fn idle_offer(local: Local) -> String {
    let offer = Peer::new(local).offer();
    let lines = offer.split_inclusive('\n');
    lines.filter(|it| !it.starts_with("a=candidate")).collect()
}

/// It has a thread of its own, so that it goes on while the test waits for something else.
pub(crate) struct Peer {
    pub(crate) connection: PeerConnection,
    runtime: Handle,
    _stop: oneshot::Sender<()>,
}

impl Peer {
    pub(crate) fn new(local: Local) -> Self {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let connection =
            runtime.block_on(async { PeerConnection::bind(local, IceConfig::default()) });
        let (handle, (_stop, stopped)) = (runtime.handle().clone(), oneshot::channel());
        thread::spawn(move || runtime.block_on(stopped));
        Self {
            connection: connection.unwrap(),
            runtime: handle,
            _stop,
        }
    }

    pub(crate) fn offer(&self) -> String {
        self.connection.offer().unwrap()
    }

    #[track_caller]
    pub(crate) fn wait<T>(&self, future: impl Future<Output = T>) -> T {
        let bounded = async { tokio::time::timeout(PATIENCE, future).await };
        self.runtime.block_on(bounded).expect("it happens in time")
    }

    pub(crate) fn call<'a>(self, server: &'a Server, path: &str) -> Call<'a> {
        let created = server.offer(path, &self.offer()).is(201);
        let terms = self.connection.accept(&created.body).unwrap();
        self.connect(server, created, terms)
    }

    pub(crate) fn connect(self, server: &Server, created: Response, terms: Terms) -> Call<'_> {
        Call {
            session: self.wait(self.connection.connect()).unwrap(),
            decoder: Codec::default().decoder(&terms.config.video).unwrap(),
            url: created.header("Location").unwrap().into(),
            peer: self,
            server,
            created,
            terms,
        }
    }
}

pub(crate) struct Call<'a> {
    pub(crate) peer: Peer,
    pub(crate) session: Session,
    pub(crate) url: String,
    pub(crate) created: Response,
    pub(crate) terms: Terms,
    server: &'a Server,
    decoder: Box<dyn Decoder>,
}

impl<'a> Call<'a> {
    pub(crate) fn play(server: &'a Server) -> Self {
        Peer::new(local(Direction::RecvOnly)).call(server, "/whep")
    }

    pub(crate) fn publish(server: &'a Server) -> Self {
        Peer::new(local(Direction::SendOnly))
            .call(server, "/whip")
            .sending()
    }

    /// Sends `pattern` from now on, and the tone if the call has G.711.
    pub(crate) fn sending(self) -> Self {
        let (session, connection) = (self.session.clone(), self.peer.connection.clone());
        let closed = self
            .peer
            .runtime
            .spawn(async move { connection.closed().await });
        let mut encoder = Codec::default().encoder(&self.terms.config.video).unwrap();
        let has_tone = self.terms.audio_codec == Some(AudioCodec::pcmu());
        let (mut camera, mut tone) = (Video::Pattern.open().unwrap(), Sound::Tone.open().unwrap());
        let (mut spoken, mut filmed) = (session.now(), session.now());
        thread::spawn(move || {
            while !closed.is_finished() {
                if filmed <= session.now() {
                    filmed = filmed.max(session.now() - camera.frame_rate().interval());
                    filmed += camera.frame_rate().interval();
                    let picture = camera.next_picture().unwrap().unwrap();
                    if let Some(budget) = session.frame_budget() {
                        let frame = encoder.encode(&picture, session.now(), &budget).unwrap();
                        _ = session.send_video(frame);
                    }
                }
                while has_tone && spoken <= session.now() {
                    let samples = tone.next_frame().unwrap().unwrap();
                    _ = session.send_audio(G711::Pcmu.encode(&samples), spoken);
                    spoken += vtrate_media::SoundSource::FRAME;
                }
                thread::sleep(std::time::Duration::from_millis(5));
            }
        });
        self
    }

    #[track_caller]
    pub(crate) fn next<T>(&self, mut pick: impl FnMut(Event) -> Option<T>) -> T {
        self.peer.wait(async {
            loop {
                let event = self.session.next_event().await;
                if let Some(found) = pick(event.expect("the call goes on")) {
                    return found;
                }
            }
        })
    }

    #[track_caller]
    pub(crate) fn picture(&mut self) -> Picture {
        loop {
            let frame = self.next(|event| match event {
                Event::Video(frame) => Some(frame),
                _ => None,
            });
            if let Some(picture) =
                (self.decoder).play(&frame, |it| self.session.send_decoder_feedback(it))
            {
                return picture;
            }
        }
    }

    /// Waits for a picture that is one of `pattern`'s.
    #[track_caller]
    pub(crate) fn sees_pattern(&mut self) {
        let (mut camera, mut taken) = (Video::Pattern.open().unwrap(), Vec::new());
        until(|| {
            let seen = (0..10).map(|_| self.picture()).last().unwrap();
            // The sender cannot be much ahead of this end's clock.
            let due = (self.session.now().since_origin().secs() + 1.0) * 30.0;
            taken.resize_with(due as usize, || camera.next_picture().unwrap().unwrap());
            let matches = |source: &Picture| psnr_db(source, &seen) >= SHARP_DB;
            seen.size() == camera.size() && taken.iter().rev().any(matches)
        });
    }

    pub(crate) fn control(&self, json: &str) -> Response {
        let request = self
            .server
            .request("POST", &format!("{}/controls", self.url));
        request.body("application/json", json).send()
    }

    /// Waits for a sample from now on that `fits`, and returns it.
    #[track_caller]
    pub(crate) fn reaches(&self, fits: impl Fn(&Value) -> bool) -> Value {
        let samples = |from: &Value| -> Value {
            let request = self
                .server
                .request("GET", &format!("{}/samples?from={from}", self.url));
            serde_json::from_str(&request.send().is(200).body).unwrap()
        };
        let (mut page, mut found) = (samples(&0.into()), None);
        until(|| {
            page = samples(&page["next"]);
            found = page["samples"]
                .as_array()
                .unwrap()
                .iter()
                .find(|it| fits(it))
                .cloned();
            found.is_some()
        });
        found.unwrap()
    }

    pub(crate) fn delete(&self) {
        self.server.request("DELETE", &self.url).send().is(200);
    }

    /// Falls silent with no goodbye, for as long as the result is kept.
    pub(crate) fn vanish(&self) -> mpsc::Sender<()> {
        let (hold, held) = mpsc::channel();
        self.peer.runtime.spawn(async move { held.recv() });
        hold
    }
}

/// The least PSNR of a picture that is taken to be its source's.
pub(crate) const SHARP_DB: f64 = 34.0;
