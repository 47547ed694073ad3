//! Instant repair: the schemes as published, and what happens where they cannot run.

use vtrate_proto::{Config, EncodedFrame, Endpoint, Feature, FrameKind, RepairTiming};
use vtrate_tests::lossy::Lossy;

use crate::prelude::*;

pub(crate) fn instant(config: &mut Config) {
    config.repair_timing = RepairTiming::Instant;
}

fn delay(call: &Outcome) -> TimeDelta {
    call.summary.display_delay.p50
}

fn scheme(number: usize) -> impl Fn(&Outcome) -> Share {
    move |call| call.summary.repair.schemes[number]
}

#[test]
fn on_the_radio_channel_all_schemes_run_and_no_delay_is_added() {
    let radio = built_in("radio").simulate();
    let calls = radio.clone().config(instant).seeds(20);
    for (number, least, most) in [
        (0, 28.0, 65.0),
        (1, 8.0, 33.0),
        (2, 10.0, 35.0),
        (3, 5.0, 22.0),
    ] {
        assert_within!(calls.min(scheme(number)), percent(least)..percent(most));
        assert_within!(calls.max(scheme(number)), percent(least)..percent(most));
    }
    assert_within!(calls.max(delay), millis(35)..millis(50));
    assert_within!(
        calls.max(|call| call.summary.display_delay.p95),
        millis(60)..millis(170)
    );
    assert_eq!(
        calls.max(|call| call.viewer.received.playout_delay),
        TimeDelta::ZERO
    );
    assert_within!(radio.seeds(5).min(delay), millis(100)..millis(400));
}

#[test]
fn without_scheme_3_every_frame_is_shown_within_its_intervals() {
    let radio = built_in("radio").simulate().repair(Repair::Adaptive012);
    let calls = radio.config(instant).seeds(5);
    assert_eq!(calls.max(scheme(3)), Share::ZERO);
    assert_within!(
        calls.max(|call| call.summary.display_delay.p95),
        millis(40)..millis(90)
    );
}

#[test]
#[ignore = "needs VTRATE_DATA and ffmpeg"]
fn scheme_3_pays_and_the_picture_stays_near_the_error_free_one() {
    for (clip, seeds) in [
        ("video/foreman_cif.mp4", 10),
        ("video/carphone_qcif.mp4", 4),
    ] {
        let row = |scenario, repair, seeds| {
            let call = built_in(scenario).simulate().video(Video::File(data(clip)));
            call.repair(repair).config(instant).seeds(seeds)
        };
        let shown = |call: &Outcome| call.summary.psnr_db.unwrap().shown;
        let clean = row("radio-clean", Repair::Adaptive, 1).max(shown);
        let [with, without] =
            [Repair::Adaptive, Repair::Adaptive012].map(|it| row("radio", it, seeds));
        let gap = if clip.contains("foreman") { 2.0 } else { 3.0 };
        for (with, without) in with.0.iter().zip(&without.0) {
            assert_within!(shown(with) - shown(without), 0.3..3.0);
            assert_within!(clean - shown(with), 0.5..gap);
            assert_within!(scheme(3)(with), percent(5.0)..percent(22.0));
            assert_within!(delay(with), millis(30)..millis(50));
        }
    }
}

#[test]
fn a_clean_link_loses_no_capture_while_its_feedback_comes_within_a_frame() {
    for rtt in [0, 10, 20] {
        let call = Lossy::new(0.0, rtt)
            .scenario()
            .simulate()
            .codec(Codec::Builtin);
        let [usual, call] = [call.clone(), call.config(instant)].map(Story::once);
        assert_within!(call.summary.repair.instant_share, percent(95.0)..Share::ONE);
        assert_eq!(
            (scheme(3)(&call), call.summary.packets.retransmitted),
            (Share::ZERO, 0)
        );
        assert_within!(goodput(&call) / goodput(&usual), 0.97..1.02);
    }
}

#[test]
fn where_it_cannot_run_the_call_is_the_default_one() {
    type Setting = fn(&mut Config);
    let cases: [(_, _, Setting); 5] = [
        (100, Codec::Builtin, |_| {}),
        (10, Codec::OpenH264, |_| {}),
        (10, Codec::BuiltinUnmirrored, |_| {}),
        (10, Codec::Builtin, |it| it.repair = Repair::Nack),
        (10, Codec::Builtin, |it| {
            it.features = it.features.without(Feature::Announce)
        }),
    ];
    for (rtt, codec, setting) in cases {
        let link = Lossy::new(10.0, rtt).scenario().lasting(secs(10));
        let call = link.simulate().codec(codec).config(setting);
        let [usual, asked] = [call.clone(), call.config(instant)].map(Story::once);
        assert_eq!(usual.summary.forward, asked.summary.forward);
        assert_within!(asked.summary.frames.shown, 200..=300);
    }
}

