//! Finds and rates the RTP streams in a capture file. Needs the feature `capture`.
//!
//! ```no_run
//! use vtrate_monitor::capture::{Analyzer, Options, Reader};
//!
//! let mut reader = Reader::new(std::fs::File::open("call.pcap")?)?;
//! let mut analyzer = Analyzer::new(Options::default())?;
//! let mut ignore = |_stream, _event: &_| ();
//! while reader.next_record(|datagram| analyzer.push(datagram, &mut ignore))? {}
//! for stream in analyzer.finish(&mut ignore).streams {
//!     println!("{} {} lost {}", stream.ssrc, stream.kind, stream.summary.lost);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod analyzer;
mod classify;
mod feedback;
mod framing;
mod layer;
mod link;
mod parity;
mod payload;
mod reader;
mod relay;
mod report;
mod rtp;
mod rtpdump;
mod sdp;
mod skipped;
mod tcp;
mod track;

pub use analyzer::{Analyzer, Options};
pub use link::Datagram;
#[doc(hidden)]
pub use parity::Rebuilder;
pub use payload::Format;
pub use reader::{CaptureError, Reader};
pub use report::{Feedback, Report, Stream, StreamId, StreamKind};
pub use rtp::Rtp;
pub use sdp::Sdp;
pub use skipped::Skipped;
