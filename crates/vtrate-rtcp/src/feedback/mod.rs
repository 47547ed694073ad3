//! Per-packet feedback in either format: RFC 8888 or TWCC.

mod log;
mod reader;
mod window;

use vtrate_units::Ssrc;

pub use log::{ArrivalLog, Repeat};
pub use reader::{Fate, FeedbackReader, PacketReport};

/// What a sequence number counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum SeqSpace {
    /// The packets of one stream, by RTP sequence number. RFC 8888 reports on these.
    Stream(Ssrc),
    /// All packets, by the number in their header extension. TWCC reports on these.
    Transport,
}
