//! Video in several formats, and a later offer that changes them.

use std::collections::BTreeMap;

use bytes::Bytes;
use vtrate_proto::payload::*;

use crate::duo::*;
use crate::rig::*;

const VP8_KEY: &[u8] = &[0x10, 0x10];
const VP8_DELTA: &[u8] = &[0x10, 0x11];

/// `codec` on `number`, with RTX on the next.
fn on(codec: VideoCodec, number: u8) -> impl Fn(&mut Config) + Copy {
    move |config| {
        (config.video.codec, config.video.payload_type) = (codec, pt(number).into());
        config.video.rtx = Some(pt(number + 1).into());
    }
}

fn format(codec: VideoCodec, number: u8) -> VideoFormat {
    let mut format = VideoFormat::new(codec, pt(number));
    format.rtx = Some(pt(number + 1));
    format
}

/// Takes frame `seq` in one packet of payload type `number`.
fn frame_on(rig: &mut Rig, number: u8, seq: u16, payload: &[u8]) {
    let mut packet = rtp(PEER, seq, u32::from(seq) * 3000, payload, Frame::Ends);
    packet[1] = 0x80 | number;
    rig.take(packet);
    rig.wait(micros(33_333));
}

fn codecs(rig: &Rig) -> Vec<VideoCodec> {
    rig.played().iter().map(|it| it.codec).collect()
}

#[test]
fn a_new_codec_starts_with_a_keyframe_on_the_same_stream_and_what_is_in_flight_plays() {
    let mut duo = Duo::new();
    duo.one_way = millis(100);
    for (codec, number) in [
        (VideoCodec::Vp8, 100),
        (VideoCodec::H265, 102),
        (VideoCodec::H264, 96),
    ] {
        duo.run(secs(2));
        duo.near.renegotiate(on(codec, number));
        duo.far.renegotiate(on(codec, number));
    }
    duo.run(secs(2));

    let mut runs = Vec::from_iter(duo.far.played().into_iter().map(|it| (it.codec, it.kind)));
    runs.dedup_by_key(|(codec, _)| *codec);
    let expected = [
        VideoCodec::H264,
        VideoCodec::Vp8,
        VideoCodec::H265,
        VideoCodec::H264,
    ];
    assert_eq!(runs, expected.map(|codec| (codec, FrameKind::Key)));
    assert!(duo.delivered().all(|(sent, got)| sent.data == got.data));
    // Only a frame that was still leaving at a change, and the last few, are missing.
    assert_within!(duo.filmed.len() - duo.far.played().len(), 3..=7);
    assert_eq!(duo.far.count(|it| matches!(it, Event::PeerJoined(_))), 1);
    assert_eq!(
        (
            duo.near.endpoint.stats().sent.keyframes,
            duo.far.received().stray
        ),
        (4, 0)
    );
}

#[test]
fn an_offer_that_changes_nothing_changes_no_packet() {
    let [plain, offered] = [false, true].map(|offers| {
        let mut duo = Duo::new();
        for seed in 0..8 {
            duo.run_over(millis(520), loses(0.05, seed), passes);
            if offers {
                duo.near.renegotiate(|_| {});
                duo.far.renegotiate(|_| {});
            }
        }
        Vec::from_iter(
            duo.near
                .sent
                .into_iter()
                .filter(|(_, it)| !it.kind.is_rtcp()),
        )
    });
    assert!(plain.len() > 300 && plain == offered);
}

#[test]
fn frames_that_were_in_the_encoder_at_a_change_of_codec_are_dropped() {
    for kind in [FrameKind::Key, FrameKind::Delta] {
        let mut rig = Rig::new().at_rate(mbps(1.0));
        rig.film(secs(1), |budget| budget.size);
        let (mut old, captured) = (rig.endpoint.frame_budget(rig.now).unwrap(), rig.now);
        old.kind = kind;
        rig.wait(millis(10));
        rig.renegotiate(on(VideoCodec::Vp8, 100));
        rig.sent.clear();
        rig.wait(millis(23));
        let new = rig.endpoint.frame_budget(rig.now).unwrap();
        assert_eq!((new.codec, new.kind), (VideoCodec::Vp8, FrameKind::Key));
        // The second says itself that it ignored its budget.
        let mut stubborn = encoded(bytes(500), FrameKind::Key, rig.now);
        stubborn.codec = Some(VideoCodec::H264);
        for frame in [made_for(&old, captured), stubborn, made_for(&new, rig.now)] {
            rig.endpoint.send_video(rig.now, frame).unwrap();
        }
        rig.wait(millis(200));
        assert_eq!(rig.dropped(), [DropCause::CodecChanged; 2]);
        let sent = rig.sent_of(PacketKind::Media);
        assert!(
            sent.iter()
                .all(|(_, it)| type_of(it) == 100 && it.data.ends_with(&[0xd0]))
        );
        assert_eq!(
            sent.iter().filter(|(_, it)| it.data[1] & 0x80 != 0).count(),
            1
        );
    }
}

