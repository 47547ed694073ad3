//! Another stack may break every rule of order and range. That must cost rate at most.

use proptest::prelude::*;
use vtrate_control::tmmbr::{Arrival, Drain, Receiver};
use vtrate_control::units::*;
use vtrate_control::*;

/// Mostly what a call would see, sometimes anything.
fn span() -> impl Strategy<Value = TimeDelta> {
    prop_oneof![20 => (0..200_000_i64).prop_map(micros), 1 => any::<i64>().prop_map(micros)]
}

fn size() -> impl Strategy<Value = DataSize> {
    prop_oneof![20 => (0..1500_usize).prop_map(bytes), 1 => any::<u64>().prop_map(DataSize::from_bits)]
}

fn packet() -> impl Strategy<Value = SentPacket> {
    (0..40_u64, 0..4_u64, span(), size()).prop_map(|(id, burst, at, size)| {
        let mut packet = SentPacket::new(PacketId(id), Timestamp::at(at), size);
        packet.seq = Some(SeqNo(id as i64));
        packet.in_burst(PacketId(burst))
    })
}

#[derive(Clone, Debug)]
enum Input {
    Feedback(Vec<PacketResult>),
    Other(Observation<'static>),
}

fn input() -> impl Strategy<Value = Input> {
    let fate = prop_oneof![
        4 => span().prop_map(|at| Fate::Arrived(Timestamp::at(at))),
        1 => Just(Fate::Lost),
        1 => Just(Fate::Unknown),
    ];
    let ecn = || prop::sample::select(&[Ecn::NotEct, Ecn::Ect0, Ecn::Ect1, Ecn::Ce][..]);
    let result = (packet(), fate, ecn(), ecn()).prop_map(|(sent, fate, left_as, came_as)| {
        let mut result = PacketResult::new(sent, fate);
        (result.sent.ecn, result.ecn) = (left_as, came_as);
        result
    });
    let hint = prop_oneof![
        4 => size().prop_map(|size| LinkHint::Rate(size / millis(5))),
        1 => Just(LinkHint::RouteChanged),
    ];
    let report = (0.0..1.0, span(), span()).prop_map(|(loss, rtt, sent)| {
        let mut report = ReceiverReport::new(Share::new(loss), rtt);
        (report.rtt, report.sender_report_sent) = (Some(rtt), Some(Timestamp::at(sent)));
        report.highest_seq = Some(SeqNo(sent.micros() % 50));
        Observation::Report(report)
    });
    let limit = prop::option::of(size().prop_map(|size| PeerLimit::new(size / millis(5))));
    prop_oneof![
        prop::collection::vec(result, 0..8).prop_map(Input::Feedback),
        packet().prop_map(|packet| Input::Other(Observation::Sent(packet))),
        report.prop_map(Input::Other),
        size().prop_map(|size| Input::Other(Observation::Refused(size))),
        size().prop_map(|size| Input::Other(Observation::PeerBandwidth(Some(size / millis(5))))),
        hint.prop_map(|hint| Input::Other(Observation::Hint(hint))),
        limit.prop_map(|limit| Input::Other(Observation::PeerLimit(limit))),
    ]
}

proptest! {
    #[test]
    fn a_controller_stays_under_its_maximum(inputs in prop::collection::vec((span(), input()), 0..200)) {
        for kind in [ControllerKind::Ack, ControllerKind::Tmmbr, ControllerKind::NoUndershoot] {
            let mut config = ControllerConfig::default();
            config.kind = kind;
            let (mut controller, mut now) = (config.build(), Timestamp::ZERO);
            for (step, input) in &inputs {
                now += *step;
                match input {
                    Input::Feedback(results) => controller.observe(now, &Observation::Feedback(results)),
                    Input::Other(observation) => controller.observe(now, observation),
                }
                let decision = controller.decide(now, &SenderState::new(*step));
                prop_assert!(decision.target <= config.limits.max());
                prop_assert!(!decision.pacing.is_zero());
            }
        }
    }

    #[test]
    fn a_request_stays_within_the_limits(
        packets in prop::collection::vec((span(), span(), size(), prop_oneof![20 => -2..5_i64, 1 => any::<i64>()]), 0..300),
    ) {
        for drain in [Drain::Sender, Drain::Receiver] {
            let limits = RateLimits::default();
            let (mut receiver, mut now, mut seq) = (Receiver::new(limits), Timestamp::ZERO, 0_i64);
            for &(step, delay, size, jump) in &packets {
                (now, seq) = (now + step, seq.wrapping_add(jump));
                receiver.on_packet(Arrival::media(now, size, SeqNo(seq), now - delay, now + step));
                if let Some(request) = receiver.poll(now, delay, drain) {
                    prop_assert!((RateLimits::LOWEST..=limits.max()).contains(&request.rate));
                }
            }
        }
    }
}
