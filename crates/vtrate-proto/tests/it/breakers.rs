//! The circuit breakers of RFC 8083, and a peer that has gone.

use crate::duo::*;
use crate::rig::*;

fn is_media(packet: &Transmit) -> bool {
    matches!(
        packet.kind,
        PacketKind::Media | PacketKind::Repair | PacketKind::Parity
    )
}

fn film(rig: &mut Rig, span: TimeDelta) {
    rig.film(span, |budget| budget.size);
}

/// Films for `span` to a peer that reports every `interval` all that was sent.
fn film_to_a_good_peer(rig: &mut Rig, span: TimeDelta, interval: TimeDelta) {
    for _ in 0..(span / interval) as u32 {
        film(rig, interval);
        let echo = rig.echo(millis(40));
        rig.report(rig.latest_seq(), |block| block.echo = echo);
    }
}

#[test]
fn five_reports_that_stand_still_stop_the_video_and_one_that_moves_resumes_it() {
    for interval in [millis(500), secs(1), secs(5)] {
        let mut rig = Rig::new();
        film_to_a_good_peer(&mut rig, interval * 4.0, interval);
        let (stuck, before) = (rig.latest_seq(), rig.endpoint.stats().rate.target);
        rig.report(stuck, |_| {});
        for count in 1..=5 {
            assert_eq!(rig.stopped(), None, "before report {count}");
            film(&mut rig, interval);
            rig.report(stuck, |_| {});
            if count == 1 {
                // Until the first such report, nothing says that a probe is out of place.
                rig.events.clear();
            }
        }
        assert_eq!(
            rig.stopped(),
            Some(CircuitBreaker::MediaTimeout),
            "{interval}"
        );
        let grew =
            |it: &Event| matches!(it, Event::RateChanged { target, .. } if *target > before * 1.05);
        assert_eq!(rig.count(grew), 0, "{interval}: {:?}", rig.events);
        for _ in 0..10 {
            film(&mut rig, secs(2));
            rig.report(stuck, |_| {});
        }
        assert_eq!(rig.rate_of(secs(19), is_media), Bitrate::ZERO);
        let probes = rig.rate_of(secs(10), |it| it.kind == PacketKind::Padding);
        assert_within!(probes, kbps(0.8)..kbps(1.6));
        assert_eq!(rig.endpoint.stats().rate.reason, control::Reason::Stopped);

        rig.report(rig.latest_seq(), |_| {});
        film(&mut rig, secs(1));
        assert!(rig.has_told(Event::MediaResumed(MediaKind::Video)));
        assert_within!(rig.rate_of(secs(1), is_media), kbps(30.0)..before * 1.2);
    }
}

#[test]
fn a_volley_of_reports_or_a_camera_that_rests_is_no_stall() {
    let mut rig = Rig::new();
    film_to_a_good_peer(&mut rig, secs(3), secs(1));
    let stuck = rig.latest_seq();
    for _ in 0..20 {
        film(&mut rig, millis(33));
        rig.report(stuck, |_| {});
    }
    rig.wait(secs(1));
    for _ in 0..30 {
        rig.report(rig.latest_seq(), |_| {});
        rig.wait(secs(1));
    }
    assert_eq!(rig.count(|it| matches!(it, Event::MediaStopped { .. })), 0);
}

#[test]
fn a_peer_that_falls_silent_gets_no_media_after_15_s_until_it_is_back() {
    for says_goodbye in [false, true] {
        let mut duo = Duo::with(
            |config| config.controller = control::ControllerKind::Tmmbr,
            |_| {},
        );
        duo.run(secs(10));
        if says_goodbye {
            duo.near.rtcp(&[Packet::Bye(vec![PEER])]);
        }
        duo.run_over(millis(14_400), drops, drops);
        assert_eq!(
            (duo.near.stopped(), duo.near.has_told(Event::PeerSilent)),
            (None, false)
        );
        duo.run_over(millis(1200), drops, drops);
        assert_eq!(duo.near.stopped(), Some(CircuitBreaker::RtcpTimeout));
        assert!(duo.near.has_told(Event::PeerSilent) && duo.far.has_told(Event::PeerSilent));
        duo.run_over(secs(30), drops, drops);
        assert_eq!(
            duo.near.rate_of(secs(29), |it| !it.kind.is_rtcp()),
            Bitrate::ZERO
        );
        assert_within!(
            duo.near.endpoint.stats().peer_silent_for.unwrap(),
            secs(45)..secs(46)
        );

        assert_within!(duo.frames_within(secs(3)), 55..90);
        assert!(duo.near.has_told(Event::PeerReturned) && duo.far.has_told(Event::PeerReturned));
        assert_eq!(
            duo.near
                .count(|it| matches!(it, Event::MediaStopped { .. })),
            1
        );
    }
}

#[test]
fn a_path_that_dies_one_way_gets_no_blocks_then_no_media_and_a_probe_finds_it_again() {
    for controller in [control::ControllerKind::Ack, control::ControllerKind::Tmmbr] {
        let mut duo = Duo::with(|config| config.controller = controller, |_| {});
        duo.run(secs(10));
        let before = duo.target();
        duo.run_over(secs(14), drops, passes);
        assert_within!(duo.target(), ..before / 4.0);
        duo.run_over(secs(16), drops, passes);
        assert_eq!(duo.near.stopped(), Some(CircuitBreaker::RtcpTimeout));
        assert_eq!(duo.near.rate_of(secs(12), is_media), Bitrate::ZERO);
        assert!(!duo.near.has_told(Event::PeerSilent));
        let blocks = duo.far.said(|packet| match packet {
            Packet::ReceiverReport { blocks, .. } => blocks.first().copied(),
            _ => None,
        });
        assert_within!(
            blocks.last().unwrap().0.since_origin(),
            secs(10)..millis(11_100)
        );
        assert_within!(duo.frames_within(secs(5)), 60..150);
    }
}

