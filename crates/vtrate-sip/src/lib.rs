//! Plumbing: the SIP user agent behind `vtrate phone`. It makes or takes one call, over UDP and TCP.
//!
//! rsipstack parses messages, runs the transactions and computes digests. Its sockets have no
//! limits, and its dialogs have no session timers and rewrite a peer's URIs, so those two layers are here.
//! SDP is only carried: the [`App`] writes and reads it.

mod agent;
mod app;
mod call;
mod dialog;
mod digest;
mod error;
mod header;
mod register;
mod session_timer;
mod stack;
mod uri;
mod wire;

pub use ipnet::IpNet;

pub use self::agent::{Agent, Ending, Settings};
pub use self::app::{App, Controls, Notice};
pub use self::digest::Password;
pub use self::error::Error;
pub use self::register::Account;
pub use self::uri::Uri;

/// Runs every parser of this crate on a stream of messages, for the fuzzer. Returns those that were
/// read, written out again.
#[doc(hidden)]
pub fn read_all(mut stream: &[u8]) -> Vec<Vec<u8>> {
    use self::header::{Address, Fields};

    let mut written = Vec::new();
    while let Ok(Some(length)) = wire::message::length(stream) {
        let (first, rest) = stream.split_at(length);
        stream = rest;
        let Some(message) = wire::message::parse(first) else {
            continue;
        };
        for field in rsipstack::sip::HasHeaders::headers(&message).iter() {
            let _ = Address::parse(field.value()).uri.parse::<Uri>();
            let _ = digest::Challenge::parse(field.value());
        }
        let _ = (message.list("Contact").count(), message.sequence());
        let _ = session_timer::Timer::granted(&message);
        written.push(message.to_bytes());
    }
    written
}
