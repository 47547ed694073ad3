//! RTP inside tunnels, a relay's messages and TCP.

use std::process::Command;

use fastrand::Rng;
use vtrate_lab::tunnel::{FRAMED, RELAYED, TUNNELS, Wrap, ethernet, ip, pcap, plain, tcp, udp};
use vtrate_monitor::capture::{Reader, Skipped, StreamKind::Video};

use crate::support::{Found, noise, video};

const WHOLE: usize = 65_535;
const TURN: u16 = 3478;
/// It wraps within each test.
const FIRST_BYTE: u32 = u32::MAX - 20_000;

/// 109 packets of every length modulo 4, with 3 lost.
fn packets() -> Vec<Vec<u8>> {
    let mut packets: Vec<_> = video(50).into_iter().map(|it| it.data).collect();
    packets.drain(20..23);
    (0..)
        .zip(&mut packets)
        .for_each(|(index, it)| it.truncate(900 - index % 4));
    packets
}

fn found(frames: impl IntoIterator<Item = Vec<u8>>, snap: usize) -> Found {
    Found::in_file(&pcap(frames, snap), None)
}

fn in_udp(port: u16, wrap: impl Fn(&[u8]) -> Vec<u8>) -> Vec<Vec<u8>> {
    packets().iter().map(|it| wrap(&udp(port, it))).collect()
}

#[track_caller]
fn assert_all_there(found: &Found, case: impl std::fmt::Debug) {
    assert_eq!(found.counts(), [(Video, 109, 3)], "{case:?}");
    let sizes = |found: &Found| Vec::from_iter(found.streams[0].1.iter().map(|it| it.size));
    assert_eq!(
        sizes(found),
        sizes(&self::found(in_udp(6004, plain), WHOLE)),
        "{case:?}"
    );
}

fn segments<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Vec<Vec<u8>> {
    let mut next = FIRST_BYTE;
    let segment = |part: &[u8]| {
        let frame = plain(&tcp(TURN, next, part));
        next = next.wrapping_add(part.len() as u32);
        frame
    };
    parts.into_iter().map(segment).collect()
}

fn framed(wrap: Wrap) -> Vec<Vec<u8>> {
    packets().iter().map(|it| wrap(it)).collect()
}

fn framings() -> impl Iterator<Item = (&'static str, Wrap)> {
    RELAYED.into_iter().chain(FRAMED)
}

#[test]
fn every_tunnel_gives_the_inner_stream_from_whole_packets_or_their_starts() {
    for (name, wrap) in TUNNELS {
        for snap in [WHOLE, 160] {
            let found = found(in_udp(6004, wrap), snap);
            assert_all_there(&found, (name, snap));
            assert_eq!(found.streams[0].0.destination.port(), 6004, "{name}");
        }
    }
}

#[test]
fn tunnels_nest_and_hold_relays() {
    let carried_in_ip = TUNNELS
        .into_iter()
        .filter(|(_, wrap)| wrap(&[])[12..14] == [8, 0]);
    for (index, (inner_name, inner)) in carried_in_ip.enumerate() {
        let ((outer_name, outer), (_, relay)) = (TUNNELS[index * 5 % 27], RELAYED[index % 3]);
        let frames = framed(relay)
            .into_iter()
            .map(|it| outer(&inner(&udp(TURN, &it))[14..]));
        assert_all_there(&found(frames, WHOLE), (outer_name, inner_name));
    }
}

#[test]
fn a_call_on_a_tunnels_port_is_still_a_call() {
    for port in [
        1701, 2152, 3544, 4500, 4754, 4789, 4790, 6081, 6635, 8472, 37008,
    ] {
        assert_all_there(&found(in_udp(port, plain), WHOLE), port);
    }
}

#[test]
fn a_stream_that_moves_from_indications_to_a_channel_stays_one() {
    for snap in [WHOLE, 120] {
        let frames = (0..)
            .zip(packets())
            .map(|(index, it)| plain(&udp(TURN, &RELAYED[usize::from(index < 30)].1(&it))));
        assert_all_there(&found(frames, snap), snap);
    }
}

#[test]
fn tcp_gives_every_packet_wherever_its_segments_end() {
    for (name, wrap) in framings() {
        let messages = framed(wrap);
        for size in [7, 536, 1448, 30_000] {
            assert_all_there(
                &found(segments(messages.concat().chunks(size)), WHOLE),
                (name, size),
            );
        }
        for snap in [WHOLE, 120] {
            let frames = segments(messages.iter().map(Vec::as_slice));
            assert_all_there(&found(frames, snap), (name, snap));
        }
    }
}

#[test]
fn tcp_segments_may_be_late_repeated_and_overlapping() {
    for (name, wrap) in framings() {
        let stream = framed(wrap).concat();
        let mut frames = segments(stream.chunks(1000));
        frames.swap(10, 14);
        frames.insert(30, frames[25].clone());
        frames[50] = plain(&tcp(
            TURN,
            FIRST_BYTE.wrapping_add(48_500),
            &stream[48_500..50_700],
        ));
        assert_all_there(&found(frames, WHOLE), name);
    }
}

