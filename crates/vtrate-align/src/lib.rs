//! Matches displayed pictures to the frames of a video stream.
//!
//! Given the frames that reached a device and a recording of its screen, an [`Aligner`] says which
//! frame each picture is, through the device's delay, freezes and concealment. A [`Summary`] adds
//! the matches up. Memory does not grow with the length of either.
//!
//! ```
//! use vtrate_align::{AlignError, Aligner, Config, StreamFrame, Summary};
//! use vtrate_h264::Picture;
//! use vtrate_units::FrameRate;
//!
//! fn rate(frames: &[StreamFrame], recording: &[Picture]) -> Result<Summary, AlignError> {
//!     let mut aligner = Aligner::new(Config::new(FrameRate::DEFAULT), || frames.iter().cloned())?;
//!     let mut summary = Summary::default();
//!     for picture in recording {
//!         aligner.push(picture)?.iter().for_each(|it| summary.add(it));
//!     }
//!     aligner.finish().iter().for_each(|it| summary.add(it));
//!     Ok(summary)
//! }
//! ```

mod aligner;
mod candidates;
mod config;
mod error_map;
mod evidence;
mod luma;
mod matches;
mod path;
mod proof;
mod recording;
mod search;
mod summary;
mod tracker;
mod view;

pub use aligner::Aligner;
pub use candidates::StreamFrame;
pub use config::{AlignError, Config, Method, Region, Undecodable};
pub use error_map::{ErrorMap, ErrorMaps, Mark};
pub use matches::{Cause, Freeze, Match, Matched, Verdict};
pub use proof::Doubt;
pub use summary::Summary;
