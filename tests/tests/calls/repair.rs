//! Adaptive retransmission on lossy links, beside NACK and no repair.

use vtrate_proto::{Feature, Thresholds};
use vtrate_tests::lossy::{Lossy, Pattern};

use crate::prelude::*;

fn whole_frames_per_second(call: &Outcome) -> f64 {
    let frames = call.summary.frames;
    (frames.shown - frames.damaged) as f64 / call.summary.duration.secs()
}

fn meets_its_bounds(simulate: impl Fn(Lossy) -> Simulation, seeds: u64) {
    for (link, on_time) in [(Lossy::new(5.0, 100), 97.0), (Lossy::new(20.0, 20), 95.0)] {
        let calls = simulate(link).seeds(seeds);
        assert_within!(
            calls.median(|call| call.summary.on_time_share),
            percent(on_time)..Share::ONE
        );
        assert_within!(
            calls.median(|call| call.summary.utilization),
            percent(80.0)..Share::ONE
        );
        assert_eq!(calls.median(|call| call.summary.frames.keyframes), 1);
    }
    let calls = simulate(Lossy::new(40.0, 20)).seeds(seeds);
    assert_within!(calls.min(whole_frames_per_second), 27.0..30.0);
    assert_within!(calls.median(whole_frames_per_second), 27.0..30.0);
}

/// Scheme 2 as published: at any rate, and not only where a smaller frame will not do.
fn published(config: &mut vtrate_proto::Config) {
    config.repair_thresholds = Thresholds::default().with_ample_source(Bitrate::MAX);
}

#[test]
fn the_published_scheme_2_halves_the_frame_rate_at_heavy_loss() {
    let link = Lossy::new(40.0, 20).scenario();
    let calls = link.simulate().config(published).seeds(10);
    assert_within!(calls.min(whole_frames_per_second), 10.0..20.0);
    assert_within!(calls.max(whole_frames_per_second), 10.0..20.0);
}

#[test]
fn a_lossy_call_stays_on_time_and_uses_its_link() {
    for pattern in Pattern::ALL {
        meets_its_bounds(|link| link.with(pattern).scenario().simulate(), 10);
    }
}

#[test]
#[ignore = "needs VTRATE_DATA and ffmpeg"]
fn with_openh264_on_foreman_the_picture_is_as_sharp_as_with_nack_and_younger() {
    let foreman = Video::File(data("video/foreman_cif.mp4"));
    let call = Lossy::new(20.0, 20)
        .scenario()
        .simulate()
        .video(foreman)
        .codec(Codec::OpenH264);
    let [adaptive, nack] =
        [Repair::Adaptive, Repair::Nack].map(|it| call.clone().repair(it).seeds(2));
    let psnr = |call: &Outcome| call.summary.psnr_db.unwrap().all;
    // Both show every frame, from the same rate.
    assert_within!(adaptive.median(psnr) - nack.median(psnr), -0.1..0.1);
    let age = |call: &Outcome| call.summary.picture_age.mean;
    assert_within!(
        nack.median(age) - adaptive.median(age),
        millis(5)..millis(40)
    );
    assert_within!(
        adaptive.median(|call| call.summary.on_time_share),
        percent(95.0)..Share::ONE
    );
}

#[test]
fn a_fifth_lost_on_a_long_path_needs_no_second_keyframe() {
    let calls = Lossy::new(20.0, 100).scenario().seeds(10);
    assert_eq!(calls.median(|call| call.summary.frames.keyframes), 1);
    assert_within!(calls.median(whole_frames_per_second), 24.0..30.0);
}

#[test]
fn without_repair_the_same_link_shows_few_frames() {
    let call = Lossy::new(5.0, 100)
        .scenario()
        .simulate()
        .repair(Repair::None)
        .once();
    assert_eq!(call.summary.packets.retransmitted, 0);
    assert_within!(whole_frames_per_second(&call), 0.5..10.0);
    assert_within!(call.summary.frames.keyframes, 20..=61);
}

#[test]
fn without_loss_next_to_nothing_is_resent() {
    let shuffled = Conditions::new()
        .jitter(millis(5))
        .reorder(percent(2.0))
        .duplicate(percent(2.0));
    let link = Lossy::new(0.0, 100).scenario().lasting(secs(60));
    for scenario in [
        link.clone(),
        link.with(Direction::Both, shuffled),
        built_in("wifi-bursts"),
    ] {
        let packets = scenario.once().summary.packets;
        let needless = packets.retransmitted.saturating_sub(packets.lost);
        assert_within!(Share::of(needless, packets.sent), Share::ZERO..percent(0.1));
    }
}

