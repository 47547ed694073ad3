//! A phone's life: register, make or take one call, and leave in good order.

use std::cell::RefCell;
use std::net::SocketAddr;
use std::pin::Pin;
use std::time::Duration;

use ipnet::IpNet;
use tokio::time::timeout;

use crate::call::{self, Context, GRACE};
use crate::register::{Account, Registration};
use crate::stack::Stack;
use crate::{App, Controls, Error, Notice, Uri};

/// How a phone behaves.
#[derive(Clone, Debug)]
pub struct Settings {
    /// For UDP and TCP.
    pub listen: SocketAddr,
    /// Whom to call. With `None` the phone answers.
    pub dial: Option<Uri>,
    /// Where to register first.
    pub account: Option<Account>,
    /// The source addresses that may call. If there is none, all may.
    pub callers: Vec<IpNet>,
    /// Sends a call's requests the way that it began, whatever the peer's headers say.
    pub latch: bool,
    /// How long a request waits for a response, and a 2xx for its ACK: 32 s in RFC 3261.
    pub patience: Duration,
    /// The session interval to ask for: 1800 s in RFC 4028.
    pub session_interval: Duration,
}

/// How a phone's run ended, if nothing failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// [`Controls::hang_up`] came before there was a call.
    NoCall,
    /// This end hung up.
    HungUp,
    /// The peer did.
    PeerHungUp,
}

/// An `async fn` is compiled in the crate that awaits it. A box keeps the SIP stack in this one, which
/// is not optimized, and so shortens the command line's build.
type Boxed<'a, T> = Pin<Box<dyn Future<Output = Result<T, Error>> + 'a>>;

/// A SIP user agent.
pub struct Agent {
    stack: Stack,
    settings: Settings,
}

impl Agent {
    /// Starts to listen.
    pub fn bind(settings: Settings) -> Boxed<'static, Self> {
        Box::pin(async move {
            let stack = Stack::bind(settings.listen, settings.patience).await?;
            Ok(Self { stack, settings })
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.stack.wire.address()
    }

    /// Runs until its call is over. `on_end` is called as soon as the media should stop, since
    /// taking leave of a silent peer and registrar lasts a few seconds more.
    pub fn run<'a>(
        self,
        app: &'a RefCell<dyn App>,
        controls: &'a Controls,
        on_end: &'a dyn Fn(),
    ) -> Boxed<'a, Ending> {
        Box::pin(self.call(app, controls, on_end))
    }

    async fn call(
        self,
        app: &RefCell<dyn App>,
        controls: &Controls,
        on_end: &dyn Fn(),
    ) -> Result<Ending, Error> {
        let context = Context {
            stack: &self.stack,
            settings: &self.settings,
            app,
            controls,
            on_end,
        };
        let ending = match &self.settings.account {
            Some(account) => registered(context, account).await,
            None => call::run(context, None).await,
        };
        on_end();
        let _ = timeout(GRACE, self.stack.wire.close()).await;
        ending
    }
}

async fn registered(context: Context<'_>, account: &Account) -> Result<Ending, Error> {
    let (stack, controls) = (context.stack, context.controls);
    let registration = tokio::select! {
        opened = Registration::new(stack, account) => opened?,
        () = controls.hung_up() => return Ok(Ending::NoCall),
    };
    let granted = tokio::select! {
        granted = context.while_unavailable(registration.renew(stack)) => granted?,
        () = controls.hung_up() => return Ok(Ending::NoCall),
    };
    let lost = |error| context.notice(Notice::RegistrationLost(error));
    let ending = tokio::select! {
        ending = call::run(context, Some(&registration)) => ending,
        never = registration.keep(stack, granted, lost) => never,
    };
    (context.on_end)();
    let _ = timeout(GRACE, context.while_unavailable(registration.end(stack))).await;
    ending
}
