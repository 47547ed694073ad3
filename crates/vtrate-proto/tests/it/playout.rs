//! What the jitter buffer waits for, gives up and hands out.

use vtrate_proto::control::Tradeoff;

use crate::rig::Frame::{Ends, GoesOn};
use crate::rig::*;

fn plis(rig: &Rig) -> Vec<Timestamp> {
    let said = rig.said(|packet| matches!(packet, Packet::Pli { media: PEER, .. }).then_some(()));
    said.into_iter().map(|(at, ())| at).collect()
}

#[test]
fn a_late_reference_is_decoded_and_no_keyframe_is_asked_for() {
    let mut rig = Rig::new();
    rig.frames(0..10, KEY);
    rig.frames(11..16, DELTA);
    assert_eq!(rig.played().len(), 10, "the picture stays as it was");
    rig.video(10, 30_000, DELTA, Ends);
    rig.wait(secs(2));
    let played = rig.played();
    assert_eq!((played.len(), plis(&rig).len()), (16, 0));
    assert!(
        played
            .iter()
            .all(|frame| frame.integrity == Integrity::Whole)
    );
}

/// Frame 100 comes `held` frames late. Returns when each frame from there on was shown, if at all.
fn after_a_late_frame(tradeoff: Tradeoff, held: u16) -> Vec<Option<TimeDelta>> {
    let mut rig = Rig::with(|config| config.tradeoff = tradeoff);
    rig.frames(0..100, KEY);
    rig.frames(101..101 + held, DELTA);
    let repaired = rig.now;
    rig.video(100, 300_000, DELTA, Ends);
    rig.wait(millis(200));
    let shown = |frame: &&VideoFrame| {
        (frame.presentation == Presentation::Show).then_some(frame.playout - repaired)
    };
    rig.played()[100..].iter().map(shown).collect()
}

#[test]
fn frames_that_are_overtaken_are_only_decoded() {
    let late = after_a_late_frame(Tradeoff::Delay, 3);
    assert_eq!(late, [None, None, None, Some(TimeDelta::ZERO)]);
}

#[test]
fn frames_that_waited_for_a_repair_are_each_up_for_one_refresh() {
    let turns = [0, 1, 2, 3].map(|turn| Some(micros(turn * 16_667)));
    assert_eq!(after_a_late_frame(Tradeoff::Balanced, 3), turns);
}

#[test]
fn a_packet_that_stays_lost_freezes_the_picture_until_a_keyframe() {
    let mut rig = Rig::new();
    rig.frames(0..10, KEY);
    let lost_at = rig.now;
    rig.frames(11..40, DELTA);
    assert_eq!(rig.played().len(), 10);
    let asked = plis(&rig);
    assert_within!(asked[0] - lost_at, millis(200)..millis(600));
    assert_within!(asked.len(), 2..=3);
    rig.frames(40..60, KEY);
    rig.wait(millis(400));
    assert_eq!((rig.played().len(), plis(&rig).len()), (30, asked.len()));
}

#[test]
fn a_concealing_decoder_gets_what_arrived() {
    let mut rig = Rig::with(|config| {
        (config.repair, config.video.on_loss) = (Repair::None, LossHandling::Conceal);
    });
    rig.frames(0..10, KEY);
    rig.video(10, 30_000, DELTA, GoesOn);
    rig.video(12, 30_000, MORE, Ends);
    rig.wait(millis(300));
    let frame = rig.played()[10];
    assert_eq!(
        (frame.integrity, frame.data.len()),
        (Integrity::Damaged, 12)
    );
    assert_eq!(plis(&rig).len(), 1);
}

#[test]
fn a_stranger_is_not_trusted_to_mirror() {
    let version = MirrorVersion(1.try_into().unwrap());
    let mut rig = Rig::with(|config| config.video.on_loss = LossHandling::Mirror(version));
    rig.frames(0..10, KEY);
    rig.frames(11..40, DELTA);
    assert_eq!(rig.played().len(), 10);
}

#[test]
fn a_keyframe_over_the_limit_is_dropped_and_later_frames_play() {
    let mut rig = Rig::new();
    for seq in 0..5000 {
        let payload = if seq == 0 { KEY } else { MORE };
        rig.video(seq, 0, payload, if seq == 4999 { Ends } else { GoesOn });
    }
    assert_eq!(rig.dropped(), [DropCause::TooLarge]);
    rig.wait(millis(200));
    assert_eq!(plis(&rig).len(), 1);
    rig.frames(5000..5010, KEY);
    assert_eq!(rig.played().len(), 10);
}

#[test]
fn the_playout_delay_follows_jitter_up_to_its_ceiling_and_back() {
    let (mut rig, mut random) = (Rig::new(), fastrand::Rng::with_seed(1));
    let jitter = |number| match number {
        150..450 => millis(random.i64(0..=400)),
        _ => TimeDelta::ZERO,
    };
    let sent = |number: u16| Timestamp::at(FrameRate::DEFAULT.time_of(number.into()));
    let mut arrivals: Vec<_> = (0..900)
        .map(jitter)
        .zip(0..)
        .map(|(late, n)| (sent(n) + late, n))
        .collect();
    arrivals.sort();
    let mut delays = Vec::new();
    for (at, number) in arrivals {
        rig.wait(at - rig.now);
        rig.video(
            number,
            u32::from(number) * 3000,
            if number == 0 { KEY } else { DELTA },
            Ends,
        );
        delays.push(rig.received().playout_delay);
    }
    assert_within!(delays[100], TimeDelta::ZERO..millis(2));
    assert_within!(*delays.iter().max().unwrap(), millis(350)..=millis(400));
    assert_within!(delays[450 + 4 * 30], TimeDelta::ZERO..millis(2));
}

#[test]
fn an_app_that_stops_reading_gets_a_keyframe_and_no_stale_frames() {
    let mut rig = Rig::new();
    for number in 0..3000 {
        rig.now = Timestamp::at(FrameRate::DEFAULT.time_of(number.into()));
        let payload = if number == 0 { KEY } else { DELTA };
        let packet = rtp(PEER, number, u32::from(number) * 3000, payload, Ends);
        rig.endpoint.handle_datagram(rig.now, packet.into());
    }
    assert_eq!(rig.received().keyframe_requests, 0);
    rig.events = std::iter::from_fn(|| rig.endpoint.poll_event()).collect();
    assert_eq!((rig.events.len(), rig.played().len()), (2048, 0));
    assert_eq!(rig.dropped().last(), Some(&DropCause::NotRead));
    rig.frames(3000..3010, DELTA);
    assert_eq!((rig.played().len(), plis(&rig).is_empty()), (0, false));
    rig.frames(3010..3020, KEY);
    rig.wait(millis(100));
    assert_eq!(rig.played().len(), 10);
}
