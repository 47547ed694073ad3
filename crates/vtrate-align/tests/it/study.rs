//! The three methods on public clips, with ffmpeg's decoder as the device.
//!
//! `VTRATE_TRIALS` sets the number of trials. The constants were tuned on seeds below 1000.
//! Each trial draws x264 or OpenH264 and 0 to 5% loss. Its recording is scaled by 0.7 to 1.4, shifted in
//! level, sometimes taken at 25 pictures a second, and compressed at a CRF of 20 to 28. An unsure picture
//! counts as wrong.

use vtrate_align::{Mark, Method, Summary};
use vtrate_lab::{Clip, Concealment, Encoder, Trial};
use vtrate_units::{Share, percent};

use crate::support::{Outcome, Tally, align};

/// For each picture of the stream: whether it is visibly damaged, and how far off a sure match is.
fn errors<'a>(
    trial: &'a Trial,
    outcome: &'a Outcome,
) -> impl Iterator<Item = (bool, Option<usize>)> + 'a {
    let pictures = trial.truth.iter().zip(&trial.damaged).zip(&outcome.frames);
    pictures.filter_map(|((truth, damaged), found)| {
        truth.map(|truth| (*damaged, found.map(|it| it.abs_diff(truth))))
    })
}

/// Whether most of the first 30 sure matches are within two frames.
fn has_offset(trial: &Trial, outcome: &Outcome) -> bool {
    let (near, far): (Vec<_>, Vec<_>) = errors(trial, outcome)
        .filter_map(|it| it.1)
        .take(30)
        .partition(|error| *error <= 2);
    near.len() > far.len()
}

/// The share of the stream's pictures that are truly neither visibly damaged nor part of a freeze.
fn unspoiled(trial: &Trial) -> f64 {
    let pictures = trial.truth.iter().zip(&trial.damaged);
    let pictures: Vec<_> = pictures.filter(|it| it.0.is_some()).collect();
    let showings = pictures.chunk_by(|a, b| a.0 == b.0);
    let good = showings.filter(|it| it.len() < 6 && !it[0].1).flatten();
    good.count() as f64 / pictures.len() as f64
}

#[test]
#[ignore = "needs ffmpeg and VTRATE_DATA"]
fn each_method_reaches_its_accuracy() {
    let trials = std::env::var("VTRATE_TRIALS").map_or(4, |count| count.parse().unwrap());
    let moving = [
        Clip::public("foreman_cif", "null"),
        Clip::public("carphone_qcif", "null"),
        Clip::public("fourpeople_720p60", "framestep=2,scale=448:252"),
    ];
    let (mut tally, mut scores) = (Tally::default(), Vec::new());
    for index in 0..trials {
        let (clip, encoder) = (
            [0, 1, 2, 1, 0][index % 5],
            [Encoder::X264, Encoder::OpenH264][index % 2],
        );
        let concealment = [
            Concealment::Stale,
            Concealment::Motion,
            Concealment::Copy,
            Concealment::Motion,
        ][index / 2 % 4];
        let loss = percent([3.0, 5.0, 1.0, 4.0, 0.0, 2.0, 5.0][index % 7]);
        let trial = Trial::new(
            &moving[clip],
            encoder,
            loss,
            concealment,
            1000 + index as u64,
        );
        let run = |method, masked| {
            align(&trial.transfer, &trial.recording, |config| {
                (config.method, config.masked) = (Some(method), masked)
            })
        };
        let (pixels, unmasked, outlines, headers) = (
            run(Method::Pixels, true),
            run(Method::Pixels, false),
            run(Method::ErrorMap, true),
            run(Method::Headers, true),
        );
        for (name, outcome) in [("pixels", &pixels), ("pixels without the mask", &unmasked)] {
            for what in [
                format!("{name}: exact"),
                format!("{name}: exact, device {concealment:?}"),
            ] {
                tally.count(&what, errors(&trial, outcome).map(|it| it.1 == Some(0)));
            }
        }
        for (name, outcome) in [
            ("pixels", &pixels),
            ("error-map", &outlines),
            ("headers", &headers),
        ] {
            let near = |error: Option<usize>| error.is_some_and(|it| it <= 1);
            tally.count(
                &format!("{name}: within one"),
                errors(&trial, outcome).map(|it| near(it.1)),
            );
            tally.count(
                &format!("{name}: unsure"),
                errors(&trial, outcome).map(|it| it.1.is_none()),
            );
            tally.count(
                &format!("{name}: damaged within one"),
                errors(&trial, outcome)
                    .filter(|it| it.0)
                    .map(|it| near(it.1)),
            );
            tally.count(&format!("{name}: offset"), [has_offset(&trial, outcome)]);
        }
        scores.push((pixels.summary.score().unwrap(), unspoiled(&trial)));
        tally.count(
            "headers: offset of a match",
            (headers.summary.is_match()).then(|| has_offset(&trial, &headers)),
        );
        let seconds = moving[clip].pictures.len() / 30;
        tally.count(
            &format!("headers: offset in {seconds} s"),
            [has_offset(&trial, &headers)],
        );
        let flags = || {
            pixels
                .matches
                .iter()
                .zip(&trial.damaged)
                .filter_map(|(it, damaged)| {
                    Some((
                        it.matched()?.share(Mark::Visible) >= Summary::VISIBLE,
                        *damaged,
                    ))
                })
        };
        tally.count(
            "visible damage: precision",
            flags().filter(|it| it.0).map(|it| it.1),
        );
        tally.count(
            "visible damage: recall",
            flags().filter(|it| it.1).map(|it| it.0),
        );
        for method in [Method::Pixels, Method::ErrorMap, Method::Headers] {
            let other = align(
                &trial.transfer,
                &moving[(clip + 1 + index % 2) % 3],
                |config| config.method = Some(method),
            );
            tally.count(
                &format!("{method}: another video is no match"),
                [!other.summary.is_match()],
            );
        }
        let exact = |outcome| errors(&trial, outcome).filter(|it| it.1 == Some(0)).count();
        println!(
            "{}: exact {:?}, headers' offset {}",
            trial.label,
            [&pixels, &unmasked, &outlines, &headers].map(exact),
            has_offset(&trial, &headers)
        );
    }
    for (index, a) in scores.iter().enumerate() {
        let apart = scores[..index].iter().filter(|b| (a.1 - b.1).abs() > 0.1);
        tally.count(
            "score: pairs in order",
            apart.map(|b| (a.0 > b.0) == (a.1 > b.1)),
        );
    }
    tally.print();
    assert!(tally.share("score: pairs in order") >= percent(80.0));
    assert!(tally.share("pixels: exact") >= percent(98.0));
    assert!(tally.share("pixels: exact") > tally.share("pixels without the mask: exact"));
    assert_eq!(tally.share("pixels: another video is no match"), Share::ONE);
    assert!(tally.share("error-map: damaged within one") >= percent(80.0));
    // How many recordings are a match at all is bounded in `identity.rs`.
    assert!(tally.share("headers: offset of a match") >= percent(75.0));
}
