//! The monitor through its public interface.

mod decoys;
mod files;
mod frames;
mod hidden;
mod intra;
mod parity;
mod public;
mod quality;
mod random;
mod start_codes;
mod support;
mod tunnels;
