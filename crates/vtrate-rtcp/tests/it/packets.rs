use vtrate_rtcp::*;
use vtrate_units::{Bitrate, bytes, kbps, mbps};

use crate::{PEER, US, hex, only, written};

pub(crate) fn one_of_each() -> Vec<Packet> {
    use TransportStatus::*;
    let (sender, media) = (US, PEER);
    let echo = Echo {
        last: CompactNtp(5),
        delay: CompactNtp(6),
    };
    let blocks = vec![ReportBlock {
        source: PEER,
        fraction_lost: 1,
        cumulative_lost: -2,
        highest_seq: 3,
        jitter: 4,
        echo,
    }];
    let info = SenderInfo {
        ntp_time: NtpTime(7 << 40),
        rtp_time: 8,
        packets: 9,
        octets: 10,
    };
    let limits = vec![Limit::new(PEER, kbps(500.0), bytes(40))];
    let streams = vec![CcfbStream {
        ssrc: PEER,
        begin: 65_535,
        offsets: vec![Some(3), None, Some(0)],
    }];
    let statuses = [
        &[Delta(1), Lost, Delta(-4), Delta(300), Untimed][..],
        &[Lost; 40],
        &[Delta(0), Lost].repeat(9),
    ]
    .concat();
    vec![
        Packet::SenderReport {
            sender,
            info,
            blocks: blocks.clone(),
        },
        Packet::ReceiverReport { sender, blocks },
        Packet::Cnames(vec![(US, "näme".into()), (PEER, "ab".into())]),
        Packet::Bye(vec![US, PEER]),
        Packet::App {
            sender,
            subtype: 3,
            name: *b"name",
            data: vec![1; 8],
        },
        Packet::Nack {
            sender,
            media,
            lost: vec![65_530, 65_535, 0, 16, 17, 400],
        },
        Packet::Pli { sender, media },
        Packet::Fir {
            sender,
            requests: vec![(PEER, 200)],
        },
        Packet::Tmmbr {
            sender,
            limits: limits.clone(),
        },
        Packet::Tmmbn { sender, limits },
        Packet::Tmmbn {
            sender,
            limits: vec![],
        },
        Packet::Remb {
            sender,
            rate: mbps(1.0),
            streams: vec![PEER],
        },
        Packet::ExtendedReport {
            sender,
            reference_time: Some(NtpTime(11)),
            echoes: vec![(PEER, echo)],
        },
        Packet::Ccfb(Ccfb {
            sender,
            report_time: CompactNtp(12),
            streams,
        }),
        Packet::TransportCc(TransportCc {
            sender,
            media,
            begin: 9,
            reference_time: 0xff_fffe,
            number: 1,
            statuses,
        }),
        Packet::Unknown {
            packet_type: 210,
            format: 2,
            body: vec![9; 4],
        },
    ]
}

fn tmmbr(word: &str) -> Vec<u8> {
    hex(&format!("83cd0004 00000001 00000000 00000002 {word}"))
}

fn limit_in(word: &str) -> Limit {
    match only(&tmmbr(word)) {
        Packet::Tmmbr { limits, .. } => limits[0],
        other => panic!("{other:?}"),
    }
}

#[test]
fn every_kind_reads_back_from_one_compound() {
    let datagram: Vec<u8> = one_of_each().iter().flat_map(written).collect();
    assert_eq!(
        parse(&datagram).collect::<Result<Vec<_>, _>>(),
        Ok(one_of_each())
    );
}

/// RFC 3550 allows it only on the last part of a compound, and a writer cannot know which that is.
#[test]
fn no_packet_is_written_with_the_padding_flag() {
    let names = (0..5).map(|length| Packet::Cnames(vec![(US, "n".repeat(length))]));
    for packet in one_of_each().into_iter().chain(names) {
        assert_eq!(written(&packet)[0] & 0x20, 0, "{packet:?}");
    }
}

#[test]
fn a_tmmbr_rate_beyond_64_bits_saturates() {
    assert_eq!(limit_in("FD538A28").rate, Bitrate::MAX);
}

#[test]
fn a_tmmbr_rate_is_exact_or_rounded_down() {
    let limit = Limit {
        ssrc: PEER,
        rate: mbps(1.0),
        overhead: bytes(40),
    };
    assert_eq!(limit_in("0FD09028"), limit);
    assert_eq!(
        written(&Packet::Tmmbr {
            sender: US,
            limits: vec![limit]
        }),
        tmmbr("0FD09028")
    );
    let rounded = Limit::new(PEER, Bitrate::from_bps(131_073), bytes(600));
    assert_eq!(
        (rounded.rate.bps(), rounded.overhead),
        (131_072, bytes(511))
    );
}

#[test]
fn a_remb_rate_is_exact_down_to_zero() {
    for (rate_bytes, rate) in [("0BD090", mbps(1.0)), ("000000", Bitrate::ZERO)] {
        let datagram = hex(&format!(
            "8fce0005 00000001 00000000 52454d42 01{rate_bytes} 00000002"
        ));
        let remb = Packet::Remb {
            sender: US,
            rate,
            streams: vec![PEER],
        };
        assert_eq!((only(&datagram), written(&remb)), (remb, datagram));
    }
}

