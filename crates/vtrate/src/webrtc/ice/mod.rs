//! Which path leads to the peer: ICE across its restarts.

mod candidate;
mod generation;

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use base64::Engine;
use bytes::Bytes;
pub(super) use is::{Candidate, IceCreds as Credentials};

pub(super) use self::candidate::read_candidate;
use self::generation::Generation;
pub(super) use self::generation::Role;
use super::config::Policy;
use crate::srtp::fill_random;

/// The peer's candidates in one generation. Further ones are ignored.
const MAX_CANDIDATES: usize = 64;
/// How long after a restart the paths from before are still heard, once a new one is nominated. The peer
/// may be slower to leave them.
const OVERLAP: Duration = Duration::from_secs(10);

/// The two ends of a path. `local` is the address of a socket, or one on a TURN server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Pair {
    pub(super) local: SocketAddr,
    pub(super) peer: SocketAddr,
}

/// RFC 8445 section 5.3 asks for 24 and 128 random bits.
pub(super) fn draw_credentials() -> Credentials {
    let mut bits = [0; 24];
    fill_random(&mut bits);
    let mut ufrag = base64::engine::general_purpose::STANDARD.encode(bits);
    let pass = ufrag.split_off(8);
    Credentials { ufrag, pass }
}

#[derive(Default)]
pub(super) struct Ice {
    policy: Policy,
    own: Vec<Candidate>,
    /// The peer's candidates that came before its description.
    early: Vec<Candidate>,
    current: Option<Generation>,
    /// Carries the call until a restart has nominated a path.
    previous: Option<Generation>,
}

impl Ice {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            ..Self::default()
        }
    }

    pub(super) fn is_lite(&self) -> bool {
        self.policy == Policy::Lite
    }

    /// Begins the checks, or begins them again with new credentials.
    pub(super) fn start(&mut self, now: Instant, own: Credentials, peer: Credentials, role: Role) {
        let mut new = Generation::new(now, own, peer, role, self.policy);
        self.own.iter().for_each(|it| new.add_own(it.clone()));
        self.early.drain(..).for_each(|it| new.add_peers(it));
        let old = self.current.replace(new);
        if old
            .as_ref()
            .is_some_and(|it| self.previous.is_none() || it.nominated().is_some())
        {
            self.previous = old;
        }
    }

    /// This end's credentials and the peer's, once there are any.
    pub(super) fn credentials(&self) -> Option<(&Credentials, &Credentials)> {
        self.current.as_ref()?.credentials()
    }

    pub(super) fn role(&self) -> Option<Role> {
        self.current.as_ref().map(Generation::role)
    }

    pub(super) fn own_candidates(&self) -> &[Candidate] {
        &self.own
    }

    pub(super) fn add_own(&mut self, candidate: Candidate) {
        if self.own.iter().all(|it| it.addr() != candidate.addr()) {
            (self.current.iter_mut()).for_each(|it| it.add_own(candidate.clone()));
            self.own.push(candidate);
        }
    }

    /// Leaves out of later generations what `is_stale`.
    pub(super) fn forget_own(&mut self, is_stale: impl Fn(&Candidate) -> bool) {
        self.own.retain(|it| !is_stale(it));
    }

    pub(super) fn add_peers(&mut self, candidate: Candidate) {
        match &mut self.current {
            Some(current) => current.add_peers(candidate),
            None if self.early.len() < MAX_CANDIDATES => self.early.push(candidate),
            None => {}
        }
    }

    pub(super) fn has_peers_candidates(&self) -> bool {
        self.current
            .as_ref()
            .is_some_and(Generation::has_peers_candidates)
    }

    /// The path to send on, and when the peer's consent to that ends. Before a nomination any path that
    /// has passed its check will do (RFC 8445 section 12.1).
    pub(super) fn selected(&self) -> Option<(Pair, Instant)> {
        let generations = || self.current.iter().chain(&self.previous);
        (generations().find_map(Generation::nominated))
            .or_else(|| generations().find_map(Generation::first_valid))
    }

    /// Whether the peer has shown its credentials on this path.
    pub(super) fn knows(&self, pair: Pair) -> bool {
        (self.current.iter().chain(&self.previous)).any(|it| it.knows(pair))
    }

    fn generations(&mut self) -> impl Iterator<Item = &mut Generation> {
        self.current.iter_mut().chain(&mut self.previous)
    }

    pub(super) fn handle_stun(&mut self, now: Instant, pair: Pair, data: &[u8]) {
        if let Ok(message) = is::stun::StunMessage::parse(data) {
            (self.generations()).for_each(|it| it.handle_stun(now, pair, message));
        }
    }

    pub(super) fn handle_media(&mut self, now: Instant, pair: Pair) {
        self.generations().for_each(|it| it.on_heard(now, pair));
    }

    pub(super) fn poll_transmit(&mut self, now: Instant) -> Option<(Pair, Bytes)> {
        self.generations().find_map(|it| it.poll_transmit(now))
    }

    pub(super) fn poll_timeout(&mut self) -> Option<Instant> {
        self.generations()
            .filter_map(Generation::poll_timeout)
            .min()
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        self.generations().for_each(|it| it.handle_timeout(now));
        let has_taken_over =
            |it: &Generation| it.nominated().is_some() && it.started + OVERLAP <= now;
        (self.previous).take_if(|_| self.current.as_ref().is_some_and(has_taken_over));
    }
}
