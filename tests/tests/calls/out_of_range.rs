//! A viewer who walks out of range keeps the last good picture.

use vtrate_media::{Picture, psnr_db};
use vtrate_proto::{Event, Integrity};
use vtrate_tests::lossy::Lossy;

use crate::instant::instant;
use crate::prelude::*;

const LEAVES: TimeDelta = millis(1500);

/// Scores each picture on the screen against the capture that it is most like.
#[derive(Default)]
struct Viewer {
    captures: Vec<Picture>,
    is_damaged: bool,
    /// Since the viewer left: when, how good, and whether parts were concealed.
    shown: Vec<(TimeDelta, f64, bool)>,
}

impl Observer for Viewer {
    fn captured(&mut self, _: Timestamp, _: usize, _: Way, picture: &Picture) {
        self.captures.push(picture.clone());
    }

    fn event(&mut self, _: Timestamp, _: usize, _: Way, event: &Event) {
        if let Event::Video(frame) = event {
            self.is_damaged = frame.integrity == Integrity::Damaged;
        }
    }

    fn shown(&mut self, now: Timestamp, _: usize, _: Way, picture: &Picture) {
        if now.since_origin() >= LEAVES {
            let recent = self.captures.iter().rev().take(45);
            let db = recent.map(|it| psnr_db(it, picture)).fold(0.0, f64::max);
            self.shown.push((now.since_origin(), db, self.is_damaged));
        }
    }
}

/// The radio call without its bit errors, which loses `loss` percent for `away` at a round trip of `rtt` ms.
fn walk(loss: f64, away: TimeDelta, rtt: i64) -> Simulation {
    let fade = Conditions::new().loss(percent(loss));
    let link = built_in("radio-clean").rtt(millis(rtt));
    let link = link.during(LEAVES..LEAVES + away, Direction::Forward, fade);
    link.lasting(LEAVES + away + secs(2)).simulate()
}

fn watch(call: Simulation) -> (Outcome, Viewer) {
    let mut viewer = Viewer::default();
    (call.start().unwrap().finish(&mut viewer).unwrap(), viewer)
}

fn worst(viewer: &Viewer) -> f64 {
    viewer.shown.iter().map(|it| it.1).fold(f64::MAX, f64::min)
}

/// Each walk shows nothing worse than `least` dB, and ends as sharp as it began.
fn holds_and_resumes(video: Video, least: f64, seeds: u64) {
    let walks = [
        (90.0, secs(1), 0),
        (70.0, secs(1), 20),
        (97.0, secs(2), 0),
        (80.0, millis(500), 100),
        (60.0, secs(1), 200),
    ];
    for (loss, away, rtt) in walks {
        let call = walk(loss, away, rtt).video(video.clone());
        let modes = std::iter::once(call.clone()).chain((rtt < 30).then(|| call.config(instant)));
        for call in modes.flat_map(|call| (1..=seeds).map(move |seed| call.clone().seed(seed))) {
            let (call, viewer) = watch(call);
            assert_within!(worst(&viewer), least..50.0);
            let limit = away + millis(300 + 3 * rtt);
            assert_within!(call.summary.longest_freeze, millis(80)..limit);
            // Had mirroring failed, the checksums would ask for one fresh start after another.
            let end = LEAVES + away + secs(1)..call.summary.duration;
            for sample in call.during(end) {
                assert_eq!(sample.frames.keyframes + sample.frames.recoveries, 0);
                assert_eq!(sample.frames.shown, sample.frames.captured);
            }
            let (_, last, is_damaged) = *viewer.shown.last().unwrap();
            assert!(!is_damaged && last > least + 5.0, "{last}");
        }
    }
}

#[test]
fn the_last_good_picture_stays_and_the_call_resumes() {
    holds_and_resumes(Video::Pattern, 31.0, 1);
}

#[test]
#[ignore = "needs VTRATE_DATA and ffmpeg"]
fn on_foreman_no_picture_is_smeared() {
    holds_and_resumes(Video::File(data("video/foreman_cif.mp4")), 28.0, 3);
}

#[test]
fn without_scheme_3_the_same_walk_smears_the_picture() {
    let call = walk(90.0, secs(1), 0).video(Video::Pattern);
    let [held, smeared] =
        [Repair::Adaptive, Repair::Adaptive012].map(|it| watch(call.clone().repair(it)).1);
    assert_within!(worst(&held) - worst(&smeared), 6.0..25.0);
}

#[test]
fn steady_loss_is_concealed_and_not_held() {
    for (loss, rtt) in [(5.0, 100), (10.0, 300)] {
        let call = Lossy::new(loss, rtt)
            .scenario()
            .simulate()
            .codec(Codec::Builtin);
        let calls = call.config(no_parity).seeds(5);
        assert_within!(calls.min(|call| call.summary.frames.damaged), 10..400);
        assert_eq!(calls.max(|call| call.viewer.received.frames_dropped), 0);
    }
}

#[test]
fn the_late_end_of_a_concealed_frame_is_no_second_frame() {
    let call = walk(90.0, secs(1), 0).repair(Repair::Adaptive012);
    for call in call.sample_every(millis(40)).seeds(5).0 {
        assert_within!(call.summary.frames.damaged, 3..30);
        assert!(
            call.samples
                .iter()
                .all(|it| it.frames.shown <= it.frames.captured)
        );
    }
}
