//! Tests with real Chromium, which are all ignored by default. See `docs/interop.md`.

mod benchmark;
mod rig;
