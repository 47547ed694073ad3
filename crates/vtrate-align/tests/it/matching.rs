//! Recordings of a made-up scene, whose every picture is known.

use vtrate_align::{AlignError, Aligner, Cause, Config, Method, Region, Undecodable, Verdict};
use vtrate_h264::{Picture, Plane};
use vtrate_lab::{Clip, Playout};
use vtrate_units::{FrameRate, Resolution, Share, assert_within, millis, percent, secs};

use crate::support::{align, decode, frames, send, show};

#[test]
fn a_delay_a_freeze_and_a_skip_are_found_and_added_up() {
    let transfer = send(&Clip::drifting(1, 120, 3.0));
    let due = (0..40)
        .chain([39; 15])
        .chain(40..70)
        .chain(74..120)
        .map(Some);
    let screen = Playout([None; 12].into_iter().chain(due).collect())
        .screen(&transfer.coded, &decode(&transfer.coded));
    let outcome = align(&transfer, &screen.clip, |_| ());
    assert_eq!(outcome.frames, screen.frames);
    let it = outcome.summary;
    assert_eq!(
        (it.foreign, it.frames_shown, it.frames_skipped, it.damaged),
        (12, 116, 4, 0)
    );
    assert_eq!((it.freezes, it.device_freezes), (1, 1));
    assert_within!(it.frozen, millis(532)..millis(535));
    assert_within!(it.most_delay, millis(499)..millis(501));
    assert_within!(it.final_delay, millis(366)..millis(368));
}

#[test]
fn a_freeze_at_a_loss_is_blamed_on_it() {
    let mut transfer = send(&Clip::drifting(2, 90, 3.0));
    transfer
        .packets
        .iter_mut()
        .filter(|it| (20..28).contains(&it.frame))
        .for_each(|it| it.arrival = None);
    let screen = show(&transfer, 0..90);
    let outcome = align(&transfer, &screen.clip, |_| ());
    assert_eq!(outcome.frames, screen.frames);
    assert_eq!(
        outcome.matches[28]
            .matched()
            .unwrap()
            .freeze
            .map(|it| it.cause),
        Some(Cause::Loss)
    );
    assert_eq!(
        (outcome.summary.damaged, outcome.summary.frames_skipped),
        (12, 0)
    );
}

#[test]
fn a_recording_may_start_far_into_the_stream_and_freeze_for_longer_than_the_window() {
    let transfer = send(&Clip::drifting(3, 400, 2.0));
    let screen = show(&transfer, (200..240).chain([239; 100]).chain(340..400));
    assert_eq!(
        align(&transfer, &screen.clip, |config| config.max_delay =
            millis(500))
        .frames,
        screen.frames
    );
}

#[test]
fn another_frame_rate_skips_and_freezes_nothing() {
    let transfer = send(&Clip::drifting(4, 90, 2.0));
    for rate in [10, 25, 60] {
        let screen = show(&transfer, 0..90).sampled(rate);
        let outcome = align(&transfer, &screen.clip, |_| ());
        assert_eq!(outcome.frames, screen.frames, "{rate} a second");
        assert_eq!(
            (outcome.summary.frames_skipped, outcome.summary.freezes),
            (0, 0),
            "{rate} a second"
        );
    }
}

#[test]
fn bars_are_cut_off_unasked_and_a_window_on_request() {
    let transfer = send(&Clip::drifting(5, 40, 2.0));
    let screen = show(&transfer, 0..40);
    let framed = |left: usize, width: u32| {
        let size = Resolution::new(width, 144);
        let frame = |samples: &Vec<u8>| {
            let mut picture = Picture::new(size).unwrap();
            for (line, from) in picture
                .plane_mut(Plane::Y)
                .chunks_mut(width as usize)
                .zip(samples.chunks(176))
            {
                line[left..][..176]
                    .iter_mut()
                    .zip(from)
                    .for_each(|(to, from)| *to = 10 + from / 4 * 3);
            }
            picture.as_i420().to_vec()
        };
        Clip {
            size,
            rate: 30,
            pictures: screen.clip.pictures.iter().map(frame).collect(),
        }
    };
    assert_eq!(
        align(&transfer, &framed(40, 256), |_| ()).frames,
        screen.frames
    );
    let crop = Region {
        left: 120,
        ..Region::whole(screen.clip.size)
    };
    assert_eq!(
        align(&transfer, &framed(120, 300), |config| config.crop =
            Some(crop))
        .frames,
        screen.frames
    );
}

