//! One call: how it starts, what happens in it, and who is turned away meanwhile.

mod dial;
mod info;
mod offers;
mod requests;
mod running;
mod wait;

use std::cell::RefCell;
use std::time::Duration;

use rsipstack::sip::{Header, Method, Request};

use crate::dialog::Routing;
use crate::header::{self, Address, Fields, field};
use crate::register::Registration;
use crate::stack::{Arrival, Incoming, Stack};
use crate::{App, Controls, Ending, Error, Notice, Settings};

/// How long each step of taking leave waits for the peer: three tries over UDP.
pub(crate) const GRACE: Duration = Duration::from_secs(2);
const SDP: &str = "application/sdp";
/// This end's name where it has no account.
const USER: &str = "vtrate";

/// What every part of a call works with.
#[derive(Clone, Copy)]
pub(crate) struct Context<'a> {
    pub(crate) stack: &'a Stack,
    pub(crate) settings: &'a Settings,
    pub(crate) app: &'a RefCell<dyn App>,
    pub(crate) controls: &'a Controls,
    pub(crate) on_end: &'a dyn Fn(),
}

pub(crate) async fn run(
    context: Context<'_>,
    registration: Option<&Registration>,
) -> Result<Ending, Error> {
    context.notice(Notice::Ready);
    match &context.settings.dial {
        Some(uri) => dial::dial(context, uri, registration).await,
        None => wait::wait(context, registration).await,
    }
}

impl Context<'_> {
    pub(crate) fn notice(self, notice: Notice) {
        self.app.borrow_mut().notice(notice);
    }

    /// Does `work` outside a call, and takes no call meanwhile.
    pub(crate) async fn while_unavailable<T>(self, work: impl Future<Output = T>) -> T {
        let turn_away = async {
            loop {
                if let Arrival::Request(incoming) = self.stack.next().await {
                    self.turn_away(&incoming).await;
                }
            }
        };
        tokio::select! {
            biased;
            done = work => done,
            never = turn_away => never,
        }
    }

    /// Responds to a request that belongs to no call of this end, and starts none.
    async fn turn_away(self, incoming: &Incoming) {
        let request = &incoming.request;
        let (code, fields) = match request.method {
            _ if request.tag("To").is_some() => (481, Vec::new()),
            Method::Invite if !self.admits(incoming) => {
                let cause = format!("{} is not an allowed address", incoming.source.ip());
                return self.refuse(incoming, (403, Vec::new()), cause).await;
            }
            _ if !self.admits(incoming) => (403, Vec::new()),
            Method::Invite => return self.refuse(incoming, (486, Vec::new()), "busy").await,
            Method::Options => (200, abilities()),
            Method::Bye | Method::Info | Method::Update => (481, Vec::new()),
            _ => (405, abilities()),
        };
        self.stack.dismiss(incoming, code, fields).await;
    }

    async fn refuse(self, invite: &Incoming, (code, fields): Refusal, cause: impl Into<String>) {
        self.stack.dismiss(invite, code, fields).await;
        self.notice(Notice::TurnedAway {
            caller: Address::parse(invite.request.first("From")).describe(),
            cause: cause.into(),
        });
    }

    fn admits(self, incoming: &Incoming) -> bool {
        let (callers, source) = (&self.settings.callers, incoming.source.ip());
        callers.is_empty() || callers.iter().any(|it| it.contains(&source))
    }

    fn routing(self) -> Routing {
        match self.settings.latch {
            true => Routing::Latched,
            false => Routing::Stated,
        }
    }
}

/// A status code, and the headers that explain it.
type Refusal = (u16, Vec<Header>);

fn abilities() -> Vec<Header> {
    vec![
        field("Allow", "INVITE, ACK, CANCEL, BYE, OPTIONS, UPDATE, INFO"),
        field("Supported", "timer"),
        field("Accept", format!("{SDP}, {}", info::TYPES.join(", "))),
    ]
}

/// RFC 3261 section 8.2.2.3.
fn check_extensions(request: &Request) -> Result<(), (Refusal, String)> {
    let required = request.list("Require");
    let unknown = Vec::from_iter(required.filter(|it| !it.eq_ignore_ascii_case("timer")));
    if unknown.is_empty() {
        return Ok(());
    }
    let list = unknown.join(", ");
    let cause = format!("it requires {}", header::quote(&list));
    Err(((420, vec![field("Unsupported", list)]), cause))
}

fn user(registration: Option<&Registration>) -> &str {
    (registration.and_then(|it| it.uri.user())).unwrap_or(USER)
}

fn text(body: &[u8]) -> Option<String> {
    (!body.trim_ascii().is_empty()).then(|| String::from_utf8_lossy(body).into_owned())
}
