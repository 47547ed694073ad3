//! A Constrained Baseline H.264 codec with mirrored concealment.
//!
//! When slices are lost, the [`Decoder`] conceals them and says so in a report. The [`Encoder`]
//! then conceals them in the same way and predicts from the result, so the damage stops spreading
//! without a keyframe. The streams are plain H.264, which any decoder reads.
//!
//! ```
//! use vtrate_h264::{Decoder, Encoder, Picture, nal_units};
//! use vtrate_units::{FrameRate, Resolution, bytes};
//!
//! let mut encoder = Encoder::new(FrameRate::DEFAULT).with_mirroring();
//! let mut decoder = Decoder::new().with_mirroring();
//! encoder.set_max_slice(bytes(200));
//!
//! let samples = (0..96 * 64 * 3 / 2).map(|at: u32| (at * at / 700) as u8).collect();
//! let picture = Picture::from_i420(Resolution::new(96, 64), samples)?;
//! let frame = encoder.encode(&picture, bytes(2000));
//!
//! // The fourth NAL unit is lost on the way.
//! let arrived = nal_units(&frame.data).enumerate().filter(|(index, _)| *index != 3);
//! let arrived: Vec<u8> = arrived.flat_map(|(_, unit)| [&[0, 0, 1], unit].concat()).collect();
//! let shown = decoder.decode(&arrived)?;
//! assert!(shown.lost_macroblocks() > 0);
//!
//! if let Some(report) = decoder.report() {
//!     encoder.mirror_report(&report)?;
//! }
//! assert_eq!(encoder.reference(), Some(shown.to_picture()));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod bits;
mod canvas;
mod cavlc;
mod conceal;
mod deblock;
mod decoder;
mod dsp;
mod encoder;
mod frame;
#[doc(hidden)]
pub mod inspect;
mod inter;
mod intra;
mod macroblock;
mod mirror;
mod nal;
mod picture;
#[doc(hidden)]
pub mod relabel;
mod residual;

pub use deblock::Deblocking;
pub use decoder::{DecodeError, Decoded, Decoder, DisplayOrder, Macroblock, Motion};
pub use encoder::{Encoded, Encoder};
pub use macroblock::{MacroblockKind, Vector};
pub use mirror::{MIRROR_VERSION, ReportError};
pub use nal::nal_units;
pub use picture::{Picture, PictureError, Plane};
