use bytes::Bytes;
use vtrate_fec::units::SeqNo;
use vtrate_fec::{Decoder, Error, MAX_PAYLOAD};

use crate::stream::Stream;

#[test]
fn windows_outside_the_span_are_refused_and_change_nothing() {
    let (stream, mut decoder) = (Stream::of(30_000), Decoder::new());
    stream.deliver(&mut decoder, (0..498).chain([500]));
    let mut protect = |window| stream.protect(&mut decoder, window, 0);
    assert_eq!(protect(490..501), Ok(()));
    assert_eq!(protect(116..120), Err(Error::TooOld));
    assert_eq!(protect(117..120), Ok(()));
    assert_eq!(protect(628..629), Ok(()));
    // The packet that was just rebuilt has not moved the span.
    assert_eq!(protect(628..630), Err(Error::TooFarAhead));
    assert_eq!(protect(29_000..29_001), Err(Error::TooFarAhead));
    stream.deliver(&mut decoder, [499]);
    assert_eq!(stream.rebuilt(&mut decoder), [628, 498]);
}

#[test]
fn the_sixty_fifth_equation_displaces_the_oldest() {
    let (stream, mut decoder) = (Stream::of(128), Decoder::new());
    for key in 0..65 {
        stream.protect(&mut decoder, 0..128, key).unwrap();
    }
    stream.deliver(&mut decoder, 65..128);
    assert_eq!(stream.rebuilt(&mut decoder), Vec::from_iter(1..65));
    assert_eq!(stream.uncovered(&decoder, 0..128), [0]);
}

#[test]
fn what_falls_behind_is_let_go() {
    let (stream, mut decoder) = (Stream::of(400), Decoder::new());
    let payload = Bytes::from(vec![1; 10]);
    decoder.add_source(stream.seq(0), 0, payload.clone());
    stream.protect(&mut decoder, 1..2, 0).unwrap();
    stream.protect(&mut decoder, 2..4, 1).unwrap();
    stream.deliver(&mut decoder, 4..384);
    assert!(!payload.is_unique());
    assert_eq!(stream.uncovered(&decoder, 0..384), [3]);

    stream.deliver(&mut decoder, [384, 385, 386, 3, 0]);
    assert!(payload.is_unique());
    assert_eq!(stream.uncovered(&decoder, 0..387), [0, 1, 2]);
    assert_eq!(decoder.poll(), None);
}

#[test]
fn a_jump_leaves_no_old_source_under_a_new_number() {
    let (stream, mut decoder) = (Stream::of(2000), Decoder::new());
    stream.deliver(&mut decoder, (0..600).chain([1500]));
    assert_eq!(stream.uncovered(&decoder, 0..2000).len(), 1999);
}

#[test]
fn a_source_that_no_parity_can_cover_is_not_held() {
    let mut decoder = Decoder::new();
    decoder.add_source(SeqNo(0), 0, vec![0; MAX_PAYLOAD].into());
    decoder.add_source(SeqNo(1), 0, vec![0; MAX_PAYLOAD + 1].into());
    assert!(decoder.is_covered(SeqNo(0)) && !decoder.is_covered(SeqNo(1)));
}

#[test]
fn the_span_moves_back_to_a_first_source_just_behind_the_guess() {
    let (stream, mut decoder) = (Stream::of(600), Decoder::new());
    for index in [400, 512, 513] {
        let parity = stream.parity(index..index + 1, 0);
        decoder.add_parity(stream.seq(400), parity.into()).unwrap();
    }
    stream.deliver(&mut decoder, [384]);
    assert_eq!(stream.rebuilt(&mut decoder), [400, 512]);
    // This one takes the slot that 513 had.
    stream.protect(&mut decoder, 1..2, 0).unwrap();
    assert_eq!(stream.rebuilt(&mut decoder), [1]);
}
