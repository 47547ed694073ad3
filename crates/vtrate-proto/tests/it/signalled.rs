//! What other stacks expect of RTCP and of RTP's header, and the limits that they signal.

use std::num::NonZeroU32;

use crate::duo::*;
use crate::rig::*;

fn budget(senders: f64, receivers: f64) -> RtcpBudget {
    let mut budget = RtcpBudget::default();
    (budget.senders, budget.receivers) = (Some(kbps(senders)), Some(kbps(receivers)));
    budget
}

/// Both ways of a lossy call, so that there is much to ask for.
fn call_under(budget: RtcpBudget) -> Duo {
    let agree = |config: &mut Config| negotiate(config, |terms| terms.video_rtcp = budget);
    let (mut duo, mut random) = (Duo::with(agree, agree), fastrand::Rng::with_seed(2));
    duo.run_over(secs(60), |_| random.f64() > 0.05, passes);
    duo
}

#[test]
fn all_rtcp_keeps_to_the_signalled_bandwidth() {
    for (senders, receivers, each) in [
        (0.0, 2.5, 1.25),
        (0.0, 0.4, 0.2),
        (8.0, 2.0, 2.0),
        (10.0, 30.0, 20.0),
    ] {
        let duo = call_under(budget(senders, receivers));
        let rtcp = |rig: &Rig| rig.rate_of(secs(55), |it| it.kind.is_rtcp());
        assert_within!(rtcp(&duo.far) / kbps(each), 0.7..1.15);
        assert_within!(rtcp(&duo.near) / kbps(senders + receivers), 0.05..0.58);
    }
}

#[test]
fn no_bandwidth_means_no_rtcp_at_all_and_no_timeout() {
    let mut duo = call_under(budget(0.0, 0.0));
    assert_eq!(duo.near.stopped(), None);
    assert_eq!(duo.far.sent_of(PacketKind::Padding).len(), 4, "keep-alives");
    for rig in [&mut duo.near, &mut duo.far] {
        rig.endpoint.close(rig.now);
        rig.wait(secs(1));
        assert!(rig.sent.iter().all(|(_, it)| !it.kind.is_rtcp()));
    }
}

#[test]
fn trr_int_spaces_regular_reports_and_leaves_requests_prompt() {
    let mut budget = RtcpBudget::default();
    budget.report_interval = Some(secs(5));
    let mut rig = Rig::with(|config| {
        config.features = Features::NONE.with(Feature::Nack);
        negotiate(config, |terms| terms.video_rtcp = budget);
    });
    rig.frames(0..3000, KEY);
    assert_within!(rig.sent_of(PacketKind::Report).len(), 17..25);
    rig.frames(3001..3003, DELTA);
    assert_within!(
        rig.said(|it| matches!(it, Packet::Nack { .. }).then_some(()))
            .len(),
        1..3
    );
}

#[test]
fn no_second_holds_more_packets_than_smaxpr() {
    for (most, least_frames) in [(120, 28), (45, 28), (15, 13)] {
        let limit = |config: &mut Config| {
            negotiate(config, |it| it.max_packet_rate = NonZeroU32::new(most))
        };
        let mut duo = Duo::with(limit, |config| negotiate(config, |_| {}));
        duo.run(secs(10));
        assert_within!(duo.frames_within(secs(1)), least_frames..32);
        let rtp = duo.near.sent.iter().filter(|(_, it)| !it.kind.is_rtcp());
        let times = Vec::from_iter(rtp.map(|(at, _)| *at));
        let shortest = times
            .windows(most as usize + 1)
            .map(|run| run[run.len() - 1] - run[0])
            .min();
        assert_within!(shortest.unwrap(), millis(999)..millis(1600));
        assert_within!(duo.near.endpoint.stats().rate.queue_delay, ..millis(100));
    }
}

#[test]
fn a_fir_gets_a_new_number_once_the_answer_may_have_been_damaged() {
    let mut rig = Rig::with(|config| config.features = Features::NONE.with(Feature::Fir));
    let numbers = |rig: &mut Rig| {
        let said = rig.said(|packet| match packet {
            Packet::Fir { requests, .. } => Some(requests[0].1),
            _ => None,
        });
        rig.sent.clear();
        Vec::from_iter(said.into_iter().map(|(_, number)| number))
    };
    rig.frames(0..30, DELTA);
    let first = numbers(&mut rig);
    assert!(
        first.len() > 1 && first.iter().all(|it| *it == first[0]),
        "{first:?}"
    );
    rig.video(30, 90_000, KEY, Frame::GoesOn);
    rig.video(32, 90_000, MORE, Frame::Ends);
    rig.frames(33..55, DELTA);
    assert_eq!(numbers(&mut rig).last(), Some(&(first[0] + 1)));
    rig.frames(55..125, DELTA);
    assert_eq!(numbers(&mut rig).last(), Some(&(first[0] + 2)));
}

