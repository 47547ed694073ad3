//! The viewer's figures, checked against pictures whose times can be worked out by hand.

use vtrate_proto::{FrameKind, Stats, VideoFrame};
use vtrate_units::{FrameRate, RtpTime, Share, assert_within, bytes, kbps, percent, secs};

use super::*;
use crate::summary::Delays;
use crate::{Flow, Scenario};

/// When a picture is taken and when it is shown, in ms.
type Showing = (i64, i64);

fn ten_seconds(flows: impl IntoIterator<Item = Flow>) -> Testbed {
    let scenario = flows.into_iter().fold(Scenario::default(), Scenario::flow);
    scenario.lasting(secs(10)).simulate().testbed().unwrap()
}

/// Each frame has 1,000 bytes.
fn show(testbed: &mut Testbed, flow: usize, pictures: impl IntoIterator<Item = Showing>) {
    let log = testbed.stream(flow, Way::Forward).unwrap();
    for (taken, shown) in pictures {
        let rtp_time = RtpTime(taken);
        let [taken, shown] = [taken, shown].map(|time| Timestamp::at(millis(time)));
        log.captured(taken, None);
        log.sent(taken, FrameKind::Delta, rtp_time);
        let frame = VideoFrame::new(vec![0; 1000], FrameKind::Delta, rtp_time);
        log.shown(shown, &frame, None);
    }
}

fn end(testbed: Testbed) -> Outcome {
    testbed.finish(Timestamp::at(secs(11)))
}

fn watch(flow: Flow, pictures: impl IntoIterator<Item = Showing>) -> Outcome {
    let mut testbed = ten_seconds([flow]);
    show(&mut testbed, 0, pictures);
    end(testbed)
}

/// A picture every 100 ms from `from` to before `to`, each shown 100 ms later.
fn steady(from: i64, to: i64) -> impl Iterator<Item = Showing> {
    (from..to).step_by(100).map(|taken| (taken, taken + 100))
}

/// The mean, the median, the 95th percentile and the highest, in ms.
#[track_caller]
fn assert_ages(ages: Delays, expected: [f64; 4]) {
    let found = [ages.mean, ages.p50, ages.p95, ages.max];
    for (found, expected) in found.into_iter().zip(expected) {
        assert_within!(found.millis(), expected * 0.999..expected * 1.001);
    }
}

#[test]
fn the_age_ramps_between_pictures() {
    // 1% of the time ramps from 0 to 100 ms, and the rest from 100 to 200 ms.
    let call = watch(Flow::new(), steady(0, 10_000));
    assert_ages(call.summary.picture_age, [149.0, 149.49, 194.95, 200.0]);
    assert_eq!(call.summary.frozen_share, Share::ZERO);
    assert_eq!(call.summary.shown_goodput, kbps(80.0));
    assert_eq!(call.picture_age(secs(1)..secs(2)), millis(150));
}

#[test]
fn a_freeze_weighs_by_its_length_and_counts_in_full() {
    // The picture of 4 s stays for 2 s, and ages from 100 to 2,100 ms. The oldest 5% of the call
    // are its last 500 ms; half of the call is 100 ms and 80 ramps of 61.25 ms.
    let call = watch(Flow::new(), steady(0, 4100).chain(steady(6000, 10_000)));
    assert_ages(call.summary.picture_age, [339.0, 161.25, 1600.0, 2100.0]);
    assert_eq!(call.summary.frozen_share, percent(20.0));
    assert_eq!(call.summary.shown_goodput, kbps(64.8));
    assert_eq!(call.frozen_time(secs(0)..secs(5)), millis(900));
    assert_eq!(call.picture_age(secs(5)..secs(6)), millis(1500));
}

#[test]
fn a_gap_is_a_freeze_beyond_200_ms_and_three_frame_intervals() {
    let frozen = |fps, gap: i64| {
        let mut testbed = ten_seconds([]);
        let log = testbed.stream(0, Way::Forward).unwrap();
        log.set_frame_rate(FrameRate::new(fps, 1).unwrap());
        show(&mut testbed, 0, steady(0, 100).chain(steady(gap, 10_000)));
        end(testbed).frozen_time(secs(0)..secs(10))
    };
    assert_eq!([frozen(30, 200), frozen(30, 201)], [0, 201].map(millis));
    assert_eq!([frozen(5, 600), frozen(5, 601)], [0, 601].map(millis));
}

