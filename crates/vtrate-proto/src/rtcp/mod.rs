//! The RTCP of a call. A compound packet speaks of both directions, so this stands above them.

mod incoming;
mod outgoing;
mod timing;

pub(crate) use incoming::{Dispatcher, Envelope};
pub(crate) use outgoing::Reporter;