#[test]
fn no_number_leaves_twice_with_different_bytes() {
    let changes: [fn(&mut Config); 4] = [
        |config| config.video.payload_type = pt(100).into(),
        |config| config.video.transport_cc_id = ExtensionId::new(5).unwrap(),
        |config| config.video.orientation_id = ExtensionId::new(7),
        |config| {
            let mid =
                MidExtension::new(ExtensionId::new(9).unwrap(), Label::new("v").unwrap(), None);
            negotiate(config, |terms| terms.mid = Some(mid));
        },
    ];
    for change in changes {
        let stranger = |config: &mut Config| {
            negotiate(config, |_| {});
            (config.video.rtx, config.video.orientation_id) = (None, ExtensionId::new(4));
            config.features = config.features.without(Feature::Ccfb);
        };
        let mut duo = Duo::with(stranger, stranger);
        (duo.one_way, duo.orientation) = (millis(60), Some(Orientation::default()));
        for round in 0..6 {
            duo.run_over(millis(700), loses(0.1, round), passes);
            for end in [&mut duo.near, &mut duo.far] {
                end.renegotiate(|config| {
                    stranger(config);
                    (round % 2 == 0).then(|| change(config));
                });
            }
        }
        let mut first = BTreeMap::new();
        for (_, packet) in duo.near.sent.iter().filter(|(_, it)| !it.kind.is_rtcp()) {
            assert_eq!(
                *first.entry(seq_of(packet)).or_insert(&packet.data),
                &packet.data
            );
        }
        assert_within!(duo.near.sent_of(PacketKind::Repair).len(), 10..200);
        duo.run(secs(3));
        assert_within!(duo.frames_within(secs(1)), 28..32);
    }
}

#[test]
fn the_peer_may_switch_between_the_agreed_formats_at_any_keyframe() {
    let mut rig =
        Rig::with(|config| config.video.also_receives = vec![format(VideoCodec::Vp8, 100)]);
    for (seq, number, payload) in [
        (0, 100, VP8_KEY),
        (1, 100, VP8_DELTA),
        (2, 96, KEY),
        (3, 96, DELTA),
    ] {
        frame_on(&mut rig, number, seq, payload);
    }
    // The first of the next codec is lost, and comes on the RTX type of that codec.
    frame_on(&mut rig, 100, 5, VP8_DELTA);
    let mut resend = rtp(
        Ssrc(9),
        0,
        4 * 3000,
        &[&[0, 4], VP8_KEY].concat(),
        Frame::Ends,
    );
    resend[1] = 0x80 | 101;
    rig.take(resend);
    rig.wait(millis(300));
    let (vp8, h264) = (VideoCodec::Vp8, VideoCodec::H264);
    assert_eq!(codecs(&rig), [vp8, vp8, h264, h264, vp8, vp8]);
    assert_eq!(rig.played()[4].data, VP8_KEY[1..]);

    frame_on(&mut rig, 96, 6, DELTA);
    rig.wait(millis(300));
    assert_eq!(
        (rig.played().len(), rig.dropped()),
        (6, vec![DropCause::MissingReference])
    );
    assert_within!(rig.received().keyframe_requests, 1..=2);
}

#[test]
fn a_format_that_an_offer_removed_plays_for_another_minute() {
    let mut rig = Rig::new();
    rig.renegotiate(on(VideoCodec::Vp8, 100));
    rig.frames(0..1860, KEY);
    assert_within!(rig.played().len(), 1799..=1801);
}

#[test]
fn parity_moves_off_a_number_that_a_later_offer_uses() {
    let crowded = |config: &mut Config| {
        on(VideoCodec::Vp8, 126)(config);
        config.video.also_receives = vec![format(VideoCodec::H264, 124)];
        let audio = config.audio.insert(AudioConfig::default());
        audio.dtmf = Some(DtmfConfig::new(pt(123).into(), ClockRate::OPUS));
        audio.also_receives = vec![AudioFormat::new(pt(122), ClockRate::OPUS)];
    };
    let mut duo = Duo::new();
    duo.one_way = millis(120);
    let parity_types = |duo: &mut Duo| {
        let before = duo.near.sent_of(PacketKind::Parity).len();
        duo.run_over(secs(8), loses(0.05, 1), passes);
        let parity = &duo.near.sent_of(PacketKind::Parity)[before..];
        let mut types = Vec::from_iter(parity.iter().map(|(_, it)| type_of(it)));
        types.dedup();
        types
    };
    assert_eq!(parity_types(&mut duo), [127]);
    let rebuilt = duo.far.received().rebuilt;
    duo.near.renegotiate(crowded);
    duo.far.renegotiate(crowded);
    assert_eq!(parity_types(&mut duo), [121]);
    assert!(duo.far.received().rebuilt > rebuilt + 5);
    assert!(duo.delivered().all(|(sent, got)| sent.data == got.data));
}

