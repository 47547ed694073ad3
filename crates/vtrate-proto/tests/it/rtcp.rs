//! Rate limits, reports and goodbyes.

use vtrate_rtcp::{Limit, ReportBlock};

use crate::rig::*;

fn tmmbr(rate: Bitrate) -> Packet {
    let limits = vec![Limit::new(OWN, rate, bytes(40))];
    Packet::Tmmbr {
        sender: PEER,
        limits,
    }
}

fn target(rig: &Rig) -> Bitrate {
    rig.endpoint.stats().rate.target
}

#[test]
fn a_tmmbr_behind_an_unknown_packet_is_obeyed_and_confirmed() {
    let mut rig = Rig::new().at_rate(mbps(2.0));
    rig.film(secs(1), |budget| budget.size);
    let unknown = Packet::Unknown {
        packet_type: 206,
        format: 15,
        body: vec![7; 12],
    };
    rig.rtcp(&[unknown, tmmbr(kbps(400.0))]);
    assert_eq!(target(&rig), kbps(400.0));
    assert_eq!(rig.endpoint.stats().rate.reason, control::Reason::PeerLimit);
    rig.wait(millis(100));
    let confirmed = rig.said(|packet| match packet {
        Packet::Tmmbn { limits, .. } => Some(limits),
        _ => None,
    });
    assert_eq!(confirmed[0].1, [Limit::new(PEER, kbps(400.0), bytes(40))]);
}

#[test]
fn a_zero_limit_pauses_until_its_owner_times_out_or_leaves() {
    for leaves in [true, false] {
        let mut rig = Rig::new().at_rate(mbps(1.0));
        rig.rtcp(&[tmmbr(Bitrate::ZERO)]);
        rig.film(secs(24), |budget| budget.size);
        assert_eq!(rig.endpoint.stats().sent.frames, 0);
        match leaves {
            true => rig.rtcp(&[Packet::Bye(vec![PEER])]),
            false => rig.wait(secs(1)),
        }
        rig.film(secs(1), |budget| budget.size);
        assert_within!(rig.endpoint.stats().sent.frames, 28..=30);
    }
}

#[test]
fn a_remb_is_a_ceiling_too() {
    let mut rig = Rig::new().at_rate(mbps(2.0));
    rig.rtcp(&[Packet::Remb {
        sender: PEER,
        rate: mbps(1.0),
        streams: vec![OWN],
    }]);
    assert_eq!(target(&rig), mbps(1.0));
}

#[test]
fn a_negative_loss_count_cuts_no_rate_and_an_empty_echo_gives_no_rtt() {
    let mut rig = Rig::new();
    rig.film(secs(1), |budget| budget.size);
    let before = target(&rig);
    let blocks = vec![ReportBlock {
        source: OWN,
        cumulative_lost: -2,
        ..Default::default()
    }];
    rig.rtcp(&[Packet::ReceiverReport {
        sender: PEER,
        blocks,
    }]);
    assert_within!(target(&rig), before..before * 2.0);
    assert_eq!(rig.endpoint.stats().rtt, None);
}

#[test]
fn a_volley_of_reports_does_not_make_the_regular_ones_look_overdue() {
    // These reports name no packet, and end for longer than a breaker waits.
    let mut rig = Rig::with(|config| config.circuit_breakers = CircuitBreakers::Off);
    let blocks = vec![ReportBlock {
        source: OWN,
        ..Default::default()
    }];
    let report = [Packet::ReceiverReport {
        sender: PEER,
        blocks,
    }];
    for _ in 0..50 {
        rig.rtcp(&report);
        rig.film(millis(100), |budget| budget.size);
    }
    // The last probe ends.
    rig.film(secs(1), |budget| budget.size);
    let before = target(&rig);
    rig.film(secs(6), |budget| budget.size);
    assert_eq!(target(&rig), before);
    rig.film(secs(10), |budget| budget.size);
    assert_eq!(
        rig.endpoint.stats().rate.reason,
        control::Reason::NoFeedback
    );
}

#[test]
fn a_hold_asks_the_peer_to_pause_and_a_resume_for_a_keyframe() {
    let mut rig = Rig::new();
    rig.frames(0..30, KEY);
    rig.endpoint
        .set_direction(rig.now, MediaKind::Video, Direction::Inactive);
    rig.frames(30..60, DELTA);
    assert_eq!(
        (rig.received().requested, rig.played().len()),
        (Some(Bitrate::ZERO), 30)
    );
    rig.endpoint
        .set_direction(rig.now, MediaKind::Video, Direction::SendRecv);
    rig.frames(60..75, DELTA);
    assert_within!(rig.received().requested.unwrap(), kbps(149.0)..);
    assert_within!(rig.received().keyframe_requests, 1..=2);
}

#[test]
fn a_stranger_gets_compound_packets_only() {
    let mut rig = Rig::new();
    rig.frames(0..10, KEY);
    rig.frames(11..60, DELTA);
    assert!(rig.received().keyframe_requests > 0);
    for (_, packet) in &rig.sent {
        let parts: Vec<_> = vtrate_rtcp::parse(&packet.data)
            .map(Result::unwrap)
            .collect();
        assert!(matches!(
            parts[..],
            [Packet::ReceiverReport { .. }, Packet::Cnames(_), ..]
        ));
    }
}

#[test]
fn an_idle_end_wakes_only_to_report_and_a_closed_one_not_at_all() {
    let mut rig = Rig::new();
    rig.film(secs(1), |budget| budget.size);
    rig.wait(secs(3));
    let mut wakes = 0;
    while let Some(due) = rig
        .endpoint
        .poll_timeout()
        .filter(|due| *due < Timestamp::at(secs(14)))
    {
        rig.wait(due - rig.now);
        wakes += 1;
    }
    assert_within!(wakes, 5..50);
    rig.endpoint.close(rig.now);
    rig.wait(secs(1));
    assert_eq!(rig.said(Some).last().unwrap().1, Packet::Bye(vec![OWN]));
    assert_eq!(rig.endpoint.poll_timeout(), None);
}
