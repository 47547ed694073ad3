//! The STUN and TURN servers (RFC 8656): the candidates that they give, and what they relay.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::{Bytes, BytesMut};
use is::Protocol::Udp;
use rtc_shared::{TransportContext, TransportMessage, TransportProtocol};
use rtc_turn::client::{Client, ClientConfig, Event};
use sansio::Protocol;

use super::IceServer;
use super::config::Service;
use super::error::printable;
use super::ice::{Candidate, Pair};
use crate::srtp::provider;

/// Gathering waits this long for a server. A later answer is still trickled.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);
/// Keeps a NAT open towards a relay that carries nothing yet. RFC 4787 section 4.3 allows it to forget
/// after two minutes, and many do after 30 s.
const REFRESH: Duration = Duration::from_secs(25);

pub(super) enum News {
    Candidate(Candidate),
    /// What the peer has sent to a relayed address.
    Relayed(Pair, Bytes),
    RelayLost(SocketAddr),
    Trouble(String),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Relay {
    None,
    Asked,
    At(SocketAddr),
}

/// One server, as one socket talks to it.
struct Contact {
    server: IceServer,
    pair: Pair,
    client: Client,
    /// Where the server last saw the socket.
    seen: Option<SocketAddr>,
    relay: Relay,
    /// The answers that gathering waits for, and until when.
    awaited: usize,
    deadline: Instant,
}

#[derive(Default)]
pub(super) struct Servers(Vec<Contact>);

impl Servers {
    /// Asks `server` for candidates. One that was asked before keeps its relay.
    pub(super) fn ask(
        &mut self,
        now: Instant,
        server: &IceServer,
        pair: Pair,
    ) -> Result<(), String> {
        // One address may be listed as a STUN and as a TURN server.
        (self.0).retain(|it| it.pair != pair || it.server.service == Service::Turn);
        match self.0.iter_mut().find(|it| it.pair == pair) {
            Some(contact) => contact.ask(now),
            None => Contact::new(now, server, pair).map(|it| self.0.push(it)),
        }
    }

    /// Forgets the servers of a socket that has gone.
    pub(super) fn forget(&mut self, local: SocketAddr) {
        self.0.retain(|it| it.pair.local != local);
    }

    pub(super) fn are_awaited(&self) -> bool {
        self.0.iter().any(|it| it.awaited > 0)
    }

    /// The way to the server that has `relayed`, if any has.
    pub(super) fn carrier_of(&self, relayed: SocketAddr) -> Option<Pair> {
        Some(self.0.iter().find(|it| it.relayed() == Some(relayed))?.pair)
    }

    /// Queues `data` for the peer of a relayed `pair`. Until the server permits that peer, it is lost.
    pub(super) fn relay(&mut self, now: Instant, pair: Pair, data: &[u8]) {
        let contact = self
            .0
            .iter_mut()
            .find(|it| it.relayed() == Some(pair.local));
        if let Some(Ok(mut relay)) = contact.map(|it| it.client.relay(pair.local))
            && let Err(error) = (relay.create_permission(now, pair.peer))
                .and_then(|_| relay.send_to(now, data, pair.peer))
        {
            tracing::trace!(%error, "the relay does not take a packet");
        }
    }

    /// Returns whether it came from a server.
    pub(super) fn handle_datagram(&mut self, now: Instant, pair: Pair, data: &[u8]) -> bool {
        let Some(contact) = self.0.iter_mut().find(|it| it.pair == pair) else {
            return false;
        };
        let transport = TransportContext {
            local_addr: pair.local,
            peer_addr: pair.peer,
            transport_protocol: TransportProtocol::UDP,
            ecn: None,
        };
        let message = BytesMut::from(data);
        if let Err(error) = contact.client.handle_read(TransportMessage {
            now,
            transport,
            message,
        }) {
            tracing::debug!(error = printable(error), server = %contact.server, "an odd message");
        }
        true
    }

    pub(super) fn poll_news(&mut self, now: Instant) -> Option<News> {
        self.0.iter_mut().find_map(|contact| {
            loop {
                let event = contact.client.poll_event()?;
                if let Some(news) = contact.on_event(now, event) {
                    return Some(news);
                }
            }
        })
    }

    pub(super) fn poll_transmit(&mut self) -> Option<(Pair, Bytes)> {
        (self.0.iter_mut()).find_map(|it| Some((it.pair, it.client.poll_write()?.message.freeze())))
    }

