use super::*;

const PAYLOAD: &[u8] = b"a slice of a private picture";
const REPORT: &[u8] = b"\x80\xcc\x00\x04\0\0\0\x07nameprivate!";

fn rtp(ssrc: u32, seq: u16) -> Vec<u8> {
    [
        &[0x80, 96][..],
        &seq.to_be_bytes(),
        &[0; 4],
        &ssrc.to_be_bytes(),
        PAYLOAD,
    ]
    .concat()
}

fn pair(suite: Suite) -> (Srtp, Srtp) {
    let (ours, theirs) = (Key::generate(suite), Key::generate(suite));
    (
        Srtp::new(&Keys::new(ours.clone(), theirs.clone())),
        Srtp::new(&Keys::new(theirs, ours)),
    )
}

#[test]
fn every_suite_hides_the_contents_and_adds_its_overhead() {
    for &suite in Suite::ALL {
        let (mut near, mut far) = pair(suite);
        for plain in [&rtp(7, 1), REPORT] {
            let sealed = near.protect(plain).unwrap();
            assert!(!sealed.windows(7).any(|text| text == b"private"));
            assert_eq!(far.unprotect(&sealed).unwrap(), plain);
        }
        let added = near.protect(&rtp(7, 2)).unwrap().len() - rtp(7, 2).len();
        assert_eq!(added, suite.overhead().bytes());
    }
}

#[test]
fn no_changed_bit_and_no_cut_gets_through_or_spoils_the_real_packet() {
    for &suite in Suite::ALL {
        let (mut near, mut far) = pair(suite);
        for plain in [&rtp(7, 1), REPORT] {
            let sealed = near.protect(plain).unwrap();
            for bit in 0..sealed.len() * 8 {
                let mut altered = sealed.to_vec();
                altered[bit / 8] ^= 1 << (bit % 8);
                assert!(far.unprotect(&altered).is_err(), "{suite}, bit {bit}");
                assert!(far.unprotect(&sealed[..bit / 8]).is_err(), "{suite}, cut");
            }
            assert_eq!(far.unprotect(&sealed).unwrap(), plain);
            assert_eq!(far.unprotect(&sealed), Err(Rejected::Replayed));
        }
    }
}

#[test]
fn forged_streams_leave_no_state() {
    let (mut near, mut far) = pair(Suite::AesCm128Sha1_80);
    for ssrc in 0..2 * MAX_STREAMS as u32 {
        assert_eq!(far.unprotect(&rtp(ssrc, 30_000)), Err(Rejected::Forged));
    }
    assert!(far.inbound.heard.is_empty());
    assert!(far.unprotect(&near.protect(&rtp(7, 1)).unwrap()).is_ok());
}

#[test]
fn late_packets_pass_once_across_wraps_and_very_late_ones_never() {
    let (mut near, mut far) = pair(Suite::AesGcm128);
    let mut held = Vec::new();
    for index in 30_000..140_000_u32 {
        let sealed = near.protect(&rtp(7, index as u16)).unwrap();
        match index % 65_536 {
            63_000 | 65_500 => held.push(sealed),
            _ => assert!(far.unprotect(&sealed).is_ok(), "{index}"),
        }
        if index % 65_536 == 900 {
            let (late, very_late) = (held.pop().unwrap(), held.pop().unwrap());
            assert!(far.unprotect(&late).is_ok());
            assert_eq!(far.unprotect(&late), Err(Rejected::Replayed));
            assert_eq!(far.unprotect(&very_late), Err(Rejected::Replayed));
        }
    }
}

#[test]
fn own_packets_sent_back_are_refused_under_a_shared_key() {
    let key = Key::generate(Suite::AesGcm128);
    let keys = Keys::new(key.clone(), key);
    let (mut near, mut far) = (Srtp::new(&keys), Srtp::new(&keys));
    let sealed = near.protect(&rtp(7, 1)).unwrap();
    assert_eq!(near.unprotect(&sealed), Err(Rejected::Replayed));
    assert!(far.unprotect(&sealed).is_ok());
}

#[test]
fn a_packet_is_resent_only_unchanged() {
    for &suite in Suite::ALL {
        let (mut near, _) = pair(suite);
        let first = near.protect(&rtp(7, 1));
        near.protect(&rtp(7, 5)).unwrap();
        let mut changed = rtp(7, 1);
        changed[1] |= 0x80;
        assert_eq!(near.protect(&changed), Err(Rejected::Replayed));
        assert_eq!(near.protect(&rtp(7, 1)), first);
        assert!(near.protect(&rtp(7, 3)).is_ok());
    }
}

#[test]
fn no_order_of_sequence_numbers_repeats_a_key_stream() {
    for suite in [Suite::AesGcm128, Suite::AesCm128Sha1_80] {
        let (mut near, _) = pair(suite);
        let mut random = fastrand::Rng::with_seed(1);
        let (mut seq, mut streams) = (0_u16, std::collections::HashSet::new());
        for count in 0..60_000_u32 {
            // Multiples of 512 come back to the same numbers often.
            seq = seq.wrapping_add(random.u16(..128) * 512);
            let mut packet = rtp(7, seq);
            packet[4..8].copy_from_slice(&count.to_be_bytes());
            // The payloads are equal, so equal cipher texts mean equal key streams.
            if let Ok(sealed) = near.protect(&packet) {
                assert!(streams.insert(sealed[12..28].to_vec()), "{suite}, {count}");
            }
        }
        assert!(streams.len() > 20_000, "only {} left", streams.len());
    }
}

