//! Sessions against each other: in tokio's paused time over channels, and over real UDP.

mod channel;
mod keys;
mod offers;
mod paused;
mod support;
mod udp;