#[test]
fn each_loss_is_resent_about_once_in_every_form() {
    type Setting = fn(&mut vtrate_proto::Config);
    let forms: [Setting; 5] = [
        |_| {},
        |config| config.video.rtx = None,
        |config| config.repair = Repair::Nack,
        |config| config.features = config.features.without(Feature::Ccfb),
        |config| {
            config.features = config
                .features
                .without(Feature::Ccfb)
                .without(Feature::TransportCc)
        },
    ];
    for (index, form) in forms.into_iter().enumerate() {
        let call = Lossy::new(5.0, 60)
            .scenario()
            .simulate()
            .config(no_parity)
            .config(form)
            .once();
        let (packets, frames) = (call.summary.packets, call.summary.frames);
        let resent = packets.retransmitted as f64 / packets.lost as f64;
        assert!((0.9..1.1).contains(&resent), "form {index}: {packets:?}");
        assert!(
            frames.keyframes == 1 && frames.shown > 800,
            "form {index}: {frames:?}"
        );
        let seen = &call.viewer.received;
        assert_within!(seen.repaired as f64 / seen.lost as f64, 0.97..=1.0);
    }
}

#[test]
fn repairs_do_not_add_to_the_rate() {
    for loss in [5.0, 20.0, 40.0] {
        let steady = Call::new().fixed_rate(mbps(1.0));
        let call = Lossy::new(loss, 20).scenario().call(steady).once();
        assert_within!(call.send_rate(secs(0)..secs(30)), kbps(950.0)..kbps(1005.0));
        assert_within!(
            call.summary.repair.share.get() * 100.0,
            loss * 0.85..loss * 1.15
        );
    }
}

#[test]
fn every_move_between_schemes_happens() {
    let mut scenario = Scenario::link(mbps(4.0))
        .rtt(millis(20))
        .call(Call::new().fixed_rate(mbps(2.0)));
    let mut random = fastrand::Rng::with_seed(1);
    for change in 0..200 {
        let loss = [0.0, 0.0, 0.0, 5.0, 15.0, 45.0, 70.0][random.usize(..7)];
        let from = secs(3) * f64::from(change);
        let faults = Conditions::new()
            .loss(percent(loss))
            .loss_run(if loss == 5.0 { 8.0 } else { 1.0 });
        scenario = scenario.from(from, Direction::Forward, faults);
    }
    // The error rate moves packet by packet, so it passes scheme 1 by only if that is narrow.
    let published = Thresholds::default().with_ample_source(Bitrate::MAX);
    let narrow = published
        .with_schemes(percent(20.0), percent(21.0))
        .unwrap();
    let [usual, narrow] = [published, narrow].map(|thresholds| {
        let call = scenario.clone().lasting(secs(600)).simulate();
        call.config(move |config| config.repair_thresholds = thresholds)
            .once()
            .scheme_moves
    });
    for (from, to) in (0..16).map(|n| (n / 4, n % 4)) {
        let moves = if [(0, 2), (2, 0)].contains(&(from, to)) {
            narrow
        } else {
            usual
        };
        assert!(moves[from][to] > 0, "{from} to {to} in {moves:?}");
    }
}

#[test]
fn adaptive_012_never_reaches_scheme_3() {
    let link = Lossy::new(40.0, 20)
        .with(Pattern::Bursty)
        .scenario()
        .call(Call::new().fixed_rate(mbps(1.5)));
    let share = |call: &Outcome| call.summary.repair.schemes[3];
    let without = || link.clone().simulate().repair(Repair::Adaptive012);
    assert_eq!(without().seeds(10).max(share), Share::ZERO);
    assert_eq!(
        without().config(published).seeds(10).max(share),
        Share::ZERO
    );
    let as_published = link.clone().simulate().config(published).seeds(10);
    assert_within!(as_published.median(share), percent(1.0)..percent(50.0));
    // By default a smaller frame usually does, so it is rarer. Resending twice spends the savings
    // that would spare a few more.
    let by_default = link.seeds(10);
    assert_within!(
        by_default.median(share),
        percent(0.2)..as_published.median(share)
    );
    assert_within!(by_default.min(share), percent(0.2)..percent(2.0));
    assert_within!(by_default.max(share), percent(0.2)..percent(2.0));
}

#[test]
fn repair_costs_the_rate_controller_nothing_on_step() {
    let [with, without] =
        [Repair::Adaptive, Repair::None].map(|it| built_in("step").simulate().repair(it).seeds(10));
    let used = |call: &Outcome| call.summary.utilization.get();
    assert_within!(with.median(used) / without.median(used), 0.995..1.01);
    for time in [
        Outcome::peak_delay,
        Outcome::drain_time,
        Outcome::regain_time,
    ] {
        assert_within!(with.median(time) / without.median(time), 0.8..1.05);
    }
}
