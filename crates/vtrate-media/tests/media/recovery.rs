//! Recovery from a confirmed picture, between every encoder and every decoder.

use vtrate_media::Codec;
use vtrate_proto::{FrameKind, Retention, VideoCodec};
use vtrate_units::{assert_within, bytes};

use crate::call::{Call, Fate, video};
use crate::pattern;

const CODECS: &[Codec] = &[
    #[cfg(feature = "openh264")]
    Codec::OpenH264,
    Codec::Builtin,
    Codec::BuiltinUnmirrored,
];

/// Encoder and decoder. Each is printed, to be seen if the test fails.
fn pairings() -> impl Iterator<Item = (Codec, Codec)> {
    let all = CODECS
        .iter()
        .flat_map(|&from| CODECS.iter().map(move |&to| (from, to)));
    all.inspect(|codecs| println!("{codecs:?}"))
}

/// A call whose first marks have been confirmed.
fn under_way(codecs: (Codec, Codec)) -> Call {
    let mut call = Call::new(codecs);
    call.run_exactly(40);
    call
}

/// A call with several slices in every frame.
fn sliced(codecs: (Codec, Codec)) -> Call {
    let mut video = video(codecs.0);
    video.codec = VideoCodec::H264SingleNal;
    let mut call = Call::with_video(codecs, video);
    (call.budget.size, call.budget.max_slice) = (bytes(1500), bytes(450));
    call
}

#[test]
fn a_gap_of_any_length_at_any_place_ends_with_an_exact_picture() {
    for codecs in pairings() {
        for (before, gap) in (1..36).flat_map(|before| [0, 1, 2, 13].map(|gap| (before, gap))) {
            let mut call = Call::new(codecs);
            call.delay = before % 3;
            call.run_exactly(before);
            call.run(gap, Fate::Lost);
            let is_confirmed = before + gap > call.delay;
            let kind = call.recover();
            assert_eq!(kind == FrameKind::Recovery, is_confirmed, "{before} {gap}");
            assert_eq!(call.keyframe_requests, 0);
        }
    }
}

#[test]
fn a_call_with_one_outage_after_another_needs_no_second_keyframe() {
    for (seed, codecs) in (0..).zip(pairings()) {
        let (mut call, mut rng) = (under_way(codecs), fastrand::Rng::with_seed(seed));
        for _ in 0..60 {
            (call.delay, call.loses_confirmations) = (rng.usize(..26), rng.u8(..4) == 0);
            call.run_exactly(rng.usize(..50));
            call.run(rng.usize(..70), Fate::Lost);
            while rng.u8(..3) == 0 {
                call.send(FrameKind::Recovery, Fate::Lost);
                call.run(rng.usize(..12), Fate::Lost);
            }
            assert_eq!(call.recover(), FrameKind::Recovery);
        }
        assert_eq!((call.count(FrameKind::Key), call.keyframe_requests), (1, 0));
    }
}

#[test]
fn the_confirmed_picture_stays_fresh_on_short_and_long_paths() {
    for codecs in pairings() {
        // 100 and 600 ms of round trip, and 250 ms until the next confirmation goes out.
        for (delay, oldest) in [(10, 15..=24), (25, 35..=54)] {
            let mut call = under_way(codecs);
            call.delay = delay;
            call.run(20, Fate::Lost);
            call.recover();
            call.run_exactly(60);
            let ages = (0..100).map(|_| {
                call.run_exactly(1);
                call.confirmed_age()
            });
            assert_within!(ages.max().unwrap(), oldest);
        }
    }
}

#[test]
fn marking_goes_on_after_marks_that_are_never_confirmed() {
    for codecs in pairings() {
        let mut call = under_way(codecs);
        for _ in 0..30 {
            call.run_exactly(1);
            call.forget_marks();
        }
        call.run_exactly(70);
        assert_within!(call.confirmed_age(), 4..20);
        call.run(9, Fate::Lost);
        assert_eq!(call.recover(), FrameKind::Recovery);
    }
}

#[test]
fn a_confirmation_for_a_picture_that_was_overwritten_does_no_harm() {
    for codecs in pairings() {
        for before in (50..200).step_by(13) {
            let mut call = under_way(codecs);
            call.delay = 75;
            call.run_exactly(before);
            call.run(30, Fate::Lost);
            assert_eq!(call.recover(), FrameKind::Recovery);
        }
    }
}

#[test]
fn a_peer_that_never_confirms_is_sent_no_marks_and_gets_keyframes() {
    for codecs in pairings() {
        let mut call = Call::new(codecs);
        call.loses_confirmations = true;
        call.run_exactly(150);
        let marks = (call.sent.iter()).filter(|frame| frame.retention == Retention::LongTerm);
        assert_eq!(marks.count(), 1);
        assert_eq!(call.recover(), FrameKind::Key);
    }
}

#[test]
fn a_keyframe_or_a_new_size_voids_the_confirmed_picture() {
    for codecs in pairings() {
        let mut call = under_way(codecs);
        let stale = call.budget.confirmed;
        call.send(FrameKind::Key, Fate::Lost);
        call.budget.confirmed = stale;
        assert_eq!(call.recover(), FrameKind::Key);

        call.run_exactly(30);
        call.run(5, Fate::Lost);
        call.pictures = Box::new(pattern(96, 64));
        assert_eq!(call.recover(), FrameKind::Key);

        call.run_exactly(30);
        call.run(5, Fate::Lost);
        assert_eq!(call.recover(), FrameKind::Recovery);
    }
}

