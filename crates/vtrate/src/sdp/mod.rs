//! SDP offer and answer (RFC 3264) for a video stream, an audio stream, or both.
//!
//! [`Local`] says what this end can do. An exchange with the peer narrows that to [`Terms`], which
//! hold only what both sides support. The app carries the two texts, by SIP or any other means.
//!
//! ```
//! use vtrate::Config;
//! use vtrate::sdp::Local;
//!
//! let caller = Local::new(Config::default(), "127.0.0.1:5000".parse()?).with_srtp();
//! let callee = Local::new(Config::default(), "127.0.0.1:6000".parse()?);
//!
//! let offer = caller.offer()?;
//! let (answer, callee_terms) = callee.answer(offer.text())?;
//! let caller_terms = offer.accept(&answer)?;
//! assert_eq!(caller_terms.video.peer, callee_terms.video.local);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! [`Terms::connect`] then starts the call. With SRTP the texts hold the keys, so they must
//! travel over a secure channel.
//!
//! In a running call, [`Local::answer_again`] answers a later offer and [`Local::offer_again`]
//! makes one, as for a hold. [`Terms::try_apply`] gives the call the outcome.

mod accept;
mod answer;
mod audio;
mod bandwidth;
mod choice;
mod ecn;
mod error;
mod feedback;
mod flexfec;
mod format;
mod history;
mod level;
mod local;
mod names;
mod narrow;
mod numbers;
mod offer;
mod paths;
mod player;
mod profile;
mod read;
mod rtcp;
mod sprop;
mod start;
mod terms;
#[cfg(test)]
mod tests;
mod video;
#[cfg(feature = "webrtc")]
pub(crate) mod webrtc;
mod write;

pub use audio::AudioCodec;
pub use error::Error;
pub use local::Local;
pub use offer::Offer;
pub use paths::{Path, Security};
pub use profile::H264Profile;
pub use terms::Terms;

/// The longest description that is read. A browser's offer is about 6 kB.
pub const MAX_LEN: usize = 256 * 1024;
