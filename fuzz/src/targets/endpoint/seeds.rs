//! Inputs that lead the fuzzer to the deep states of a call. The numbers are the choices of its steps.

/// Calls that start well and then take random steps, under each ending.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seed = |number: u8| {
        let mut random = fastrand::Rng::with_seed(number.into());
        let mut bytes =
            |count| Vec::from_iter(std::iter::repeat_with(|| random.u8(..)).take(count));
        [
            vec![number],
            bytes(10),
            vec![0, 7],
            bytes(30 + 10 * usize::from(number)),
        ]
        .concat()
    };
    // A large frame is half sent when the clock jumps by 14 hours.
    let suspended = [
        &[1; 11][..],
        &[0, 7].repeat(6),
        &[10, 17, 0, 1, 8, 3],
        &[0, 7].repeat(20),
    ]
    .concat();
    // One end is on hold from the start, and acknowledges only a frame of audio.
    let held = [
        &[3, 0, 0, 1, 0, 0, 0, 0, 0, 0, 0][..],
        &[25, 1, 0, 30, 0, 0, 0, 12, 99],
        &[0, 7].repeat(8),
    ]
    .concat();
    let repairing = [
        repairing(1, &[]),
        repairing(7, &[]),
        repairing(0, FORGERIES),
    ];
    (0..16)
        .map(seed)
        .chain([suspended, held])
        .chain(repairing)
        .chain((1..=6).map(meeting_router))
        .chain([0, 7].map(dialling))
        .collect()
}

/// Parity with another key, one message of each subtype that names packets or frames, an
/// announcement, and a false mark of recovery.
const FORGERIES: &[u8] = &[
    44, 1, 5, 1, 0, 47, 2, 5, 0, 0, 47, 3, 0, 0, 0, 47, 4, 1, 0, 0, 47, 0, 6, 2, 0, 0, 0, 0, 48,
];

/// A call with long-term references that meets loss by chance, then `steps`, then an outage.
fn repairing(ending: u8, steps: &[u8]) -> Vec<u8> {
    let (lossy, outage) = ([32, 2, 0, 1], [32, 2, 3, 0]);
    [
        &[ending][..],
        &[0; 10],
        &[34, 1, 1],
        &lossy.repeat(2),
        steps,
        &outage,
        &lossy,
    ]
    .concat()
}

/// A call whose path begins to treat ECN as that router does. Its sender then hears of a new rate and
/// a new route, which is no better.
fn meeting_router(router: u8) -> Vec<u8> {
    let (second, hints) = ([0, 7].repeat(4), [38, 0, 2, 38, 1]);
    [
        &[7][..],
        &[0; 10],
        &second,
        &[36, router],
        &second,
        &hints,
        &second.repeat(4),
    ]
    .concat()
}

/// A call with sound, in which a digit is sent before and after a change of format. The modem then
/// names a slow link, and packets are lost.
fn dialling(ending: u8) -> Vec<u8> {
    let (second, digit) = ([0, 7].repeat(4), [12, 0, 1, 0]);
    [
        super::voice::MARK,
        &[ending],
        &[0; 15],
        &second,
        &digit,
        &second,
        &[12, 1, 1, 0, 0, 1, 1],
        &digit,
        &second,
        &[38, 0, 1, 32, 2, 1, 1],
        &second,
    ]
    .concat()
}

#[cfg(test)]
mod tests {
    use vtrate::units::assert_within;
    use vtrate::{EcnFailure::*, EcnState};

    use super::super::play;
    use super::*;

    #[test]
    fn the_seeds_reach_parity_and_recovery_frames() {
        for seed in [repairing(1, &[]), repairing(0, FORGERIES)] {
            let stats = play(&seed).ends.map(|end| end.endpoint.stats());
            assert_within!(stats[1].received.rebuilt, 1..200);
            assert_within!(stats[0].sent.recoveries, 1..20);
        }
    }

    #[test]
    fn the_seeds_reach_digits_and_a_starved_video() {
        let call = play(&dialling(0));
        let stats = call.ends[0].endpoint.stats();
        assert_eq!(call.digits, 2);
        assert_eq!(stats.rate.reason, vtrate::control::Reason::AudioFirst);
    }

    #[test]
    fn the_seeds_reach_every_failure_of_ecn() {
        let causes = [Bleached, Remarked, AllMarked, NotEctMarked, BlackHole];
        for (router, cause) in (2..).zip(causes) {
            let states = play(&meeting_router(router))
                .ends
                .map(|end| end.endpoint.stats().ecn.state);
            assert_eq!(states, [EcnState::Failed(cause), EcnState::On]);
        }
    }
}
