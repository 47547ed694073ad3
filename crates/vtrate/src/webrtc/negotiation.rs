//! Offers and answers, and what they tell ICE and DTLS.

use std::time::Instant;

use super::dtls::{self, Dtls, Identity};
use super::fingerprint::Fingerprints;
use super::ice::{self, Credentials, draw_credentials, read_candidate};
use super::link::Link;
use super::{Error, IceCandidate};
use crate::sdp::webrtc::{Gathering, IceLines, PeerIce, PeerTransport, Role, Setup};
use crate::sdp::{self, Local, Offer, Terms};

/// After an error nothing has changed, but that an answer which is refused uses up its offer.
pub(super) struct Negotiation {
    pub(super) local: Local,
    pub(super) terms: Option<Terms>,
    identity: Identity,
    /// This end's credentials in the next exchange that starts ICE or starts it again.
    next: Credentials,
    wants_restart: bool,
    /// With the credentials that it names.
    offer: Option<(Offer, Credentials)>,
    /// The candidates that the peer has been told under the latest credentials.
    told: Vec<String>,
}

/// The peer's description, checked.
struct Peer {
    credentials: Credentials,
    candidates: Vec<String>,
    ice_role: ice::Role,
    dtls_role: dtls::Role,
    /// `None` if the connection has one.
    dtls: Option<Dtls>,
}

impl Negotiation {
    pub(super) fn new(local: Local) -> Result<Self, Error> {
        Ok(Self {
            local,
            terms: None,
            identity: Identity::generate()?,
            next: draw_credentials(),
            wants_restart: false,
            offer: None,
            told: Vec::new(),
        })
    }

    pub(super) fn restart_ice(&mut self) {
        self.wants_restart = true;
    }

    /// This end's credentials under the latest answer.
    pub(super) fn credentials<'a>(&'a self, link: &'a Link) -> &'a Credentials {
        link.ice.credentials().map_or(&self.next, |(own, _)| own)
    }

    /// Whether an offer or a fragment of the peer's restarts ICE.
    pub(super) fn is_restart(&self, link: &Link, peer: &PeerIce) -> bool {
        let both = link.ice.credentials().zip(peer.credentials.as_ref());
        both.is_some_and(|((_, old), (ufrag, pass))| (&old.ufrag, &old.pass) != (ufrag, pass))
    }

    pub(super) fn offer(&mut self, link: &Link, gathering: Gathering) -> Result<String, Error> {
        let own = if self.wants_restart {
            &self.next
        } else {
            self.credentials(link)
        }
        .clone();
        let lines = ice_lines(link, &own, gathering);
        let local = (self.local).over_webrtc(&lines, &self.identity.fingerprint(), Setup::Either);
        let offer = match &self.terms {
            Some(terms) => local.offer_again(terms),
            None => local.offer(),
        }?;
        let text = lines.announce(offer.text());
        (self.offer, self.told) = (Some((offer, own)), lines.candidates);
        Ok(text)
    }

    pub(super) fn accept(
        &mut self,
        now: Instant,
        link: &mut Link,
        answer: &str,
    ) -> Result<Terms, Error> {
        self.offer.as_ref().ok_or(Error::NoOffer)?;
        let transport = PeerTransport::read(&self.local, answer, Role::Answer)?;
        let peer = self.check(link, transport, Role::Answer)?;
        let (offer, own) = self.offer.take().ok_or(Error::NoOffer)?;
        let terms = offer.accept(answer)?;
        self.settle(now, link, own, peer, &terms);
        Ok(terms)
    }

    /// An offer of this end's that still waits is given up.
    pub(super) fn answer(
        &mut self,
        now: Instant,
        link: &mut Link,
        gathering: Gathering,
        (offer, transport): (&str, PeerTransport),
    ) -> Result<(String, Terms), Error> {
        let is_restart = self.is_restart(link, &transport.ice);
        let own = if is_restart {
            &self.next
        } else {
            self.credentials(link)
        }
        .clone();
        let peer = self.check(link, transport, Role::Offer)?;
        let setup = match peer.dtls_role {
            dtls::Role::Client => Setup::Active,
            dtls::Role::Server => Setup::Passive,
        };
        let lines = ice_lines(link, &own, gathering);
        let local = (self.local).over_webrtc(&lines, &self.identity.fingerprint(), setup);
        let (answer, terms) = match &self.terms {
            Some(terms) => local.answer_again(terms, offer),
            None => local.answer(offer),
        }?;
        let answer = lines.announce(&answer);
        (self.offer, self.told) = (None, lines.candidates);
        self.settle(now, link, own, peer, &terms);
        Ok((answer, terms))
    }

