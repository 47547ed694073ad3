//! Hints and budgets under the limits of the peer's decoder.

use std::num::NonZeroU32;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::duo::*;
use crate::rig::*;

fn limited(per_picture: u32, per_second: u32, frames: u32) -> impl Fn(&mut Config) {
    move |config| {
        negotiate(config, |terms| {
            terms.peer_decoder.macroblocks = NonZeroU32::new(per_picture);
            terms.peer_decoder.macroblocks_per_second = NonZeroU32::new(per_second);
            terms.peer_decoder.frame_rate = FrameRate::new(frames, 1);
        })
    }
}

fn first_hint(adjust: impl FnOnce(&mut Config)) -> FormatHint {
    let mut rig = Rig::with(adjust);
    rig.endpoint.frame_budget(rig.now).unwrap().hint
}

#[test]
fn a_low_level_gets_a_smaller_picture_and_never_a_slide_show() {
    for (per_picture, per_second, expected) in [
        (99, 1_485, (192, 108, 15.0)),
        (396, 3_000, (288, 162, 15.0)),
        (396, 6_000, (416, 234, 15.0)),
        (396, 11_880, (416, 234, 30.0)),
        (1_620, 40_500, (768, 432, 30.0)),
        (3_600, 108_000, (1280, 720, 30.0)),
    ] {
        let hint = first_hint(limited(per_picture, per_second, 0)).decodable();
        let size = hint.resolution(Resolution::new(1280, 720));
        let rate = hint.frame_rate(FrameRate::DEFAULT).per_second();
        assert_eq!((size.width, size.height, rate), expected);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, cases: 2000, ..ProptestConfig::default() })]

    #[test]
    fn any_camera_keeps_to_any_limits(
        per_picture in prop_oneof![Just(0), 1..500_u32, 1..40_000_u32, Just(u32::MAX)],
        per_second in prop_oneof![Just(0), 1..100_u32, 1..1_000_000_u32, Just(u32::MAX)],
        frames in prop_oneof![Just(0), 1..100_u32],
        [width, height] in [1..5000_u32, 1..5000_u32],
        camera in 1000..240_000_u32,
        start in 30.0..9000.0,
    ) {
        let hint = first_hint(|config| {
            config.limits = RateLimits::new(kbps(30.0), kbps(start), kbps(9000.0)).unwrap();
            limited(per_picture, per_second, frames)(config);
        });
        for hint in [hint, hint.decodable()] {
            let size = hint.resolution(Resolution::new(width, height));
            let rate = hint.frame_rate(FrameRate::new(camera, 1001).unwrap()).per_second();
            let [wide, high] = [size.width, size.height].map(|side| f64::from(side.div_ceil(16)));
            let within = |value: f64, limit: u32| limit == 0 || value <= f64::from(limit) + 1e-6;
            prop_assert!(size.width <= width.max(2) && size.height <= height.max(2));
            prop_assert!(within(wide * high, per_picture) && within(wide.max(high).powi(2) / 8.0, per_picture));
            prop_assert!(within(wide * high * rate, per_second) && within(rate, frames), "{size:?} at {rate}");
        }
    }
}

#[test]
fn captures_over_the_frame_rate_get_no_budget_and_the_others_the_whole_rate() {
    for (most, expected) in [
        (10, 99..=101),
        (15, 149..=151),
        (25, 235..=251),
        (30, 299..=300),
    ] {
        let mut rig = Rig::with(limited(0, 0, most)).at_rate(kbps(400.0));
        rig.film(secs(10), |budget| budget.size);
        assert_within!(rig.endpoint.stats().sent.frames, expected);
        assert_within!(rig.rate_of(secs(8), |_| true), kbps(360.0)..kbps(410.0));
    }
}

#[test]
fn a_camera_that_jitters_at_the_limit_loses_no_capture() {
    let mut rig = Rig::with(limited(0, 0, 30)).at_rate(kbps(400.0));
    let mut random = fastrand::Rng::with_seed(1);
    for index in 0..300 {
        rig.wait(
            FrameRate::DEFAULT.time_of(index) + millis(random.i64(0..20)) - rig.now.since_origin(),
        );
        if let Some(budget) = rig.endpoint.frame_budget(rig.now) {
            let frame = encoded(bytes(300), budget.kind, rig.now);
            rig.endpoint.send_video(rig.now, frame).unwrap();
        }
    }
    // The first keyframe takes two intervals.
    assert_eq!(rig.endpoint.stats().sent.frames_skipped, 1);
}

#[test]
fn a_later_offer_changes_the_hint_at_once_and_a_repeated_one_does_not() {
    let mut rig = Rig::with(limited(3_600, 108_000, 0));
    for _ in 0..2 {
        rig.renegotiate(limited(99, 1_485, 0));
        rig.wait(millis(1));
    }
    let hint = rig.endpoint.frame_budget(rig.now).unwrap().hint;
    assert_eq!(
        hint.resolution(Resolution::new(352, 288)),
        Resolution::new(176, 144)
    );
    assert_eq!(rig.count(|it| matches!(it, Event::FormatHint(_))), 1);
    assert!(rig.has_told(Event::FormatHint(hint)));
}
