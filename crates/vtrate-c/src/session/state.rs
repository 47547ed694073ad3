//! A session from its first offer to its end.

use std::net::SocketAddr;
use std::sync::{Mutex, MutexGuard, OnceLock};
use std::time::{Duration, Instant};

use bytes::Bytes;
use vtrate::sdp::{Offer, Terms};
use vtrate::{Event, Session, SessionBuilder, UdpTransport};
use vtrate_units::Timestamp;

use super::settings::{Settings, vtrate_srtp};
use super::thread::Thread;
use crate::call::vtrate_event;
use crate::status::{Error, Outcome, vtrate_status};

pub(super) struct State {
    origin: Instant,
    signalling: Mutex<Signalling>,
    call: OnceLock<Session>,
    /// What the app's latest event points into. Whoever reads events holds the lock.
    event: Mutex<Bytes>,
    thread: Thread,
}

pub(super) struct Signalling {
    pub(super) settings: Settings,
    /// One of this end that awaits its answer.
    offer: Option<Offer>,
    pub(super) terms: Option<Terms>,
    /// Those of the peer's SDP, until a frame has taken them to the decoder.
    parameter_sets: Vec<u8>,
    is_closed: bool,
}

impl State {
    pub(super) fn new(settings: Settings) -> Outcome<Self> {
        let signalling = Signalling {
            settings,
            offer: None,
            terms: None,
            parameter_sets: Vec::new(),
            is_closed: false,
        };
        Ok(Self {
            origin: Instant::now(),
            signalling: Mutex::new(signalling),
            call: OnceLock::new(),
            event: Mutex::default(),
            thread: Thread::start().map_err(vtrate::Error::from)?,
        })
    }

    pub(super) fn now(&self) -> Timestamp {
        Timestamp::at(self.origin.elapsed().into())
    }

    pub(super) fn call(&self) -> Outcome<&Session> {
        (self.call.get()).ok_or_else(|| out_of_turn("the call has not started"))
    }

