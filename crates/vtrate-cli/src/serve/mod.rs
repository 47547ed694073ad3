//! `vtrate serve`.

mod call;
mod connections;
mod controls;
mod guard;
mod media;
mod page;
mod piped;
mod recordings;
mod reply;
mod results;
mod routes;
mod samples;
mod studio;

use std::cell::{Cell, RefCell};
use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::rc::Rc;

use anyhow::Context;
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::LocalSet;

use self::call::Call;
use self::guard::{Guard, Origin, Token};
use self::results::Results;
use self::studio::Studio;
use crate::call::{Address, Ended};
use crate::flags::CallFlags;
use crate::live::{self, AudioFlags, Interrupt};
use crate::{sim, terminal};

const USUAL_PORT: u16 = 8080;

#[derive(Debug, clap::Args)]
#[command(
    after_help = "Requests need the bearer token: VTRATE_TOKEN, or else the random one in the printed URL. \
                  --duration is that of the server, and --video is `pattern` unless given."
)]
pub(crate) struct Args {
    /// A built-in scenario (see `vtrate sim --list`) or a TOML file, whose link each call goes through
    /// [default: a link that does nothing until the page changes it]
    scenario: Option<PathBuf>,
    /// Where to take HTTP, such as 0.0.0.0:8080 [default: 127.0.0.1:8080, or a free port]
    #[arg(long, value_name = "ADDR")]
    listen: Option<Address>,
    /// Let pages of this origin start calls too, such as https://player.example
    #[arg(long, value_name = "ORIGIN")]
    allow_origin: Vec<Origin>,
    #[command(flatten)]
    setup: sim::Setup,
    #[command(flatten)]
    call: CallFlags,
    #[command(flatten)]
    audio: AudioFlags,
}

/// What all requests and calls share. They run on one thread.
struct Server {
    guard: Guard,
    studio: Studio,
    /// Those that hold a place: from the offer until their files are finished.
    calls: RefCell<Vec<Rc<Call>>>,
    started: Cell<u64>,
    results: RefCell<Results>,
    stop: Ending,
}

/// The first reason for something to end.
#[derive(Default)]
struct Ending(watch::Sender<Option<Ended>>);

impl Ending {
    fn set(&self, reason: Ended) {
        self.0.send_modify(|first| *first = first.or(Some(reason)));
    }

    fn get(&self) -> Option<Ended> {
        *self.0.borrow()
    }

    async fn wait(&self) -> Ended {
        let _ = self.0.subscribe().wait_for(Option::is_some).await;
        self.get().unwrap_or(Ended::Error)
    }
}

pub(crate) fn run(args: Args) -> anyhow::Result<()> {
    let token = Token::from_environment()?;
    let studio = Studio::open(args)?;
    live::block_on(LocalSet::new().run_until(async {
        let interrupt = Interrupt::catch()?;
        let listener = listen(studio.args.listen.as_ref()).await?;
        let address = listener.local_addr()?;
        let server = Rc::new(Server {
            guard: Guard::new(token, address, &studio.args),
            studio,
            calls: RefCell::default(),
            started: Cell::new(0),
            results: RefCell::default(),
            stop: Ending::default(),
        });
        announce(&server, address)?;
        let flags = &server.studio.args.call;
        let mut failure = Ok(());
        let reason = tokio::select! {
            () = interrupt.wait() => Ended::Interrupt,
            () = live::after(flags.duration) => Ended::Duration,
            reason = server.stop.wait() => reason,
            ended = server.studio.pipe_ended() => ended.unwrap_or_else(|error| {
                failure = Err(error);
                Ended::Error
            }),
            never = connections::accept(listener, &server) => never,
        };
        server.stop.set(reason);
        let calls = server.calls.borrow().clone();
        calls.iter().for_each(|call| call.hang_up.set(reason));
        for call in calls {
            call.over.wait().await;
        }
        failure.and(server.results.take().finish(flags, reason))
    }))
}

async fn listen(given: Option<&Address>) -> anyhow::Result<TcpListener> {
    let address = match given {
        Some(address) => address.resolve(SocketAddr::is_ipv4)?,
        None => match TcpListener::bind((Ipv4Addr::LOCALHOST, USUAL_PORT)).await {
            Ok(listener) => return Ok(listener),
            Err(_) => (Ipv4Addr::LOCALHOST, 0).into(),
        },
    };
    (TcpListener::bind(address).await).with_context(|| format!("cannot listen on {address}"))
}

fn announce(server: &Server, mut address: SocketAddr) -> anyhow::Result<()> {
    if !address.ip().is_loopback() {
        terminal::note(format_args!(
            "warning: other hosts can reach {address}, and HTTP carries the token in the clear"
        ));
    }
    if address.ip().is_unspecified() {
        address.set_ip(match address {
            SocketAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            SocketAddr::V6(_) => std::net::Ipv6Addr::LOCALHOST.into(),
        });
    }
    // A browser sends a fragment to nobody, not even as a Referer.
    let (fragment, token) = match server.guard.token.to_print() {
        Some(token) => (format!("#token={token}"), "that of the URL above"),
        None => (String::new(), "VTRATE_TOKEN"),
    };
    terminal::print(format_args!(
        "Open      http://{address}/{fragment}\n\
         WHEP      http://{address}/whep\n\
         WHIP      http://{address}/whip\n\
         Token     {token}, as a bearer token"
    ))
}

/// 128 bits that nobody can guess, as hex.
fn secret() -> String {
    let mut bytes = [0; 16];
    getrandom::fill(&mut bytes).expect("the system has a random source");
    format!("{:032x}", u128::from_ne_bytes(bytes))
}
