//! Runs the `vtrate` binary as a user would.

mod align;
mod analyze;
mod bench;
mod call;
mod call_audio;
mod call_figures;
mod call_trouble;
mod demo;
mod h264;
mod level;
mod live;
mod relay;
mod sim;
mod support;
