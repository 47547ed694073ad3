//! ICE, TURN and DTLS together, with no socket or clock. Datagrams and timeouts go in by `handle_*`;
//! after each, take what `poll_transmit` has.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use is::CandidateKind;
use vtrate_units::{DataSize, bytes};

use super::Error;
use super::config::{IceServer, Policy};
use super::dtls::{self, Dtls, Progress};
use super::ice::{Candidate, Ice, Pair};
use super::servers::{News, Servers};
use crate::srtp::Keys;
use crate::transport::udp_overhead;

/// From the first answer to the end of the handshake.
const SETUP_TIME: Duration = Duration::from_secs(30);
/// The header of TURN's ChannelData.
const CHANNEL_HEADER: DataSize = bytes(4);

/// What a datagram is to the session.
#[derive(Debug, PartialEq)]
pub(super) enum Arrival {
    Media(Bytes),
    Stranger,
}

pub(super) struct Link {
    policy: Policy,
    pub(super) ice: Ice,
    servers: Servers,
    /// From the first answer on.
    dtls: Option<(Dtls, Instant)>,
    pub(super) keys: Option<Keys>,
    /// The latest that has kept a candidate from this end.
    trouble: Option<String>,
    pub(super) ended: Option<Result<(), Error>>,
}

impl Link {
    pub(super) fn new(policy: Policy) -> Self {
        Self {
            policy,
            ice: Ice::new(policy),
            servers: Servers::default(),
            dtls: None,
            keys: None,
            trouble: None,
            ended: None,
        }
    }

    pub(super) fn add_socket(&mut self, address: SocketAddr) {
        match Candidate::host(address, is::Protocol::Udp) {
            Ok(candidate) => self.add_candidate(candidate),
            Err(error) => self.note(error.to_string()),
        }
    }

    pub(super) fn remove_socket(&mut self, address: SocketAddr) {
        self.ice.forget_own(|it| it.local() == address);
        self.servers.forget(address);
    }

    /// Asks `server`, which `pair` leads to, for candidates.
    pub(super) fn ask(&mut self, now: Instant, server: &IceServer, pair: Pair) {
        // The NAT may have given the socket another address since it last asked.
        self.ice.forget_own(|it| {
            it.local() == pair.local && it.kind() == CandidateKind::ServerReflexive
        });
        if let Err(trouble) = self.servers.ask(now, server, pair) {
            self.note(trouble);
        }
    }

    fn add_candidate(&mut self, candidate: Candidate) {
        let is_wanted = match self.policy {
            Policy::All => true,
            Policy::RelayOnly => candidate.kind() == CandidateKind::Relayed,
            Policy::Lite => candidate.kind() == CandidateKind::Host,
        };
        if is_wanted {
            self.ice.add_own(candidate);
        }
    }

    pub(super) fn note(&mut self, trouble: String) {
        if self.trouble.as_ref() != Some(&trouble) {
            tracing::warn!("ICE: {trouble}");
        }
        self.trouble = Some(trouble);
    }

    pub(super) fn waits_for_servers(&self) -> bool {
        self.servers.are_awaited()
    }

    pub(super) fn check_candidates(&self) -> Result<(), Error> {
        match self.ice.own_candidates() {
            [] => Err(Error::NoCandidates {
                cause: (self.trouble.clone()).unwrap_or("no TURN server was given".into()),
            }),
            _ => Ok(()),
        }
    }

    pub(super) fn dtls(&self) -> Option<&Dtls> {
        self.dtls.as_ref().map(|it| &it.0)
    }

    pub(super) fn set_dtls(&mut self, now: Instant, dtls: Dtls) {
        self.dtls = Some((dtls, now + SETUP_TIME));
    }

    /// The only path on which anything but a check may go.
    pub(super) fn path(&self, now: Instant) -> Option<Pair> {
        let (pair, consent) = self.ice.selected()?;
        (now < consent).then_some(pair)
    }

    /// What the layers under SRTP add to a packet on `pair`.
    pub(super) fn overhead(&self, pair: Pair) -> DataSize {
        match self.servers.carrier_of(pair.local) {
            Some(carrier) => udp_overhead(carrier.peer) + CHANNEL_HEADER,
            None => udp_overhead(pair.peer),
        }
    }

    /// Takes `data` if `pair` goes through a relay.
    pub(super) fn relays(&mut self, now: Instant, pair: Pair, data: &[u8]) -> bool {
        let is_relayed = self.servers.carrier_of(pair.local).is_some();
        if is_relayed {
            self.servers.relay(now, pair, data);
        }
        is_relayed
    }

    pub(super) fn handle_datagram(
        &mut self,
        now: Instant,
        pair: Pair,
        data: Bytes,
    ) -> Option<Arrival> {
        if self.ended.is_some() {
            return None;
        }
        match (self.servers.handle_datagram(now, pair, &data), self.policy) {
            (true, _) => self.take_news(now),
            (false, Policy::RelayOnly) => Some(Arrival::Stranger),
            (false, Policy::All | Policy::Lite) => self.sort(now, pair, data),
        }
    }

