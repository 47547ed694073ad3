//! Tests with real Chromium, which are all ignored by default. See `docs/webrtc.md`.

mod benchmark;
mod calls;
mod checks;
mod flexfec;
#[cfg(target_os = "linux")]
mod ice;
mod rate;
mod rig;
