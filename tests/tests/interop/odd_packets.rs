//! Packets that have broken other stacks, given to a whole endpoint that is sending.

use vtrate::units::{Bitrate, Ssrc, TimeDelta, Timestamp, kbps, mbps, millis};
use vtrate::{Config, EncodedFrame, Endpoint, FrameKind, RateLimits, Stats};
use vtrate_rtcp::{Packet, parse};

const START: Bitrate = mbps(1.5);

/// An endpoint with SSRC 2 that has sent a frame and a sender report, and that report's LSR.
fn sender() -> (Endpoint, u32) {
    let mut config = Config::default();
    config.limits = RateLimits::new(kbps(150.0), START, mbps(2.5)).unwrap();
    (config.video.ssrc, config.wall_clock) = (Some(Ssrc(2)), millis(1_700_000_000_123));
    let mut endpoint = Endpoint::new(config, 1, Timestamp::ZERO).unwrap();
    let frame = EncodedFrame::new(vec![0, 0, 1, 0x65, 0x88], FrameKind::Key, Timestamp::ZERO);
    endpoint.send_video(Timestamp::ZERO, frame).unwrap();
    while endpoint.poll_transmit(Timestamp::ZERO).is_some() {}
    let report = endpoint.poll_transmit(Timestamp::at(millis(1000))).unwrap();
    let Some(Ok(Packet::SenderReport { info, .. })) = parse(&report.data).next() else {
        panic!("{report:?}");
    };
    (endpoint, info.ntp_time.compact().0)
}

/// The endpoint's state once it has had `hex`, after a second of video behind its report.
fn after(hex: &str) -> Stats {
    let (mut endpoint, lsr) = sender();
    // A share of a single packet would be no evidence of loss.
    for now in (1001..2000).map(|time| Timestamp::at(millis(time))) {
        if now.since_origin().micros() % 20_000 == 0 {
            let data = [&[0, 0, 1, 0x65][..], &[0x88; 3000]].concat();
            let frame = EncodedFrame::new(data, FrameKind::Key, now);
            endpoint.send_video(now, frame).unwrap();
        }
        while endpoint.poll_transmit(now).is_some() {}
    }
    let digits = hex.replace("LSR", &format!("{lsr:08x}")).replace(' ', "");
    let byte = |place| u8::from_str_radix(&digits[place..place + 2], 16).unwrap();
    let datagram = (0..digits.len()).step_by(2).map(byte).collect();
    endpoint.handle_datagram(Timestamp::at(millis(2000)), datagram);
    endpoint.stats()
}

fn tmmbr(word: &str) -> String {
    format!("83cd0004 00000001 00000000 00000002 {word}")
}

fn report(loss: &str, echo: &str) -> Stats {
    after(&format!(
        "81c90007 00000001 00000002 {loss} 00000000 00000000 {echo}"
    ))
}

#[test]
fn a_rate_request_is_obeyed_in_each_form_and_behind_unknown_parts() {
    let remb = "8fce0005 00000001 00000000 52454d42 010BD090 00000002";
    let behind = format!(
        "80d20001 00000001 8fce0003 00000001 00000000 41424344 {}",
        tmmbr("0FD09028")
    );
    for request in [&tmmbr("0FD09028"), remb, &behind] {
        let rate = after(request).rate;
        assert_eq!(rate.peer_limit, Some(mbps(1.0)), "{request}");
        assert!(rate.target <= mbps(1.0), "{rate:?}");
    }
}

#[test]
fn a_rate_request_beyond_64_bits_lowers_nothing() {
    let rate = after(&tmmbr("FD538A28")).rate;
    assert!(
        (START..=mbps(2.5)).contains(&rate.target) && rate.peer_limit > Some(mbps(100.0)),
        "{rate:?}"
    );
}

#[test]
fn only_a_possible_echo_gives_a_round_trip_time() {
    let rtt = |echo| {
        report("00000000", echo)
            .rtt
            .map(TimeDelta::millis)
            .map(f64::round)
    };
    assert_eq!(rtt("LSR 0000C000"), Some(250.0));
    assert_eq!(rtt("00000000 00000000"), None);
    assert_eq!(rtt("LSR 00010021"), Some(1.0), "held for 1,000.5 ms");
    assert_eq!(rtt("LSR 00013333"), None, "held for 1,200 ms");
}

#[test]
fn negative_cumulative_loss_cuts_no_rate() {
    let target = |loss| report(loss, "LSR 0000F000").rate.target;
    assert_eq!(target("00FFFFFE"), target("00000000"));
    assert!(target("80000040") < target("00000000"));
}

#[test]
fn impossible_padding_and_stun_change_only_a_counter() {
    let header = "A0600001 00000000 00000001";
    let stun = "00010000 2112A442 00000001 00000002 00000003";
    for (datagram, counts) in [
        (header, (1, 0)),
        (&format!("{header} 05"), (1, 0)),
        (stun, (0, 1)),
    ] {
        let mut expected = after("").received;
        (expected.malformed, expected.stray) = counts;
        assert_eq!(after(datagram).received, expected, "{datagram}");
    }
}
