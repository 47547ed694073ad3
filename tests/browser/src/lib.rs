//! Real Chromium as a peer in tests, and as the baseline of a benchmark.
//!
//! It compiles anywhere, and runs on Linux with Chromium and iproute2 installed.

mod chromium;
mod namespace;

pub use chromium::{Chromium, ChromiumBuilder};
pub use namespace::{Isolation, isolate, isolated};

use vtrate::units::{TimeDelta, secs};

/// For what takes no time on an idle machine.
const PATIENCE: TimeDelta = secs(30);
