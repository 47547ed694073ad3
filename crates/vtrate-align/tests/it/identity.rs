//! Right and wrong recordings against each stream, on clips that no constant was tuned on.
//!
//! The trials of a round share the encoder, the keyframe period and the length, so each is the
//! hardest wrong video for the others. `VTRATE_ROUNDS` sets the number of rounds.
//! Only the bounds for recordings of 4 s were set on these clips.

use vtrate_align::{Doubt, Method};
use vtrate_lab::{Clip, Concealment, Encoder, Trial, data};
use vtrate_units::{Share, percent};

use crate::support::{Tally, align};

/// FourPeople, Container, Paris, Silent, Mobile and Tempete.
fn clips() -> Vec<Clip> {
    // Each 600 frames of this stream switch between two clips after 1, 1, 2, 2, 3, 3... frames,
    // starting anew every 210. Its first part holds Foreman, and its last frames break the rule.
    let mixed = Clip::read(&data("h264/LS_SVA_D.264"), "null");
    let unmixed = |(part, second): (usize, bool)| {
        let pictures = mixed.pictures[..1680].iter().skip(part * 600).take(600);
        let own = pictures.enumerate().filter(|(index, _)| {
            let (place, run) = (index % 210, (index % 210).isqrt());
            (place < run * (run + 1)) == second
        });
        Clip {
            size: mixed.size,
            rate: 30,
            pictures: own.map(|(_, picture)| picture.clone()).collect(),
        }
    };
    let mut clips = vec![Clip::public(
        "fourpeople_720p60",
        "framestep=2,scale=448:252",
    )];
    clips.extend([(0, false), (1, false), (1, true), (2, false), (2, true)].map(unmixed));
    clips
}

#[test]
#[ignore = "needs ffmpeg and VTRATE_DATA"]
fn right_recordings_are_accepted_and_wrong_ones_are_not() {
    let rounds = std::env::var("VTRATE_ROUNDS").map_or(3, |count| count.parse().unwrap());
    let (clips, mut tally) = (clips(), Tally::default());
    for round in 0..rounds {
        let encoder = [Encoder::X264, Encoder::OpenH264, Encoder::Vp8][round % 3];
        let period = [60, 30, 1000, 48, 90][round % 5];
        // A late start takes up to a fifth, which leaves 10 s of the shortest.
        let length = [375, 375, 375, 540][round % 4];
        let trial = |(index, clip): (usize, &Clip)| {
            let number = round * clips.len() + index;
            let loss = percent([0.0, 3.0, 1.0, 0.0, 5.0, 2.0, 0.5][number % 7]);
            let concealment = [Concealment::Motion, Concealment::Copy][(round + index) % 2];
            let (clip, seed) = (clip.back_and_forth(length), 2000 + number as u64);
            Trial::with_period(&clip, encoder, Some(period), loss, concealment, seed)
        };
        let trials: Vec<_> = clips.iter().enumerate().map(trial).collect();
        for (index, trial) in trials.iter().enumerate() {
            let run = |method, recording: &Clip| {
                align(&trial.transfer, recording, |it| it.method = Some(method)).summary
            };
            let accepts = |method, recording: &Clip| run(method, recording).is_match();
            let others = || (1..clips.len()).map(|step| (index + step) % clips.len());
            let right = accepts(Method::Headers, &trial.recording);
            println!("clip {index}, {}: {right}", trial.label);
            tally.count("headers: right", [right]);
            let wrong = others().map(|it| accepts(Method::Headers, &trials[it].recording));
            tally.count("headers: wrong", wrong);

            let other = others().nth(round % 5).unwrap();
            let unsent = clips[other].back_and_forth(trial.recording.pictures.len());
            tally.count(
                "headers: wrong, never sent",
                [accepts(Method::Headers, &unsent)],
            );
            let [short, wrong] = [index, other].map(|it| {
                let mut start = trials[it].recording.clone();
                start.pictures.truncate(4 * start.rate as usize);
                start
            });
            let doubt = run(Method::Headers, &short).doubt();
            assert!(matches!(doubt, None | Some(Doubt::TooShort)), "{doubt:?}");
            tally.count("headers: right, 4 s", [doubt.is_none()]);
            tally.count("headers: wrong, 4 s", [accepts(Method::Headers, &wrong)]);

            for method in [Method::Pixels, Method::ErrorMap] {
                if encoder != Encoder::Vp8 {
                    let right = accepts(method, &trial.recording);
                    tally.count(&format!("{method}: right"), [right]);
                    let wrong = [&trials[other].recording, &wrong].map(|it| accepts(method, it));
                    tally.count(&format!("{method}: wrong"), wrong);
                }
            }
        }
    }
    tally.print();
    for method in [Method::Headers, Method::ErrorMap] {
        assert!(tally.share(&format!("{method}: right")) >= percent(70.0));
        assert!(tally.share(&format!("{method}: wrong")) <= percent(5.0));
    }
    assert_eq!(tally.share("pixels: right"), Share::ONE);
    assert_eq!(tally.share("pixels: wrong"), Share::ZERO);
}