#[test]
fn cumulative_loss_is_signed() {
    let datagram = hex("81c90007 00000001 00000002 00FFFFFE 00000000 00000000 00000000 00000000");
    let Packet::ReceiverReport { blocks, .. } = only(&datagram) else {
        panic!()
    };
    assert_eq!(
        (blocks[0].cumulative_lost, blocks[0].loss().get()),
        (-2, 0.0)
    );
}

#[test]
fn unknown_and_broken_parts_do_not_hide_a_tmmbr() {
    let unknown_type = hex("80d20001 00000001");
    let not_remb = hex("8fce0003 00000001 00000000 41424344");
    let lacks_its_block = hex("81c90001 00000001");
    let datagram = [unknown_type, not_remb, lacks_its_block, tmmbr("0FD09028")].concat();
    assert!(matches!(
        parse(&datagram).collect::<Vec<_>>()[..],
        [
            Ok(Packet::Unknown { .. }),
            Ok(Packet::Unknown { .. }),
            Err(Malformed::Contents),
            Ok(Packet::Tmmbr { .. })
        ]
    ));
}

#[test]
fn a_wrong_length_ends_the_datagram_but_keeps_what_came_before() {
    let datagram = [tmmbr("0FD09028"), hex("81c900ff 00000001")].concat();
    assert!(matches!(
        parse(&datagram).collect::<Vec<_>>()[..],
        [Ok(_), Err(Malformed::Header)]
    ));
}

#[test]
fn padding_is_not_read_as_contents() {
    let padded = |count: &str| {
        hex(&format!(
            "a1cd0004 00000001 00000002 00070000 000000{count}"
        ))
    };
    assert_eq!(
        only(&padded("04")),
        Packet::Nack {
            sender: US,
            media: PEER,
            lost: vec![7]
        }
    );
    for count in ["00", "11"] {
        assert_eq!(parse(&padded(count)).next(), Some(Err(Malformed::Padding)));
    }
}

#[test]
fn an_xr_block_of_another_kind_is_skipped() {
    let datagram = hex("80cf0006 00000001 07000001 ffffffff 04000002 00000000 0000000b");
    let expected = Packet::ExtendedReport {
        sender: US,
        reference_time: Some(NtpTime(11)),
        echoes: vec![],
    };
    assert_eq!(only(&datagram), expected);
}

#[test]
fn twcc_may_end_with_its_last_chunk_but_not_inside_a_delta() {
    let header = |count| format!("8fcd0005 00000001 00000002 0000{count} 00000000");
    let Packet::TransportCc(report) = only(&hex(&(header("0004") + "0002 0002"))) else {
        panic!()
    };
    assert_eq!(report.statuses, [TransportStatus::Lost; 4]);
    let cut = hex(&(header("0002") + "d800 0102"));
    assert_eq!(parse(&cut).next(), Some(Err(Malformed::Contents)));
}

#[test]
fn twcc_with_more_chunks_than_its_count_is_refused() {
    let runs = "1fff".repeat(8);
    let report = hex(&format!(
        "8fcd000a 00000001 00000002 00620003 00002000 2001 {runs} 0007 2003 0408"
    ));
    assert_eq!(parse(&report).next(), Some(Err(Malformed::Contents)));
}

#[test]
fn a_very_long_nack_is_split() {
    let lost: Vec<u16> = (0..300).map(|step| step * 20).collect();
    let datagram = written(&Packet::Nack {
        sender: US,
        media: PEER,
        lost: lost.clone(),
    });
    let read = parse(&datagram).flat_map(|part| match part {
        Ok(Packet::Nack { lost, .. }) => lost,
        other => panic!("{other:?}"),
    });
    assert_eq!(read.collect::<Vec<_>>(), lost);
}

#[test]
fn rtcp_is_told_from_rtp_and_stun() {
    assert!(one_of_each().iter().all(|packet| is_rtcp(&written(packet))));
    for other in ["8060", "80e0", "80bf", "0001", "00c8", "80", ""] {
        assert!(!is_rtcp(&hex(other)), "{other}");
    }
}

#[test]
fn whatever_survives_mutation_can_be_written_and_read_again() {
    let mut random = fastrand::Rng::with_seed(1);
    let originals: Vec<_> = one_of_each().iter().map(written).collect();
    let mut accepted = 0;
    for _ in 0..50_000 {
        let mut datagram = random.choice(&originals).unwrap().clone();
        for _ in 0..random.usize(1..4) {
            let at = random.usize(..datagram.len());
            datagram[at] = random.u8(..);
        }
        for packet in parse(&datagram).flatten() {
            assert!(
                parse(&written(&packet)).all(|part| part.is_ok()),
                "{packet:?}"
            );
            accepted += 1;
        }
    }
    vtrate_units::assert_within!(accepted, 20_000..49_000);
}
