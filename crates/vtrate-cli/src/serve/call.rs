//! A call's place on the server, from its offer to its result.

use std::cell::{Cell, RefCell};
use std::fmt;
use std::rc::Rc;

use hyper::StatusCode;
use hyper::header::RETRY_AFTER;
use serde::Serialize;
use vtrate::sdp::Terms;
use vtrate::webrtc::{IceConfig, PeerConnection};
use vtrate::{Direction, Session};

use super::connections::Client;
use super::controls::ControllerChoice;
use super::reply::Refusal;
use super::samples::Samples;
use super::{Ending, Server, media};
use crate::call::Ended;
use crate::live::Links;
use crate::terminal;

/// Each has an encoder or a decoder of its own, and all send and receive on one thread.
const MAX_CALLS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Kind {
    /// A player gets `--video`.
    Whep,
    /// A publisher's video goes to `--out`.
    Whip,
    /// The peer's video is decoded, and encoded again for its way back through the link.
    Echo,
}

impl Kind {
    /// Of this end's video.
    pub(super) fn direction(self) -> Direction {
        match self {
            Self::Whep => Direction::SendOnly,
            Self::Whip => Direction::RecvOnly,
            Self::Echo => Direction::SendRecv,
        }
    }

    fn ice(self) -> IceConfig {
        match self {
            // A publisher is sent no media, and some answer no checks.
            Self::Whip => IceConfig::default().lite(),
            Self::Whep | Self::Echo => IceConfig::default(),
        }
    }

    /// Why the terms that came of `offer` are no use. RFC 9725 section 4.4.3 would rather have the
    /// whole offer refused than its video dropped unnoticed.
    fn objection(self, offer: &str, terms: &Terms) -> Option<&'static str> {
        let videos = offer.lines().filter(|it| it.starts_with("m=video "));
        match (videos.count(), terms.has_video()) {
            (2.., _) => Some("a call carries one video, and the offer has more"),
            (1, false) => Some("no common video codec: this end has H.264, up to High profile"),
            (0, _) if self != Self::Echo => None,
            (_, true) if terms.config.video.direction == self.direction() => None,
            _ => Some(match self {
                Self::Whep => "the offer does not receive video; a publisher belongs at /whip",
                Self::Whip => "the offer does not send video; a player belongs at /whep",
                Self::Echo => "the offer must both send and receive video",
            }),
        }
    }
}

pub(super) struct Call {
    /// The secret part of its URL.
    pub(super) id: String,
    /// Its name for people, from 1.
    pub(super) number: u64,
    pub(super) kind: Kind,
    pub(super) peer: PeerConnection,
    pub(super) terms: Terms,
    pub(super) links: Links,
    /// Set once it has connected.
    pub(super) session: RefCell<Option<Session>>,
    /// What the controls have put in place of the server's own controller.
    pub(super) controller: Cell<Option<ControllerChoice>>,
    pub(super) samples: RefCell<Samples>,
    pub(super) hang_up: Ending,
    /// Set once its files are finished and its place is free.
    pub(super) over: Ending,
}

impl Call {
    /// Answers `offer`, and lets the call run on a task of its own.
    pub(super) async fn start(
        server: &Rc<Server>,
        client: &Client,
        kind: Kind,
        offer: &str,
    ) -> Result<(Rc<Self>, String), Refusal> {
        let failed =
            |cause: &dyn fmt::Display| Refusal::new(StatusCode::INTERNAL_SERVER_ERROR, cause);
        let refuse = |status, cause: &dyn fmt::Display| {
            terminal::note(format_args!(
                "refused an offer from {}: {cause}",
                client.address
            ));
            Refusal::new(status, cause)
        };
        check_room(server)?;
        let local = server.studio.local(kind, client.local);
        let peer = PeerConnection::bind(local, kind.ice()).map_err(|it| failed(&it))?;
        // The protocols let only the client trickle.
        peer.gathered().await.map_err(|it| failed(&it))?;
        let (answer, terms) =
            (peer.answer(offer)).map_err(|error| refuse(StatusCode::BAD_REQUEST, &error))?;
        if let Some(cause) = kind.objection(offer, &terms) {
            return Err(refuse(StatusCode::UNPROCESSABLE_ENTITY, &cause));
        }
        // Another may have come meanwhile.
        check_room(server)?;
        let links = server.studio.links().map_err(|it| failed(&it))?;
        server.started.update(|count| count + 1);
        let call = Rc::new(Self {
            id: super::secret(),
            number: server.started.get(),
            kind,
            peer,
            terms,
            links,
            session: RefCell::default(),
            controller: Cell::new(None),
            samples: RefCell::default(),
            hang_up: Ending::default(),
            over: Ending::default(),
        });
        terminal::note(format_args!("{call}: offer from {}", client.address));
        server.calls.borrow_mut().push(call.clone());
        tokio::task::spawn_local(call.clone().run(server.clone()));
        Ok((call, answer))
    }

    async fn run(self: Rc<Self>, server: Rc<Server>) {
        let _place = Place(&self, &server);
        let outcome = media::run(&self, &server.studio).await;
        self.peer.close();
        if let ended @ Ended::ReaderLeft = outcome.record.summary.ended {
            server.stop.set(ended);
        }
        (server.results.borrow_mut()).add(&self, outcome, &server.studio.args.call);
    }
}

impl fmt::Display for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let kind = match self.kind {
            Kind::Whep => "WHEP",
            Kind::Whip => "WHIP",
            Kind::Echo => "echo",
        };
        write!(f, "call {} ({kind})", self.number)
    }
}

/// Frees a call's place however its task ends.
struct Place<'a>(&'a Call, &'a Server);

impl Drop for Place<'_> {
    fn drop(&mut self) {
        let Self(call, server) = self;
        server.calls.borrow_mut().retain(|it| it.id != call.id);
        call.over.set(Ended::HungUp);
    }
}

fn check_room(server: &Server) -> Result<(), Refusal> {
    let cause = match server.stop.get() {
        Some(_) => "the server is stopping".into(),
        None if server.calls.borrow().len() < MAX_CALLS => return Ok(()),
        None => format!("the server has its limit of {MAX_CALLS} calls"),
    };
    Err(Refusal::new(StatusCode::SERVICE_UNAVAILABLE, cause).with(RETRY_AFTER, "5"))
}
