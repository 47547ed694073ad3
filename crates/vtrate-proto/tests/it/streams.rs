//! Numbers that wrap, repeat, jump and come from strangers.

use crate::rig::Frame::{Ends, GoesOn};
use crate::rig::*;

const PPS: &[u8] = &[0x68, 0xce];

#[test]
fn a_frame_across_the_sequence_wrap_is_whole_in_either_order() {
    for order in [[65534, 65535, 0, 1], [65534, 0, 65535, 1]] {
        let mut rig = Rig::new();
        for seq in order {
            let payload = if seq == 65534 { KEY } else { MORE };
            rig.video(seq, 0, payload, if seq == 1 { Ends } else { GoesOn });
        }
        rig.wait(secs(1));
        let [frame] = rig.played()[..] else {
            panic!("{:?}", rig.events)
        };
        assert_eq!(
            (frame.integrity, frame.data.len()),
            (Integrity::Whole, 4 * 6)
        );
        assert_eq!(rig.received().lost, 0);
    }
}

#[test]
fn frames_across_the_timestamp_wrap_keep_their_spacing() {
    let mut rig = Rig::new();
    for (seq, (time, payload)) in (1..).zip([(4_294_964_296, KEY), (0, DELTA), (3000, DELTA)]) {
        rig.video(seq, time, payload, Ends);
        rig.wait(micros(33_333));
    }
    rig.wait(secs(1));
    let played = rig.played();
    assert_eq!(played.len(), 3);
    for pair in played.windows(2) {
        assert_eq!(pair[1].rtp_time - pair[0].rtp_time, 3000);
        assert_within!(
            pair[1].playout - pair[0].playout,
            micros(33_300)..micros(33_400)
        );
    }
}

#[test]
fn a_frame_after_eight_hours_of_silence_plays_at_once() {
    let mut rig = Rig::new();
    rig.video(7, 1000, KEY, Ends);
    rig.wait(secs(1));
    rig.now += secs(8 * 3600 - 1);
    rig.video(8, 2_592_001_000, DELTA, Ends);
    rig.wait(millis(31));
    let [first, second] = rig.played()[..] else {
        panic!("{:?}", rig.events)
    };
    assert_eq!(second.rtp_time - first.rtp_time, 2_592_000_000);
    assert_eq!(
        (rig.received().lost, rig.received().keyframe_requests),
        (0, 0)
    );
}

#[test]
fn a_timestamp_that_jumps_either_way_stalls_nothing() {
    for jump in [900_000_000_u32, 900_000_000_u32.wrapping_neg()] {
        let mut rig = Rig::new();
        rig.frames(0..30, KEY);
        for number in 30..60 {
            rig.video(
                number,
                jump.wrapping_add(u32::from(number) * 3000),
                DELTA,
                Ends,
            );
            rig.wait(micros(33_333));
        }
        rig.wait(millis(400));
        assert_eq!(rig.played().len(), 60);
    }
}

#[test]
fn a_duplicate_is_counted_and_nothing_is_missing() {
    let mut rig = Rig::new();
    for (seq, payload) in [(100, KEY), (101, DELTA), (101, DELTA), (102, DELTA)] {
        rig.video(seq, u32::from(seq) * 3000, payload, Ends);
    }
    rig.wait(secs(1));
    let stats = rig.received();
    assert_eq!(
        (rig.played().len(), stats.duplicates, stats.lost),
        (3, 1, 0)
    );
}

#[test]
fn padding_between_frames_is_no_loss() {
    let mut rig = Rig::new();
    for (seq, payload, frame) in [(1, KEY, GoesOn), (2, MORE, GoesOn), (3, MORE, Ends)] {
        rig.video(seq, 0, payload, frame);
    }
    for seq in [4, 5] {
        let mut padding = rtp(PEER, seq, 0, &[0, 0, 0, 4], GoesOn);
        padding[0] |= 0x20;
        rig.take(padding);
    }
    rig.video(6, 3000, DELTA, GoesOn);
    rig.video(7, 3000, MORE, Ends);
    rig.wait(secs(2));
    let stats = rig.received();
    assert_eq!(
        (rig.played().len(), stats.lost, stats.keyframe_requests),
        (2, 0, 0)
    );
}

