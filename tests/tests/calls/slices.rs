//! Slices shrink under bit errors, and only then.

use vtrate_proto::{PacketKind, Transmit};
use vtrate_tests::lossy::{Lossy, Pattern};

use crate::prelude::*;

/// The sizes of the video packets from a time on, with their RTP headers.
struct Sizes(TimeDelta, Vec<usize>);

impl Observer for Sizes {
    fn sends(&mut self, now: Timestamp, _: usize, _: Way, packet: &Transmit) -> bool {
        if packet.kind == PacketKind::Media && now.since_origin() >= self.0 {
            self.1.push(packet.data.len());
        }
        true
    }
}

/// The median size of a packet in the last third of the call.
fn late_size(call: Simulation) -> (usize, Outcome) {
    let mut sizes = Sizes(call.scenario().duration() * (2.0 / 3.0), Vec::new());
    let outcome = call.start().unwrap().finish(&mut sizes).unwrap();
    sizes.1.sort_unstable();
    (sizes.1[sizes.1.len() / 2], outcome)
}

fn bit_errors(rate: f64) -> Simulation {
    let text = format!(
        "version = 1\nduration = '30s'\n[link]\nrate = '2M'\ndelay = '10ms'\n\
         [link.bit_errors]\nevery = '80ms'\nrates = [[{rate:e}, 1.0]]"
    );
    Scenario::parse("bit errors", &text).unwrap().simulate()
}

#[test]
fn the_more_bit_errors_the_smaller_the_packets() {
    for seed in 1..=5 {
        let size = |rate| late_size(bit_errors(rate).seed(seed)).0;
        assert_within!(size(1e-6), 900..1200);
        assert_within!(size(3e-5), 250..620);
        assert_within!(size(1e-4), 120..320);
    }
}

#[test]
fn smaller_packets_carry_more_of_the_picture() {
    let [shrunk, whole] =
        [Repair::Adaptive, Repair::Nack].map(|it| bit_errors(5e-5).repair(it).seeds(5));
    assert_within!(shrunk.min(goodput) / whole.max(goodput), 1.05..1.4);
}

#[test]
fn both_codecs_follow() {
    for codec in [Codec::Builtin, Codec::OpenH264] {
        let call = built_in("radio-512").lasting(secs(18)).simulate();
        let (size, call) = late_size(call.video(Video::Pattern).codec(codec));
        assert_within!(size, 90..145);
        assert_within!(call.summary.frames.keyframes, 1..=2);
    }
}

#[test]
fn loss_that_ignores_size_leaves_packets_whole() {
    for pattern in Pattern::ALL {
        for (loss, rtt) in [(5.0, 100), (20.0, 100), (20.0, 20)] {
            for seed in 1..=4 {
                let call = Lossy::new(loss, rtt).with(pattern).scenario().simulate();
                assert_within!(late_size(call.seed(seed)).0, 850..1200);
            }
        }
    }
    assert_within!(late_size(built_in("policer").simulate()).0, 850..1200);
}

#[test]
fn finding_that_out_costs_next_to_nothing() {
    let link = Lossy::new(20.0, 20).scenario().simulate();
    let [tried, untried] =
        [Repair::Adaptive, Repair::Nack].map(|it| link.clone().repair(it).seeds(10));
    assert_within!(tried.median(goodput) / untried.median(goodput), 0.98..1.02);
}
