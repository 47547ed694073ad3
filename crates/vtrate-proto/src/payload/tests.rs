use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use vtrate_units::bytes;

use super::*;

const CODECS: [VideoCodec; 4] = [
    VideoCodec::H264,
    VideoCodec::H265,
    VideoCodec::H264SingleNal,
    VideoCodec::Vp8,
];
const SPS: &[u8] = &[0x67, 0x42, 0xc0];
const PPS: &[u8] = &[0x68, 0xce];

fn annex_b<T: AsRef<[u8]>>(units: impl IntoIterator<Item = T>) -> Bytes {
    let coded = |unit: T| [&[0, 0, 0, 1], unit.as_ref()].concat();
    units.into_iter().flat_map(coded).collect()
}

fn packetize(
    codec: VideoCodec,
    frame: &Bytes,
    packing: Packing,
) -> Result<Vec<Payload>, PayloadError> {
    let mut payloads = Vec::new();
    built_in(codec).packetize(frame, packing, &mut payloads)?;
    Ok(payloads)
}

fn wire(payloads: &[Payload]) -> Vec<Vec<u8>> {
    payloads
        .iter()
        .map(|payload| payload.parts().concat())
        .collect()
}

fn inspect(codec: VideoCodec, payload: &[u8]) -> Option<(FrameKind, Position)> {
    let info = built_in(codec).inspect(payload).ok()?;
    Some((info.kind, info.position))
}

#[test]
fn h264_joins_small_units_and_splits_large_ones_evenly() {
    let idr: Vec<u8> = [0x65].into_iter().chain(0x81..=0x8c).collect();
    let frame = annex_b([SPS, PPS, &idr, &[0x41, 0x20]]);
    let payloads = packetize(VideoCodec::H264, &frame, Packing::up_to(bytes(12))).unwrap();
    let expected: [&[u8]; 4] = [
        &[0x78, 0, 3, 0x67, 0x42, 0xc0, 0, 2, 0x68, 0xce],
        &[0x7c, 0x85, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86],
        &[0x7c, 0x45, 0x87, 0x88, 0x89, 0x8a, 0x8b, 0x8c],
        &[0x41, 0x20],
    ];
    assert_eq!(wire(&payloads), expected);
    let units: Vec<_> = payloads.iter().map(Payload::units).collect();
    assert_eq!(units, [0..2, 2..3, 2..3, 3..4]);
    let seen = expected.map(|payload| inspect(VideoCodec::H264, payload).unwrap());
    let (key, delta) = (FrameKind::Key, FrameKind::Delta);
    let (first, unknown, later) = (Position::First, Position::Unknown, Position::Later);
    assert_eq!(
        seen,
        [(key, first), (key, unknown), (key, later), (delta, later)]
    );
}

#[test]
fn h264_can_keep_slices_apart() {
    let frame = annex_b([SPS, PPS, &[0x65, 0x80], &[0x65, 0x40], &[0x65, 0x20]]);
    let mut packing = Packing::up_to(bytes(1000));
    let count = |codec, packing| packetize(codec, &frame, packing).unwrap().len();
    assert_eq!(count(VideoCodec::H264, packing), 1);
    assert_eq!(count(VideoCodec::H264SingleNal, packing), 5);
    packing.slices = Slices::OnePerPacket;
    assert_eq!(count(VideoCodec::H264, packing), 3);
}

#[test]
fn frames_that_cannot_be_sent_name_the_cause() {
    let cause = |codec, frame: &[u8]| {
        let refused = packetize(codec, &frame.to_vec().into(), Packing::up_to(bytes(4)));
        refused.unwrap_err().to_string()
    };
    assert!(cause(VideoCodec::H264, &[0, 0, 0, 2, 0x41, 0x80]).contains("Annex B"));
    assert!(cause(VideoCodec::H264, &[0, 0, 1, 0x7c, 1]).contains("types 1 to 23"));
    assert!(cause(VideoCodec::H264SingleNal, &annex_b([[0x41; 5]])).contains("at most 4 bytes"));
    assert!(cause(VideoCodec::Vp8, &[]).contains("empty"));
}

