//! The values that the endpoint and the session share.

mod config;
mod event;
mod frame;
mod stats;
mod stream;

pub use config::*;
pub use event::*;
pub use frame::*;
pub use stats::*;
pub use stream::*;