#[test]
fn twcc_on_padding_before_the_first_frame_names_the_ssrc_of_that() {
    let mut rig = Rig::new();
    for seq in 0..3 {
        let header = [0xb0, 97, 0, seq, 0, 0, 0, 0, 0, 0, 0x0d, 0x0d];
        rig.take(
            [
                &header[..],
                &[0xbe, 0xde, 0, 1, 0x31, 0, seq, 0],
                &[0, 0, 0, 4],
            ]
            .concat(),
        );
    }
    rig.wait(millis(100));
    let named = rig.said(|packet| match packet {
        Packet::TransportCc(report) => Some(report.media),
        _ => None,
    });
    assert!(
        !named.is_empty() && named.iter().all(|(_, it)| *it == Ssrc(0x0d0d)),
        "{named:?}"
    );
}

#[test]
fn retransmissions_have_their_own_sr_and_the_cname_that_was_signalled() {
    let (rtx, cname) = (Ssrc(77), "from-the-sdp");
    let sources = Sources::new([Ssrc(1), rtx, Ssrc(3)], Label::new(cname).unwrap());
    let near = |config: &mut Config| negotiate(config, |terms| terms.sources = Some(sources));
    let (mut duo, mut random) = (
        Duo::with(near, |it| negotiate(it, |_| {})),
        fastrand::Rng::with_seed(4),
    );
    duo.run_over(secs(10), |_| random.f64() > 0.05, passes);
    let counts = duo.near.said(|packet| match packet {
        Packet::SenderReport { sender, info, .. } if sender == rtx => Some(info.packets),
        _ => None,
    });
    assert_within!(counts.len(), 4..7);
    assert_within!(counts.last().unwrap().1, 20..);
    for ssrc in [OWN, rtx] {
        let named = Packet::Cnames(vec![(ssrc, cname.into())]);
        assert_within!(
            duo.near.said(|it| (it == named).then_some(())).len(),
            counts.len()..
        );
    }
}

#[test]
fn every_bundled_packet_has_its_mid_and_still_fits() {
    let label = |text| Label::new(text).unwrap();
    let mid = MidExtension::new(
        ExtensionId::new(9).unwrap(),
        label("sixteen-letters!"),
        Some(label("a")),
    );
    let bundle = |config: &mut Config| {
        config.audio = Some(AudioConfig::default());
        let mut terms = Negotiated::of(config);
        terms.mid = Some(mid);
        config.negotiated = Some(terms);
    };
    let (mut duo, mut random) = (Duo::with(bundle, bundle), fastrand::Rng::with_seed(5));
    duo.one_way = millis(100);
    duo.near
        .endpoint
        .send_audio(duo.near.now, vec![1; 60].into(), duo.near.now)
        .unwrap();
    duo.run_over(secs(10), |_| random.f64() > 0.05, passes);
    for (_, packet) in duo.near.sent.iter().filter(|(_, it)| !it.kind.is_rtcp()) {
        let element: &[u8] = match packet.media {
            MediaKind::Audio => b"\x90a",
            _ => b"\x9fsixteen-letters!",
        };
        let extension = &packet.data[16..16 + 4 * usize::from(packet.data[15])];
        assert!(
            extension.windows(element.len()).any(|it| it == element),
            "{packet:?}"
        );
        assert!(packet.data.len() <= 1200);
    }
    assert_within!(duo.far.received().rebuilt, 10..);
    assert_within!(duo.frames_within(secs(2)), 56..66);
}

#[test]
fn audio_has_the_marker_at_its_start_and_after_each_pause() {
    let mut rig = Rig::with(|config| config.audio = Some(AudioConfig::default()));
    for gap in [0, 20, 21, 19, 20, 40, 20, 20, 400, 400, 60, 20] {
        rig.wait(millis(gap));
        rig.endpoint
            .send_audio(rig.now, vec![1].into(), rig.now)
            .unwrap();
    }
    rig.wait(millis(1));
    let packets = rig.sent_of(PacketKind::Media);
    let marked = (0..packets.len()).filter(|at| packets[*at].1.data[1] & 0x80 != 0);
    assert_eq!(Vec::from_iter(marked), [0, 5, 8, 9, 10]);
}
