//! A camera and a viewer with no codec.

use std::net::{SocketAddr, UdpSocket};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use tokio::task::JoinHandle;
use vtrate::units::{FrameRate, TimeDelta};
use vtrate::{AudioFrame, EncodedFrame, Event, FrameKind, Session, VideoCodec, VideoFrame};

/// A task that ends when this is dropped.
pub(crate) struct Task(JoinHandle<()>);

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}

/// Sends 30 frames a second, each one slice that fills its budget with one repeated byte.
pub(crate) fn film(session: &Session) -> Task {
    let session = session.clone();
    Task(tokio::spawn(async move {
        let mut captures = tokio::time::interval(FrameRate::DEFAULT.interval().into());
        captures.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Skip);
        for fill in (0x80..=0xff).cycle() {
            captures.tick().await;
            let Some(budget) = session.frame_budget() else {
                continue;
            };
            let size = budget.size.bytes();
            let data = match budget.codec {
                // One slice must fit in one packet.
                VideoCodec::H264SingleNal => {
                    slices(budget.kind, size, budget.max_slice.bytes(), fill)
                }
                codec => frame(codec, budget.kind, size, fill),
            };
            let _ = session.send_video(EncodedFrame::new(data, budget.kind, session.now()));
        }
    }))
}

/// A frame of `size` bytes whose headers are those of `codec`.
pub(crate) fn frame(codec: VideoCodec, kind: FrameKind, size: usize, fill: u8) -> Vec<u8> {
    let headers: &[u8] = match (codec, kind) {
        (VideoCodec::Vp8, FrameKind::Key) => b"\x10\0\0\x9d\x01\x2a",
        (VideoCodec::Vp8, _) => b"\x11",
        (VideoCodec::H265, FrameKind::Key) => b"\0\0\0\x01\x40\x01\x0c\0\0\0\x01\x26\x01",
        (VideoCodec::H265, _) => b"\0\0\0\x01\x02\x01",
        (_, FrameKind::Key) => b"\0\0\0\x01\x67\x42\0\0\0\x01\x68\xce\0\0\0\x01\x65",
        _ => b"\0\0\0\x01\x41",
    };
    let mut data = headers.to_vec();
    data.resize(size.max(40), fill);
    data
}

/// The same of H.264, in slices of at most `most` bytes.
fn slices(kind: FrameKind, size: usize, most: usize, fill: u8) -> Vec<u8> {
    let (count, unit) = (
        size.div_ceil(most).max(1),
        if kind == FrameKind::Key { 0x65 } else { 0x41 },
    );
    let mut data = frame(VideoCodec::H264, kind, size / count, fill);
    for part in 2..=count {
        data.extend([0, 0, 0, 1, unit, 1]);
        data.resize(part * (size / count), fill);
    }
    data
}

/// Sends 50 audio frames a second, as large as those of G.711.
pub(crate) fn talk(session: &Session) -> Task {
    talk_with(session, 160)
}

pub(crate) fn talk_with(session: &Session, frame_size: usize) -> Task {
    let session = session.clone();
    Task(tokio::spawn(async move {
        let mut frames = tokio::time::interval(Duration::from_millis(20));
        loop {
            frames.tick().await;
            let _ = session.send_audio(vec![0x55; frame_size], session.now());
        }
    }))
}

/// Reads a session's events and keeps them.
pub(crate) struct Viewer {
    events: Arc<Mutex<Vec<Event>>>,
    _task: Task,
}

impl Viewer {
    pub(crate) fn of(session: &Session) -> Self {
        let (session, events) = (session.clone(), Arc::new(Mutex::new(Vec::new())));
        let kept = Arc::clone(&events);
        let _task = Task(tokio::spawn(async move {
            while let Some(event) = session.next_event().await {
                kept.lock().unwrap().push(event);
            }
        }));
        Self { events, _task }
    }

    pub(crate) fn count(&self, wanted: impl Fn(&Event) -> bool) -> usize {
        self.events
            .lock()
            .unwrap()
            .iter()
            .filter(|event| wanted(event))
            .count()
    }

    pub(crate) fn latest_video(&self) -> VideoFrame {
        self.latest(|event| match event {
            Event::Video(frame) => Some(frame.clone()),
            _ => None,
        })
    }

    pub(crate) fn latest_audio(&self) -> AudioFrame {
        self.latest(|event| match event {
            Event::Audio(frame) => Some(frame.clone()),
            _ => None,
        })
    }

    fn latest<T>(&self, pick: impl Fn(&Event) -> Option<T>) -> T {
        self.events
            .lock()
            .unwrap()
            .iter()
            .rev()
            .find_map(pick)
            .unwrap()
    }

    /// The frames since the last call, each checked to be as [`film`] made it.
    pub(crate) fn take_frames(&self) -> Vec<VideoFrame> {
        let mut events = self.events.lock().unwrap();
        let video = events.extract_if(.., |event| matches!(event, Event::Video(_)));
        let frame = |event| {
            let Event::Video(frame) = event else {
                unreachable!()
            };
            assert!(frame.data[17..].iter().all(|byte| *byte == frame.data[17]));
            frame
        };
        video.map(frame).collect()
    }

    /// Waits for `count` more frames.
    pub(crate) async fn sees(&self, count: usize) -> Vec<VideoFrame> {
        until(|| self.count(|event| matches!(event, Event::Video(_))) >= count).await;
        self.take_frames()
    }
}

pub(crate) async fn pass(time: TimeDelta) {
    tokio::time::sleep(time.into()).await;
}

/// Waits far longer than any test needs, so that a loaded machine does not fail one.
#[track_caller]
pub(crate) fn until(mut condition: impl FnMut() -> bool) -> impl Future<Output = ()> {
    let caller = std::panic::Location::caller();
    async move {
        for _ in 0..3000 {
            if condition() {
                return;
            }
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
        panic!("the condition at {caller} never held");
    }
}

/// A socket at `host` whose next port is free too.
pub(crate) fn socket(host: &str) -> (UdpSocket, SocketAddr) {
    loop {
        let socket = UdpSocket::bind((host, 0)).unwrap();
        let address = socket.local_addr().unwrap();
        if address.port() < u16::MAX && UdpSocket::bind((host, address.port() + 1)).is_ok() {
            return (socket, address);
        }
    }
}
