use vtrate::units::{FrameRate, Resolution, millis};
use vtrate_media::Plane;

use super::*;

const SIZE: Resolution = Resolution::new(64, 72);
const INTERVAL: u64 = 40;

fn plain(size: Resolution, shade: u8) -> Picture {
    let mut picture = Picture::new(size).unwrap();
    picture.plane_mut(Plane::Y).fill(shade);
    picture
}

/// A camera of 25 frames a second, whose picture flips between two shades that are 10 apart.
struct Call {
    clip: Clip,
    start: Instant,
    captures: Vec<Capture>,
}

impl Call {
    fn new() -> Self {
        let rate = FrameRate::new(25, 1).unwrap();
        let clip = Clip::of(&[plain(SIZE, 100), plain(SIZE, 110)], rate, 0).unwrap();
        let start = Instant::now();
        let capture = |index: u64| Capture {
            at: start + Duration::from_millis(index * INTERVAL),
            number: (index % clip.pictures().len() as u64) as u16,
        };
        let captures = (0..1000).map(capture).collect();
        Self {
            clip,
            start,
            captures,
        }
    }

    /// The frames that are `kept`, 100 ms late and one level too bright, with the pictures that an end keeps.
    fn shown(&self, kept: impl Fn(usize) -> bool) -> Vec<Shown> {
        let captures = self.captures.iter().enumerate();
        let show = |(_, capture): (usize, &Capture)| Shown {
            at: capture.at + Duration::from_millis(100),
            number: Some(capture.number),
            size: SIZE,
            picture: Some(plain(SIZE, 101 + 10 * (capture.number % 2) as u8)),
        };
        let mut shown = Vec::from_iter(captures.filter(|(index, _)| kept(*index)).map(show));
        for next in 1..shown.len() {
            if !is_scored(&shown[next - 1], &shown[next]) {
                shown[next - 1].picture = None;
            }
        }
        shown
    }

    fn view(&self, shown: &[Shown], millis: Range<u64>) -> Viewing {
        let at = |millis| self.start + Duration::from_millis(millis);
        let span = at(millis.start)..at(millis.end);
        Viewing::of(&self.clip, &self.captures, shown, span).unwrap()
    }
}

/// The PSNR of an even error.
fn decibels(error: f64) -> f64 {
    20.0 * (255.0 / error).log10()
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-6, "{found}, not {expected}");
}

#[test]
fn a_steady_picture_is_its_delay_and_half_an_interval_old_as_the_numbers_come_round() {
    let call = Call::new();
    let seen = call.view(&call.shown(|_| true), 5000..35_000);
    assert_eq!(seen.mean_age, millis(120));
    assert_close(seen.p95_age.millis(), 138.5);
    assert_eq!((seen.freezes, seen.pictures), (0, 750));
    assert_close(seen.psnr_all, decibels(1.0));
    assert_close(seen.psnr_shown, decibels(1.0));
}

#[test]
fn a_gap_of_a_second_is_frozen_and_ages_the_picture_but_one_of_200_ms_is_no_freeze() {
    let call = Call::new();
    let shown = call.shown(|index| !(101..125).contains(&index));
    let seen = call.view(&shown, 1000..11_000);
    assert_eq!(seen.freezes, 1);
    assert_close(seen.frozen_share.get(), 0.1);
    assert_close(seen.mean_age.millis(), 0.9 * 120.0 + 0.1 * 600.0);
    assert_close(seen.p95_age.millis(), 600.5);
    // Only its last 100 ms lie in this span.
    assert_close(call.view(&shown, 5000..6000).frozen_share.get(), 0.1);

    let shown = call.shown(|index| !(101..105).contains(&index));
    assert_eq!(call.view(&shown, 1000..11_000).freezes, 0);
}

#[test]
fn skipping_every_other_frame_costs_psnr_and_age() {
    let call = Call::new();
    let seen = call.view(&call.shown(|index| index % 2 == 0), 560..6160);
    assert_eq!(seen.mean_age, millis(140));
    assert_close(seen.psnr_shown, decibels(1.0));
    assert_close(seen.psnr_all, (decibels(1.0) + decibels(9.0)) / 2.0);
}

#[test]
fn a_smaller_picture_loses_only_the_detail_that_it_lacks() {
    let call = Call::new();
    let mut shown = call.shown(|_| true);
    for picture in shown.iter_mut().filter_map(|it| it.picture.as_mut()) {
        mark::draw(picture, 0);
        *picture = scale(picture, Resolution::new(32, 36))
            .unwrap()
            .into_owned();
    }
    assert_close(call.view(&shown, 1000..5000).psnr_all, decibels(1.0));
}

#[test]
fn pictures_that_repeat_or_cannot_be_read_do_not_end_a_freeze() {
    let call = Call::new();
    let mut shown = call.shown(|_| true);
    shown[100].picture = Some(plain(SIZE, 101));
    (101..113).for_each(|index| shown[index].number = Some(100));
    (113..125).for_each(|index| shown[index].number = None);
    let seen = call.view(&shown, 1000..11_000);
    assert_close(seen.frozen_share.get(), 0.1);
    assert_eq!(seen.unreadable, 12);
}

#[test]
fn showing_nothing_or_stopping_early_is_frozen_to_the_end() {
    let call = Call::new();
    let seen = call.view(&[], 5000..15_000);
    assert_eq!((seen.mean_age, seen.pictures), (millis(10_000), 0));
    assert_close(seen.frozen_share.get(), 1.0);
    assert!(seen.psnr_all < 25.0 && seen.psnr_shown.is_nan());

    let seen = call.view(&call.shown(|index| index <= 250), 5100..15_100);
    assert_close(seen.frozen_share.get(), 0.5);
}

#[test]
fn captures_that_the_log_missed_change_nothing() {
    let mut call = Call::new();
    let shown = call.shown(|_| true);
    let whole = call.view(&shown, 20_000..30_000);
    call.captures.drain(590..610);
    assert_eq!(call.view(&shown, 20_000..30_000), whole);
}