    /// Returns this end's own fragment if the peer's has restarted ICE.
    pub(super) fn answer_fragment(
        &mut self,
        now: Instant,
        link: &mut Link,
        gathering: Gathering,
        fragment: PeerIce,
    ) -> Result<Option<String>, Error> {
        let terms = self.terms.as_ref().ok_or(Error::NotNegotiated)?;
        let mut answer = None;
        if self.is_restart(link, &fragment)
            && let Some(((ufrag, pass), role)) = fragment.credentials.zip(link.ice.role())
        {
            let lines = ice_lines(link, &self.next, gathering);
            answer = Some(lines.fragment(terms));
            self.told = lines.candidates;
            self.start_ice(
                now,
                link,
                self.next.clone(),
                Credentials { ufrag, pass },
                role,
            );
        }
        add_candidates(link, &fragment.candidates);
        Ok(answer)
    }

    fn check(&self, link: &Link, peer: PeerTransport, of: Role) -> Result<Peer, Error> {
        let (ufrag, pass) = peer.ice.credentials.ok_or(sdp::Error::NoIceCredentials)?;
        let expected = Fingerprints::read(&peer.fingerprints).ok_or(sdp::Error::NoFingerprint)?;
        // Without the line an offerer is active and an answerer passive (RFC 4145 section 4.1).
        let dtls_role = match (peer.setup, of) {
            (Some(Setup::Active), _) | (None, Role::Offer) => dtls::Role::Server,
            _ => dtls::Role::Client,
        };
        let (dtls_role, dtls) = match link.dtls() {
            Some(dtls) if dtls.expected != expected => return Err(Error::NewCertificate),
            Some(dtls) => (dtls.role, None),
            None => (
                dtls_role,
                Some(Dtls::new(&self.identity, dtls_role, expected)?),
            ),
        };
        // RFC 8445 sections 6.1.1 and 9: a restart keeps the roles.
        let ice_role =
            link.ice
                .role()
                .unwrap_or(match (link.ice.is_lite(), peer.is_ice_lite, of) {
                    (false, true, _) | (false, _, Role::Answer) => ice::Role::Controlling,
                    _ => ice::Role::Controlled,
                });
        Ok(Peer {
            credentials: Credentials { ufrag, pass },
            candidates: peer.ice.candidates,
            ice_role,
            dtls_role,
            dtls,
        })
    }

    fn settle(
        &mut self,
        now: Instant,
        link: &mut Link,
        own: Credentials,
        peer: Peer,
        terms: &Terms,
    ) {
        if link.ice.credentials() != Some((&own, &peer.credentials)) {
            self.start_ice(now, link, own, peer.credentials, peer.ice_role);
        }
        add_candidates(link, &peer.candidates);
        peer.dtls.into_iter().for_each(|it| link.set_dtls(now, it));
        self.terms = Some(terms.clone());
    }

    fn start_ice(
        &mut self,
        now: Instant,
        link: &mut Link,
        own: Credentials,
        peer: Credentials,
        role: ice::Role,
    ) {
        if own == self.next {
            (self.next, self.wants_restart) = (draw_credentials(), false);
        }
        link.ice.start(now, own, peer, role);
    }

    /// A candidate that the peer has not been told. `None` also while no description has gone out
    /// that it could belong to.
    pub(super) fn untold(&mut self, link: &Link) -> Option<IceCandidate> {
        let section = self.section()?;
        let mut lines = link
            .ice
            .own_candidates()
            .iter()
            .map(|it| it.to_sdp_string());
        let text = lines.find(|line| !self.told.contains(line))?;
        self.told.push(text.clone());
        Some(IceCandidate { text, section })
    }

    /// The place of the section that this end's candidates belong to.
    pub(super) fn section(&self) -> Option<usize> {
        match &self.offer {
            Some((offer, _)) => Some(offer.carrier_index()),
            None => self
                .terms
                .as_ref()
                .filter(|_| !self.wants_restart)
                .map(Terms::carrier_index),
        }
    }
}

fn ice_lines(link: &Link, own: &Credentials, gathering: Gathering) -> IceLines {
    let candidates = link.ice.own_candidates().iter();
    IceLines {
        ufrag: own.ufrag.clone(),
        password: own.pass.clone(),
        candidates: candidates.map(|it| it.to_sdp_string()).collect(),
        gathering,
        is_lite: link.ice.is_lite(),
    }
}

/// One line that cannot be read does not spoil a description.
fn add_candidates(link: &mut Link, lines: &[String]) {
    let usable = lines.iter().filter_map(|it| read_candidate(it).ok()?);
    usable.for_each(|it| link.ice.add_peers(it));
}
