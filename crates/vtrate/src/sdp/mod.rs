//! SDP offer and answer (RFC 3264) for one video and one audio stream.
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

mod answer;
mod codec;
mod ecn;
mod error;
mod feedback;
mod local;
mod names;
mod offer;
mod player;
mod profile;
mod read;
mod rtcp;
mod start;
mod terms;
#[cfg(test)]
mod tests;
mod write;

pub use codec::AudioCodec;
pub use error::Error;
pub use local::Local;
pub use offer::Offer;
pub use profile::H264Profile;
pub use terms::{Path, Security, Terms};

/// The longest description that is read. A browser's offer is about 6 kB.
pub const MAX_LEN: usize = 256 * 1024;