#[test]
fn frames_without_markers_end_where_the_next_begins() {
    let mut rig = Rig::new();
    for (seq, time, payload) in [
        (1, 0, KEY),
        (2, 0, MORE),
        (3, 3000, DELTA),
        (4, 6000, DELTA),
    ] {
        rig.video(seq, time, payload, GoesOn);
    }
    rig.wait(secs(1));
    assert_eq!(
        rig.played()
            .iter()
            .map(|it| it.data.len())
            .collect::<Vec<_>>(),
        [12, 6]
    );
}

#[test]
fn malformed_packets_change_only_a_counter() {
    let mut rig = Rig::new();
    rig.frames(0..3, KEY);
    let mut expected = rig.received();
    let mut bare = rtp(PEER, 3, 9000, &[], GoesOn);
    bare[0] = 0xa0;
    let not_h264 = rtp(PEER, 3, 9000, &[0x1f], Ends);
    for packet in [
        bare.clone(),
        [bare, vec![5]].concat(),
        not_h264,
        vec![],
        vec![0x80, 200, 0, 9],
    ] {
        rig.take(packet);
    }
    expected.malformed = 5;
    assert_eq!(rig.received(), expected);
    rig.frames(3..4, DELTA);
    assert_eq!(rig.played().len(), 4);
}

#[test]
fn a_flood_of_sources_and_sequence_jumps_does_not_displace_the_stream() {
    let (mut rig, mut random) = (Rig::new(), fastrand::Rng::with_seed(1));
    rig.frames(0..30, KEY);
    for number in 30..120 {
        for _ in 0..100 {
            let stranger = Ssrc(random.u32(0x1_0000..));
            rig.take(rtp(stranger, 1, 0, KEY, Ends));
            rig.take(rtp(stranger, 2, 3000, KEY, Ends));
            rig.video(number + random.u16(200..60_000), random.u32(..), KEY, Ends);
        }
        rig.frames(number..number + 1, DELTA);
    }
    let stats = rig.received();
    assert_eq!(
        (rig.played().len(), stats.lost, stats.stray),
        (120, 0, 90 * 300)
    );
}

#[test]
fn a_restarted_peer_takes_over_once_the_old_stream_is_silent() {
    for (ssrc, first) in [(Ssrc(77), 500), (PEER, 40_000), (PEER, 100)] {
        let mut rig = Rig::new();
        rig.frames(1000..1030, KEY);
        rig.wait(millis(600));
        for (seq, payload) in (first..).zip([KEY, DELTA, DELTA, KEY, DELTA]) {
            rig.take(rtp(ssrc, seq, u32::from(seq) * 3000, payload, Ends));
            rig.wait(millis(100));
        }
        let joins = rig
            .events
            .iter()
            .filter(|event| matches!(event, Event::PeerJoined(_)));
        assert_eq!((joins.count(), rig.played().len()), (2, 35));
        assert_eq!(rig.received().keyframe_requests, 0);
    }
}

#[test]
fn after_a_goodbye_the_next_source_starts_at_once() {
    let mut rig = Rig::new();
    rig.frames(0..3, KEY);
    rig.rtcp(&[Packet::Bye(vec![PEER])]);
    assert!(rig.events.contains(&Event::PeerLeft));
    rig.take(rtp(Ssrc(77), 9, 0, KEY, Ends));
    rig.wait(millis(40));
    assert_eq!(rig.played().len(), 4);
}

#[test]
fn the_monitor_rates_the_incoming_stream() {
    let mut rig = Rig::with(|config| config.repair = Repair::None);
    rig.frames(0..100, KEY);
    rig.frames(101..150, DELTA);
    rig.video(150, 151 * 3000, KEY, GoesOn);
    rig.frames(151..300, PPS);
    let quality = rig.received().quality;
    assert_eq!(
        (quality.lost, quality.frames_hit, quality.intra_frames),
        (1, 1, 2)
    );
    assert_within!(quality.loss_distance, 49..=52);
}
