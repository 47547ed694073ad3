//! Plumbing for tests and benchmarks: streams, captures and screen recordings whose truth is known.
//!
//! It shares no code with what it checks, except for finding start codes. Every failure is a panic.

pub mod capture;
mod clip;
mod coded;
mod device;
mod rtp;
mod tools;
mod trial;
pub mod tunnel;

pub use clip::Clip;
pub use coded::{Coded, Encoder, Encoding};
pub use device::{Concealment, Playout, Screen};
pub use rtp::{Sent, Transfer};
pub use tools::{Cost, data, output_of};
pub use trial::Trial;
