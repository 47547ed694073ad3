//! Audio beside the video.

use vtrate_proto::{Event, MediaKind, PacketKind, Presentation, Transmit};

use crate::prelude::*;

const AUDIO_FRAME: TimeDelta = millis(20);

/// Compares when each shown picture was taken with when the sound last heard was. Unlike the
/// simulator's own figure, it does not let the sound run on while no audio has arrived.
#[derive(Default)]
struct Lips {
    /// The RTP timestamp and capture time of the first video and the first audio frame.
    firsts: [Option<(u32, Timestamp)>; 2],
    /// When the latest audio frame was captured, and when it began to play.
    sound: Option<(Timestamp, Timestamp)>,
    worst: TimeDelta,
}

impl Lips {
    fn taken(&self, stream: usize, clock: ClockRate, time: RtpTime) -> Timestamp {
        let (first, at) = self.firsts[stream].unwrap();
        at + clock.span(time.wire().wrapping_sub(first).into())
    }
}

impl Observer for Lips {
    fn sends(&mut self, now: Timestamp, _: usize, _: Way, packet: &Transmit) -> bool {
        if packet.kind == PacketKind::Media {
            let time = u32::from_be_bytes(packet.data[4..8].try_into().unwrap());
            let (stream, captured) = match packet.media {
                MediaKind::Audio => (1, now - AUDIO_FRAME),
                _ => (0, now),
            };
            self.firsts[stream].get_or_insert((time, captured));
        }
        true
    }

    fn event(&mut self, now: Timestamp, _: usize, _: Way, event: &Event) {
        match (event, self.sound) {
            (Event::Audio(frame), _) => {
                self.sound = Some((self.taken(1, ClockRate::OPUS, frame.rtp_time), now));
            }
            (Event::Video(frame), Some((captured, since)))
                if frame.presentation == Presentation::Show =>
            {
                let heard = captured + (now - since).min(AUDIO_FRAME);
                let seen = self.taken(0, ClockRate::VIDEO, frame.rtp_time);
                self.worst = self.worst.max((seen - heard).abs());
            }
            _ => {}
        }
    }
}

#[test]
fn audio_survives_a_step_and_plays_with_the_video() {
    for seed in 1..=10 {
        let step = built_in("step").call(Call::new().audio(kbps(32.0)));
        let (run, mut lips) = (step.simulate().seed(seed).start(), Lips::default());
        let call = run.unwrap().finish(&mut lips).unwrap();
        let audio = call.summary.audio.as_ref().unwrap();
        // The 6,000th frame is complete only as the call ends.
        assert_eq!(audio.sent, 5999);
        assert_eq!(
            (call.sender.sent.audio.packets, audio.lost),
            (audio.sent, 0)
        );
        assert_within!(lips.worst, millis(1)..millis(50));
        assert_within!(audio.video_offset.p95, TimeDelta::ZERO..millis(20));
        // The limit that docs/repair.md states, for the moment in which the queue builds.
        assert_within!(audio.video_offset.max, TimeDelta::ZERO..millis(110));
        assert_within!(audio.delay.p50, millis(80)..millis(150));
        assert_within!(call.send_rate(secs(50)..secs(60)), kbps(420.0)..kbps(500.0));
    }
}

#[test]
fn audio_waits_for_video_that_is_being_repaired() {
    let link = Scenario::link(mbps(2.0))
        .loss(percent(5.0))
        .call(Call::new().audio(kbps(32.0)));
    let resent = link.lasting(secs(60)).simulate().config(no_parity);
    let call = resent.once();
    let audio = call.summary.audio.as_ref().unwrap();
    assert_within!(audio.delay.p50, millis(180)..millis(320));
    assert_within!(audio.video_offset.p95, TimeDelta::ZERO..millis(50));
}

/// The times from one audio frame's playout to the next's, where none was lost between them.
#[derive(Default)]
struct Spacing {
    last: Option<Timestamp>,
    gaps: Vec<(TimeDelta, TimeDelta)>,
}

impl Observer for Spacing {
    fn event(&mut self, now: Timestamp, _: usize, _: Way, event: &Event) {
        if let Event::Audio(frame) = event
            && let Some(last) = self.last.replace(now)
            && frame.lost_before == 0
        {
            self.gaps.push((now.since_origin(), now - last));
        }
    }
}

#[test]
fn sound_is_stretched_and_never_cut_while_its_packets_come() {
    let jitter = Conditions::new().jitter(millis(15));
    let shaky = Scenario::link(mbps(2.0)).with(Direction::Forward, jitter);
    let lossy = Scenario::link(mbps(2.0)).loss(percent(5.0));
    for (scenario, steady) in [
        (built_in("demo"), secs(12)..secs(30)),
        (shaky.lasting(secs(30)), secs(3)..secs(30)),
        (lossy.lasting(secs(30)), secs(3)..secs(30)),
    ] {
        let call = scenario.call(Call::new().audio(kbps(32.0))).simulate();
        let mut spacing = Spacing::default();
        let call = call.start().unwrap().finish(&mut spacing).unwrap();
        for (_, gap) in spacing.gaps.iter().filter(|(at, _)| steady.contains(at)) {
            assert_within!(*gap, millis(12)..=millis(23));
        }
        let audio = call.summary.audio.as_ref().unwrap();
        assert_within!(audio.delay.p50, millis(80)..millis(150));
        assert_within!(audio.video_offset.p95, TimeDelta::ZERO..millis(45));
    }
}
