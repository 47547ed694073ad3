//! The simulator runs the call that the scenario describes.

use vtrate_proto::{Event, PacketKind, Transmit};

use crate::prelude::*;

/// With no rate control in the way, a call's figures follow from the scenario alone.
fn fixed_call() -> Scenario {
    Scenario::link(mbps(10.0))
        .call(Call::new().fixed_rate(mbps(1.0)))
        .lasting(secs(10))
}

#[test]
fn a_clean_call_shows_every_capture() {
    let call = fixed_call().call(Call::new().audio(kbps(20.0))).once();
    let (frames, audio) = (call.summary.frames, call.summary.audio.as_ref().unwrap());
    assert_eq!(
        (
            frames.captured,
            frames.keyframes,
            call.summary.packets.lost,
            audio.lost
        ),
        (300, 1, 0, 0)
    );
    assert_eq!([frames.shown, frames.on_time], [300 - frames.skipped; 2]);
    assert_within!(frames.skipped, 0..=3);
    assert_within!(audio.sent, 498..=500);
    assert_within!(call.summary.frame_delay.p50, millis(51)..millis(85));
    assert_within!(call.send_rate(secs(2)..secs(10)), kbps(950.0)..kbps(1030.0));
}

#[test]
fn a_steady_picture_is_half_a_frame_older_than_its_display_delay() {
    let call = fixed_call().run(secs(30)).summary;
    let older = call.picture_age.mean - call.display_delay.mean;
    assert_within!(older, millis(15)..millis(19));
    assert_eq!(call.frozen_share, Share::ZERO);
    assert_eq!(call.shown_goodput, call.on_time_goodput);
}

#[test]
fn an_outage_is_frozen_time_and_the_oldest_picture() {
    let outage = Conditions::new().rate(Bitrate::ZERO);
    let scenario = fixed_call().during(secs(4)..secs(6), Direction::Forward, outage);
    let call = scenario.once();
    assert_within!(call.summary.frozen_share, percent(19.0)..percent(30.0));
    assert_within!(call.summary.picture_age.max, secs(2)..secs(3));
    assert_eq!(call.frozen_time(secs(5)..secs(6)), secs(1));
    assert_within!(
        call.picture_age(secs(5)..secs(6)),
        millis(1500)..millis(1600)
    );
}

#[test]
fn a_slow_camera_is_not_frozen() {
    let slides = Call::new().frame_rate(FrameRate::new(2, 1).unwrap());
    let call = fixed_call().call(slides).once().summary;
    assert_eq!(call.frozen_share, Share::ZERO);
    assert_within!(call.longest_freeze, millis(450)..millis(1500));
}

#[test]
fn the_link_and_the_sender_count_the_same_packets() {
    let call = built_in("random-loss").run(secs(20));
    let sent = &call.sender.sent;
    assert_eq!(
        call.summary.packets.sent,
        sent.video.packets + sent.repairs.packets + sent.parity.packets + sent.padding.packets
    );
    assert_within!(
        call.summary.packets.lost as f64 / call.summary.packets.sent as f64,
        0.02..0.05
    );
}

#[test]
fn a_seed_decides_everything() {
    let run = |seed| {
        built_in("rfc8867-5.7")
            .loss(percent(2.0))
            .lasting(secs(15))
            .simulate()
            .seed(seed)
            .once()
    };
    let [one, again, other] = [1, 1, 2].map(run);
    assert_eq!(
        (&one.summary, &one.samples),
        (&again.summary, &again.samples)
    );
    assert_ne!(one.samples, other.samples);
}

#[test]
fn seeds_spread_a_step_over_its_phase() {
    let scenario = fixed_call().at(secs(1), mbps(5.0)).phase(secs(1));
    let calls = scenario.lasting(secs(2)).seeds(30);
    let step = |call: &Outcome| call.summary.steps[0].at;
    assert_within!(calls.min(step), millis(1000)..millis(1200));
    assert_within!(calls.median(step), millis(1250)..millis(1750));
    assert_within!(calls.max(step), millis(1800)..millis(2000));
}

#[test]
fn flows_start_pause_and_stop_as_written() {
    let second = Flow::new()
        .start(secs(2))
        .stop(secs(9))
        .pauses(vec![[secs(4), secs(6)]]);
    let second = second.direction(Direction::Both).extra_delay(millis(100));
    let call = fixed_call().flow(Flow::new()).flow(second).once();
    let flows = &call.summary.flows;
    let captured: Vec<_> = flows
        .iter()
        .map(|flow| (flow.direction, flow.media.frames.captured))
        .collect();
    assert_eq!(
        captured,
        [(Way::Forward, 300), (Way::Forward, 150), (Way::Return, 150)]
    );
    assert_within!(
        flows[1].media.frame_delay.p50 - flows[0].media.frame_delay.p50,
        millis(95)..millis(105)
    );
    assert_within!(flows[1].media.longest_freeze, millis(33)..millis(300));
    assert_within!(flows[1].media.picture_age.max, millis(183)..millis(500));
}

#[test]
fn a_fast_clock_captures_more() {
    let call = fixed_call().flow(Flow::new().drift_ppm(10_000.0)).once();
    assert_eq!(call.summary.frames.captured, 303);
}

#[test]
fn an_observer_can_lose_one_packet_and_see_its_frame_arrive() {
    #[derive(Default)]
    struct Thief {
        packets: u32,
        arrived: u64,
    }
    impl Observer for Thief {
        fn sends(&mut self, _: Timestamp, _: usize, _: Way, packet: &Transmit) -> bool {
            self.packets += u32::from(packet.kind == PacketKind::Media);
            packet.kind != PacketKind::Media || self.packets != 200
        }

        fn event(&mut self, _: Timestamp, _: usize, _: Way, event: &Event) {
            self.arrived += u64::from(matches!(event, Event::FrameArrived { .. }));
        }
    }
    let mut thief = Thief::default();
    let call = fixed_call()
        .simulate()
        .start()
        .unwrap()
        .finish(&mut thief)
        .unwrap();
    assert_eq!(
        (call.summary.packets.retransmitted, thief.arrived),
        (1, call.sender.sent.frames)
    );
}

#[test]
fn real_video_is_scored_and_freezes_cost() {
    let outage = Conditions::new().rate(Bitrate::ZERO);
    let scenario = fixed_call()
        .during(secs(1)..millis(1500), Direction::Forward, outage)
        .lasting(secs(3));
    let psnr = scenario
        .simulate()
        .video(Video::Pattern)
        .once()
        .summary
        .psnr_db
        .unwrap();
    assert_within!(psnr.shown, 28.0..50.0);
    assert_within!(psnr.shown - psnr.all, 1.0..10.0);
}
