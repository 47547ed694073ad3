use std::collections::BTreeSet;
use std::ops::Range;

use proptest::collection::{btree_set, vec};
use proptest::prelude::*;
use vtrate_fec::units::SeqNo;
use vtrate_fec::{Decoder, MAX_WINDOW};

use crate::stream::Stream;

const SOURCES: usize = 60;

#[derive(Clone, Debug)]
enum Arrival {
    Source(usize),
    Parity(Range<usize>, u8),
}

/// Any loss, order and duplication, under any windows.
fn arrivals() -> impl Strategy<Value = Vec<Arrival>> {
    let parity = (0..SOURCES, 1..30_usize, any::<u8>())
        .prop_map(|(first, count, key)| Arrival::Parity(first..SOURCES.min(first + count), key));
    let source = (0..SOURCES).prop_map(Arrival::Source);
    vec(prop_oneof![2 => source, 1 => parity], 0..150)
}

/// Streams that cross zero, the wire's wrap and the end of `i64`.
fn first() -> impl Strategy<Value = SeqNo> {
    prop_oneof![Just(-20), Just(65_500), Just(i64::MAX - 20), any::<i64>()].prop_map(SeqNo)
}

/// The decoder after the arrivals, and the packets that have arrived or been rebuilt.
fn receive(stream: &Stream, arrivals: &[Arrival]) -> (Decoder, BTreeSet<usize>) {
    let (mut decoder, mut known) = (Decoder::new(), BTreeSet::new());
    for arrival in arrivals.iter().cloned() {
        match arrival {
            Arrival::Source(index) => {
                stream.deliver(&mut decoder, [index]);
                known.insert(index);
            }
            Arrival::Parity(window, key) => stream.protect(&mut decoder, window, key).unwrap(),
        }
        for index in stream.rebuilt(&mut decoder) {
            assert!(known.insert(index), "{index} was already there");
        }
    }
    (decoder, known)
}

proptest! {
    #[test]
    fn as_many_parity_packets_as_losses_repair_one_window(
        first in first(),
        lost in btree_set(0..MAX_WINDOW, 1..=64),
        keys in Just(Vec::from_iter(0..128_u8)).prop_shuffle(),
    ) {
        let (stream, mut decoder) = (Stream::starting_at(first, MAX_WINDOW), Decoder::new());
        stream.deliver(&mut decoder, (0..MAX_WINDOW).filter(|index| !lost.contains(index)));
        for &key in &keys[..lost.len()] {
            prop_assert_eq!(decoder.poll(), None);
            stream.protect(&mut decoder, 0..MAX_WINDOW, key).unwrap();
        }
        prop_assert_eq!(stream.rebuilt(&mut decoder), Vec::from_iter(lost));
    }

    #[test]
    fn resending_the_uncovered_packets_solves_all_and_none_is_spare(
        first in first(),
        arrivals in arrivals(),
    ) {
        let stream = Stream::starting_at(first, SOURCES);
        let (mut decoder, mut known) = receive(&stream, &arrivals);
        for index in stream.uncovered(&decoder, 0..SOURCES) {
            prop_assert!(known.insert(index) && !decoder.is_covered(stream.seq(index)));
            stream.deliver(&mut decoder, [index]);
            known.extend(stream.rebuilt(&mut decoder));
        }
        prop_assert_eq!(known.len(), SOURCES);
    }

    #[test]
    fn the_order_of_arrival_does_not_matter(first in first(), mut arrivals in arrivals()) {
        let stream = Stream::starting_at(first, SOURCES);
        let outcome = |arrivals: &[Arrival]| {
            let (decoder, known) = receive(&stream, arrivals);
            (stream.uncovered(&decoder, 0..SOURCES), known)
        };
        let forward = outcome(&arrivals);
        arrivals.reverse();
        prop_assert_eq!(forward, outcome(&arrivals));
    }
}
