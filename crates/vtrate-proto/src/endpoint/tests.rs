//! No setting takes the video out of a call yet, but nothing else may depend on it.

use vtrate_units::{assert_within, millis};

use super::*;
use crate::config::AudioConfig;
use crate::frame::FrameKind;

/// Two ends with audio, 20 ms apart.
struct Pair {
    ends: [Endpoint; 2],
    now: Timestamp,
    on_the_way: Vec<(usize, Transmit)>,
    /// What the second end has played, and the kinds of stream that any datagram belonged to.
    heard: u64,
    media: Vec<MediaKind>,
}

impl Pair {
    fn new() -> Self {
        let config = Config {
            audio: Some(AudioConfig::default()),
            ..Config::default()
        };
        Self {
            ends: [1, 2].map(|seed| Endpoint::new(config.clone(), seed, Timestamp::ZERO).unwrap()),
            now: Timestamp::ZERO,
            on_the_way: Vec::new(),
            heard: 0,
            media: Vec::new(),
        }
    }

    fn remove_video(&mut self) {
        for end in &mut self.ends {
            (end.call.sender.video, end.call.receiver.video) = (None, None);
        }
    }

    /// The first end talks, and films if it can.
    fn talk(&mut self, steps: u32) {
        for _ in 0..steps {
            self.now += millis(20);
            let (now, speaker) = (self.now, &mut self.ends[0]);
            speaker.send_audio(now, "a word".into(), now).unwrap();
            if let Some(budget) = speaker.frame_budget(now) {
                speaker.send_video(now, frame(budget.kind, now)).unwrap();
            }
            for (to, packet) in self.on_the_way.drain(..) {
                self.ends[to].handle_datagram(now, packet.data);
            }
            for (from, end) in self.ends.iter_mut().enumerate() {
                end.handle_timeout(now);
                while let Some(packet) = end.poll_transmit(now) {
                    self.media.push(packet.media);
                    self.on_the_way.push((1 - from, packet));
                }
                assert!(end.poll_timeout() > Some(now), "a timer spins");
                let events = std::iter::from_fn(|| end.poll_event());
                self.heard += events.filter(|it| matches!(it, Event::Audio(_))).count() as u64;
            }
        }
    }
}

fn frame(kind: FrameKind, captured: Timestamp) -> EncodedFrame {
    let header = if kind == FrameKind::Key { 0x67 } else { 0x41 };
    EncodedFrame::new(vec![0, 0, 1, header, 0x88], kind, captured)
}

#[test]
fn audio_feedback_reports_and_the_goodbye_need_no_video() {
    let mut pair = Pair::new();
    pair.remove_video();
    pair.talk(250);
    assert_within!(pair.heard, 245..250);
    assert!(pair.media.iter().all(|media| *media == MediaKind::Audio));
    let ([speaker, listener], now) = (&mut pair.ends, pair.now);
    assert_within!(speaker.stats().rtt.unwrap(), millis(38)..millis(42));
    assert!(listener.stats().sent.feedback.packets > 50);
    assert_eq!(
        speaker.send_video(now, frame(FrameKind::Key, now)),
        Err(SendError::NoVideo)
    );

    speaker.close(now);
    listener.handle_datagram(now, speaker.poll_transmit(now).unwrap().data);
    assert_eq!(listener.poll_event(), Some(Event::PeerLeft));
}

#[test]
fn audio_goes_on_when_the_video_goes_in_mid_call() {
    let mut pair = Pair::new();
    pair.talk(100);
    assert_within!(pair.ends[1].stats().received.frames_shown, 90..100);
    pair.remove_video();
    pair.talk(150);
    assert_within!(pair.heard, 245..250);
}
