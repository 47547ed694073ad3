//! The checks under one set of credentials, and the consent that their answers give (RFC 7675).
//!
//! The crate `is` runs the checks, and repeats one every 3 s. Consent is kept here, since it neither checks
//! where an answer came from nor stops at 30 s.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::Bytes;
use is::stun::{StunMessage, StunPacket, TransId};
use is::{Candidate, IceAgent, IceAgentEvent, IceCreds, Protocol, Sha1HmacProvider};
use ring::hmac;

use super::{MAX_CANDIDATES, Pair};
use crate::srtp::fill_random;
use crate::webrtc::config::Policy;

/// RFC 7675 section 5.1.
const CONSENT: Duration = Duration::from_secs(30);
/// Paths on which the peer is heard, and addresses under which it sees this end. Checks that would add
/// more are dropped.
const MAX_PATHS: usize = 128;
/// Checks that wait for an answer: those of the last 12 s at the fastest pace. The oldest is given up.
const MAX_CHECKS: usize = 256;
/// The STUN error with which a peer takes its consent back.
const FORBIDDEN: u16 = 403;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::webrtc) enum Role {
    Controlling,
    Controlled,
}

struct Check {
    id: TransId,
    pair: Pair,
    sent: Instant,
}

pub(super) struct Generation {
    pub(super) started: Instant,
    agent: IceAgent,
    checks: VecDeque<Check>,
    /// Each with the end of its consent, if one of this end's checks has been answered on it.
    paths: Vec<(Pair, Option<Instant>)>,
    first_valid: Option<Pair>,
    nominated: Option<Pair>,
}

impl Generation {
    pub(super) fn new(
        now: Instant,
        own: IceCreds,
        peer: IceCreds,
        role: Role,
        policy: Policy,
    ) -> Self {
        let mut agent = IceAgent::with_hmac(own, &Sha1);
        agent.set_controlling(role == Role::Controlling);
        agent.set_ice_lite(policy == Policy::Lite);
        agent.set_remote_credentials(peer);
        Self {
            started: now,
            agent,
            checks: VecDeque::new(),
            paths: Vec::new(),
            first_valid: None,
            nominated: None,
        }
    }

    pub(super) fn credentials(&self) -> Option<(&IceCreds, &IceCreds)> {
        Some((
            self.agent.local_credentials(),
            self.agent.remote_credentials()?,
        ))
    }

    pub(super) fn role(&self) -> Role {
        match self.agent.controlling() {
            true => Role::Controlling,
            false => Role::Controlled,
        }
    }

    pub(super) fn add_own(&mut self, candidate: Candidate) {
        self.agent.add_local_candidate(candidate);
    }

    pub(super) fn add_peers(&mut self, candidate: Candidate) {
        let known = self.agent.remote_candidates();
        let is_new = (known.clone())
            .all(|it| (it.addr(), it.kind()) != (candidate.addr(), candidate.kind()));
        if is_new && known.count() < MAX_CANDIDATES {
            self.agent.add_remote_candidate(candidate);
        }
    }

    pub(super) fn has_peers_candidates(&self) -> bool {
        self.agent.remote_candidates().next().is_some()
    }

    pub(super) fn nominated(&self) -> Option<(Pair, Instant)> {
        self.with_consent(self.nominated?)
    }

    pub(super) fn first_valid(&self) -> Option<(Pair, Instant)> {
        self.with_consent(self.first_valid?)
    }

    fn with_consent(&self, pair: Pair) -> Option<(Pair, Instant)> {
        Some((pair, self.paths.iter().find(|it| it.0 == pair)?.1?))
    }

    pub(super) fn knows(&self, pair: Pair) -> bool {
        self.paths.iter().any(|it| it.0 == pair)
    }

