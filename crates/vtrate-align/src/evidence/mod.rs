//! How well a picture fits each candidate.

pub(crate) mod cadence;
pub(crate) mod curves;
pub(crate) mod flow;
pub(crate) mod motion;
pub(crate) mod outline;
pub(crate) mod pixels;
pub(crate) mod surprise;
