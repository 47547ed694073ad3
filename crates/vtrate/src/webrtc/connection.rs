//! The app's handle to a connection.

use std::sync::Arc;
use std::time::Instant;

use super::driver::{Shared, State};
use super::ice::read_candidate;
use super::{Error, IceConfig, IceTransport};
use crate::sdp::webrtc::{Gathering, PeerIce, PeerTransport, Role};
use crate::sdp::{Local, Terms};
use crate::{Session, SessionBuilder};

const MAX_SERVERS: usize = 8;

/// A connection to one WebRTC peer: its sockets, ICE, DTLS, and the offers and answers that steer them.
///
/// Exchange an offer and an answer, in either role, and [`connect`](Self::connect). Later exchanges
/// use the same methods; give their [`Terms`] to [`Terms::try_apply`]. Clones are handles to the same
/// connection. It closes with its session, or with the last handle if it has none.
#[derive(Clone)]
pub struct PeerConnection(Arc<Handle>);

struct Handle(Arc<Shared>);

/// A candidate of this end's to trickle (RFC 8838).
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct IceCandidate {
    /// As it would stand after `a=`: a browser's `candidate`.
    pub text: String,
    /// The place of its media section, from zero: a browser's `sdpMLineIndex`.
    pub section: usize,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.change(|state, now| {
            if !has_started(state) {
                state.link.end(now, Ok(()));
            }
        });
    }
}

/// The session takes the keys with it.
fn has_started(state: &State) -> bool {
    state.link.keys.is_none() && state.link.dtls().is_some_and(|it| it.is_complete())
}

impl PeerConnection {
    /// Binds the address of `local` and starts to gather candidates. Its port may be zero. `0.0.0.0`
    /// stands for each of the host's IPv4 addresses, and `::` for those of both families.
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    pub fn bind(local: Local, ice: IceConfig) -> Result<Self, Error> {
        if ice.servers.len() > MAX_SERVERS {
            return Err(Error::TooManyServers);
        }
        Ok(Self(Arc::new(Handle(Shared::start(local, ice)?))))
    }

    /// Waits until the servers have answered, or have had 3 s to. The next description then has all
    /// candidates, so that none need be trickled. It fails if there is none at all.
    pub async fn gathered(&self) -> Result<(), Error> {
        self.shared()
            .wait_for(|state| {
                let is_complete = state.gathering() == Gathering::Complete;
                is_complete.then(|| state.check_open().and(state.link.check_candidates()))
            })
            .await
    }

    /// The next candidate that this end's latest description lacks; `None` when gathering is over. It
    /// waits for that description to be made, and is cancel safe.
    #[doc(alias = "trickle")]
    pub async fn next_candidate(&self) -> Option<IceCandidate> {
        self.shared()
            .wait_for(|state| {
                let is_over = state.link.ended.is_some()
                    || (state.negotiation.section().is_some()
                        && state.gathering() == Gathering::Complete);
                (state.negotiation.untold(&state.link).map(Some)).or(is_over.then_some(None))
            })
            .await
    }

    /// Adds a candidate that the peer has trickled, such as `candidate:1 1 udp 2122260223 192.0.2.7 5004
    /// typ host`. It may come before the peer's first description. Those for TCP or with a name are ignored.
    pub fn add_candidate(&self, text: &str) -> Result<(), Error> {
        self.change(|state, _| {
            (read_candidate(text)?.into_iter()).for_each(|it| state.link.ice.add_peers(it));
            Ok(())
        })
    }

    /// Describes this end. It replaces an offer that still waits for its answer.
    pub fn offer(&self) -> Result<String, Error> {
        self.change(|state, _| {
            let gathering = state.gathering();
            state.negotiation.offer(&state.link, gathering)
        })
    }

    /// Takes the peer's answer to [`Self::offer`].
    pub fn accept(&self, answer: &str) -> Result<Terms, Error> {
        self.change(|state, now| state.negotiation.accept(now, &mut state.link, answer))
    }

