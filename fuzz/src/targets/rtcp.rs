//! RTCP: whatever is read can be written and read again, and can be fed to the state behind it.
//! A TMMBR never leaves a higher ceiling than it asked for.

use vtrate::units::{Ssrc, Timestamp, bytes, kbps};
use vtrate_rtcp::*;

use crate::Outcome;

pub(crate) fn check(input: &[u8]) -> Outcome {
    let mut feedback = FeedbackReader::default();
    let mut in_force = BoundingSet::new(Ssrc(2));
    let packets: Vec<_> = parse(input).flatten().collect();
    for packet in &packets {
        let once = written([packet]);
        let again: Result<Vec<_>, _> = parse(&once).collect();
        let again = again.expect("our own packet reads back");
        // Writing may normalize a packet, but only once. A name that is not UTF-8 keeps growing.
        if !matches!(packet, Packet::Cnames(_)) {
            assert_eq!(written(&again), once, "{packet:?}");
        }
        feedback.read(packet, |_| {});
        if let Packet::Tmmbr { sender, limits } = packet {
            in_force.on_request(Timestamp::ZERO, *sender, limits);
            if let Some(asked) = limits.iter().rfind(|limit| limit.ssrc == Ssrc(2)) {
                let ceiling = in_force.ceiling(0.0, bytes(40));
                assert!(
                    ceiling.is_some_and(|ceiling| ceiling <= asked.rate),
                    "{in_force:?}"
                );
            }
        }
    }
    for report in parse_with_ecn(input)
        .flatten()
        .filter(|it| !it.codepoints.is_empty())
    {
        let mut datagram = Vec::new();
        report.write(&mut datagram);
        assert_eq!(parse_with_ecn(&datagram).collect::<Vec<_>>(), [Ok(report)]);
    }
    Outcome::accepted_if(!packets.is_empty())
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let packets = one_of_each(Ssrc(1), Ssrc(2));
    let alone = packets.iter().map(|packet| written([packet]));
    alone.chain([written(&packets)]).collect()
}

pub(super) fn written<'a>(packets: impl IntoIterator<Item = &'a Packet>) -> Vec<u8> {
    let mut datagram = Vec::new();
    packets
        .into_iter()
        .for_each(|packet| packet.write(&mut datagram));
    datagram
}

/// What `sender` could say about the stream `media`.
pub(super) fn one_of_each(sender: Ssrc, media: Ssrc) -> Vec<Packet> {
    use TransportStatus::{Delta, Lost};
    let blocks = vec![ReportBlock {
        source: media,
        ..Default::default()
    }];
    let limits = vec![Limit::new(media, kbps(300.0), bytes(40))];
    let streams = vec![CcfbStream {
        ssrc: media,
        begin: 1,
        offsets: vec![Some(9), None],
    }];
    let statuses = [vec![Delta(4), Delta(-4)], vec![Lost; 20], vec![Delta(400)]].concat();
    let echoes = vec![(media, Echo::default())];
    vec![
        Packet::SenderReport {
            sender,
            info: SenderInfo::default(),
            blocks: blocks.clone(),
        },
        Packet::ReceiverReport { sender, blocks },
        Packet::Cnames(vec![(sender, "name".into())]),
        Packet::App {
            sender,
            subtype: 0,
            name: *b"VTRT",
            data: vec![1; 8],
        },
        Packet::Nack {
            sender,
            media,
            lost: vec![1, 2, 40],
        },
        Packet::Pli { sender, media },
        Packet::Fir {
            sender,
            requests: vec![(media, 1)],
        },
        Packet::Tmmbr {
            sender,
            limits: limits.clone(),
        },
        Packet::Tmmbn { sender, limits },
        Packet::Remb {
            sender,
            rate: kbps(400.0),
            streams: vec![media],
        },
        Packet::ExtendedReport {
            sender,
            reference_time: Some(NtpTime(1 << 40)),
            echoes,
        },
        Packet::Ccfb(Ccfb {
            sender,
            report_time: CompactNtp(99),
            streams,
        }),
        Packet::TransportCc(TransportCc {
            sender,
            media,
            begin: 0,
            reference_time: 1,
            number: 0,
            statuses,
        }),
        Packet::Bye(vec![sender]),
    ]
}
