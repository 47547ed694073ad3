use bytes::Bytes;
use vtrate_fec::units::SeqNo;
use vtrate_fec::{Decoder, Error, MAX_PAYLOAD, MAX_WINDOW, OVERHEAD, ParityWriter};

use crate::stream::Stream;

/// Computed from the documented format by a separate program.
const VECTOR: &[u8] = b"\xff\xfe\x03\x85\x00\x44\x1b\x6c\x3c\x82\x84\xee\x79\xec\xa5";

#[test]
fn the_format_is_pinned() {
    let mut parity = b"left over from the packet before".to_vec();
    let mut writer = ParityWriter::new(&mut parity, SeqNo(65_534), 0x85);
    writer.add(0x0102_0304, &[b"abc"]).unwrap();
    writer.add(0xfffe_fdfc, &[]).unwrap();
    writer.add(0, &[b"he", b"", b"llo"]).unwrap();
    assert_eq!(parity, VECTOR);
    assert_eq!((OVERHEAD, parity.len()), (10, 15));
}

#[test]
fn the_writer_refuses_what_does_not_fit_and_stays_valid() {
    let (mut parity, longest) = (Vec::new(), Bytes::from(vec![7; MAX_PAYLOAD]));
    let mut decoder = Decoder::new();
    let mut writer = ParityWriter::new(&mut parity, SeqNo(0), 0);
    assert_eq!(writer.add(0, &[&longest, b"!"]), Err(Error::PayloadTooLong));
    writer.add(9, &[&longest]).unwrap();
    for seq in 1..MAX_WINDOW as i64 {
        writer.add(0, &[]).unwrap();
        decoder.add_source(SeqNo(seq), 0, Bytes::new());
    }
    assert_eq!(writer.add(0, &[]), Err(Error::WindowFull));
    assert_eq!(parity.len(), MAX_PAYLOAD + OVERHEAD);

    decoder.add_parity(SeqNo(0), parity.into()).unwrap();
    let rebuilt = decoder.poll().unwrap();
    assert_eq!((rebuilt.tag, rebuilt.payload), (9, longest));
}

#[test]
fn impossible_lengths_and_counts_are_refused() {
    let add = |count, length| {
        let mut parity = vec![0, 0, count];
        parity.resize(length, 0);
        Decoder::new().add_parity(SeqNo(0), parity.into())
    };
    assert_eq!((add(1, 10), add(128, 9010)), (Ok(()), Ok(())));
    for (count, length) in [(0, 10), (129, 10), (1, 0), (1, 9), (1, 9011)] {
        assert_eq!(add(count, length), Err(Error::Malformed));
    }
}

#[test]
fn a_packet_with_an_impossible_length_or_dirty_padding_is_dropped() {
    let stream = Stream::of(1);
    let whole = stream.parity(0..1, 0);
    let padded = |byte| [&whole[..], &[byte]].concat();
    let cut = whole[..whole.len() - 1].to_vec();
    for (parity, valid) in [(padded(0), true), (padded(1), false), (cut, false)] {
        let mut decoder = Decoder::new();
        decoder.add_parity(stream.seq(0), parity.into()).unwrap();
        assert_eq!(stream.rebuilt(&mut decoder).len(), usize::from(valid));
        assert_eq!(decoder.is_covered(stream.seq(0)), valid);
    }
}

#[test]
fn parity_that_is_shorter_than_one_of_its_sources_is_not_used() {
    let (parity, long) = (Bytes::from(VECTOR), Bytes::from("longer"));
    let mut decoder = Decoder::new();
    decoder.add_parity(SeqNo(65_535), parity.clone()).unwrap();
    assert!(decoder.is_covered(SeqNo(65_534)));
    decoder.add_source(SeqNo(65_535), 0, long);
    assert!(!decoder.is_covered(SeqNo(65_534)));
    assert_eq!(
        decoder.add_parity(SeqNo(65_535), parity),
        Err(Error::Malformed)
    );
}
