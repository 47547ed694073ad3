//! Keeps a video call sharp and live when the link changes.
//!
//! The app encodes and decodes. A [`Session`] says how large each frame may be, carries it to the
//! peer over RTP, repairs losses, and hands the peer's frames back when they are due.
//!
//! ```no_run
//! use vtrate::{Config, Event, Session};
//! # use vtrate::{EncodedFrame, FrameBudget, VideoFrame, units::Timestamp};
//! # async fn capture() -> Option<()> { None }
//! # fn encode(_: (), _: Timestamp, _: &FrameBudget) -> EncodedFrame { unreachable!() }
//! # fn decode(_: VideoFrame) {}
//! # async fn call() -> Result<(), Box<dyn std::error::Error>> {
//!
//! let peer: std::net::SocketAddr = "192.0.2.7:5004".parse()?;
//! let session = Session::connect(Config::default(), "0.0.0.0:5004".parse()?, peer)?;
//!
//! let viewer = session.clone();
//! tokio::spawn(async move {
//!     while let Some(event) = viewer.next_event().await {
//!         if let Event::Video(frame) = event {
//!             decode(frame);
//!         }
//!     }
//! });
//!
//! while let Some(picture) = capture().await {
//!     let Some(budget) = session.frame_budget() else { continue }; // skip this capture
//!     session.send_video(encode(picture, session.now(), &budget))?;
//! }
//! session.close().await?;
//! # Ok(()) }
//! ```
//!
//! | For | See |
//! | --- | --- |
//! | Offer and answer | [`sdp`] |
//! | Encryption with the app's keys | [`srtp`], [`SessionBuilder::keys`] |
//! | Browsers: ICE and DTLS | `webrtc`, behind the feature of that name |
//! | Another socket | [`Transport`] |
//! | Another runtime, or none | [`Endpoint`] |
//! | Another rate controller or payload format | [`control::Controller`], [`payload::PayloadFormat`] |

mod error;
pub mod sdp;
mod session;
pub mod srtp;
mod transport;
#[cfg(feature = "webrtc")]
pub mod webrtc;

pub use bytes::Bytes;
pub use error::Error;
pub use session::{Session, SessionBuilder};
pub use transport::{
    Datagram, Dscp, DscpError, Incoming, Latched, Peer, Route, Transport, TransportStats,
    UdpTransport,
};
pub use vtrate_proto::*;
pub use vtrate_units as units;