#[test]
fn malformed_payloads_are_refused() {
    let h264: [&[u8]; 7] = [
        &[],
        &[0],
        &[0x78],
        &[0x78, 0, 0],
        &[0x78, 0, 2, 0x67],
        &[0x7c],
        &[0x79, 0, 0, 0, 1, 0x41],
    ];
    assert_eq!(
        h264.map(|payload| inspect(VideoCodec::H264, payload)),
        [None; 7]
    );
    let vp8: [&[u8]; 4] = [&[], &[0x10], &[0x90, 0x80, 0x80, 1], &[0x90, 0x60, 1, 1]];
    assert_eq!(
        vp8.map(|payload| inspect(VideoCodec::Vp8, payload)),
        [None; 4]
    );
}

#[test]
fn h265_has_the_headers_of_rfc_7798() {
    // The SPS is of layer 1, and the VPS and the slices have higher temporal ids.
    let (vps, sps): (&[u8], &[u8]) = (&[0x40, 0x02, 0x0c], &[0x42, 0x09, 0x01]);
    let idr: Vec<u8> = [0x26, 0x03].into_iter().chain(0x81..=0x8c).collect();
    let frame = annex_b([vps, sps, &idr, &[0x00, 0x02, 0x20]]);
    let payloads = packetize(VideoCodec::H265, &frame, Packing::up_to(bytes(12))).unwrap();
    let expected: [&[u8]; 4] = [
        &[0x60, 0x01, 0, 3, 0x40, 0x02, 0x0c, 0, 3, 0x42, 0x09, 0x01],
        &[0x62, 0x03, 0x93, 0x81, 0x82, 0x83, 0x84, 0x85, 0x86],
        &[0x62, 0x03, 0x53, 0x87, 0x88, 0x89, 0x8a, 0x8b, 0x8c],
        &[0x00, 0x02, 0x20],
    ];
    assert_eq!(wire(&payloads), expected);
    let seen = expected.map(|payload| inspect(VideoCodec::H265, payload).unwrap());
    let (key, delta) = (FrameKind::Key, FrameKind::Delta);
    let (first, unknown, later) = (Position::First, Position::Unknown, Position::Later);
    assert_eq!(
        seen,
        [(key, first), (key, unknown), (key, later), (delta, later)]
    );
}

#[test]
fn h265_keyframes_are_its_irap_pictures() {
    let is_key =
        |kind: &u8| inspect(VideoCodec::H265, &[kind << 1, 1, 0xd0]).unwrap().0 == FrameKind::Key;
    assert_eq!(
        Vec::from_iter((0..32).filter(is_key)),
        Vec::from_iter(16..=23)
    );
}

#[test]
fn h265_is_unwrapped_from_paci_and_refused_when_malformed() {
    let wrapped: [&[u8]; 3] = [
        &[0x64, 0x01, 0x02, 0x38, 7, 7, 7, 0xd0, 1],
        &[0x64, 0x01, 0x62, 0x00, 0x81, 0x40, 2],
        &[0x62, 0x01, 0x41, 3],
    ];
    let payloads = wrapped.map(|it| Some(Bytes::from(it)));
    let units: [&[u8]; 2] = [&[0x02, 0x01, 0xd0, 1], &[0x02, 0x01, 0x40, 2, 3]];
    assert_eq!(
        built_in(VideoCodec::H265).depacketize(&payloads),
        annex_b(units)
    );
    let malformed: [&[u8]; 8] = [
        &[0x02],
        &[0, 0, 5],
        &[0x60, 1, 0, 9, 0x40, 1],
        &[0x62, 1],
        &[0x62, 1, 0x80 | 49, 1],
        &[0x64, 1, 0x02, 0x38, 7],
        &[0x64, 1, 0x64, 0, 0x02, 0, 0xd0],
        &[0x66, 1, 1],
    ];
    assert_eq!(malformed.map(|it| inspect(VideoCodec::H265, it)), [None; 8]);
}