#[test]
fn it_gives_way_while_the_route_is_long_and_comes_back() {
    let far = Conditions::new().delay(millis(60));
    let link = Lossy::new(5.0, 6)
        .scenario()
        .call(Call::new().fixed_rate(mbps(1.5)));
    let link = link.during(secs(10)..secs(20), Direction::Both, far);
    let calls = link
        .simulate()
        .codec(Codec::Builtin)
        .config(instant)
        .seeds(5);
    for call in &calls.0 {
        assert_within!(
            call.summary.repair.instant_share,
            percent(63.0)..percent(71.0)
        );
        assert_within!(call.summary.longest_freeze, millis(60)..millis(400));
    }
}

#[test]
fn lost_feedback_and_heavy_loss_wedge_nothing_and_add_nothing_to_the_rate() {
    let link = Lossy::new(30.0, 10)
        .scenario()
        .call(Call::new().fixed_rate(mbps(1.0)));
    let link = link.with(Direction::Return, Conditions::new().loss(percent(40.0)));
    let calls = link
        .simulate()
        .codec(Codec::Builtin)
        .config(instant)
        .seeds(10);
    assert_within!(
        calls.max(|call| call.summary.longest_freeze),
        millis(100)..secs(2)
    );
    assert_within!(calls.min(|call| call.summary.frames.shown), 150..600);
    assert_within!(
        calls.max(|call| call.send_rate(secs(0)..secs(30))),
        kbps(400.0)..kbps(1005.0)
    );
}

#[test]
fn a_slow_camera_has_time_for_resends_where_the_default_sends_parity() {
    let call = Call::new().frame_rate(FrameRate::new(10, 1).unwrap());
    let link = Lossy::new(10.0, 50).scenario().call(call);
    let call = link.simulate().codec(Codec::Builtin);
    let [usual, call] = [call.clone(), call.config(instant)].map(Story::once);
    assert_within!(
        usual.summary.repair.parity_share,
        percent(3.0)..percent(40.0)
    );
    assert_eq!(call.summary.packets.parity, 0);
    assert_within!(call.summary.repair.share, percent(1.0)..percent(12.0));
}

/// How many of 50 captures run instant repair towards a viewer with the default settings, of whose
/// announcements only the flags in `mask` arrive.
fn instant_captures(mask: u8) -> u64 {
    let mut config = Config::default();
    config.video.on_loss = Codec::Builtin.loss_handling();
    let mut viewer = Endpoint::new(config.clone(), 1, Timestamp::ZERO).unwrap();
    instant(&mut config);
    let mut sender = Endpoint::new(config, 2, Timestamp::ZERO).unwrap();
    for tick in 0..2000 {
        let now = Timestamp::at(millis(tick));
        if let Some(budget) = (tick % 40 == 0).then(|| sender.frame_budget(now)).flatten() {
            let header = if budget.kind == FrameKind::Key {
                0x65
            } else {
                0x41
            };
            let frame = EncodedFrame::new(vec![0, 0, 1, header, 0x88, 0x55], budget.kind, now);
            sender.send_video(now, frame).unwrap();
        }
        sender.handle_timeout(now);
        viewer.handle_timeout(now);
        while let Some(packet) = sender.poll_transmit(now) {
            viewer.handle_datagram(now, packet.data);
        }
        while let Some(packet) = viewer.poll_transmit(now) {
            let mut data = packet.data.to_vec();
            let announcement = |it: &[u8]| it[..2] == [0x80, 204] && it[8..12] == *b"VTRT";
            if let Some(at) = data.windows(13).position(announcement) {
                data[at + 12] &= mask;
            }
            sender.handle_datagram(now, data.into());
        }
    }
    sender.stats().repair.instant_captures
}

#[test]
fn the_viewer_needs_no_setting_but_must_know_the_timing() {
    assert_within!(instant_captures(0xff), 40..50);
    assert_eq!(instant_captures(0x07), 0);
}