#[test]
fn an_ssrc_sends_under_a_key_from_one_context_only() {
    let key = Key::generate(Suite::AesCm128Sha1_80);
    let sender = |key: Key| Srtp::new(&Keys::new(key, Key::generate(Suite::AesGcm128)));
    let text = key.reveal();
    sender(key.clone()).protect(REPORT).unwrap();

    let copies = [text.clone(), text.replace("_80", "_32")].map(|text| text.parse().unwrap());
    for (other, copy) in (8..).zip([key].into_iter().chain(copies)) {
        let mut again = sender(copy);
        assert_eq!(again.protect(REPORT), Err(Rejected::KeyReused));
        assert_eq!(again.protect(&rtp(7, 1)), Err(Rejected::KeyReused));
        assert!(again.protect(&rtp(other, 1)).is_ok());
    }
}

#[test]
fn a_key_serves_a_bounded_number_of_streams() {
    let key = Key::generate(Suite::AesGcm128);
    let keys = Keys::new(key.clone(), key);
    let [mut near, mut other, mut far] = [(); 3].map(|()| Srtp::new(&keys));
    let mut pass =
        |from: &mut Srtp, ssrc, seq| far.unprotect(&from.protect(&rtp(ssrc, seq)).unwrap());
    assert!((0..MAX_STREAMS as u32).all(|ssrc| pass(&mut near, ssrc, 1).is_ok()));
    assert_eq!(pass(&mut other, u32::MAX, 1), Err(Rejected::TooManyStreams));
    assert!(pass(&mut near, 0, 2).is_ok());
    assert_eq!(near.protect(&rtp(1000, 1)), Err(Rejected::TooManyStreams));
}

#[test]
fn keys_read_back_and_stay_out_of_debug_and_errors() {
    let key = Key::new(Suite::AesGcm128, &[0xab; 28]).unwrap();
    let text = key.reveal();
    assert_eq!(text.parse(), Ok(key.clone()));
    assert_eq!(
        text.replace("inline:", "").replace('=', "").parse(),
        Ok(key.clone())
    );

    let keys = Keys::new(key.clone(), key);
    let wrong_length = text.replace("128", "256").parse::<Key>().unwrap_err();
    assert_eq!(
        wrong_length.to_string(),
        "AEAD_AES_256_GCM needs 44 bytes of key and salt, not 28"
    );
    let swapped = "q6urq6ur AEAD_AES_128_GCM".parse::<Key>().unwrap_err();
    let shown = format!("{keys:?} {:?} {swapped} {swapped:?}", Srtp::new(&keys));
    assert!(!shown.contains("q6ur") && !shown.contains("171"), "{shown}");
}

/// Seals a packet for every quarter of the range up to `index`, then one for each number from there on.
fn stream_from(near: &mut Srtp, from: u32, index: u32) -> impl Iterator<Item = Bytes> {
    for passed in (from..index).step_by(1 << 14) {
        near.protect(&rtp(7, passed as u16)).unwrap();
    }
    (index..).map(|index| near.protect(&rtp(7, index as u16)).unwrap())
}

#[test]
fn a_receiver_that_starts_after_wraps_finds_the_rollover_counter() {
    for &suite in Suite::ALL {
        for (index, lost) in [(70_000, 0), (3 << 16 | 0xfffe, 0), (330 << 16 | 0xfff0, 82)] {
            let (mut near, mut far) = pair(suite);
            let packets = Vec::from_iter(stream_from(&mut near, 5, index).take(200));
            let refused = packets
                .iter()
                .filter(|it| far.unprotect(it).is_err())
                .count();
            assert_eq!(refused, lost, "{suite} at {index}");
            assert!(
                packets[lost..]
                    .iter()
                    .all(|it| far.unprotect(it) == Err(Rejected::Replayed))
            );
        }
    }
}

#[test]
fn a_receiver_that_has_missed_a_wrap_finds_its_way_back_but_never_to_old_packets() {
    let (mut near, mut far) = pair(Suite::AesGcm128);
    let old = Vec::from_iter(stream_from(&mut near, 5, 100_000).take(100));
    assert!(old.iter().all(|it| far.unprotect(it).is_ok()));
    let later = stream_from(&mut near, 100_100, 270_000).take(100);
    assert_eq!(later.filter(|it| far.unprotect(it).is_err()).count(), 15);
    assert!(
        old.iter()
            .cycle()
            .take(3000)
            .all(|it| far.unprotect(it).is_err())
    );
    assert!(
        far.unprotect(&near.protect(&rtp(7, 270_100_u32 as u16)).unwrap())
            .is_ok()
    );
}

#[test]
fn only_the_latest_packet_of_a_stream_is_the_newest() {
    for &suite in Suite::ALL {
        let (mut near, mut far) = pair(suite);
        for plain in [
            [rtp(7, 65_535), rtp(7, 0), rtp(7, 1)],
            [REPORT; 3].map(Vec::from),
        ] {
            let sealed = plain.map(|it| near.protect(&it).unwrap());
            let recency = [0, 2, 1].map(|at| far.open(&sealed[at]).unwrap().1);
            assert_eq!(
                recency,
                [Recency::Newest, Recency::Newest, Recency::Overtaken]
            );
        }
    }
}
