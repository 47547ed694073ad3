//! A vtrate end as an app would run it: a session, a camera thread and a viewer thread.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Mutex};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use tokio::runtime::{Builder, Handle};
use vtrate::sdp::{Path, Terms};
use vtrate::units::{Timestamp, secs};
use vtrate::{EncodedFrame, Event, Peer, Session, UdpTransport, VideoConfig};
use vtrate_media::{Codec, Video};

use super::tap::Tap;
use super::{Crossings, Host, Loss};

/// Drives every session, on a thread of its own, so that tests may block.
pub(crate) fn runtime() -> &'static Handle {
    static HANDLE: LazyLock<Handle> = LazyLock::new(|| {
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let handle = runtime.handle().clone();
        thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
        handle
    });
    &HANDLE
}

pub(crate) struct End {
    pub(crate) session: Session,
    video: VideoConfig,
    sent: Arc<Mutex<Crossings>>,
    received: Arc<Mutex<Crossings>>,
    pictures: Arc<AtomicUsize>,
    over: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl End {
    pub(crate) fn start(host: &Host, terms: &Terms, loss: Loss) -> Self {
        let [sent, received] = [(); 2].map(|()| Arc::<Mutex<Crossings>>::default());
        let session = host.within(|| {
            let _entered = runtime().enter();
            let bind = |path: &Path| {
                UdpTransport::bind(path.local, Peer::from(path).with_any_source_port())
            };
            let inner = terms.transport(bind).unwrap();
            let tap = Tap {
                inner,
                loss,
                sent: sent.clone(),
                received: received.clone(),
            };
            terms.session().unwrap().start(tap).unwrap()
        });
        let video = terms.config.video.clone();
        Self {
            session,
            video,
            sent,
            received,
            pictures: Arc::default(),
            over: Arc::default(),
            threads: Vec::new(),
        }
    }

    /// Sends the built-in pattern through OpenH264.
    pub(crate) fn with_camera(mut self) -> Self {
        let (session, over) = (self.session.clone(), self.over.clone());
        let mut encoder = Codec::OpenH264.encoder(&self.video).unwrap();
        let mut source = Video::Pattern.open().unwrap();
        self.threads.push(thread::spawn(move || {
            let interval = source.frame_rate().interval().micros();
            while !over.load(Relaxed) {
                let wait = interval - session.now().since_origin().micros() % interval;
                thread::sleep(Duration::from_micros(wait as u64));
                let (captured, budget) = (session.now(), session.frame_budget());
                let picture = source.next_picture().unwrap().unwrap();
                if let Some(budget) = budget {
                    let sent =
                        session.send_video(encoder.encode(&picture, captured, &budget).unwrap());
                    assert!(sent.is_ok() || over.load(Relaxed), "{sent:?}");
                }
            }
        }));
        self
    }

    /// Decodes with OpenH264, and counts the pictures.
    pub(crate) fn with_viewer(self) -> Self {
        let (session, pictures) = (self.session.clone(), self.pictures.clone());
        let mut decoder = Codec::OpenH264.decoder(&self.video).unwrap();
        self.on_event(move |event| {
            let Event::Video(frame) = event else { return };
            let picture = decoder.play(&frame, |it| session.send_decoder_feedback(it));
            pictures.fetch_add(picture.is_some().into(), Relaxed);
        })
    }

    /// Hands every frame on to another call as it is, like a gateway.
    pub(crate) fn forwarding_to(self, next: &Self) -> Self {
        let next = next.session.clone();
        let (mut video, mut audio) = (None, None);
        let retime = |first: &mut Option<(Timestamp, i64)>, now, ticks: i64, hertz: f64| {
            let (start, origin) = *first.get_or_insert((now, ticks));
            start + secs(1) * ((ticks - origin) as f64 / hertz)
        };
        self.on_event(move |event| {
            // The far decoder's pictures show whether a frame was refused.
            let _sent = match event {
                Event::Video(frame) => {
                    let captured = retime(&mut video, next.now(), frame.rtp_time.0, 90e3);
                    next.send_video(EncodedFrame::new(frame.data, frame.kind, captured))
                }
                Event::Audio(frame) => next.send_audio(
                    frame.data,
                    retime(&mut audio, next.now(), frame.rtp_time.0, 48e3),
                ),
                _ => return,
            };
        })
    }

    pub(crate) fn pictures(&self) -> usize {
        self.pictures.load(Relaxed)
    }

    pub(crate) fn sent(&self) -> Crossings {
        self.sent.lock().unwrap().clone()
    }

    pub(crate) fn received(&self) -> Crossings {
        self.received.lock().unwrap().clone()
    }

    fn on_event(mut self, mut handle: impl FnMut(Event) + Send + 'static) -> Self {
        let session = self.session.clone();
        self.threads.push(thread::spawn(move || {
            while let Some(event) = runtime().block_on(session.next_event()) {
                handle(event);
            }
        }));
        self
    }
}

impl Drop for End {
    fn drop(&mut self) {
        if thread::panicking() {
            println!(
                "--- {:?}\n{:?}",
                self.session.stats(),
                self.session.transport_stats()
            );
        }
        self.over.store(true, Relaxed);
        let closed = runtime().block_on(self.session.close()).is_ok();
        let joined = self.threads.drain(..).all(|thread| thread.join().is_ok());
        assert!(closed && joined || thread::panicking());
    }
}
