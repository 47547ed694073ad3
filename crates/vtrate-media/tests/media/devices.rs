//! The decoders on what cameras send.

use std::process::Command;

use vtrate_h264::nal_units;
use vtrate_media::{Codec, Decoder, Picture, Primed, Y4mReader, psnr_db};
use vtrate_proto::{FrameBudget, FrameKind, VideoConfig, VideoFrame};
use vtrate_units::{FrameRate, Resolution, RtpTime, Timestamp, assert_within, kbps};

/// A keyframe's parameter sets and its slices.
fn keyframe(size: Resolution) -> [Vec<u8>; 2] {
    let mut encoder = Codec::Builtin.encoder(&VideoConfig::default()).unwrap();
    let budget = FrameBudget::steady(kbps(300.0), FrameRate::DEFAULT);
    let frame = encoder.encode(&Picture::new(size).unwrap(), Timestamp::ZERO, &budget);
    let data = frame.unwrap().data;
    let units = Vec::from_iter(nal_units(&data).map(|unit| [&[0, 0, 0, 1], unit].concat()));
    [units[..2].concat(), units[2..].concat()]
}

#[test]
fn parameter_sets_from_signalling_serve_until_the_stream_brings_its_own() {
    let sizes = [Resolution::new(32, 32), Resolution::new(64, 48)];
    let [[described, first], [sets, second]] = sizes.map(keyframe);
    let openh264 = cfg!(feature = "openh264").then_some(Codec::OpenH264);
    for codec in openh264.into_iter().chain([Codec::Builtin]) {
        let decoder = codec.decoder(&VideoConfig::default()).unwrap();
        let mut decoder = Primed::new(decoder, [&[0, 0, 0, 1], &described[..]].concat());
        let shown = [first.clone(), [&sets[..], &second].concat(), second.clone()].map(|data| {
            let decoded = decoder.decode(&VideoFrame::new(data, FrameKind::Key, RtpTime(0)));
            assert_eq!(decoded.error, None);
            decoded.picture.unwrap().size()
        });
        assert_eq!(shown, [sizes[0], sizes[1], sizes[1]]);
    }
}

#[test]
fn a_frame_that_gives_no_picture_names_the_cause() {
    let [_, slices] = keyframe(Resolution::new(32, 32));
    let mut decoder = Codec::Builtin.decoder(&VideoConfig::default()).unwrap();
    let decoded = decoder.decode(&VideoFrame::new(slices, FrameKind::Key, RtpTime(0)));
    assert!(decoded.picture.is_none() && decoded.needs_keyframe);
    assert!(decoded.error.unwrap().to_string().contains("parameter set"));
}

fn ffmpeg(args: &str) -> Vec<u8> {
    let output = Command::new("ffmpeg")
        .args(args.split_whitespace())
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    output.stdout
}

#[test]
#[ignore = "needs ffmpeg with x264"]
fn main_and_high_streams_come_out_in_display_order() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("clip.h264").display().to_string();
    // With the number of pictures that are still held at the end, or lost at the start.
    for (profile, options, missing) in [
        ("high", "bframes=0", 0),
        ("high", "bframes=1:b-adapt=1:b-bias=-90", 0),
        ("main", "bframes=2:b-adapt=0:b-pyramid=none", 1),
        ("main", "bframes=3:b-adapt=0:cabac=0", 3),
        ("high", "bframes=7:b-adapt=0:slices=3", 5),
    ] {
        ffmpeg(&format!(
            "-v error -y -f lavfi -i testsrc2=s=176x144 -frames:v 90 -c:v libx264 -threads 1 -preset veryfast \
             -profile:v {profile} -x264-params aud=1:keyint=40:{options} {path}"
        ));
        let reference = ffmpeg(&format!("-v error -i {path} -f yuv4mpegpipe -"));
        let mut reader = Y4mReader::new(&reference[..]).unwrap();
        let expected = Vec::from_iter(std::iter::from_fn(|| reader.next_picture().unwrap()));
        let mut frames: Vec<Vec<u8>> = Vec::new();
        for unit in nal_units(&std::fs::read(&path).unwrap()) {
            frames.extend((unit[0] & 31 == 9).then(Vec::new));
            frames
                .last_mut()
                .unwrap()
                .extend([&[0, 0, 1], unit].concat());
        }
        let mut decoder = Codec::Builtin.decoder(&VideoConfig::default()).unwrap();
        let place = |data: Vec<u8>| {
            let decoded = decoder.decode(&VideoFrame::new(data, FrameKind::Delta, RtpTime(0)));
            assert!(!decoded.needs_keyframe);
            let picture = decoded.picture?;
            // OpenH264 gets a few samples of some B-frames wrong.
            Some(
                expected
                    .iter()
                    .position(|it| psnr_db(it, &picture) > 40.0)
                    .unwrap(),
            )
        };
        let places = Vec::from_iter(frames.into_iter().filter_map(place));
        assert!(
            places.is_sorted_by(|one, next| one < next),
            "{options}: {places:?}"
        );
        assert_within!(places.len(), 90 - missing..=90);
    }
}
