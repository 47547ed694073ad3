//! Runs `vtrate serve` against vtrate's own `PeerConnection` and, in the ignored tests, Chromium.
#![cfg(unix)]

mod calls;
mod guards;
mod http;
mod limits;
#[cfg(target_os = "linux")]
mod page;
mod peer;
mod server;
mod signalling;
