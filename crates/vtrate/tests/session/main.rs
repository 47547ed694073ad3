//! Sessions against each other: in tokio's paused time over channels, and over real UDP.

mod channel;
mod ecn;
mod keys;
mod latching;
mod lossy;
mod mobile;
mod moves;
mod network;
mod offers;
mod parity;
mod paused;
mod random_offers;
mod renegotiation;
mod silent;
mod support;
mod udp;
mod video;
#[cfg(feature = "webrtc")]
mod webrtc;
