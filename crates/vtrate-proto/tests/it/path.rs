//! NATs, small MTUs and a busy host.

use crate::duo::*;
use crate::rig::*;

fn rtp_times(rig: &Rig, media: MediaKind) -> Vec<i64> {
    let rtp = rig
        .sent
        .iter()
        .filter(|(_, it)| !it.kind.is_rtcp() && it.media == media);
    rtp.map(|(at, _)| at.since_origin().millis() as i64)
        .collect()
}

#[test]
fn an_rtp_port_that_has_nothing_to_send_is_kept_open_only_if_rtcp_has_its_own() {
    let receiver = |keep_alive| {
        let mut rig = Rig::with(|config| {
            (config.keep_alive, config.video.direction) = (keep_alive, Direction::RecvOnly);
            config.audio = Some(AudioConfig::default());
        });
        rig.wait(secs(40));
        rig
    };
    assert_eq!(rtp_times(&receiver(KeepAlive::Rtcp), MediaKind::Video), []);
    let rig = receiver(KeepAlive::Rtp);
    for media in [MediaKind::Video, MediaKind::Audio] {
        assert_eq!(rtp_times(&rig, media), [200, 15_200, 30_200]);
    }
    let (_, first) = rig.sent_of(PacketKind::Padding)[0];
    assert_eq!((first.data.len(), first.data[1]), (12, 20));
    assert_eq!(
        rig.said(|it| matches!(it, Packet::SenderReport { .. }).then_some(())),
        []
    );
}

#[test]
fn keep_alives_in_a_mute_cost_the_receiver_nothing() {
    let mut duo = Duo::with(|config| config.keep_alive = KeepAlive::Rtp, |_| {});
    // Up to just before a capture, so that the mute cuts no frame off.
    duo.run(millis(3026));
    for (direction, span) in [
        (Direction::RecvOnly, secs(40)),
        (Direction::SendRecv, secs(1)),
    ] {
        duo.near
            .endpoint
            .set_direction(duo.near.now, MediaKind::Video, direction);
        duo.run(span);
    }
    assert_eq!(
        duo.near
            .sent
            .iter()
            .filter(|(_, it)| it.data[1] == 20)
            .count(),
        2
    );
    assert_within!(duo.frames_within(secs(1)), 28..32);
    let received = duo.far.received();
    assert_eq!((received.lost, received.keyframe_requests), (0, 0));
}

#[test]
fn packets_shrink_when_the_system_refuses_them_and_grow_again_on_a_new_route() {
    for (most, steps) in [(1072, 1..=1), (548, 3..=5)] {
        let mut duo = Duo::new();
        duo.run(secs(5));
        let mut refusals = 0;
        for _ in 0..150 {
            let mut refused = Vec::new();
            let interface = |packet: &mut Transmit| {
                refused.extend((packet.data.len() > most).then(|| packet.clone()));
                packet.data.len() <= most
            };
            duo.run_over(millis(34), interface, passes);
            refusals += refused.len();
            (refused.iter()).for_each(|it| duo.near.endpoint.handle_too_large(duo.near.now, it));
        }
        let sent = duo.near.endpoint.stats().sent;
        assert_within!(sent.max_packet.bytes(), most * 4 / 5..most + 24);
        assert_within!(
            duo.near.count(|it| matches!(it, Event::MaxPacket(_))),
            steps
        );
        assert_within!(refusals, 1..60);
        assert_within!(duo.frames_within(secs(1)), 28..32);
        duo.near
            .endpoint
            .hint_link(duo.near.now, control::LinkHint::RouteChanged);
        assert_eq!(duo.near.endpoint.stats().sent.max_packet, bytes(1200));
    }
}

#[test]
fn a_path_that_drops_large_packets_in_silence_is_found_out() {
    for (most, after) in [(1000, secs(0)), (1000, secs(5)), (700, secs(5))] {
        let mut duo = Duo::new();
        duo.run(after);
        let narrow = |packet: &mut Transmit| packet.data.len() <= most;
        duo.run_over(secs(20), narrow, passes);
        let before = duo.far.received().frames_shown;
        duo.run_over(secs(2), narrow, passes);
        assert_within!(duo.far.received().frames_shown - before, 56..62);
        assert_within!(
            duo.near.endpoint.stats().sent.max_packet.bytes(),
            most * 3 / 4..most + 24
        );
        assert_within!(duo.target(), mbps(2.0)..);
    }
}

#[test]
fn feedback_has_the_times_of_arrival_though_the_app_came_first_with_a_later_one() {
    let mut rig = Rig::with(|config| negotiate(config, |_| {}));
    rig.frames(0..10, KEY);
    rig.wait(millis(100));
    let (first, busy_until) = (rig.now, rig.now + millis(60));
    rig.endpoint.frame_budget(busy_until);
    for (seq, wait) in (10..).zip([0, 10, 30, 50]) {
        let packet = rtp(PEER, seq, 30_000, MORE, Frame::GoesOn);
        rig.endpoint
            .handle_datagram(first + millis(wait), packet.into());
    }
    rig.now = busy_until;
    rig.wait(millis(100));
    let reports = rig.said(|packet| match packet {
        Packet::Ccfb(report) => Some(report.streams[0].offsets.clone()),
        _ => None,
    });
    let offsets = *reports.last().unwrap().1.last_chunk::<4>().unwrap();
    let offsets = offsets.map(|it| f64::from(it.unwrap()) * 1000.0 / 1024.0);
    for (offset, wait) in offsets.into_iter().zip([0.0, 10.0, 30.0, 50.0]) {
        assert_within!(offsets[0] - offset - wait, -1.0..1.0);
    }
}

#[test]
fn a_receivers_own_maximum_caps_a_sender_that_steers_itself() {
    let limits = |max| RateLimits::new(kbps(150.0), kbps(150.0), kbps(max)).unwrap();
    for (receiver, reached) in [(Some(500.0), 500.0), (Some(4000.0), 4000.0), (None, 6000.0)] {
        let far = |config: &mut Config| config.limits = receiver.map_or(config.limits, limits);
        let mut duo = Duo::with(|config| config.limits = limits(6000.0), far);
        duo.run(secs(10));
        let sent = duo.near.rate_of(secs(3), |it| !it.kind.is_rtcp());
        assert_within!(sent / kbps(reached), 0.9..1.02);
    }
}

#[test]
fn a_keyframe_that_was_too_large_is_made_again_at_the_next_capture() {
    let mut rig = Rig::new();
    rig.film(millis(33), |_| bytes(1150));
    let (_, refused) = rig.sent_of(PacketKind::Media)[0].clone();
    rig.endpoint.handle_too_large(rig.now, &refused);
    rig.film(millis(100), |budget| budget.size);
    assert_eq!(rig.endpoint.stats().sent.keyframes, 2);
}