/// Each frame is a keyframe in one payload, backwards.
struct Backwards;

impl PayloadFormat for Backwards {
    fn packetize(
        &mut self,
        frame: &Bytes,
        _: Packing,
        out: &mut Vec<Payload>,
    ) -> Result<(), PayloadError> {
        out.push(Payload::new(
            &[],
            frame.iter().rev().copied().collect(),
            0..1,
        ));
        Ok(())
    }

    fn inspect(&self, _: &[u8]) -> Result<PayloadInfo, PayloadError> {
        Ok(PayloadInfo::new(FrameKind::Key, Position::First))
    }

    fn depacketize(&mut self, payloads: &[Option<Bytes>]) -> Bytes {
        payloads.iter().flatten().flatten().rev().copied().collect()
    }
}

#[test]
fn the_apps_own_format_is_asked_for_by_name_and_serves_only_its_codec() {
    let mut rig = Rig::with(on(VideoCodec::Custom, 100));
    let frame = EncodedFrame::new(&b"abc"[..], FrameKind::Key, rig.now);
    let refused = rig.endpoint.send_video(rig.now, frame.clone()).unwrap_err();
    assert!(refused.to_string().contains("set_payload_format_for"));
    (rig.endpoint).set_payload_format_for(VideoCodec::Custom, Box::new(Backwards));
    rig.endpoint.send_video(rig.now, frame).unwrap();
    rig.wait(millis(50));
    assert!(rig.sent_of(PacketKind::Media)[0].1.data.ends_with(b"cba"));

    let mut rig = Rig::with(on(VideoCodec::Vp8, 100));
    rig.renegotiate(|config| config.video.also_receives = vec![format(VideoCodec::Vp8, 100)]);
    rig.endpoint.set_payload_format(Box::new(Backwards));
    frame_on(&mut rig, 100, 0, b"cba");
    frame_on(&mut rig, 96, 1, KEY);
    let played = Vec::from_iter(rig.played().iter().map(|it| &it.data[..]));
    assert_eq!(played, [b"abc", &[0, 0, 0, 1, 0x67, 0x42][..]]);
}

#[test]
fn formats_and_extensions_that_cannot_be_told_apart_are_refused() {
    let check = |formats: Vec<VideoFormat>| {
        let mut config = Config::default();
        config.video.also_receives = formats;
        config.check().err()
    };
    let vp8 = |number| format(VideoCodec::Vp8, number);
    assert_eq!(check(vec![format(VideoCodec::H264, 96), vp8(98)]), None);
    for (formats, error) in [
        (vec![vp8(96)], ConfigError::AmbiguousPayloadType(pt(96))),
        (vec![vp8(97)], ConfigError::AmbiguousPayloadType(pt(97))),
        (
            vec![vp8(99), vp8(98)],
            ConfigError::AmbiguousPayloadType(pt(99)),
        ),
        (vec![vp8(63)], ConfigError::ReservedPayloadType(pt(64))),
        (vec![vp8(98); 17], ConfigError::VideoFormats(17)),
    ] {
        assert_eq!(check(formats), Some(error));
    }
    let mut config = Config::default();
    config.video.orientation_id = Some(config.video.transport_cc_id);
    assert_eq!(config.check(), Err(ConfigError::SharedExtensionId(3)));
    config.features = config.features.without(Feature::TransportCc);
    assert_eq!(config.check(), Ok(()));
}

#[test]
fn frames_tell_their_capture_time_from_the_first_sender_report_on() {
    let wall_clock = secs(1_800_000_000);
    let mut duo = Duo::with(|config| config.wall_clock = wall_clock, |_| {});
    duo.run_over(secs(1), |it| !it.kind.is_rtcp(), passes);
    duo.run(secs(2));
    let unknown = duo
        .delivered()
        .take_while(|(_, it)| it.captured.is_none())
        .count();
    assert_within!(unknown, 20..42);
    for (sent, got) in duo.delivered().skip(unknown) {
        let error = got.captured.unwrap().since_1970() - wall_clock - sent.captured.since_origin();
        assert_within!(error.abs(), ..micros(50));
    }
}