#[test]
fn tcp_is_picked_up_after_text_in_mid_packet_and_after_a_gap() {
    for (name, wrap) in framings() {
        let messages = framed(wrap);
        let text = b"RTSP/1.0 200 OK\r\nCSeq: 4\r\n\r\n".to_vec();
        let with_text = [
            text.clone(),
            messages[..40].concat(),
            text,
            messages[40..].concat(),
        ];
        assert_all_there(
            &found(segments(with_text.concat().chunks(1448)), WHOLE),
            name,
        );

        let late = found(segments(messages.concat()[300..].chunks(1448)), WHOLE);
        assert_eq!(late.counts(), [(Video, 108, 3)], "{name}");

        // The gap takes the end of one packet and the start of the next. The file ends first.
        let (before, after) = (messages[..81].concat(), messages[81..].concat());
        let (before, end) = before.split_at(before.len() - 100);
        let (start, after) = after.split_at(100);
        let all = before
            .chunks(1448)
            .chain([end, start])
            .chain(after.chunks(1448));
        let gap = before.len().div_ceil(1448);
        let mut frames = segments(all);
        frames.drain(gap..gap + 2);
        assert_eq!(found(frames, WHOLE).counts(), [(Video, 107, 5)], "{name}");
    }
}

#[test]
fn what_cannot_be_read_is_named_and_makes_no_stream() {
    let mut rng = Rng::with_seed(3);
    let random = noise(&mut rng, 2_000_000);
    let tls = [&[23, 3, 3, 4, 0], &random[..1024]].concat();
    let nested = (0..70).fold(udp(6004, &[0x80; 20]), |it, _| ip(4, &[&it]));
    for (frames, kind, name, may_hide_rtp) in [
        (
            vec![plain(&ip(50, &[&tls]))],
            Skipped::Ip(50),
            "IPsec ESP",
            true,
        ),
        (
            vec![plain(&udp(4500, &tls))],
            Skipped::Ip(50),
            "IPsec ESP",
            true,
        ),
        (
            vec![plain(&udp(9, &[[4, 0, 0, 0]; 8].concat()))],
            Skipped::WireGuard,
            "WireGuard",
            true,
        ),
        (
            vec![plain(&ip(47, &[&[0, 0, 0x82, 0]]))],
            Skipped::EtherType(0x8200),
            "0x8200",
            true,
        ),
        (
            vec![plain(&udp(2152, &[0x34, 255, 0]))],
            Skipped::Header("GTP-U"),
            "GTP-U",
            true,
        ),
        (vec![plain(&nested)], Skipped::TooDeep, "nested", true),
        (
            vec![ethernet(0x0806, &[&[0; 28]])],
            Skipped::EtherType(0x0806),
            "ARP",
            false,
        ),
        (segments([&tls[..]; 9]), Skipped::Tls, "TLS", true),
        (segments(random.chunks(1448)), Skipped::Tcp, "TCP", false),
    ] {
        let (count, file) = (frames.len() as u64, pcap(frames, WHOLE));
        assert_eq!(Found::in_file(&file, None).counts(), [], "{name}");
        let mut reader = Reader::new(&file[..]).unwrap();
        while reader.next_record(|_| ()).unwrap() {}
        let (first, skipped) = reader.skipped().next().unwrap();
        assert_eq!((first, first.may_hide_rtp()), (kind, may_hide_rtp));
        assert!(first.to_string().contains(name), "{first}");
        // Now and then noise passes for a packet's header.
        vtrate_units::assert_within!(skipped, count - count / 20..=count);
    }
}

#[test]
#[ignore = "needs tshark"]
fn tshark_finds_the_same_packets() {
    let tunnelled = TUNNELS.map(|(name, wrap)| (name, in_udp(6004, wrap)));
    let relayed = RELAYED.map(|(name, wrap)| {
        let frames = framed(wrap).into_iter().map(|it| plain(&udp(TURN, &it)));
        (name, frames.collect())
    });
    let cases: Vec<(_, Vec<_>)> = tunnelled.into_iter().chain(relayed).collect();
    // One run, since tshark is slow to start.
    let file = tempfile::NamedTempFile::new().unwrap();
    let frames = cases.iter().flat_map(|(_, frames)| frames.clone());
    std::fs::write(&file, pcap(frames, WHOLE)).unwrap();
    let flags =
        "-n --enable-heuristic rtp_udp --enable-heuristic rtp_stun -T fields -e rtp.ssrc -r";
    let output = Command::new("tshark")
        .args(flags.split(' '))
        .arg(file.path())
        .output();
    let output = String::from_utf8(output.unwrap().stdout).unwrap();
    let mut lines = output.lines();
    for (name, frames) in cases {
        let theirs = lines
            .by_ref()
            .take(frames.len())
            .filter(|it| *it == "0x12345678");
        assert_eq!(
            theirs.count() as u64,
            found(frames, WHOLE).counts()[0].1,
            "{name}"
        );
    }
}