    pub(super) fn signalling(&self) -> Outcome<MutexGuard<'_, Signalling>> {
        self.signalling.lock().map_err(|_| broken())
    }

    /// The signalling, if the call can still take an offer.
    fn open(&self) -> Outcome<MutexGuard<'_, Signalling>> {
        let signalling = self.signalling()?;
        if signalling.is_closed {
            return Err(vtrate::Error::Closed.into());
        }
        if self.call.get().is_some() && signalling.terms.is_none() {
            return Err(out_of_turn("the call has started without SDP"));
        }
        Ok(signalling)
    }

    pub(super) fn offer(&self) -> Outcome<String> {
        let signalling = &mut *self.open()?;
        let local = &signalling.settings.local;
        let offer = match &signalling.terms {
            Some(terms) => local.offer_again(terms)?,
            None => local.offer()?,
        };
        Ok(signalling.offer.insert(offer).text().to_owned())
    }

    pub(super) fn accept(&self, answer: &str) -> Outcome<()> {
        let signalling = &mut *self.open()?;
        let offer =
            (signalling.offer.take()).ok_or_else(|| out_of_turn("no offer awaits an answer"))?;
        self.settle(signalling, offer.accept(answer)?)
    }

    pub(super) fn answer(&self, offer: &str) -> Outcome<String> {
        let signalling = &mut *self.open()?;
        let local = &signalling.settings.local;
        let (answer, terms) = match &signalling.terms {
            Some(terms) => local.answer_again(terms, offer)?,
            None => local.answer(offer)?,
        };
        self.settle(signalling, terms).and(Ok(answer))
    }

    fn settle(&self, signalling: &mut Signalling, terms: Terms) -> Outcome<()> {
        let _inside = self.thread.runtime.enter();
        if let Some(call) = self.call.get() {
            terms.try_apply(call)?;
        } else {
            let settings = &signalling.settings;
            let transport = terms.transport(|path| settings.bind(path.local, path.into()))?;
            self.start(terms.session()?, transport)?;
        }
        let sets = terms.parameter_sets();
        if (signalling.terms.as_ref()).is_none_or(|old| old.parameter_sets() != sets) {
            signalling.parameter_sets = sets;
        }
        (signalling.offer, signalling.terms) = (None, Some(terms));
        Ok(())
    }

    pub(super) fn connect(&self, peer: SocketAddr) -> Outcome<()> {
        let signalling = self.open()?;
        let settings = &signalling.settings;
        if self.call.get().is_some() {
            return Err(out_of_turn("the call has started already"));
        }
        if settings.srtp == vtrate_srtp::Required {
            let cause = "a call without SDP has no keys: it needs VTRATE_SRTP_OPTIONAL";
            return Err(out_of_turn(cause));
        }
        let _inside = self.thread.runtime.enter();
        let transport = settings.bind(settings.address, peer.into())?;
        self.start(Session::builder(settings.config.clone()), transport)
    }

    /// Only for the holder of the signalling's lock, so the call is set once.
    fn start(&self, builder: SessionBuilder, transport: UdpTransport) -> Outcome<()> {
        let call = builder.origin(self.origin).start(transport)?;
        self.call.get_or_init(|| call);
        Ok(())
    }

    /// `None` if no event has come within `patience`.
    pub(super) fn next_event(&self, patience: Option<Duration>) -> Outcome<Option<vtrate_event>> {
        let call = self.call()?;
        let held = &mut *self.event.try_lock().map_err(|error| match error {
            std::sync::TryLockError::WouldBlock => out_of_turn("another thread is reading events"),
            std::sync::TryLockError::Poisoned(_) => broken(),
        })?;
        let next = async {
            loop {
                let mut event = call.next_event().await.ok_or(vtrate::Error::Closed)?;
                if let Event::Video(frame) = &mut event {
                    let sets = std::mem::take(&mut self.signalling()?.parameter_sets);
                    if !sets.is_empty() {
                        frame.data = [&sets[..], &frame.data].concat().into();
                    }
                }
                if let Some(event) = vtrate_event::new(event, held) {
                    return Ok(Some(event));
                }
            }
        };
        let patience_ends = async {
            match patience {
                // A timer would round up to its next millisecond.
                Some(Duration::ZERO) => {}
                Some(patience) => tokio::time::sleep(patience).await,
                None => std::future::pending().await,
            }
        };
        self.thread.runtime.block_on(async {
            tokio::select! {
                biased;
                event = next => event,
                () = patience_ends => Ok(None),
            }
        })
    }

    pub(super) fn close(&self) -> Outcome<()> {
        // After a bug the peer still gets its goodbye.
        if let Ok(mut signalling) = self.signalling.lock() {
            signalling.is_closed = true;
        }
        let closed = |call: &Session| self.thread.runtime.block_on(call.close());
        Ok(self.call.get().map_or(Ok(()), closed)?)
    }
}

impl Drop for State {
    fn drop(&mut self) {
        // An app that wants to know how the call ended closes it first.
        _ = self.close();
    }
}

pub(super) fn out_of_turn(cause: &str) -> Error {
    Error::new(vtrate_status::ErrorState, cause)
}

fn broken() -> Error {
    let cause = "the session met a bug earlier, and can only be freed";
    Error::new(vtrate_status::ErrorInternal, cause)
}

impl From<vtrate::sdp::Error> for Error {
    fn from(error: vtrate::sdp::Error) -> Self {
        use vtrate::sdp::Error::{Config, ControlCharacter, UnusableAddress};

        let status = match error {
            Config(_) | ControlCharacter | UnusableAddress(_) => vtrate_status::ErrorInvalid,
            _ => vtrate_status::ErrorSdp,
        };
        Self::new(status, error)
    }
}

impl From<vtrate::Error> for Error {
    fn from(error: vtrate::Error) -> Self {
        let status = match error {
            vtrate::Error::Sdp(error) => return error.into(),
            vtrate::Error::Bind { .. } | vtrate::Error::Transport(_) => vtrate_status::ErrorSystem,
            vtrate::Error::Closed => vtrate_status::ErrorClosed,
            _ => vtrate_status::ErrorInvalid,
        };
        Self::new(status, error)
    }
}
