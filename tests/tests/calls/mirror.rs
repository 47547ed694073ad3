//! Mirrored concealment in whole calls, with the built-in codec.

use vtrate_tests::lossy::Lossy;

use crate::prelude::*;

fn psnr(call: &Outcome) -> summary::Psnr {
    call.summary.psnr_db.unwrap()
}

fn foreman() -> Video {
    Video::File(data("video/foreman_cif.mp4"))
}

#[test]
fn a_mirrored_call_conceals_its_losses_and_sends_one_keyframe() {
    let link = Lossy::new(5.0, 100)
        .scenario()
        .call(Call::new().fixed_rate(kbps(800.0)));
    let call = link
        .lasting(secs(4))
        .simulate()
        .video(Video::Pattern)
        .repair(Repair::None);
    let [mirrored, frozen] =
        [Codec::Builtin, Codec::OpenH264].map(|it| call.clone().codec(it).once());
    let frames = mirrored.summary.frames;
    assert_eq!(
        (frames.keyframes, mirrored.summary.packets.retransmitted),
        (1, 0)
    );
    assert_within!(frames.damaged, 5..50);
    assert_within!(mirrored.summary.longest_freeze, millis(33)..millis(200));
    assert_within!(psnr(&mirrored).all - psnr(&frozen).all, 3.0..30.0);
}

#[test]
fn with_mirroring_and_no_parity_scheme_0_resends_nothing_and_scheme_1_does() {
    let resent = |loss| {
        let link = Lossy::new(loss, 100)
            .scenario()
            .call(Call::new().fixed_rate(mbps(1.5)));
        let call = link.simulate().codec(Codec::Builtin).config(no_parity);
        let packets = call.once().summary.packets;
        packets.retransmitted as f64 / packets.lost as f64
    };
    assert_within!(resent(3.0), 0.0..0.05);
    // On so long a path, some resends go twice.
    assert_within!(resent(20.0), 0.85..1.3);
}

#[test]
fn near_the_threshold_the_viewer_waits_only_for_repairs_that_come() {
    for rtt in [1, 100] {
        let calls = Lossy::new(7.0, rtt)
            .scenario()
            .simulate()
            .codec(Codec::Builtin)
            .config(no_parity)
            .seeds(10);
        assert_within!(
            calls.median(|call| call.summary.repair.schemes[1]),
            percent(5.0)..percent(95.0)
        );
        assert_within!(calls.median(|call| call.summary.frames.shown), 850..900);
    }
}

#[test]
#[ignore = "needs VTRATE_DATA and ffmpeg"]
fn the_radio_rows_keep_their_distances() {
    let row = |scenario, repair, codec| {
        let calls = built_in(scenario)
            .simulate()
            .video(foreman())
            .repair(repair)
            .codec(codec)
            .seeds(2);
        calls.median(|call| psnr(call).shown)
    };
    let clean = row("radio-clean", Repair::Adaptive, Codec::Builtin);
    let repaired = row("radio", Repair::Adaptive, Codec::Builtin);
    let mirrored = row("radio", Repair::None, Codec::Builtin);
    let concealed = row("radio", Repair::None, Codec::BuiltinUnmirrored);
    assert_within!(repaired, 34.12_f64.max(clean - 1.2)..clean);
    assert_within!(mirrored, concealed + 10.0..repaired);
}

#[test]
#[ignore = "needs VTRATE_DATA and ffmpeg"]
fn late_mirroring_beats_keyframe_requests_on_foreman() {
    let call = Lossy::new(5.0, 100)
        .scenario()
        .lasting(secs(15))
        .simulate()
        .video(foreman());
    let [mirrored, frozen] = [Codec::Builtin, Codec::OpenH264]
        .map(|it| call.clone().repair(Repair::None).codec(it).seeds(2));
    // Seed 2 loses the first keyframe's only slice, and so has to start again.
    for call in &mirrored.0 {
        let mut running = call.during(secs(1)..secs(15)).iter();
        assert!(running.all(|sample| sample.frames.keyframes == 0));
    }
    assert_eq!(mirrored.0[0].summary.frames.keyframes, 1);
    assert_within!(
        mirrored.max(|call| call.summary.longest_freeze),
        millis(33)..millis(200)
    );
    let all = |call: &Outcome| psnr(call).all;
    assert_within!(mirrored.median(all) - frozen.median(all), 3.0..25.0);
}