#[test]
fn h265_length_prefixes_are_told_from_short_start_codes_at_every_size() {
    let packing = Packing::up_to(bytes(1200));
    for header in [[0x00, 1], [0x02, 1], [0x02, 2], [0x26, 1], [0x4e, 1]] {
        for length in 3..600 {
            let unit = [&header[..], &vec![0xd0; length - 2]].concat();
            let prefixed = [&(length as u32).to_be_bytes()[..], &unit].concat();
            let refused = packetize(VideoCodec::H265, &prefixed.into(), packing);
            assert!(refused.unwrap_err().to_string().contains("nal_framing"));
            assert!(packetize(VideoCodec::H265, &annex_b([unit]).slice(1..), packing).is_ok());
        }
    }
}

#[test]
fn vp8_follows_the_descriptor_layout() {
    let frame = Bytes::from_static(&[0x10, 2, 3, 4]);
    let payloads = wire(&packetize(VideoCodec::Vp8, &frame, Packing::up_to(bytes(7))).unwrap());
    assert_eq!(
        payloads,
        [[0x90, 0x80, 0x80, 0, 0x10, 2], [0x80, 0x80, 0x80, 0, 3, 4]]
    );
    let seen = |payload: &[u8]| inspect(VideoCodec::Vp8, payload).unwrap();
    assert_eq!(seen(&payloads[0]), (FrameKind::Key, Position::First));
    assert_eq!(
        seen(&[0x90, 0xe0, 0x02, 0, 0, 0x11]),
        (FrameKind::Delta, Position::First)
    );
    assert_eq!(seen(&[0x11, 0x10]), (FrameKind::Delta, Position::Later));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn exactly_the_units_with_no_lost_part_come_back(
        units in vec((1..24_u8, vec(1..=255_u8, 0..300)), 1..8),
        max in 8..200_usize,
        losses in vec(prop::bool::weighted(0.05), 64),
        codec in prop::sample::select(&[VideoCodec::H264, VideoCodec::H265, VideoCodec::Vp8][..]),
    ) {
        let mut units: Vec<_> = units.iter().map(|(kind, body)| match codec {
            VideoCodec::H265 => annex_b([[&[(kind - 1) << 2, 1], &body[..]].concat()]),
            _ => annex_b([[&[*kind], &body[..]].concat()]),
        }).collect();
        let frame = Bytes::from(units.concat());
        if codec == VideoCodec::Vp8 {
            units = vec![frame.clone()];
        }
        let mut arrived = Vec::new();
        for (payload, lost) in packetize(codec, &frame, Packing::up_to(bytes(max)))?.iter().zip(losses.iter().cycle()) {
            prop_assert!(payload.size() <= bytes(max));
            arrived.push((!lost).then(|| payload.parts().concat().into()));
            if *lost {
                units[payload.units()].fill(Bytes::new());
            }
        }
        prop_assert_eq!(built_in(codec).depacketize(&arrived), units.concat());
    }

    #[test]
    fn any_bytes_are_taken_without_a_panic(
        payloads in vec(prop::option::of(vec(prop_oneof![0..3_u8, Just(24), Just(28), 96..102_u8, any::<u8>()], 0..12)), 0..8),
    ) {
        let payloads: Vec<_> = payloads.into_iter().map(|payload| payload.map(Bytes::from)).collect();
        for codec in CODECS {
            let mut format = built_in(codec);
            let usable = payloads.iter().flatten().any(|payload| format.inspect(payload).is_ok());
            let frame = format.depacketize(&payloads);
            prop_assert!(usable || frame.is_empty());
            let _ = packetize(codec, &frame, Packing::up_to(bytes(5)));
        }
    }
}
