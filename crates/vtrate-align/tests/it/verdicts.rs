//! What counts as a match, and what the summary makes of one.

use vtrate_align::{Cause, Doubt, Method};
use vtrate_lab::{Clip, Transfer};
use vtrate_units::{TimeDelta, assert_within, millis, percent, secs};

use crate::support::{Outcome, align, send, show};

const METHODS: [Method; 3] = [Method::Pixels, Method::ErrorMap, Method::Headers];

fn by(method: Method, transfer: &Transfer, recording: &Clip) -> Outcome {
    align(transfer, recording, |config| config.method = Some(method))
}

#[test]
fn the_same_keyframes_do_not_make_another_video_a_match() {
    let transfers = [1, 2, 3, 4].map(|seed| send(&Clip::drifting(seed, 270, 3.0)));
    let recordings = transfers.each_ref().map(|it| show(it, 0..270).clip);
    for (sent, transfer) in transfers.iter().enumerate() {
        for (shown, recording) in recordings.iter().enumerate() {
            let summary = by(Method::Headers, transfer, recording).summary;
            assert_eq!(summary.is_match(), sent == shown, "{shown} for {sent}");
        }
    }
}

#[test]
fn unsure_pictures_make_no_match_and_no_score() {
    let transfer = send(&Clip::drifting(6, 100, 0.0));
    let it = by(Method::Pixels, &transfer, &show(&transfer, 10..100).clip).summary;
    assert_eq!((it.unsure, it.is_match(), it.score()), (90, false, None));
    assert_eq!(it.doubt(), Some(Doubt::Still));
}

#[test]
fn a_recording_or_a_stream_that_is_too_short_is_told_so() {
    let clip = Clip::drifting(5, 270, 3.0);
    let transfer = send(&clip);
    let doubt =
        |method, transfer, recording: &Clip| by(method, transfer, recording).summary.doubt();
    for (method, pictures) in METHODS.into_iter().zip([0, 2, 10]) {
        let recording = show(&transfer, 100..100 + pictures).clip;
        let doubt = doubt(method, &transfer, &recording);
        assert_eq!(doubt, Some(Doubt::TooShort), "{method}");
    }
    let brief = send(&Clip::drifting(5, 6, 3.0));
    assert_eq!(doubt(Method::Headers, &brief, &clip), Some(Doubt::TooShort));
}

#[test]
fn no_method_starts_beyond_the_largest_offset() {
    let transfer = send(&Clip::drifting(13, 400, 3.0)).losing(percent(1.0), 1);
    let recording = show(&transfer, 120..400).clip;
    for method in METHODS {
        let within = |bound: TimeDelta| {
            align(&transfer, &recording, |config| {
                (config.method, config.max_offset) = (Some(method), bound)
            })
        };
        assert_eq!(within(secs(4)).frames[30], Some(150), "{method}");
        for bound in [TimeDelta::ZERO, secs(3), millis(3900)] {
            let doubt = within(bound).summary.doubt();
            assert_eq!(doubt, Some(Doubt::BeyondMaxOffset), "{method}, {bound}");
        }
    }
}

#[test]
fn the_largest_offset_picks_the_first_turn_of_a_loop() {
    let mut coded = send(&Clip::drifting(14, 120, 3.0)).coded;
    coded.frames = vec![coded.frames; 4].concat();
    let mut transfer = Transfer::new(coded);
    let recording = show(&transfer, 10..200).clip;
    // The device repaired this, so the later turns look more like what it showed.
    let mut packets = transfer.packets.iter_mut();
    packets.find(|it| it.frame == 30).unwrap().arrival = None;
    let outcome = align(&transfer, &recording, |config| config.max_offset = secs(1));
    assert_eq!(
        [outcome.frames[0], outcome.frames[189]],
        [10, 199].map(Some)
    );
}

#[test]
fn a_freeze_that_lasts_to_the_end_counts() {
    let transfer = send(&Clip::drifting(15, 400, 3.0));
    for (last, held, cause) in [
        (249, 30, Cause::Device),
        (249, 400, Cause::Device),
        (399, 90, Cause::Late),
    ] {
        let recording = show(&transfer, (0..last).chain(vec![last; held])).clip;
        for method in METHODS {
            let Outcome {
                matches, summary, ..
            } = by(method, &transfer, &recording);
            let freeze = matches.last().unwrap().freeze;
            assert_eq!(freeze.map(|it| it.cause), Some(cause), "{method}, {held}");
            assert_eq!(summary.freezes, 1, "{method}, {held}");
            assert_within!(summary.frozen.secs() * 30.0 - held as f64, -1.1..1.1);
        }
    }
}

#[test]
fn a_freeze_counts_if_only_a_black_screen_follows() {
    let transfer = send(&Clip::drifting(16, 100, 3.0));
    let mut recording = show(&transfer, (0..50).chain([50; 30])).clip;
    let black = vec![16; recording.pictures[0].len()];
    recording.pictures.extend(vec![black; 60]);
    let it = by(Method::Pixels, &transfer, &recording).summary;
    assert_eq!((it.freezes, it.foreign), (1, 60));
    assert_within!(it.score().unwrap(), 62.0..63.0);
}

#[test]
fn the_score_ranks_damage_as_the_true_error_does_and_falls_further_with_a_freeze() {
    let clean = send(&Clip::drifting(17, 150, 3.0));
    let ideal = show(&clean, 0..150).clip.pictures.concat();
    let rate = |hit: &[usize], frozen: usize| {
        let mut transfer = clean.clone();
        for frame in hit {
            let mut packets = transfer.packets.iter_mut().filter(|it| it.frame == *frame);
            packets.nth(1).unwrap().arrival = None;
        }
        let due = (0..150).map(|it| {
            if (90..90 + frozen).contains(&it) {
                90
            } else {
                it
            }
        });
        let recording = show(&transfer, due).clip;
        let samples = recording.pictures.iter().flatten().zip(&ideal);
        let error: u64 = samples.map(|(a, b)| u64::from(a.abs_diff(*b))).sum();
        (
            align(&transfer, &recording, |_| ())
                .summary
                .score()
                .unwrap(),
            error,
        )
    };
    let losses = [
        &[][..],
        &[35],
        &[10],
        &[10, 15, 20, 50, 55],
        &[5, 25, 45, 65, 85, 105, 125],
    ];
    let by_damage = losses.map(|it| rate(it, 0));
    let damaged = by_damage[3].0;
    assert_eq!(by_damage[0], (100.0, 0));
    // The damage is an estimate from the stream, so it may swap two whose errors are close.
    for (score, error) in by_damage {
        let mut far_worse = by_damage.iter().filter(|it| it.1 > error * 3 / 2);
        assert!(far_worse.all(|it| it.0 < score), "{by_damage:?}");
    }
    assert_eq!(
        [15, 45].map(|frozen| rate(&[], frozen).0.round()),
        [90.0, 70.0]
    );
    assert_within!(rate(losses[3], 45).0 / damaged, 0.65..0.78);
}
