//! The RTCP of a call. A compound packet speaks of both directions, so this stands above them.

mod incoming;
mod outgoing;

pub(crate) use incoming::Dispatcher;
pub(crate) use outgoing::Reporter;