#[test]
fn a_still_picture_is_unsure_alone_and_between_moving_ones() {
    let mut clip = Clip::drifting(6, 60, 2.0);
    clip.pictures
        .splice(30..30, vec![clip.pictures[29].clone(); 50]);
    let transfer = send(&clip);
    let outcome = align(&transfer, &show(&transfer, 0..110).clip, |_| ());
    // An IDR frame, and the few that sharpen it, do look different.
    let settled =
        (30..79).filter(|index| (index - 5..=*index).all(|it| !transfer.coded.is_intra(it)));
    assert_eq!(
        settled
            .filter(|index| !matches!(outcome.matches[*index].verdict, Verdict::Unsure))
            .collect::<Vec<_>>(),
        []
    );
    assert!(
        (0..29)
            .chain(80..110)
            .all(|index| outcome.frames[index] == Some(index))
    );

    let transfer = send(&Clip::drifting(6, 200, 0.0));
    let summary = align(&transfer, &show(&transfer, 10..200).clip, |_| ()).summary;
    assert_eq!((summary.matched, summary.unsure), (0, 190));
}

#[test]
fn another_video_is_no_match_by_any_method() {
    let mut transfer = send(&Clip::drifting(7, 150, 3.0));
    transfer
        .packets
        .iter_mut()
        .filter(|it| it.frame % 23 > 20)
        .for_each(|it| it.arrival = None);
    for method in [Method::Pixels, Method::ErrorMap, Method::Headers] {
        let summary = align(&transfer, &Clip::drifting(8, 150, 3.0), |config| {
            config.method = Some(method)
        })
        .summary;
        assert_eq!(
            (summary.is_match(), summary.foreign),
            (false, 150),
            "{method}"
        );
    }
}

#[test]
fn another_video_in_between_is_foreign() {
    let transfer = send(&Clip::drifting(9, 200, 2.0));
    let mut screen = show(&transfer, 0..200);
    screen
        .clip
        .pictures
        .splice(100..150, Clip::drifting(10, 50, 2.0).pictures);
    screen.frames[100..150].fill(None);
    let outcome = align(&transfer, &screen.clip, |_| ());
    assert_eq!(outcome.frames[100..], screen.frames[100..]);
    assert_eq!(outcome.summary.foreign, 50);
}

#[test]
fn error_maps_and_headers_find_the_frames_without_the_pixels() {
    let transfer = send(&Clip::drifting(11, 250, 3.0)).losing(percent(2.0), 2);
    let screen = show(&transfer, (33..120).chain([119; 10]).chain(130..250));
    for method in [Method::ErrorMap, Method::Headers] {
        let found = align(&transfer, &screen.clip, |config| {
            config.method = Some(method)
        })
        .frames;
        let near = found
            .iter()
            .zip(&screen.frames)
            .filter(|(found, truth)| found.zip(**truth).is_some_and(|(a, b)| a.abs_diff(b) <= 1));
        assert!(
            Share::of(near.count() as u64, found.len() as u64) > percent(90.0),
            "{method}: {found:?}"
        );
    }
}

#[test]
fn the_method_follows_from_what_the_stream_allows() {
    let clear = frames(&send(&Clip::drifting(12, 10, 2.0)));
    let mut hidden = clear.clone();
    hidden.iter_mut().for_each(|it| it.data.clear());
    let start = |frames: &Vec<_>, configure: fn(&mut Config)| {
        let mut config = Config::new(FrameRate::DEFAULT);
        configure(&mut config);
        Aligner::new(config, || frames.clone().into_iter()).map(|it| it.method())
    };
    assert_eq!(
        (start(&clear, |_| ()), start(&hidden, |_| ())),
        (Ok(Method::Pixels), Ok(Method::Headers))
    );
    let refused = AlignError::Undecodable(Method::ErrorMap, Undecodable::NoData);
    assert_eq!(
        start(&hidden, |config| config.method = Some(Method::ErrorMap)),
        Err(refused)
    );
    assert!(matches!(
        start(&clear, |config| config.max_delay = secs(11)),
        Err(AlignError::Setting(_))
    ));
}
