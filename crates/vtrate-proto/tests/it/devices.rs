//! What real cameras and phones send, against the letter of RFC 6184.

use crate::camera::*;
use crate::rig::*;

/// All but the last `held` frames play whole and in order, also when packets swap places.
#[track_caller]
fn plays(stream: &[Sent], held: usize) -> Rig {
    let rigs = [
        play(stream, reordering(1)),
        play(stream, reordering(2)),
        play(stream, clean),
    ];
    for rig in &rigs {
        assert_eq!(whole(rig), Vec::from_iter(0..FRAMES - held));
        let stats = rig.received();
        assert_eq!(
            (stats.lost, stats.frames_dropped, stats.keyframe_requests),
            (0, 0, 0)
        );
        // Only a first keyframe whose marker was believed comes twice.
        assert_within!(rig.played().len(), FRAMES - held..=FRAMES - held + 1);
        assert_within!(stats.frames_late, 0..=2);
    }
    let [.., in_order] = rigs;
    in_order
}

/// The longest time from a frame's sending to its playout, without the last frame.
fn wait(rig: &Rig) -> TimeDelta {
    let played = rig.played();
    let late = |it: &&VideoFrame| {
        it.playout.since_origin() - ClockRate::VIDEO.span(it.rtp_time.0 - 900_000)
    };
    played[..played.len() - 1].iter().map(late).max().unwrap()
}

fn marked(marker: fn(&Sent) -> bool) -> Vec<Sent> {
    bent(|sent| {
        [Sent {
            marker: marker(&sent),
            ..sent
        }]
    })
}

/// With the number of frames that wait for another at the end.
fn odd_markers() -> [(Vec<Sent>, usize); 4] {
    [
        (marked(|it| it.ends_unit() && !it.is_parameter_set()), 0),
        (marked(|_| true), 0),
        (marked(|it| it.marker || it.is_parameter_set()), 0),
        (marked(|_| false), 1),
    ]
}

#[test]
fn a_well_behaved_stream_plays_at_once() {
    let rig = plays(&packed(plain), 0);
    assert_within!(wait(&rig), ..millis(1));
    assert_eq!(rig.played().len(), FRAMES);
}

#[test]
fn a_marker_inside_a_picture_or_none_at_all_costs_one_frame_of_delay() {
    let waits = odd_markers().map(|(stream, held)| wait(&plays(&stream, held)).millis().round());
    assert_eq!(waits, [33.0, 33.0, 0.0, 33.0]);
}

#[test]
fn with_odd_markers_a_frame_that_lacks_any_packet_is_never_handed_out() {
    for (stream, held) in odd_markers() {
        let first = stream.iter().position(|it| it.frame == 40).unwrap();
        for lost in first..first + 4 {
            let rig = play(&stream, |index, _| {
                (index != lost).then_some(TimeDelta::ZERO)
            });
            // Frame 39 may have had more packets, for all that can be seen.
            let mut whole = whole(&rig);
            assert_within!(rig.played().len() - whole.len(), 0..=1);
            whole.retain(|number| *number != 39);
            assert_eq!(whole, Vec::from_iter((0..39).chain(60..FRAMES - held)));
        }
    }
}

#[test]
fn parameter_sets_and_sei_go_with_the_next_picture_whatever_their_timestamp() {
    let stamps: [fn(u32) -> u32; 5] = [
        |it| it - 3000,
        |it| it - 1,
        |it| it + 90,
        |_| 0,
        |it| it + (1 << 30),
    ];
    for (stamp, marker) in stamps.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let stream = bent(|sent| {
            let apart = |it: Sent| Sent {
                time: stamp(it.time),
                marker,
                ..it
            };
            match sent.payload[1] {
                _ if sent.is_parameter_set() => vec![apart(sent)],
                0xc0 => vec![apart(sent.with(SEI)), sent],
                _ => vec![sent],
            }
        });
        let rig = plays(&stream, 0);
        assert_eq!(rig.received().frames_shown, FRAMES as u64);
        assert_within!(rig.received().playout_delay, ..millis(2));
    }
}

#[test]
fn sei_and_filler_may_stand_inside_or_after_a_frame() {
    for (unit, ahead) in [(SEI, 0), (SEI, 7), (&[0x0c, 0xff, 0x80], 0)] {
        let stream = bent(|sent| {
            let extra = Sent {
                time: sent.time + ahead,
                ..sent.with(unit)
            };
            let extra = sent.ends_unit().then_some(extra);
            [sent].into_iter().chain(extra)
        });
        assert_within!(wait(&plays(&stream, 0)), ..millis(1));
    }
}

