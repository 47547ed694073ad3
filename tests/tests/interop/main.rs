//! Calls with other stacks, and through the kernel's own bottleneck. See `docs/interop.md`.
//!
//! The ignored tests need root, for network namespaces, and the programs that they name.
#![cfg(target_os = "linux")]

mod baresip;
mod ffmpeg;
mod forgery;
mod gstreamer;
mod gstreamer_voice;
mod kernel;
mod linphone;
mod mtu;
mod odd_packets;
mod rig;
mod tcp;
