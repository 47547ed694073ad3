//! Rate control by TMMBR (RFC 5104): the receiver names the rate, and the sender undershoots.
//!
//! Its constants were chosen in the simulator, on everyday links 1 to 700, the nine recorded links of
//! the benchmarks, and links like those of its tests.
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
//! assert!(request.unwrap().rate > kbps(300.0));
//! ```

mod pacing;
mod receiver;
mod requests;
mod round_trips;
mod sender;
mod settings;

use vtrate_units::{TimeDelta, millis};

#[doc(hidden)]
pub use receiver::SenderClock;
pub use receiver::{Arrival, Drain, Receiver, Request, Timing};
pub(crate) use requests::AfterDrop;
pub(crate) use sender::Sender;
pub use settings::UndershootConfig;
pub use vtrate_undershoot::EarlyExits;

/// How long the receiver takes to see that the link is too slow and to measure its rate.
const DETECTION: TimeDelta = millis(150);
/// The part of the link's rate that is asked for. The rest absorbs frames that come out large.
const USED: f64 = 0.96;
