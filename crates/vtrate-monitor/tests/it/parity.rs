//! Captures with the parity that vtrate ends send each other.

use fastrand::Rng;
use vtrate_fec::ParityWriter;
use vtrate_lab::capture::{Header, Udp};
use vtrate_monitor::Monitor;
use vtrate_monitor::capture::{StreamId, StreamKind};
use vtrate_units::{SeqNo, millis};

use crate::support::{Found, ORIGINS, noise, stream};

/// The first packet's number. The numbers wrap in the call.
const FIRST: u16 = 65_400;

/// 200 frames of three packets, each followed by one parity packet over those three.
fn call(lost: &[u16], encrypted: bool) -> Found {
    let (mut rng, mut datagrams) = (Rng::with_seed(1), Vec::new());
    for frame in 0..200 {
        let timestamp = (u32::MAX - 90_000).wrapping_add(u32::from(frame) * 3600);
        let (mut parity, mut packets) = (Vec::new(), Vec::new());
        let first = FIRST.wrapping_add(3 * frame);
        let mut writer = ParityWriter::new(&mut parity, SeqNo::from(first), frame as u8);
        for place in 0..3 {
            let header = Header {
                sequence: first.wrapping_add(place),
                timestamp,
                marker: place == 2,
                ..Header::VIDEO
            };
            let length = rng.usize(500..1100);
            let payload = noise(&mut rng, length);
            let tag = u32::from(header.marker) << 31 | timestamp & 0x3fff_ffff;
            writer.add(tag, &[&payload]).unwrap();
            if !lost.contains(&(3 * frame + place)) {
                packets.push((header, payload));
            }
        }
        let header = Header {
            marker: true,
            payload_type: 127,
            sequence: frame,
            timestamp,
            ssrc: 7,
        };
        packets.push((header, parity));
        datagrams.extend(packets.into_iter().map(|(header, payload)| {
            let sealed = encrypted.then(|| noise(&mut rng, payload.len() + 16));
            Udp::new(
                millis(i64::from(frame) * 40),
                header.with(&sealed.unwrap_or(payload)),
            )
        }));
    }
    Found::among(datagrams)
}

#[test]
fn parity_is_named_and_mends_a_frames_first_middle_or_last_packet() {
    for encrypted in [false, true] {
        let found = call(&[30, 151, 302], encrypted);
        let expected = [(StreamKind::Video, 597, 3), (StreamKind::Parity, 200, 0)];
        assert_eq!(found.counts(), expected);
        let [(video, _), (parity, frames)] = &found.streams[..] else {
            unreachable!()
        };
        assert_eq!((parity.repairs, frames.len()), (Some(StreamId(0)), 0));
        let summary = video.summary;
        assert_eq!(
            [summary.repaired, summary.frames, summary.frames_hit],
            [3, 200, 0]
        );
        assert_eq!(video.repairs_estimated, encrypted);
    }
}

#[test]
fn two_losses_under_one_clear_parity_packet_stay_lost() {
    let summary = call(&[150, 151, 302], false).streams[0].0.summary;
    assert_eq!(
        [summary.lost, summary.repaired, summary.frames_hit],
        [3, 1, 1]
    );
}

#[test]
fn a_repair_may_come_before_the_packet_that_shows_the_gap() {
    for origin in ORIGINS {
        let mut monitor = Monitor::default();
        for (place, packet) in stream(origin, &[[900, 900]; 40]).into_iter().enumerate() {
            match place {
                5 | 61 | 79 => monitor.push_repair(packet),
                _ => monitor.push(packet),
            };
        }
        monitor.finish();
        let summary = monitor.summary();
        assert_eq!(
            [
                summary.lost,
                summary.repaired,
                summary.frames,
                summary.frames_hit
            ],
            [3, 3, 40, 0]
        );
    }
}