    pub(super) fn poll_timeout(&mut self) -> Option<Instant> {
        let due = |it: &mut Contact| {
            [
                it.client.poll_timeout(),
                (it.awaited > 0).then_some(it.deadline),
            ]
        };
        self.0.iter_mut().flat_map(due).flatten().min()
    }

    /// Returns what has gone wrong, if anything.
    pub(super) fn handle_timeout(&mut self, now: Instant) -> Option<String> {
        let mut trouble = None;
        for contact in &mut self.0 {
            if let Err(error) = contact.client.handle_timeout(now) {
                trouble = Some(contact.trouble(error));
            }
            if contact.awaited > 0 && contact.deadline <= now {
                (contact.awaited, trouble) = (0, Some(contact.trouble("no answer")));
            }
        }
        trouble
    }

    /// Gives the relays back.
    pub(super) fn close(&mut self, now: Instant) {
        for contact in &mut self.0 {
            if let Some(Ok(mut relay)) = contact.relayed().map(|it| contact.client.relay(it)) {
                _ = relay.close(now);
            }
        }
    }
}

impl Contact {
    fn new(now: Instant, server: &IceServer, pair: Pair) -> Result<Self, String> {
        let config = ClientConfig {
            turn_serv_addr: pair.peer.to_string(),
            local_addr: pair.local,
            username: server.username.clone(),
            password: server.password.clone(),
            allocation_refresh_interval_cap: Some(REFRESH),
            ..ClientConfig::default()
        };
        let mut contact = Self {
            server: server.clone(),
            pair,
            client: Client::new(config, provider()).map_err(|it| format!("{server}: {it}"))?,
            seen: None,
            relay: Relay::None,
            awaited: 0,
            deadline: now,
        };
        contact.ask(now).map(|()| contact)
    }

    fn ask(&mut self, now: Instant) -> Result<(), String> {
        (self.client.send_binding_request_to(now, self.pair.peer))
            .map_err(|it| self.trouble(it))?;
        (self.awaited, self.deadline) = (self.awaited + 1, now + PATIENCE);
        if self.server.service == Service::Turn && self.relay == Relay::None {
            self.client.allocate(now).map_err(|it| self.trouble(it))?;
            (self.awaited, self.relay) = (self.awaited + 1, Relay::Asked);
        }
        Ok(())
    }

    fn relayed(&self) -> Option<SocketAddr> {
        match self.relay {
            Relay::At(address) => Some(address),
            Relay::None | Relay::Asked => None,
        }
    }

    fn on_event(&mut self, now: Instant, event: Event) -> Option<News> {
        let answer = match event {
            Event::DataIndicationOrChannelData(_, peer, data) => {
                let local = self.relayed()?;
                return Some(News::Relayed(Pair { local, peer }, data.freeze()));
            }
            Event::BindingResponse(_, seen) => {
                // A relay belongs to the address that asked for it, which a NAT may have changed.
                let has_moved = self.seen.replace(seen).is_some_and(|before| before != seen);
                if let Some(lost) = self.relayed().filter(|_| has_moved) {
                    return Some(match Self::new(now, &self.server, self.pair) {
                        Ok(new) => {
                            *self = new;
                            News::RelayLost(lost)
                        }
                        Err(trouble) => News::Trouble(trouble),
                    });
                }
                Candidate::server_reflexive(seen, self.pair.local, Udp)
                    .map_err(|it| self.trouble(it))
            }
            Event::AllocateResponse(_, relayed) => {
                self.relay = Relay::At(relayed);
                Candidate::relayed(relayed, self.pair.local, Udp).map_err(|it| self.trouble(it))
            }
            Event::BindingError(_, error) => Err(self.trouble(error)),
            Event::AllocateError(_, error) => {
                self.relay = Relay::None;
                Err(self.trouble(error))
            }
            Event::TransactionTimeout(_) if self.relay == Relay::Asked => {
                self.relay = Relay::None;
                return None;
            }
            Event::CreatePermissionError(_, error) | Event::RefreshAllocationError(_, _, error) => {
                return Some(News::Trouble(self.trouble(error)));
            }
            _ => return None,
        };
        self.awaited = self.awaited.saturating_sub(1);
        Some(answer.map_or_else(News::Trouble, News::Candidate))
    }

    fn trouble(&self, cause: impl ToString) -> String {
        format!("{}: {}", self.server, printable(cause))
    }
}
