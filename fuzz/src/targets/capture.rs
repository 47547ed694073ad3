//! Capture files: whatever they hold, the streams found add up to no more than was read.

use vtrate_monitor::Event;
use vtrate_monitor::capture::{Analyzer, Options, Reader};
use vtrate_units::millis;

use crate::Outcome;
use crate::capture_writer::{Container, Format, Header, Ip, Link, Udp};
use crate::tunnel_writer::{FRAMED, RELAYED, TUNNELS, pcap, plain, tcp, udp};

pub(crate) fn check(input: &[u8]) -> Outcome {
    let Ok(mut reader) = Reader::new(input) else {
        return Outcome::Refused;
    };
    let mut analyzer = Analyzer::new(Options::default()).unwrap();
    let mut framed = 0;
    let mut count = |_, event: &Event| {
        if let Event::Frame(frame) = event {
            assert!(frame.packets > 0 || frame.lost_packets > 0);
            framed += u64::from(frame.packets);
        }
    };
    let mut datagrams = 0;
    while let Ok(true) = reader.next_record(|datagram| {
        assert!(datagram.data.len() <= datagram.length);
        datagrams += 1;
        analyzer.push(datagram, &mut count);
    }) {}
    assert!(reader.skipped().map(|(_, count)| count).sum::<u64>() <= reader.packets());
    let streams = analyzer.finish(&mut count).streams;
    let packets: u64 = streams.iter().map(|it| it.summary.packets).sum();
    // A retransmission may count in the frame that it mends too.
    assert!(packets <= datagrams && framed <= 2 * datagrams);
    for summary in streams.iter().map(|it| it.summary) {
        assert!(summary.duplicates < summary.packets && summary.weighted_loss_distance.is_finite());
    }
    if streams.is_empty() {
        Outcome::Refused
    } else {
        Outcome::Accepted
    }
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let sip =
        b"INVITE x SIP/2.0\nm=video 6004 RTP/AVP 96 97\na=rtpmap:97 rtx/90000\na=framerate:25\n";
    let feedback = [
        0x81, 205, 0, 3, 0, 0, 0, 1, 0x12, 0x34, 0x56, 0x78, 0, 4, 0, 0,
    ];
    let cases: [(_, _, _, &[u8]); 5] = [
        (
            Container::Pcap,
            Link::Vlan,
            Ip::V4,
            &[24, 0, 2, 0x67, 0, 0, 3, 0x65, 0x88, 0x80],
        ),
        (
            Container::PcapNano,
            Link::Raw,
            Ip::V6,
            &[96, 1, 0, 3, 38, 1, 0xaf],
        ),
        (
            Container::PcapNg,
            Link::CookedV2,
            Ip::V4,
            &[0x90, 0x80, 5, 0x50, 0, 0, 0x9d, 1, 0x2a],
        ),
        (
            Container::Rtpdump,
            Link::Raw,
            Ip::V4,
            &[0x0e, 0x18, 0, 9, 0, 9, 1, 4, 1, 0x82, 0x49, 0x83, 0x42],
        ),
        (
            Container::Pcap,
            Link::Loopback,
            Ip::V4,
            &[0, 0x40, 0, 0, 0, 0, 0x80, 2],
        ),
    ];
    let file = |(container, link, ip, payload): (_, _, _, &[u8])| {
        let header = |sequence| Header {
            sequence,
            timestamp: u32::from(sequence) * 3600,
            marker: true,
            ..Header::VIDEO
        };
        let video = [0, 1, 2, 3, 7, 8].map(|sequence| header(sequence).with(payload));
        let repairs = [4, 5, 6].map(|sequence| {
            Header {
                payload_type: 97,
                ssrc: 7,
                ..header(sequence)
            }
            .with(&[&[0, sequence as u8], payload].concat())
        });
        let all = [sip.to_vec()]
            .into_iter()
            .chain(video)
            .chain([feedback.to_vec()])
            .chain(repairs);
        let datagrams: Vec<_> = (0..)
            .zip(all)
            .map(|(index, data)| Udp::new(millis(index * 40), data))
            .collect();
        Format {
            container,
            link,
            ip,
            snap: 200,
        }
        .file(&datagrams)
    };
    cases.map(file).into_iter().chain(wrapped()).collect()
}

/// A keyframe in one unit, inside each tunnel and each framing.
fn wrapped() -> impl Iterator<Item = Vec<u8>> {
    let packets = || {
        let payloads: [&[u8]; 2] = [
            &[0x7c, 0x87, 66, 0, 0, 1, 0x68, 9, 0, 0],
            &[0x7c, 0x47, 1, 0x65, 0x88],
        ];
        (0..6).map(move |sequence: u16| {
            let header = Header {
                sequence,
                timestamp: u32::from(sequence / 2) * 3600,
                marker: sequence % 2 == 1,
                ..Header::VIDEO
            };
            header.with(payloads[usize::from(header.marker)])
        })
    };
    let tunnelled = TUNNELS.map(|(_, wrap)| pcap(packets().map(|it| wrap(&udp(6004, &it))), 200));
    let relayed =
        RELAYED.map(|(_, wrap)| pcap(packets().map(|it| plain(&udp(3478, &wrap(&it)))), 200));
    let in_tcp = RELAYED.into_iter().chain(FRAMED).map(move |(_, wrap)| {
        let stream: Vec<_> = packets().flat_map(|it| wrap(&it)).collect();
        let segment = |(index, part): (u32, _)| plain(&tcp(3478, index * 50, part));
        let mut frames: Vec<_> = (0..).zip(stream.chunks(50)).map(segment).collect();
        frames.swap(1, 2);
        pcap(frames, 200)
    });
    tunnelled.into_iter().chain(relayed).chain(in_tcp)
}