#[test]
fn packets_that_mean_nothing_take_their_numbers_wherever_they_stand() {
    let unknown = [0, 25, 26, 27, 29, 30, 31].map(|kind| (96, vec![kind, 1, 2, 3]));
    let others = [
        (96, vec![]),
        (96, vec![0x78, 0, 0]),
        (96, vec![0x7c, 0x9f, 1]),
        (20, vec![0x41, 0x80]),
    ];
    for (payload_type, payload) in unknown.into_iter().chain(others) {
        let stream = bent(|sent| {
            let time = if payload_type == 96 { sent.time } else { 160 };
            let extra = Sent {
                payload_type,
                time,
                ..sent.with(&payload)
            };
            [sent, extra]
        });
        let rig = plays(&stream, 0);
        assert_within!(wait(&rig), ..millis(1));
        assert_eq!(rig.received().quality.lost, 0);
        let asked = rig.said(|it| matches!(it, Packet::Nack { .. }).then_some(()));
        assert_eq!(asked, []);
        // Nor do the rate requests take them for loss.
        assert_within!(rig.received().requested.unwrap(), kbps(200.0)..);
    }
}

#[test]
fn a_vendors_packet_may_carry_the_marker_or_come_by_the_hundred() {
    let stream = bent(|sent| {
        let count = usize::from(sent.marker) * if sent.frame == 5 { 300 } else { 1 };
        let vendor = (1..=count).map(|place| Sent {
            marker: place == 1,
            ..sent.with(&[31, 1])
        });
        Vec::from_iter([sent.with(&sent.payload)].into_iter().chain(vendor))
    });
    let rig = play(&stream, clean);
    assert_eq!((whole(&rig).len(), rig.received().lost), (FRAMES, 0));
    assert_within!(wait(&rig), ..millis(1));
}

fn aggregate(units: &[Vec<u8>]) -> Vec<u8> {
    let sized = units
        .iter()
        .map(|unit| [&(unit.len() as u16).to_be_bytes(), &unit[..]].concat());
    [vec![0x78], sized.flatten().collect()].concat()
}

#[test]
fn stray_zeros_and_start_codes_in_payloads_are_no_obstacle() {
    fn around(before: &[u8], units: Vec<Vec<u8>>, after: &[u8]) -> Vec<Vec<u8>> {
        units
            .iter()
            .map(|unit| [before, unit, after].concat())
            .collect()
    }
    type Pack = fn(Vec<Vec<u8>>) -> Vec<Vec<u8>>;
    let packs: [Pack; 12] = [
        |units| around(&[], vec![aggregate(&units)], &[0]),
        |units| around(&[], vec![aggregate(&units)], &[0; 4]),
        |units| around(&[], vec![aggregate(&units)], &[0, 9, 0x41]),
        |units| vec![aggregate(&[vec![vec![], vec![31, 1]], units].concat())],
        |units| vec![aggregate(&around(&[0, 0, 0, 1], units, &[0, 0]))],
        |units| plain(around(&[], units, &[0, 0, 0, 1])),
        |units| plain(around(&[0, 0, 1], units, &[])),
        |units| plain(around(&[0, 0, 0, 1], units, &[0])),
        |units| around(&[0, 0, 0, 1], plain(units), &[]),
        // A whole frame as one unit, with and without its first start code.
        |units| payloads(&annex_b(&units), 100),
        |units| payloads(&annex_b(&units)[4..], 100),
        // Fragments that are both the first and the last.
        |units| {
            units
                .iter()
                .flat_map(|unit| payloads(unit, unit.len() - 1))
                .collect()
        },
    ];
    for pack in packs {
        assert_within!(wait(&plays(&packed(pack), 0)), ..millis(1));
    }
}

#[test]
fn parameter_sets_that_come_once_outlive_their_damaged_frame() {
    let stream = bent(|sent| (sent.frame == 0 || !sent.is_parameter_set()).then_some(sent));
    let rig = play(&stream, |index, _| (index != 3).then_some(TimeDelta::ZERO));
    assert_eq!(rig.played()[0].data, annex_b(&units(30)));
}