    /// A server's datagram holds at most one of the peer's.
    fn take_news(&mut self, now: Instant) -> Option<Arrival> {
        let mut arrival = None;
        while let Some(news) = self.servers.poll_news(now) {
            match news {
                News::Candidate(candidate) => self.add_candidate(candidate),
                News::Relayed(pair, data) => arrival = self.sort(now, pair, data),
                News::RelayLost(address) => self.ice.forget_own(|it| it.addr() == address),
                News::Trouble(trouble) => self.note(trouble),
            }
        }
        arrival
    }

    /// By its first byte (RFC 7983 section 7).
    fn sort(&mut self, now: Instant, pair: Pair, data: Bytes) -> Option<Arrival> {
        match data.first() {
            Some(0..=3) => self.ice.handle_stun(now, pair, &data),
            _ if !self.ice.knows(pair) => return Some(Arrival::Stranger),
            Some(20..=63) => self.handle_dtls(now, &data),
            _ => {
                self.ice.handle_media(now, pair);
                return Some(Arrival::Media(data));
            }
        }
        self.advance(now);
        None
    }

    fn handle_dtls(&mut self, now: Instant, data: &[u8]) {
        match (self.dtls.as_mut()).map(|(dtls, _)| dtls.handle_datagram(now, data)) {
            None | Some(Ok(Progress::None)) => {}
            Some(Ok(Progress::Keys(keys))) => self.keys = Some(keys),
            Some(Ok(Progress::PeerClosed)) => self.end(now, Ok(())),
            Some(Err(error)) => self.end(now, Err(error)),
        }
    }

    /// What the time and the state of ICE mean for the rest.
    fn advance(&mut self, now: Instant) {
        let Some((dtls, deadline)) = &mut self.dtls else {
            return;
        };
        let is_late = !dtls.is_complete() && *deadline <= now;
        let outcome = match self.ice.selected() {
            Some((_, consent)) if consent <= now => Err(Error::ConsentEnded),
            Some(_) if is_late => Err(dtls::failure("the handshake did not end in 30 s")),
            Some(_) => dtls.start(now).and_then(|()| dtls.handle_timeout(now)),
            None if is_late => Err(Error::NoPath {
                cause: self.trouble.clone().unwrap_or_else(|| {
                    match self.ice.has_peers_candidates() {
                        true if self.ice.is_lite() => "no check has come from the peer".into(),
                        true => "no check was answered".into(),
                        false => {
                            "the peer has neither named a usable candidate nor sent a check".into()
                        }
                    }
                }),
            }),
            None => Ok(()),
        };
        if outcome.is_err() {
            self.end(now, outcome);
        }
    }

    /// The next datagram for a socket.
    pub(super) fn poll_transmit(&mut self, now: Instant) -> Option<(Pair, Bytes)> {
        while let Some((pair, data)) = self.poll_for_peer(now) {
            if !self.relays(now, pair, &data) {
                return Some((pair, data));
            }
        }
        self.servers.poll_transmit()
    }

    fn poll_for_peer(&mut self, now: Instant) -> Option<(Pair, Bytes)> {
        (self.ice.poll_transmit(now))
            .or_else(|| Some((self.path(now)?, self.dtls.as_mut()?.0.poll_transmit()?)))
    }

    pub(super) fn poll_timeout(&mut self) -> Option<Instant> {
        let selected = self.ice.selected();
        let dtls = self.dtls.as_ref();
        let deadlines = [
            selected.map(|(_, consent)| consent),
            selected.and(dtls).and_then(|(dtls, _)| dtls.poll_timeout()),
            dtls.filter(|(dtls, _)| !dtls.is_complete()).map(|it| it.1),
            self.ice.poll_timeout(),
            self.servers.poll_timeout(),
        ];
        deadlines
            .into_iter()
            .flatten()
            .min()
            .filter(|_| self.ended.is_none())
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if let Some(trouble) = self.servers.handle_timeout(now) {
            self.note(trouble);
        }
        self.take_news(now);
        self.ice.handle_timeout(now);
        self.advance(now);
    }

    /// Says goodbye to the peer, and then to the relays that carry the goodbye.
    pub(super) fn end(&mut self, now: Instant, outcome: Result<(), Error>) {
        if self.ended.is_some() {
            return;
        }
        self.ended = Some(outcome);
        let path = self
            .path(now)
            .filter(|it| self.servers.carrier_of(it.local).is_some());
        if let Some((dtls, _)) = &mut self.dtls {
            dtls.close(now);
            while let Some((pair, data)) = path.and_then(|pair| Some((pair, dtls.poll_transmit()?)))
            {
                self.servers.relay(now, pair, &data);
            }
        }
        self.servers.close(now);
    }
}
