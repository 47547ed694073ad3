//! Which SSRCs have sent under which key.
//!
//! A key stream is named by the key, the SSRC and the packet's index. A sender's indexes start
//! anew, so each pair of key and SSRC is given to one sender and never to another.

use std::collections::{HashSet, VecDeque};
use std::hash::{BuildHasher, RandomState};
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use vtrate_units::Ssrc;

use super::Rejected;

/// A key that has served this many SSRCs serves no more. By then two drawn at random are likely
/// to be the same.
const MAX_PER_KEY: usize = 1 << 16;
/// The pairs that the process remembers after their keys are gone, in under 6 MB. When full, the
/// oldest goes.
const MAX_RECENT: usize = 1 << 16;

/// Catches a key that is made again from the same bytes.
static RECENT: LazyLock<Mutex<Recent>> = LazyLock::new(Mutex::default);
/// Keyed at random, so that a fingerprint says nothing about its key.
static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::new);

/// The record of one key. Its clones share it.
#[derive(Clone)]
pub(super) struct Ledger {
    fingerprint: u64,
    claimed: Arc<Mutex<HashSet<Ssrc>>>,
}

impl Ledger {
    /// The suite plays no part: two that differ only in their tags have one key stream.
    pub(super) fn new(key_and_salt: &[u8]) -> Self {
        Self {
            fingerprint: HASHER.hash_one(key_and_salt),
            claimed: Arc::default(),
        }
    }

    /// Succeeds once for each SSRC.
    pub(super) fn claim(&self, ssrc: Ssrc) -> Result<(), Rejected> {
        let mut claimed = self.claimed.lock().unwrap_or_else(PoisonError::into_inner);
        if claimed.len() == MAX_PER_KEY {
            return Err(Rejected::TooManyStreams);
        }
        let mut recent = RECENT.lock().unwrap_or_else(PoisonError::into_inner);
        let pair = (self.fingerprint, ssrc);
        let is_new = claimed.insert(ssrc) && recent.insert(pair);
        is_new.then_some(()).ok_or(Rejected::KeyReused)
    }
}

#[derive(Default)]
struct Recent {
    pairs: HashSet<(u64, Ssrc)>,
    oldest_first: VecDeque<(u64, Ssrc)>,
}

impl Recent {
    /// Returns whether the pair is new.
    fn insert(&mut self, pair: (u64, Ssrc)) -> bool {
        if !self.pairs.insert(pair) {
            return false;
        }
        if self.oldest_first.len() == MAX_RECENT
            && let Some(oldest) = self.oldest_first.pop_front()
        {
            self.pairs.remove(&oldest);
        }
        self.oldest_first.push_back(pair);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_process_remembers_a_bounded_number_of_pairs() {
        let mut recent = Recent::default();
        assert!((0..=MAX_RECENT as u64).all(|key| recent.insert((key, Ssrc(7)))));
        assert_eq!(recent.pairs.len(), MAX_RECENT);
        assert!(!recent.insert((1, Ssrc(7))));
        assert!(recent.insert((0, Ssrc(7))));
    }

    #[test]
    fn a_key_itself_forgets_nothing_and_ends_when_its_record_is_full() {
        let ledger = Ledger::new(b"a key of this test alone");
        let earlier = (1..MAX_PER_KEY as u32).map(Ssrc);
        ledger.claimed.lock().unwrap().extend(earlier);
        assert_eq!(ledger.clone().claim(Ssrc(1)), Err(Rejected::KeyReused));
        assert_eq!(ledger.claim(Ssrc(0)), Ok(()));
        assert_eq!(ledger.claim(Ssrc(u32::MAX)), Err(Rejected::TooManyStreams));
    }
}