#[test]
fn the_rest_of_a_keyframe_in_one_unit_makes_no_keyframe_of_the_next_frame() {
    let stream = packed(|units| payloads(&annex_b(&units)[4..], 100));
    let lost = stream.iter().position(|it| it.frame == 30).unwrap();
    let rig = play(&stream, |index, _| {
        (index != lost).then_some(TimeDelta::ZERO)
    });
    assert_eq!(whole(&rig), Vec::from_iter((0..30).chain(60..FRAMES)));
    assert_eq!(rig.played().len(), 60);
}

/// The stream with its frames shown in the order of `group`, over and over.
fn reordered(group: &[u32]) -> Vec<Sent> {
    bent(|mut sent| {
        let Some(index) = sent.frame.checked_sub(1) else {
            return [sent];
        };
        let place = index % group.len();
        sent.time = 900_000 + 3000 * ((index - place) as u32 + group[place]);
        if place > 0 && sent.payload[..2] == [0x41, 0xc0] {
            sent.payload[1] = 0xa0;
        }
        [sent]
    })
}

#[test]
fn b_frames_leave_evenly_in_the_order_they_were_sent_and_are_no_queue() {
    let honest = play(&packed(plain), clean).received().requested.unwrap();
    for group in [
        &[2, 1][..],
        &[3, 1, 2],
        &[4, 2, 1, 3],
        &[8, 4, 2, 1, 3, 6, 5, 7],
    ] {
        let rig = play(&reordered(group), reordering(1));
        let (played, stats) = (rig.played(), rig.received());
        assert_eq!((played.len(), stats.frames_shown), (FRAMES, FRAMES as u64));
        for (number, frame) in played.iter().enumerate() {
            assert_within!(
                frame.playout.since_origin() - INTERVAL * number as f64,
                TimeDelta::ZERO..millis(5)
            );
        }
        assert_within!(stats.playout_delay, ..millis(10));
        assert_within!(stats.requested.unwrap() / honest, 0.9..1.1);
    }
}

fn length_prefixed(units: &[Vec<u8>]) -> EncodedFrame {
    let prefixed = |unit: &Vec<u8>| [&(unit.len() as u32).to_be_bytes(), &unit[..]].concat();
    let data = Vec::from_iter(units.iter().flat_map(prefixed));
    EncodedFrame::new(data, FrameKind::Key, Timestamp::ZERO)
}

fn slice(length: usize) -> Vec<u8> {
    [vec![0x65], vec![0x88; length - 1]].concat()
}

#[test]
fn length_prefixes_are_refused_by_name_at_every_size() {
    let mut rig = Rig::new();
    for length in (2..600).chain([65_536, 65_537, 65_800]) {
        for units in [vec![slice(length)], vec![slice(length), slice(300)]] {
            let refused = rig.endpoint.send_video(rig.now, length_prefixed(&units));
            let cause = refused.unwrap_err().to_string();
            assert!(cause.contains("length prefixes") && cause.contains("nal_framing"));
        }
    }
}

#[test]
fn annex_b_is_never_taken_for_length_prefixes() {
    let mut format = payload::built_in(VideoCodec::H264);
    let (packing, mut out) = (payload::Packing::up_to(bytes(1200)), Vec::new());
    for lead in [&[][..], &[SPS, PPS], &[SEI], &[&[0x09, 0x10]]] {
        for length in 2..400 {
            let units = lead.iter().map(|it| it.to_vec()).chain([slice(length)]);
            let frame = annex_b(&Vec::from_iter(units))[1..].to_vec();
            assert_eq!(format.packetize(&frame.into(), packing, &mut out), Ok(()));
        }
    }
}

#[test]
fn with_the_setting_length_prefixes_arrive_as_annex_b() {
    for length in [20, 300, 5000] {
        let mut sender = Rig::with(|config| config.video.nal_framing = NalFraming::LengthPrefixed);
        let units = [SPS.to_vec(), PPS.to_vec(), slice(length)];
        let wrong = EncodedFrame::new(annex_b(&units), FrameKind::Key, Timestamp::ZERO);
        let refused = sender.endpoint.send_video(sender.now, wrong).unwrap_err();
        assert!(refused.to_string().contains("lengths do not add up"));
        (sender
            .endpoint
            .send_video(sender.now, length_prefixed(&units)))
        .unwrap();
        sender.wait(millis(300));

        let mut receiver = Rig::with(|config| config.video.ssrc = Some(PEER));
        for (_, packet) in sender.sent_of(PacketKind::Media) {
            receiver.take(packet.data.clone());
        }
        assert_eq!(receiver.played()[0].data, annex_b(&units));
    }
}
