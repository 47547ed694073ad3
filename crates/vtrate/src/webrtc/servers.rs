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
    Trouble(String),
}

/// One server, as one socket talks to it.
struct Contact {
    server: IceServer,
    pair: Pair,
    client: Client,
    relayed: Option<SocketAddr>,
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
        let trouble = |error| format!("{server}: {}", printable(error));
        let place = self
            .0
            .iter()
            .position(|it| it.pair == pair)
            .unwrap_or(self.0.len());
        // One address may be listed as a STUN and as a TURN server.
        if (self.0.get(place))
            .is_none_or(|it| it.server.service == Service::Stun && it.server != *server)
        {
            let config = ClientConfig {
                turn_serv_addr: pair.peer.to_string(),
                local_addr: pair.local,
                username: server.username.clone(),
                password: server.password.clone(),
                allocation_refresh_interval_cap: Some(REFRESH),
                ..ClientConfig::default()
            };
            let contact = Contact {
                server: server.clone(),
                pair,
                client: Client::new(config, provider()).map_err(trouble)?,
                relayed: None,
                awaited: 0,
                deadline: now,
            };
            self.0
                .splice(place..(place + 1).min(self.0.len()), [contact]);
        }
        let contact = &mut self.0[place];
        (contact.client.send_binding_request_to(now, pair.peer)).map_err(trouble)?;
        (contact.awaited, contact.deadline) = (contact.awaited + 1, now + PATIENCE);
        if server.service == Service::Turn && contact.relayed.is_none() {
            contact.client.allocate(now).map_err(trouble)?;
            contact.awaited += 1;
        }
        Ok(())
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
        Some(self.0.iter().find(|it| it.relayed == Some(relayed))?.pair)
    }

    /// Queues `data` for the peer of a relayed `pair`. Until the server permits that peer, it is lost.
    pub(super) fn relay(&mut self, now: Instant, pair: Pair, data: &[u8]) {
        let contact = self.0.iter_mut().find(|it| it.relayed == Some(pair.local));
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

    pub(super) fn poll_news(&mut self) -> Option<News> {
        self.0.iter_mut().find_map(|contact| {
            loop {
                let event = contact.client.poll_event()?;
                if let Some(news) = contact.on_event(event) {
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
            if let Some(Ok(mut relay)) = contact.relayed.map(|it| contact.client.relay(it)) {
                _ = relay.close(now);
            }
        }
    }
}

impl Contact {
    fn on_event(&mut self, event: Event) -> Option<News> {
        let answer = match event {
            Event::DataIndicationOrChannelData(_, peer, data) => {
                let local = self.relayed?;
                return Some(News::Relayed(Pair { local, peer }, data.freeze()));
            }
            Event::BindingResponse(_, seen) => {
                Candidate::server_reflexive(seen, self.pair.local, Udp)
                    .map_err(|it| self.trouble(it))
            }
            Event::AllocateResponse(_, relayed) => {
                self.relayed = Some(relayed);
                Candidate::relayed(relayed, self.pair.local, Udp).map_err(|it| self.trouble(it))
            }
            Event::BindingError(_, error) | Event::AllocateError(_, error) => {
                Err(self.trouble(error))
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
