//! Rate control by TMMBR (RFC 5104): the receiver names the rate, and the sender undershoots.
//!
//! The sending side is [`ControllerKind::Tmmbr`](crate::ControllerKind::Tmmbr). At the other end:
//!
//! ```
//! use vtrate_control::RateLimits;
//! use vtrate_control::tmmbr::{Arrival, Drain, Receiver};
//! use vtrate_control::units::{SeqNo, Timestamp, bytes, kbps, millis};
//!
//! let mut receiver = Receiver::new(RateLimits::default());
//! let mut request = None;
//! for frame in 0..30 {
//!     let captured = Timestamp::at(millis(33 * frame));
//!     let (now, playout) = (captured + millis(40), captured + millis(100));
//!     receiver.on_packet(Arrival::media(now, bytes(1200), SeqNo(frame), captured, playout));
//!     request = receiver.poll(now, millis(80), Drain::Receiver).or(request);
//! }
//! // About 290 kbit/s arrives on time, so it asks for more.
//! assert!(request > Some(kbps(300.0)));
//! ```

mod receiver;
mod requests;
mod sender;

use vtrate_units::{TimeDelta, millis};

pub use receiver::{Arrival, Drain, Receiver};
pub(crate) use requests::AfterDrop;
pub(crate) use sender::Sender;

/// How long the receiver takes to see that the link is too slow and to measure its rate.
const DETECTION: TimeDelta = millis(150);
