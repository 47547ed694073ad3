//! The crate as its users see it.

mod limits;
mod properties;
mod repair;
mod stream;
mod wire;
