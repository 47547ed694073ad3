//! SRTP: a packet opens once and unchanged; an altered one never opens and leaves no trace.

use vtrate::srtp::{Key, Keys, Srtp, Suite};

use crate::Outcome;
use crate::input::{Input, chunk};

pub(crate) fn check(input: &[u8]) -> Outcome {
    let mut input = Input(input);
    let suite = input.pick(Suite::ALL);
    // An SSRC sends under a key only once in a process, so each run needs new ones.
    let [ours, theirs] = [suite; 2].map(Key::generate);
    let mut sender = Srtp::new(&Keys::new(ours.clone(), theirs.clone()));
    // Only the first receiver sees the forgeries, and the two must never differ.
    let [mut exposed, mut sheltered] =
        [(); 2].map(|()| Srtp::new(&Keys::new(theirs.clone(), ours.clone())));
    let mut opened = false;
    while !input.is_empty() {
        let (place, flip, packet) = (input.byte(), input.byte().max(1), input.chunk());
        assert!(exposed.unprotect(packet).is_err(), "a plain packet opened");
        let Ok(sealed) = sender.protect(packet) else {
            continue;
        };
        let place = usize::from(place) % sealed.len();
        let mut altered = sealed.to_vec();
        altered[place] ^= flip;
        assert!(
            exposed.unprotect(&altered).is_err(),
            "an altered packet opened"
        );
        assert!(
            exposed.unprotect(&sealed[..place]).is_err(),
            "a cut packet opened"
        );

        let result = exposed.unprotect(&sealed).ok();
        assert_eq!(result, sheltered.unprotect(&sealed).ok());
        if let Some(plain) = result {
            assert_eq!(plain, packet);
            assert!(exposed.unprotect(&sealed).is_err(), "a replay opened");
            opened = true;
        }
    }
    Outcome::accepted_if(opened)
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let packets: [&[u8]; 3] = [
        b"\x80\x60\xff\xff\0\0\0\0\0\0\0\x07picture",
        b"\x90\xe0\0\0\0\0\0\0\0\0\0\x07\xbe\xde\0\x01\x31\0\x01\0picture",
        b"\x81\xce\0\x02\0\0\0\x07\0\0\0\x08",
    ];
    let steps = packets
        .map(|packet| [vec![3, 1], chunk(packet)].concat())
        .concat();
    (0..Suite::ALL.len())
        .map(|suite| [&[suite as u8], &steps[..]].concat())
        .collect()
}
