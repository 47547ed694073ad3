//! H.265 as encoders and cameras send it.

use vtrate_proto::payload::{Packing, built_in};

use crate::camera::{FRAMES, INTERVAL, Sent, annex_b, clean, play_to, reordering};
use crate::rig::*;

const SETS: [&[u8]; 3] = [&[0x40, 1, 0x0c], &[0x42, 1, 0x01], &[0x44, 1, 0xc1]];
const PREFIX_SEI: &[u8] = &[0x4e, 1, 5, 0x80];
const SUFFIX_SEI: &[u8] = &[0x50, 1, 0x84, 0x80];

fn h265(config: &mut Config) {
    config.video.codec = VideoCodec::H265;
}

/// Two P slices, of which the first is long. Each 30th frame is a CRA picture, with parameter sets.
fn units(frame: usize) -> Vec<Vec<u8>> {
    let is_key = frame.is_multiple_of(30);
    let slice = |(start, length)| {
        [
            &[if is_key { 0x2a } else { 0x02 }, 1, start][..],
            &vec![frame as u8 | 0x80; length],
        ]
        .concat()
    };
    let sets = SETS.into_iter().filter(|_| is_key).map(Vec::from);
    sets.chain([(0xd0, 250), (0x40, 20)].map(slice)).collect()
}

/// The stream with each unit in packets of its own, after `change` has had each frame's.
fn stream(change: impl Fn(Vec<Vec<u8>>) -> Vec<Vec<u8>>) -> Vec<Sent> {
    let (mut format, mut stream) = (built_in(VideoCodec::H265), Vec::new());
    for frame in 0..FRAMES {
        let mut payloads = Vec::new();
        for unit in change(units(frame)) {
            let packing = Packing::up_to(bytes(100));
            format
                .packetize(&annex_b(&[unit]).into(), packing, &mut payloads)
                .unwrap();
        }
        stream.extend((1..).zip(&payloads).map(|(place, payload)| Sent {
            frame,
            time: 900_000 + 3000 * frame as u32,
            marker: place == payloads.len(),
            payload_type: 96,
            payload: payload.parts().concat(),
        }));
    }
    stream
}

fn bent(change: impl Fn(&mut Sent)) -> Vec<Sent> {
    let mut stream = stream(|units| units);
    stream.iter_mut().for_each(change);
    stream
}

/// The numbers of the frames that were handed out with just their units, and any SEI.
fn whole(rig: &Rig) -> Vec<usize> {
    let number = |frame: &&VideoFrame| {
        let got =
            Vec::from_iter(vtrate_annexb::nal_units(&frame.data).filter(|unit| unit[0] >> 1 < 35));
        let number = (0..FRAMES).find(|number| units(*number) == got)?;
        assert_eq!(frame.kind == FrameKind::Key, number % 30 == 0);
        Some(number)
    };
    rig.played().iter().filter_map(number).collect()
}

#[test]
fn the_odd_forms_of_h264_play_too_in_any_order() {
    let is_set = |it: &Sent| (32..35).contains(&(it.payload[0] >> 1));
    let streams = [
        (bent(|_| {}), 0),
        (bent(|it| it.marker = true), 0),
        (bent(|it| it.marker = false), 1),
        (bent(|it| it.marker |= is_set(it)), 0),
        (bent(|it| it.time -= 1500 * u32::from(is_set(it))), 0),
        (bent(|it| _ = it.payload.splice(..0, [0, 0, 0, 1])), 0),
        (
            stream(|units| [vec![PREFIX_SEI.to_vec()], units].concat()),
            0,
        ),
        (
            stream(|units| [units, vec![SUFFIX_SEI.to_vec()]].concat()),
            0,
        ),
    ];
    for (index, (stream, held)) in streams.into_iter().enumerate() {
        for rig in [
            play_to(Rig::with(h265), &stream, clean),
            play_to(Rig::with(h265), &stream, reordering(1)),
        ] {
            assert_eq!(
                whole(&rig),
                Vec::from_iter(0..FRAMES - held),
                "stream {index}"
            );
            let stats = rig.received();
            assert_eq!(
                (stats.frames_dropped, stats.keyframe_requests),
                (0, 0),
                "stream {index}"
            );
        }
    }
}

#[test]
fn a_lost_fragment_freezes_the_picture_until_the_next_irap_picture() {
    let stream = bent(|_| {});
    let lost = stream.iter().position(|it| it.frame == 10).unwrap() + 1;
    let rig = play_to(Rig::with(h265), &stream, |index, _| {
        (index != lost).then_some(TimeDelta::ZERO)
    });
    assert_eq!(whole(&rig), Vec::from_iter((0..10).chain(30..FRAMES)));
    assert_eq!(rig.played().len(), 70);
}

#[test]
fn reordered_pictures_are_handed_out_evenly_in_the_order_sent() {
    // Each P picture is sent before two B pictures.
    let stream = bent(|it| match it.frame % 3 {
        _ if it.frame == 0 => {}
        1 => it.time += 6000,
        _ => {
            it.time -= 3000;
            if let [0x62, 1, 0x81, start, ..] = &mut it.payload[..] {
                *start = 0xe0;
            }
        }
    });
    let rig = play_to(Rig::with(h265), &stream, clean);
    assert_eq!(rig.played().len(), FRAMES);
    for pair in rig.played()[10..85].windows(2) {
        assert_within!(
            pair[1].playout - pair[0].playout,
            INTERVAL * 0.9..INTERVAL * 1.1
        );
    }
}

#[test]
fn length_prefixes_arrive_as_annex_b() {
    let mut sender = Rig::with(|config| {
        h265(config);
        config.video.nal_framing = NalFraming::LengthPrefixed;
    });
    let prefixed = |unit: Vec<u8>| [&(unit.len() as u32).to_be_bytes()[..], &unit].concat();
    let frame = Vec::from_iter(units(0).into_iter().flat_map(prefixed));
    let frame = EncodedFrame::new(frame, FrameKind::Key, sender.now);
    sender.endpoint.send_video(sender.now, frame).unwrap();
    sender.wait(millis(100));
    let mut receiver = Rig::with(|config| {
        h265(config);
        config.video.ssrc = Some(PEER);
    });
    (sender.sent_of(PacketKind::Media).iter()).for_each(|(_, it)| receiver.take(it.data.clone()));
    assert_eq!(receiver.played()[0].data, annex_b(&units(0)));
}
