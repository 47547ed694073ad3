//! Encoders, decoders, and sources and sinks of video and sound for vtrate.
//!
//! The default feature `openh264` adds Cisco's codec, and needs a C++ compiler.

mod builtin;
mod codec;
mod follower;
#[cfg(feature = "openh264")]
mod openh264;
mod primed;
mod psnr;
mod scale;
mod screen;
mod sound;
mod source;
mod upright;
mod watchdog;
mod y4m;

pub use codec::{Codec, CodecError, Decoded, Decoder, Encoder};
pub use follower::HintFollower;
pub use primed::Primed;
pub use psnr::psnr_db;
pub use scale::scale;
pub use screen::Screen;
pub use sound::{G711, Sound, SoundError, SoundSource, WavError};
#[doc(hidden)]
pub use sound::{Speaker, WavReader, WavWriter};
pub use source::{Source, SourceError, Video};
pub use vtrate_h264::{Picture, PictureError, Plane};
pub use y4m::{Y4mError, Y4mReader, Y4mWriter};
