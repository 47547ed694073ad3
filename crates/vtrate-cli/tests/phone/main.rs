//! Runs `vtrate phone` against itself, a scripted peer and, in the ignored tests, real phones.
#![cfg(unix)]

mod answering;
mod dialling;
mod in_call;
mod malformed;
mod mock;
mod pair;
mod program;
#[cfg(target_os = "linux")]
mod real;
mod registering;
mod sound;
mod timers;
