//! The codec through its public interface.

mod conformance;
mod damage;
mod encoder;
mod mirror;
mod recovery;
mod support;
