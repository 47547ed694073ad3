//! Real Chromium as a peer in tests, and as the baseline of a benchmark.
//!
//! It compiles anywhere, and runs on Linux with Chromium and iproute2 installed.

mod chromium;
mod clip;
mod end;
mod mark;
mod namespace;
mod page;
mod peer;
mod relay;
mod viewing;

pub use chromium::{Chromium, ChromiumBuilder};
pub use clip::{Clip, ClipOptions};
pub use end::End;
pub use namespace::{Isolation, isolate, isolated};
pub use page::{PageCodec, PagePeer, PeerOptions};
pub use peer::{Capture, Peer, Shown, connect};
pub use relay::{Relay, Wire};
pub use viewing::Viewing;

use vtrate::units::{TimeDelta, secs};

/// For what takes no time on an idle machine.
const PATIENCE: TimeDelta = secs(30);
