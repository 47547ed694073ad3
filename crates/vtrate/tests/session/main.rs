//! Sessions against each other: in tokio's paused time over channels, and over real UDP.

mod channel;
mod ecn;
mod keys;
mod latching;
mod lossy;
mod moves;
mod offers;
mod parity;
mod paused;
mod silent;
mod support;
mod udp;
mod video;