    pub(super) fn handle_stun(&mut self, now: Instant, pair: Pair, message: StunMessage<'_>) {
        // An answer counts once, and only from where its check went (RFC 8445 section 7.2.5.2.1).
        let is_answered = |it: &Check| (it.id, it.pair) == (message.trans_id(), pair);
        let check = self
            .checks
            .iter()
            .position(is_answered)
            .filter(|_| !message.is_binding_request());
        let own = || self.agent.local_candidates();
        let is_new_name = |name| own().all(|it| it.addr() != name);
        if (check.is_none() && !message.is_binding_request())
            || (!self.knows(pair) && self.paths.len() == MAX_PATHS)
            || (message.mapped_address().is_some_and(is_new_name) && own().count() >= MAX_PATHS)
        {
            return;
        }
        let packet = StunPacket {
            proto: Protocol::Udp,
            source: pair.peer,
            destination: pair.local,
            message,
        };
        if !self.agent.handle_packet(now, packet) {
            return;
        }
        if !self.knows(pair) {
            self.paths.push((pair, None));
        }
        self.on_heard(now, pair);
        if let Some(check) = check.and_then(|place| self.checks.remove(place))
            && let Some((_, consent)) = self.paths.iter_mut().find(|it| it.0 == pair)
        {
            if message.is_successful_binding_response() {
                *consent = (*consent).max(Some(check.sent + CONSENT));
                self.first_valid.get_or_insert(pair);
            } else if message
                .error_code()
                .is_some_and(|(code, _)| code == FORBIDDEN)
            {
                *consent = consent.map(|_| now);
            }
        }
        self.take_events();
    }

    /// A lite agent has no answers to go by. Media counts too, since some peers check only once.
    pub(super) fn on_heard(&mut self, now: Instant, pair: Pair) {
        if self.agent.ice_lite()
            && let Some((_, consent)) = self.paths.iter_mut().find(|it| it.0 == pair)
        {
            *consent = Some(now + CONSENT);
            self.first_valid.get_or_insert(pair);
        }
    }

    pub(super) fn poll_transmit(&mut self, now: Instant) -> Option<(Pair, Bytes)> {
        let transmit = self.agent.poll_transmit()?;
        let pair = Pair {
            local: transmit.source,
            peer: transmit.destination,
        };
        if let Ok(message) = StunMessage::parse(&transmit.contents)
            && message.is_binding_request()
        {
            if self.checks.len() == MAX_CHECKS {
                self.checks.pop_front();
            }
            let (id, sent) = (message.trans_id(), now);
            self.checks.push_back(Check { id, pair, sent });
        }
        Some((pair, Bytes::copy_from_slice(&transmit.contents)))
    }

    pub(super) fn poll_timeout(&mut self) -> Option<Instant> {
        self.agent.poll_timeout().or(Some(self.started))
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.poll_timeout().is_some_and(|due| due <= now) {
            unguessably(|| self.agent.handle_timeout(now));
            self.take_events();
        }
    }

    fn take_events(&mut self) {
        while let Some(event) = self.agent.poll_event() {
            if let IceAgentEvent::NominatedSend {
                source: local,
                destination: peer,
                ..
            } = event
            {
                self.nominated = Some(Pair { local, peer });
            }
        }
    }
}

/// The agent draws a check's id from the thread's `fastrand`. A peer that could guess the next id could
/// answer in the name of another address, so each gets a secret seed.
fn unguessably(send_check: impl FnOnce()) {
    let (usual, mut secret) = (fastrand::get_seed(), [0; 8]);
    fill_random(&mut secret);
    fastrand::seed(u64::from_ne_bytes(secret));
    send_check();
    fastrand::seed(usual);
}

#[derive(Debug)]
struct Sha1;

impl Sha1HmacProvider for Sha1 {
    fn sha1_hmac(&self, key: &[u8], payloads: &[&[u8]]) -> [u8; 20] {
        let key = hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, key);
        let mut context = hmac::Context::with_key(&key);
        payloads.iter().for_each(|it| context.update(it));
        let mut tag = [0; 20];
        tag.copy_from_slice(context.sign().as_ref());
        tag
    }
}
