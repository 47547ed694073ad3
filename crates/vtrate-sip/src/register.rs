//! Keeps this end's address with a registrar (RFC 3261 section 10).

use std::cell::Cell;
use std::time::Duration;

use rsipstack::sip::{Method, Response};
use tokio::time::sleep;

use crate::dialog::{Dialog, Draft, Exchange};
use crate::digest::{Credentials, Password};
use crate::header::{Address, Fields, field, parameter, seconds};
use crate::stack::Stack;
use crate::wire::Flow;
use crate::{Error, Uri};

/// Short enough that a phone that was killed is soon forgotten.
const ASKED: Duration = Duration::from_secs(600);
/// The least time between two renewals, whatever the registrar grants or does.
const SOONEST: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(30);
/// Under the 30 s after which some NATs forget a UDP flow.
const KEEP_ALIVE: Duration = Duration::from_secs(25);

/// Who this end is, and so where it registers.
#[derive(Clone, Debug)]
pub struct Account {
    /// The address, with a user.
    pub uri: Uri,
    /// Its digest is given only in what starts at the registrar's host.
    pub password: Option<Password>,
}

pub(crate) struct Registration {
    pub(crate) uri: Uri,
    dialog: Dialog,
    asked: Cell<Duration>,
}

impl Registration {
    pub(crate) async fn new(stack: &Stack, account: &Account) -> Result<Self, Error> {
        let Account { uri, password } = account.clone();
        let (identity, flow) = (uri.identity(), stack.open(&uri).await?);
        let user = uri.user().unwrap_or_default();
        let mut dialog = Dialog::outgoing(user, [&identity; 2], uri.server(), flow);
        let user = uri.login();
        dialog.credentials = password.map(|password| Credentials { user, password });
        Ok(Self {
            uri,
            dialog,
            asked: Cell::new(ASKED),
        })
    }

    pub(crate) fn flow(&self) -> Flow {
        self.dialog.flow()
    }

    /// For a dialog that starts over `flow`. Anyone else could try passwords against a digest.
    pub(crate) fn credentials_for(&self, flow: &Flow) -> Option<Credentials> {
        let is_registrar = flow.peer.ip() == self.flow().peer.ip();
        self.dialog.credentials.clone().filter(|_| is_registrar)
    }

    /// Registers, and returns for how long.
    pub(crate) async fn renew(&self, stack: &Stack) -> Result<Duration, Error> {
        let mut exchange = self.send(stack, self.asked.get()).await?;
        if let Some(least) = seconds(exchange.response.first("Min-Expires"))
            && exchange.code() == 423
        {
            self.asked.set(least);
            exchange = self.send(stack, least).await?;
        }
        if !exchange.succeeded() {
            return Err(exchange.refusal("the registration"));
        }
        let granted = granted(&exchange.response, &self.dialog.contact(stack)?);
        Ok(granted.unwrap_or(self.asked.get()))
    }

    /// Renews a registration that has just been `granted`, for ever.
    pub(crate) async fn keep<T>(
        &self,
        stack: &Stack,
        granted: Duration,
        lost: impl Fn(Error),
    ) -> T {
        let mut wait = granted / 2;
        loop {
            let flow = self.flow();
            let keep_alive = async {
                loop {
                    sleep(KEEP_ALIVE).await;
                    flow.keep_alive().await;
                }
            };
            let was_open = flow.is_open();
            sleep(SOONEST).await;
            tokio::select! {
                () = sleep(wait.saturating_sub(SOONEST)) => {}
                // Behind a NAT, calls come only over that connection.
                () = flow.closed(), if was_open => {}
                () = keep_alive => {}
            }
            wait = match self.renew(stack).await {
                Ok(granted) => granted / 2,
                Err(error) => {
                    lost(error);
                    RETRY.min(wait)
                }
            };
        }
    }

    pub(crate) async fn end(&self, stack: &Stack) {
        let _ = self.send(stack, Duration::ZERO).await;
    }

    async fn send(&self, stack: &Stack, time: Duration) -> Result<Exchange, Error> {
        let mut draft = Draft::new(Method::Register);
        draft.fields.push(field("Expires", time.as_secs()));
        self.dialog.send(stack, &draft).await
    }
}

/// The response lists every phone of the account. If a NAT has changed ours, the shortest time is safe.
fn granted(response: &Response, own: &str) -> Option<Duration> {
    let bindings = || response.list("Contact").map(Address::parse);
    let time = |binding: Address<'_>| seconds(parameter(binding.parameters, "expires")?);
    let ours = bindings().find(|it| it.uri.eq_ignore_ascii_case(own));
    (ours.and_then(time))
        .or_else(|| seconds(response.first("Expires")))
        .or_else(|| bindings().filter_map(time).min())
}
