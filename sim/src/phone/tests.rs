use vtrate_units::{assert_within, kbps, secs};

use super::*;

const STREAM: Ssrc = Ssrc(7);

/// What a phone says, and when, in 16 s of a stream with 1,000 bytes every 10 ms: 800k.
/// `path` gives each packet's time of arrival in milliseconds. Each TMMBR is confirmed at once.
fn heard(model: PhoneModel, path: impl Fn(i64) -> Option<i64>) -> Vec<(i64, Packet)> {
    let (plan, times) = (Phone::new(model).plan(), (millis(100), millis(30)));
    let mut phone = FarPhone::new(Timestamp::ZERO, plan, times, Random::new(1));
    let mut packets = (0..1600)
        .filter_map(|seq| Some((seq, path(seq)?)))
        .peekable();
    let mut said = Vec::new();
    for time in 0..16_000 {
        let now = Timestamp::at(millis(time));
        while let Some((seq, _)) = packets.next_if(|(_, arrives)| *arrives <= time) {
            let mut data = [0x8060_0000 | seq as u32, seq as u32 * 900, STREAM.0]
                .map(u32::to_be_bytes)
                .concat();
            data.resize(1000 - IPV4_AND_UDP, 0);
            phone.receive(now, &data);
        }
        let datagram = (phone.due() <= now).then(|| phone.poll(now)).flatten();
        for packet in vtrate_rtcp::parse(&datagram.unwrap_or_default()).flatten() {
            if let Packet::Tmmbr { sender, limits } = &packet {
                let limits = vec![Limit::new(*sender, limits[0].rate, HEADERS)];
                let sender = STREAM;
                phone.on_rtcp(now, Packet::Tmmbn { sender, limits });
            }
            said.push((time, packet));
        }
    }
    said
}

fn clear(seq: i64) -> Option<i64> {
    Some(seq * 10 + 5)
}

fn requests(said: Vec<(i64, Packet)>) -> Vec<(i64, Bitrate)> {
    let request = |(time, packet)| match packet {
        Packet::Tmmbr { limits, .. } => Some((time, limits[0].rate)),
        _ => None,
    };
    said.into_iter().filter_map(request).collect()
}

#[test]
fn baresip_reports_every_five_seconds_and_the_silent_one_never() {
    let lossy = |seq| clear(seq).filter(|_| seq % 4 != 1);
    let blocks = heard(PhoneModel::Baresip, lossy).into_iter();
    let blocks = blocks.filter_map(|(time, packet)| match packet {
        Packet::ReceiverReport { blocks, .. } => {
            Some((time, blocks[0].highest_seq, blocks[0].fraction_lost))
        }
        Packet::Cnames(_) => None,
        other => panic!("{other:?}"),
    });
    assert_eq!(
        Vec::from_iter(blocks),
        [(5000, 499, 64), (10_000, 999, 64), (15_000, 1499, 64)]
    );
    assert_eq!(heard(PhoneModel::Silent, lossy), []);
}

#[test]
fn ims_asks_for_a_tenth_more_without_loss_for_nothing_with_a_little_and_for_what_came_with_more() {
    let is_lost = |seq| seq == 700 || (seq > 1000 && seq % 10 == 5);
    assert_eq!(
        requests(heard(PhoneModel::Ims, |seq| clear(seq).filter(|_| !is_lost(seq)))),
        [(5000, kbps(880.0)), (15_000, kbps(720.0))]
    );
}

#[test]
fn ims_sends_two_nacks_and_then_a_pli() {
    let said = heard(PhoneModel::Ims, |seq| clear(seq).filter(|_| seq != 100));
    let feedback = said.into_iter().filter_map(|(time, packet)| match packet {
        Packet::Nack { lost, .. } => Some((time, lost)),
        Packet::Pli { .. } => Some((time, Vec::new())),
        _ => None,
    });
    assert_eq!(
        Vec::from_iter(feedback),
        [(1045, vec![100]), (1205, vec![100]), (1365, vec![])]
    );
}

#[test]
fn linphone_asks_for_70_percent_five_seconds_late_and_for_90_once_it_is_over() {
    // Half the rate gets through from 2 s to 8 s.
    let slowed = |seq: i64| clear(seq + (seq - 200).clamp(0, 300));
    let [first, second] = requests(heard(PhoneModel::Linphone, slowed))[..] else {
        panic!("not two requests");
    };
    assert_within!(millis(first.0) - secs(2), secs(5)..secs(6));
    assert_eq!((first.1, second), (kbps(280.0), (13_000, kbps(360.0))));
    assert_eq!(requests(heard(PhoneModel::Linphone, clear)), []);
}
