//! Calls with browsers: ICE (RFC 8445) and DTLS-SRTP (RFC 5764) under a [`Session`](crate::Session).
//!
//! ```no_run
//! use vtrate::sdp::{AudioCodec, Local};
//! use vtrate::webrtc::{IceConfig, PeerConnection};
//! # async fn send_to_browser(_: String) {}
//! # async fn call(offer: &str) -> Result<(), Box<dyn std::error::Error>> {
//!
//! let local = Local::new(vtrate::Config::default(), "0.0.0.0:0".parse()?);
//! let local = local.with_audio_codecs(&[AudioCodec::opus()]);
//! let connection = PeerConnection::bind(local, IceConfig::default())?;
//! connection.gathered().await?;
//! let (answer, terms) = connection.answer(offer)?; // `terms` names the codecs
//! send_to_browser(answer).await;
//! let session = connection.connect().await?;
//! # Ok(()) }
//! ```
//!
//! The descriptions hold no key, but whoever can alter a fingerprint can listen in, so they must
//! travel over a channel that is authentic.

mod config;
mod connection;
mod driver;
mod dtls;
mod error;
mod fingerprint;
mod ice;
mod link;
mod negotiation;
mod servers;
mod sockets;
#[cfg(test)]
mod tests;
mod transport;

pub use config::{IceConfig, IceServer};
pub use connection::{IceCandidate, PeerConnection};
pub use error::Error;
pub use transport::IceTransport;