#[test]
fn a_peer_that_never_reports_or_reports_rarely_keeps_its_video() {
    let mut unheard = Rig::new();
    film(&mut unheard, secs(5));
    unheard.rtcp(&[
        Packet::ReceiverReport {
            sender: PEER,
            blocks: vec![],
        },
        Packet::Pli {
            sender: PEER,
            media: OWN,
        },
    ]);
    film(&mut unheard, secs(60));
    let mut player = Rig::new();
    film_to_a_good_peer(&mut player, secs(100), secs(20));
    let mut told_not_to = Rig::with(|config| config.circuit_breakers = CircuitBreakers::Off);
    film_to_a_good_peer(&mut told_not_to, secs(3), secs(1));
    film(&mut told_not_to, secs(30));
    assert!(told_not_to.has_told(Event::PeerSilent));
    for rig in [unheard, player, told_not_to] {
        assert_eq!(rig.count(|it| matches!(it, Event::MediaStopped { .. })), 0);
        assert_within!(rig.rate_of(secs(5), is_media), kbps(100.0)..);
    }
}

#[test]
fn audio_stops_with_a_silent_peer_too_and_a_new_route_gets_a_new_try() {
    let mut rig = Rig::with(|config| config.audio = Some(AudioConfig::default()));
    let talk = |rig: &mut Rig, span| {
        for _ in 0..(span / millis(20)) as u32 {
            rig.endpoint
                .send_audio(rig.now, vec![1; 60].into(), rig.now)
                .unwrap();
            rig.wait(millis(20));
        }
        rig.rate_of(secs(1), is_media)
    };
    rig.frames(0..30, KEY);
    assert_within!(talk(&mut rig, secs(14)), kbps(39.0)..kbps(41.0));
    assert_eq!(talk(&mut rig, secs(3)), Bitrate::ZERO);
    assert_eq!(
        rig.endpoint.stats().sent.audio_stopped,
        Some(CircuitBreaker::RtcpTimeout)
    );
    rig.endpoint
        .hint_link(rig.now, control::LinkHint::RouteChanged);
    assert_within!(talk(&mut rig, secs(14)), kbps(39.0)..kbps(41.0));
    assert_eq!(talk(&mut rig, secs(3)), Bitrate::ZERO);
}

/// When a sender that ignores its reports is stopped by ones with this loss and round trip.
fn stopped_after(loss: Share, rtt: TimeDelta) -> (Rig, Option<TimeDelta>) {
    let mut rig = Rig::new().at_rate(mbps(2.0));
    film_to_a_good_peer(&mut rig, secs(3), millis(500));
    let began = rig.now;
    while rig.now - began < secs(40) && rig.stopped().is_none() {
        film(&mut rig, millis(500));
        let (echo, lost) = (rig.echo(rtt), (loss.get() * 256.0) as u8);
        rig.report(rig.latest_seq(), |block| {
            (block.echo, block.fraction_lost) = (echo, lost)
        });
    }
    let time = rig.stopped().map(|_| rig.now - began);
    (rig, time)
}

#[test]
fn ten_times_the_rate_of_tcp_for_15_s_stops_the_video_for_a_rest() {
    // 240 packets a second are ten times TCP's from a round trip of 114 ms on at 20% loss, and 510 ms at 1%.
    assert_eq!(stopped_after(percent(20.0), millis(100)).1, None);
    assert_eq!(stopped_after(percent(1.0), millis(400)).1, None);
    let (mut rig, time) = stopped_after(percent(20.0), millis(400));
    assert_within!(time.unwrap(), secs(12)..secs(21));
    assert_eq!(rig.stopped(), Some(CircuitBreaker::Congestion));
    film_to_a_good_peer(&mut rig, secs(14), secs(1));
    assert_eq!(
        rig.rate_of(secs(13), |it| !it.kind.is_rtcp()),
        Bitrate::ZERO
    );
    film_to_a_good_peer(&mut rig, secs(2), secs(1));
    assert_eq!(rig.stopped(), None);
}

#[test]
fn random_loss_on_a_long_path_trips_nothing() {
    let (mut duo, mut random) = (Duo::new(), fastrand::Rng::with_seed(1));
    duo.one_way = millis(200);
    duo.run_over(secs(60), |_| random.f64() > 0.15, passes);
    assert_within!(duo.target(), mbps(1.0)..);
    let is_trouble = |it: &Event| matches!(it, Event::MediaStopped { .. } | Event::MaxPacket(_));
    assert_eq!(duo.near.count(is_trouble), 0);
}

#[test]
fn a_path_that_never_worked_stops_the_video_only_to_a_peer_that_would_have_said_so() {
    let mut duo = Duo::new();
    duo.run_over(secs(17), drops, passes);
    assert_eq!(duo.near.stopped(), Some(CircuitBreaker::RtcpTimeout));
    assert_within!(duo.frames_within(secs(4)), 60..120);

    let mut rig = Rig::new();
    for _ in 0..6 {
        film(&mut rig, secs(5));
        rig.rtcp(&[Packet::ReceiverReport {
            sender: PEER,
            blocks: vec![],
        }]);
    }
    assert_eq!(rig.stopped(), None);
    film(&mut rig, secs(16));
    assert_eq!(rig.stopped(), Some(CircuitBreaker::RtcpTimeout));
}