#[test]
fn a_call_with_no_picture_scores_worst() {
    let never = watch(Flow::new(), []).summary;
    assert_ages(never.picture_age, [5000.0, 5000.0, 9500.0, 10_000.0]);
    assert_eq!(never.frozen_share, Share::ONE);
    assert_eq!(never.shown_goodput, kbps(0.0));

    let brief = watch(Flow::new().stop(millis(100)), []).summary;
    assert_eq!(brief.frozen_share, Share::ONE);

    let late = watch(Flow::new(), steady(4900, 10_000)).summary;
    assert_ages(late.picture_age, [1325.0, 196.08, 4500.0, 5000.0]);
    assert_eq!(late.frozen_share, percent(50.0));
    assert_eq!(late.longest_freeze, millis(100));
}

#[test]
fn the_time_after_the_last_capture_is_left_out() {
    let stuck = watch(Flow::new(), steady(0, 9000)).summary;
    let freed = watch(Flow::new(), steady(0, 9000).chain([(9900, 10_900)])).summary;
    for call in [stuck, freed] {
        assert_eq!(call.picture_age.max, millis(1100));
        assert_eq!(call.frozen_share, percent(10.0));
    }
}

#[test]
fn a_call_that_is_cut_off_is_judged_up_to_there() {
    let mut testbed = ten_seconds([]);
    show(&mut testbed, 0, steady(0, 3000));
    let call = testbed.finish(Timestamp::at(secs(4))).summary;
    assert_eq!(call.picture_age.max, millis(1100));
    assert_eq!(call.frozen_share, percent(25.0));
}

#[test]
fn a_planned_pause_is_cut_out() {
    let paused = || Flow::new().pauses(vec![[secs(4), secs(7)], [secs(2), secs(5)]]);
    let call = watch(paused(), steady(0, 2000).chain(steady(7000, 10_000)));
    let unbroken = watch(Flow::new().stop(secs(5)), steady(0, 5000));
    assert_eq!(call.summary.picture_age, unbroken.summary.picture_age);
    assert_eq!(call.summary.frozen_share, Share::ZERO);
    assert_eq!(call.picture_age(secs(3)..secs(7)), TimeDelta::MAX);

    // The picture of 1.9 s stays for its own 100 ms, and for 900 ms after the pause.
    let slow = watch(paused(), steady(0, 2000).chain(steady(7900, 10_000)));
    assert_eq!(slow.summary.frozen_share, percent(20.0));
    assert_eq!(slow.summary.picture_age.max, millis(1100));
    assert_eq!(slow.frozen_time(secs(7)..secs(10)), millis(900));
}

#[test]
fn flows_weigh_by_the_time_that_they_run() {
    let short = Flow::new().start(secs(4)).stop(millis(6500));
    let mut testbed = ten_seconds([Flow::new(), short, Flow::new().start(secs(20))]);
    show(&mut testbed, 0, steady(0, 10_000));
    let call = end(testbed).summary;
    let [_, blank, unstarted] = [0, 1, 2].map(|flow| &call.flows[flow].media);
    assert_ages(blank.picture_age, [1250.0, 1250.0, 2375.0, 2500.0]);
    assert_eq!(unstarted.picture_age.mean, TimeDelta::MAX);
    assert_eq!(unstarted.frozen_share, Share::ZERO);
    assert_eq!(call.frozen_share, percent(20.0));
    assert_within!(call.picture_age.mean.millis(), 369.1..369.3);
}

#[test]
fn a_picture_that_is_shown_again_is_not_new() {
    let call = watch(Flow::new(), (1..100).map(|tick| (0, tick * 100))).summary;
    assert_eq!(call.frozen_share, percent(99.0));
    assert_eq!(call.shown_goodput, kbps(0.8));
}

#[test]
fn parity_counts_among_the_video_bits_and_recoveries_among_the_frames() {
    let [mut sender, mut viewer] = [Stats::default(), Stats::default()];
    sender.sent.video.size = bytes(7000);
    sender.sent.repairs.size = bytes(1000);
    (sender.sent.parity.size, sender.sent.parity.packets) = (bytes(2000), 3);
    viewer.sent.feedback.size = bytes(500);
    let mut testbed = ten_seconds([]);
    let log = testbed.stream(0, Way::Forward).unwrap();
    log.captured(Timestamp::ZERO, None);
    log.sent(Timestamp::ZERO, FrameKind::Recovery, RtpTime(0));
    log.sample(Timestamp::ZERO, &sender, &viewer);
    let call = end(testbed);
    let (summary, repair) = (&call.summary, &call.summary.repair);
    assert_eq!(
        [repair.share, repair.parity_share, summary.feedback_share],
        [10.0, 20.0, 5.0].map(percent)
    );
    assert_eq!(
        (summary.packets.parity, call.samples[0].parity),
        (3, bytes(2000))
    );
    assert_eq!(
        (summary.frames.recoveries, summary.frames.keyframes),
        (1, 0)
    );
}