    /// Answers the peer's offer, which may restart ICE. An offer of this end's that waits is given up.
    pub fn answer(&self, offer: &str) -> Result<(String, Terms), Error> {
        self.change(|state, now| {
            let peer = PeerTransport::read(&state.negotiation.local, offer, Role::Offer)?;
            let gathering = self.follow_restart(state, &peer.ice)?;
            (state.negotiation).answer(now, &mut state.link, gathering, (offer, peer))
        })
    }

    /// Takes the peer's `application/trickle-ice-sdpfrag`, as in a PATCH of WHIP (RFC 9725 section 4.3).
    /// If it restarts ICE, the result is the fragment to send back.
    pub fn answer_fragment(&self, fragment: &str) -> Result<Option<String>, Error> {
        self.change(|state, now| {
            let peer = PeerIce::of_fragment(fragment)?;
            let gathering = self.follow_restart(state, &peer)?;
            (state.negotiation).answer_fragment(now, &mut state.link, gathering, peer)
        })
    }

    fn follow_restart(&self, state: &mut State, peer: &PeerIce) -> Result<Gathering, Error> {
        if state.negotiation.is_restart(&state.link, peer) {
            self.0.0.gather(state)?;
        }
        Ok(state.gathering())
    }

    /// Gathers again, as after a change of network, and has the next [`Self::offer`] restart ICE. Media
    /// stays on the old path until there is a new one, which must be within 30 s of the old one's loss.
    pub fn restart_ice(&self) -> Result<(), Error> {
        self.change(|state, _| {
            state.negotiation.restart_ice();
            self.0.0.gather(state)
        })
    }

    /// Changes what later descriptions say of the media, as for a hold. Its address is ignored.
    pub fn set_local(&self, local: Local) {
        self.shared().lock().negotiation.local = local;
    }

    /// This end's ICE user name fragment. It changes with each restart, so it can serve as WHIP's entity tag.
    pub fn ufrag(&self) -> String {
        let state = self.shared().lock();
        state.negotiation.credentials(&state.link).ufrag.clone()
    }

    /// Waits for ICE and DTLS, and starts the call. It fails 30 s after the answer at the latest.
    ///
    /// When the connection ends, so does the session, whose `close` then returns the cause of a failure.
    pub async fn connect(&self) -> Result<Session, Error> {
        let (builder, transport) = self.establish().await?;
        Ok(builder.start(transport)?)
    }

    /// As [`Self::connect`], for an app that gives the session parts of its own.
    pub async fn establish(&self) -> Result<(SessionBuilder, IceTransport), Error> {
        let (config, keys, path, overhead) = (self.shared())
            .wait_for(|state| match state.check_open() {
                Err(error) => Some(Err(error)),
                Ok(()) if has_started(state) => Some(Err(Error::AlreadyStarted)),
                Ok(()) => {
                    let (terms, (path, _)) = state
                        .negotiation
                        .terms
                        .as_ref()
                        .zip(state.link.ice.selected())?;
                    let keys = state.link.keys.take()?;
                    Some(Ok((
                        terms.config.clone(),
                        keys,
                        path,
                        state.link.overhead(path),
                    )))
                }
            })
            .await?;
        let transport = IceTransport::new(Arc::clone(&self.0.0), path, overhead);
        Ok((Session::builder(config).keys(keys), transport))
    }

    /// Waits for the end of the connection. It is `Ok` if either side has closed it in good order.
    pub async fn closed(&self) -> Result<(), Error> {
        self.shared()
            .wait_for(|state| state.link.ended.clone())
            .await
    }

    /// Tells the peer, gives the relays back and releases the sockets. A session ends with it.
    pub fn close(&self) {
        self.shared()
            .change(|state, now| state.link.end(now, Ok(())));
    }

    fn shared(&self) -> &Shared {
        &self.0.0
    }

    fn change<T>(
        &self,
        action: impl FnOnce(&mut State, Instant) -> Result<T, Error>,
    ) -> Result<T, Error> {
        (self.shared()).change(|state, now| state.check_open().and_then(|()| action(state, now)))
    }
}

impl std::fmt::Debug for PeerConnection {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("PeerConnection").finish_non_exhaustive()
    }
}
