//! What the writer and the decoder refuse.

use crate::{MAX_PAYLOAD, MAX_WINDOW};

/// Why a packet was refused. It is then part of no sum and no equation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The window already has [`MAX_WINDOW`] sources.
    #[error("a parity packet covers at most {MAX_WINDOW} packets")]
    WindowFull,
    /// The source's payload is longer than [`MAX_PAYLOAD`].
    #[error("parity protects payloads of at most {MAX_PAYLOAD} bytes")]
    PayloadTooLong,
    /// The parity has an impossible length or count, or is too short for a source that it covers.
    #[error("the parity packet is malformed")]
    Malformed,
    /// The window begins before the oldest source that the decoder keeps.
    #[error("the parity covers packets that are no longer kept")]
    TooOld,
    /// The window ends more than [`MAX_WINDOW`] past the newest source.
    #[error("the parity covers packets far ahead of the stream")]
    TooFarAhead,
}
