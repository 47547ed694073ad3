//! SSRCs that are replaced, retired and taken.

use crate::duo::*;
use crate::rig::*;

const NEXT: Ssrc = Ssrc(0x0c0c);

fn frames_of(rig: &mut Rig, ssrc: Ssrc, numbers: std::ops::Range<u16>) {
    for number in numbers {
        let payload = if number == 0 { KEY } else { DELTA };
        rig.take(rtp(
            ssrc,
            20_000 + number,
            777 + u32::from(number) * 3000,
            payload,
            Frame::Ends,
        ));
        rig.wait(micros(33_333));
    }
}

fn goodbye(author: Ssrc, leaving: Ssrc) -> [Packet; 2] {
    let blocks = Vec::new();
    [
        Packet::ReceiverReport {
            sender: author,
            blocks,
        },
        Packet::Bye(vec![leaving]),
    ]
}

#[test]
fn a_new_ssrc_or_numbering_with_no_bye_takes_over_soon_and_loses_no_frame() {
    for ssrc in [NEXT, PEER] {
        let mut rig = Rig::new();
        rig.frames(0..30, KEY);
        frames_of(&mut rig, ssrc, 0..5);
        assert_eq!(rig.count(|it| matches!(it, Event::PeerJoined(_))), 2);
        frames_of(&mut rig, ssrc, 5..30);
        let received = rig.received();
        assert_eq!((rig.played().len(), received.keyframe_requests), (60, 0));
        assert_within!(received.playout_delay, ..millis(150));
    }
}

#[test]
fn a_second_stream_beside_a_slow_one_never_takes_over() {
    let mut rig = Rig::new();
    for number in 0..20 {
        rig.video(
            number,
            u32::from(number) * 18_000,
            if number == 0 { KEY } else { DELTA },
            Frame::Ends,
        );
        match number {
            0..5 => rig.wait(millis(200)),
            _ => frames_of(&mut rig, NEXT, number * 6..number * 6 + 6),
        }
    }
    assert_eq!(rig.count(|it| matches!(it, Event::PeerJoined(_))), 1);
    rig.wait(secs(2));
    assert_eq!((rig.played().len(), rig.received().stray), (20, 90));
}

#[test]
fn the_bye_of_a_replaced_ssrc_does_not_end_the_call() {
    for (author, after_frames) in [(PEER, 1), (PEER, 20), (NEXT, 0)] {
        let mut rig = Rig::new();
        rig.frames(0..30, KEY);
        frames_of(&mut rig, NEXT, 0..after_frames);
        rig.rtcp(&goodbye(author, PEER));
        frames_of(&mut rig, NEXT, after_frames..30);
        assert_eq!(
            (rig.played().len(), rig.has_told(Event::PeerLeft)),
            (60, false)
        );
        rig.rtcp(&goodbye(NEXT, NEXT));
        assert!(rig.has_told(Event::PeerLeft));
    }
}

#[test]
fn two_ends_with_one_ssrc_take_others_and_the_video_goes_on() {
    let mut duo = Duo::with(|_| {}, |config| config.video.ssrc = Some(OWN));
    duo.run(secs(3));
    assert_within!(duo.frames_within(secs(2)), 57..62);
    assert_within!(duo.target(), mbps(1.0)..);
    for rig in [duo.near, duo.far] {
        assert_eq!(
            rig.count(|it| matches!(it, Event::SsrcChanged { from: OWN, .. })),
            1
        );
        assert_eq!(
            rig.said(|it| (it == Packet::Bye(vec![OWN])).then_some(()))
                .len(),
            1
        );
        assert!(!rig.has_told(Event::PeerLeft));
    }
}

#[test]
fn rtp_with_our_ssrc_is_a_collision_unless_it_is_our_own_sent_back() {
    let mut rig = Rig::new();
    rig.film(secs(1), |budget| budget.size);
    for (_, packet) in rig.sent.clone() {
        rig.take(packet.data);
    }
    let renamed = |rig: &Rig| rig.count(|it| matches!(it, Event::SsrcChanged { .. }));
    assert_eq!(renamed(&rig), 0);
    frames_of(&mut rig, OWN, 0..30);
    rig.sent.clear();
    rig.film(secs(1), |budget| budget.size);
    let (_, first) = rig.sent_of(PacketKind::Media)[0];
    assert_ne!(first.data[8..12], OWN.0.to_be_bytes());
    assert_eq!((renamed(&rig), rig.endpoint.stats().sent.keyframes), (1, 2));
}
