use std::collections::HashMap;

use vtrate_rtcp::{ArrivalLog, Fate, FeedbackReader, PacketReport, Repeat, SeqSpace};
use vtrate_units::{Ssrc, Timestamp, assert_within, bytes, micros, millis, secs};

use crate::{CLOCK, PEER, US, at, hex, only, written};

const BOTH: [SeqSpace; 2] = [SeqSpace::Stream(PEER), SeqSpace::Transport];

/// A receiver's log and a sender's reader with the wire between them.
struct Loop {
    log: ArrivalLog,
    reader: FeedbackReader,
    room: usize,
}

impl Loop {
    fn new(repeat: Repeat, room: usize) -> Self {
        Self {
            log: ArrivalLog::new(CLOCK, repeat),
            reader: FeedbackReader::default(),
            room,
        }
    }

    fn arrive(&mut self, space: SeqSpace, numbers: impl IntoIterator<Item = u16>) {
        numbers
            .into_iter()
            .for_each(|seq| self.log.record(at(0), space, seq));
    }

    fn reports(&mut self, now: Timestamp) -> Vec<PacketReport> {
        let mut reports = Vec::new();
        while let Some(packet) = self.log.report(now, US, PEER, bytes(self.room)) {
            let datagram = written(&packet);
            assert!(datagram.len() <= self.room);
            self.reader
                .read(&only(&datagram), |report| reports.push(report));
        }
        assert_eq!(self.log.unreported(), 0);
        reports
    }

    /// The numbers reported, those of lost packets negated.
    fn numbers(&mut self) -> Vec<i32> {
        let signed = |report: PacketReport| {
            i32::from(report.seq) * if report.fate == Fate::Lost { -1 } else { 1 }
        };
        self.reports(at(0)).into_iter().map(signed).collect()
    }
}

#[test]
fn rfc_8888_has_the_layout_of_section_3_1() {
    let mut log = ArrivalLog::new(CLOCK, Repeat::Never);
    log.record(at(1000), SeqSpace::Stream(PEER), 65_535);
    log.record(at(1250), SeqSpace::Stream(PEER), 1);
    let report = log.report(at(1500), US, PEER, bytes(1200)).unwrap();
    assert_eq!(
        written(&report),
        hex("8bcd0006 00000001 00000002 ffff0003 8200 0000 8100 0000 00008000")
    );
}

#[test]
fn a_late_packet_is_first_lost_and_then_found_and_a_duplicate_is_no_news() {
    for space in BOTH {
        let mut call = Loop::new(Repeat::Never, 1200);
        call.arrive(space, [11, 10, 13]);
        assert_eq!(call.numbers(), [10, 11, -12, 13]);
        call.arrive(space, [13]);
        assert!(call.numbers().is_empty());
        call.arrive(space, [14, 12]);
        assert_eq!(call.numbers(), [12, 13, 14]);
    }
}

#[test]
fn reports_repeat_as_many_earlier_ones_as_asked() {
    for space in BOTH {
        for (repeat, from) in [(Repeat::Never, 7), (Repeat::Once, 5), (Repeat::Twice, 3)] {
            let mut call = Loop::new(repeat, 1200);
            let spans = [1, 3, 5, 7].map(|first| {
                call.arrive(space, [first, first + 1]);
                call.numbers()
            });
            assert_eq!(spans[3], Vec::from_iter(from..=8));
        }
    }
}

#[test]
fn one_stray_number_is_ignored_but_a_restart_is_followed() {
    for space in BOTH {
        let mut call = Loop::new(Repeat::Never, 1200);
        call.arrive(space, [1, 30_000, 2, 30_001, 3]);
        assert_eq!(call.numbers(), [1, 2, 3]);
        call.arrive(space, [50_000, 50_002]);
        assert_eq!(call.numbers(), [50_000, -50_001, 50_002]);
    }
}

#[test]
fn floods_neither_grow_the_log_nor_displace_a_live_stream() {
    let mut call = Loop::new(Repeat::Twice, 1200);
    call.arrive(BOTH[0], 0..60_000);
    assert_eq!(call.log.unreported(), 4096);
    call.numbers();
    (100..10_000).for_each(|ssrc| call.arrive(SeqSpace::Stream(Ssrc(ssrc)), [1]));
    call.arrive(BOTH[0], [60_000]);
    assert_eq!(call.log.unreported(), 8);
    assert!(call.numbers().contains(&60_000));
}

#[test]
fn an_arrival_too_old_for_rfc_8888_has_no_time() {
    let mut call = Loop::new(Repeat::Never, 1200);
    call.arrive(BOTH[0], [1]);
    assert_eq!(call.reports(at(9000))[0].fate, Fate::Arrived(None));
}

#[test]
fn arrival_times_survive_loss_reordering_small_packets_and_clock_wraps() {
    let two_streams = [SeqSpace::Stream(PEER), SeqSpace::Stream(Ssrc(3))];
    for (spaces, precision) in [(&two_streams[..], micros(980)), (&BOTH[1..], micros(250))] {
        for seed in 0..30 {
            let mut random = fastrand::Rng::with_seed(seed);
            let repeat = random
                .choice([Repeat::Never, Repeat::Once, Repeat::Twice])
                .unwrap();
            let mut call = Loop::new(repeat, random.usize(28..300));
            // TWCC's reference time wraps a second into the run.
            let mut now = at((64 << 24) - 1000);
            let (mut arrived, mut learnt) = (HashMap::new(), HashMap::new());
            for round in 0..40_u16 {
                now += secs(if random.u8(..10) == 0 { 9 } else { 0 });
                for _ in 0..random.usize(..80) {
                    now += micros(random.i64(0..2000));
                    let seq = (round * 40 + random.u16(..80)).wrapping_sub(500);
                    let space = *random.choice(spaces).unwrap();
                    call.log.record(now, space, seq);
                    arrived.entry((space, seq)).or_insert(now);
                }
                for report in call.reports(now + millis(1)) {
                    let key = (report.space, report.seq);
                    assert_eq!(report.fate != Fate::Lost, arrived.contains_key(&key));
                    if let Fate::Arrived(Some(time)) = report.fate {
                        assert_eq!(*learnt.entry(key).or_insert(time), time);
                    }
                }
            }
            let offsets = || arrived.iter().map(|(key, time)| learnt[key] - *time);
            let spread = offsets().max().unwrap() - offsets().min().unwrap();
            assert_within!(spread, precision / 2.0..=precision);
        }
    }
}