#[test]
fn a_recovery_frame_keeps_to_the_slice_limit_and_to_a_budget_that_has_fallen() {
    for codecs in pairings() {
        let mut call = sliced(codecs);
        call.run_exactly(45);
        call.run(30, Fate::Lost);
        call.budget.size = bytes(400);
        assert_eq!(call.recover(), FrameKind::Recovery);
        let frame = &call.sent[75].data;
        assert_within!(bytes(frame.len()) / call.budget.size, 1.2..2.1);
        let longest = vtrate_h264::nal_units(frame).map(<[u8]>::len).max();
        assert_within!(longest.unwrap(), 200..=450);
    }
}

#[test]
fn without_mirroring_nothing_is_confirmed_from_damage_until_the_recovery_frame() {
    for codecs in pairings().filter(|codecs| codecs.1 != Codec::Builtin) {
        for before in 12..23 {
            let mut call = sliced(codecs);
            call.run_exactly(before);
            call.run(1, Fate::Damaged);
            call.run(before % 2, Fate::Lost);
            call.run(12, Fate::Arrives);
            assert_eq!(call.decoded, Some(before - 1));
            assert_eq!(call.recover(), FrameKind::Recovery);
            assert_eq!(call.keyframe_requests, 0);
        }
    }
}

#[test]
fn a_decoder_that_lacks_the_confirmed_picture_asks_for_a_keyframe() {
    for codecs in pairings() {
        let mut call = sliced(codecs);
        call.run_exactly(3);
        call.run(1, Fate::Damaged);
        // Another decoder takes the next frames, and confirms one that this one never saw.
        let mut other = codecs.1.decoder(&video(codecs.1)).unwrap();
        for frame in &call.sent {
            let time = vtrate_units::RtpTime(0);
            other.decode(&vtrate_proto::VideoFrame::new(
                frame.data.clone(),
                frame.kind,
                time,
            ));
        }
        let first = std::mem::replace(&mut call.decoder, other);
        call.loses_reports = true;
        call.run(16, Fate::Arrives);
        call.decoder = first;
        assert_eq!(call.keyframe_requests, 0);
        let kind = call.send(FrameKind::Recovery, Fate::Arrives);
        assert!(call.keyframe_requests == 1 || call.is_exact(), "{kind:?}");
    }
}

#[test]
fn an_earlier_keyframe_does_not_pass_for_one_that_was_lost() {
    for codecs in pairings().filter(|codecs| codecs.1 != Codec::Builtin) {
        let mut call = under_way(codecs);
        call.send(FrameKind::Key, Fate::Lost);
        call.run(12, Fate::Arrives);
        assert_eq!(call.decoded, Some(39));
        assert_within!(call.keyframe_requests, 1..=12);
        assert_eq!(call.recover(), FrameKind::Key);
    }
}

#[test]
fn a_gap_of_about_256_frames_gives_the_right_picture_or_a_request_for_a_keyframe() {
    for codecs in pairings() {
        let mut call = under_way(codecs);
        let clip: Vec<_> = pattern(32, 32).take(11).collect();
        call.pictures = Box::new(clip.into_iter().cycle());
        for gap in 250..=257 {
            call.run_exactly(20);
            call.run(gap, Fate::Lost);
            call.send(FrameKind::Recovery, Fate::Arrives);
            for _ in 0..3 {
                assert!(call.is_exact() || call.keyframe_requests > 0, "{gap}");
                call.run(1, Fate::Arrives);
            }
            if std::mem::take(&mut call.keyframe_requests) > 0 {
                // It refuses a frame whose number equals that of a picture which it still holds.
                assert_eq!(codecs.1, Codec::OpenH264);
                call.send(FrameKind::Key, Fate::Arrives);
            }
            assert!(call.is_exact(), "{gap}");
        }
    }
}

#[cfg(feature = "openh264")]
#[test]
fn openh264_recovers_across_the_wrap_of_frame_num() {
    let mut call = Call::new((Codec::OpenH264, Codec::OpenH264));
    let clip: Vec<_> = pattern(16, 16).take(7).collect();
    call.pictures = Box::new(clip.into_iter().cycle());
    call.run_exactly((1 << 15) - 10);
    for _ in 0..2 {
        call.run(20, Fate::Lost);
        assert_eq!(call.recover(), FrameKind::Recovery);
        call.run_exactly(30);
        assert_within!(call.confirmed_age(), 4..20);
    }
}

#[test]
#[ignore = "needs ffmpeg"]
fn ffmpeg_decodes_a_stream_with_gaps_exactly() {
    for &codec in CODECS {
        let mut call = under_way((codec, codec));
        for gap in [1, 30, 7] {
            call.run(gap, Fate::Lost);
            assert_eq!(call.recover(), FrameKind::Recovery);
            call.run_exactly(25);
        }
        let file = tempfile::NamedTempFile::with_suffix(".264").unwrap();
        std::fs::write(&file, &call.received).unwrap();
        let output = std::process::Command::new("ffmpeg")
            .args(["-nostdin", "-v", "error", "-i"])
            .arg(file.path())
            .args(["-fps_mode", "passthrough", "-f", "rawvideo", "-"])
            .output()
            .unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stderr), "");
        // Each recovery goes back to a picture after the one before, so any error reaches the last.
        let last = call.shown.unwrap();
        assert_eq!(output.stdout.len(), (40 + 3 * 29) * last.as_i420().len());
        assert!(output.stdout.ends_with(last.as_i420()), "{codec:?}");
    }
}
