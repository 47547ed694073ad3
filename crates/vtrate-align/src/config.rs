//! The aligner's settings.

use std::fmt;

use vtrate_h264::DecodeError;
use vtrate_units::{FrameRate, Resolution, TimeDelta, millis, secs};

/// What pictures are matched by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Their difference from the decoded frames, outside the error maps.
    Pixels,
    /// The outlines of their artefacts against those of the error maps. Between losses it goes by
    /// the headers.
    ErrorMap,
    /// Their activity against the sizes, types and losses of the frames.
    Headers,
}

impl Method {
    /// The length of video from which it mostly finds a recording of the stream. A shorter one is
    /// still a match if its evidence is enough.
    pub const fn least_length(self) -> TimeDelta {
        match self {
            Self::Pixels => millis(100),
            Self::ErrorMap => secs(2),
            Self::Headers => secs(8),
        }
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pixels => "pixels",
            Self::ErrorMap => "error-map",
            Self::Headers => "headers",
        })
    }
}

/// A rectangle in a picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Region {
    /// The pixels to the left of it.
    pub left: u32,
    /// The pixels above it.
    pub top: u32,
    /// Its size.
    pub size: Resolution,
}

impl Region {
    /// All of a picture of `size`.
    pub const fn whole(size: Resolution) -> Self {
        Self {
            left: 0,
            top: 0,
            size,
        }
    }

    pub(crate) fn lies_in(self, picture: Resolution) -> bool {
        let fits = |start: u32, length, all| length > 0 && start.saturating_add(length) <= all;
        fits(self.left, self.size.width, picture.width)
            && fits(self.top, self.size.height, picture.height)
    }

    /// Its lines in a plane of size `plane`.
    pub(crate) fn lines(self, samples: &[u8], plane: Resolution) -> impl Iterator<Item = &[u8]> {
        let lines = samples
            .chunks(plane.width as usize)
            .skip(self.top as usize)
            .take(self.size.height as usize);
        lines.map(move |line| &line[self.left as usize..][..self.size.width as usize])
    }
}

impl fmt::Display for Region {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}+{}+{}", self.size, self.left, self.top)
    }
}

/// How a recording is aligned.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Config {
    /// The recording's pictures per second.
    pub picture_rate: FrameRate,
    /// Default: [`Method::Pixels`] if the stream can be decoded, else [`Method::Headers`].
    pub method: Option<Method>,
    /// How far the display delay may jump at once, and so the reach of the window of candidates.
    /// Default: 2 s, several times what a call's playout buffer holds.
    pub max_delay: TimeDelta,
    /// How far into the stream the recording may start: the first match never lies further.
    /// Default: five minutes.
    pub max_offset: TimeDelta,
    /// Where the video is in the recording. Default: all of it, less black bars that make up for
    /// another aspect ratio.
    pub crop: Option<Region>,
    /// Whether [`Method::Pixels`] heeds the error maps. Default: true.
    pub masked: bool,
}

impl Config {
    /// The defaults for a recording of `picture_rate`.
    pub fn new(picture_rate: FrameRate) -> Self {
        Self {
            picture_rate,
            method: None,
            max_delay: secs(2),
            max_offset: secs(300),
            crop: None,
            masked: true,
        }
    }

    /// Refuses settings that make no sense.
    pub fn check(&self) -> Result<(), AlignError> {
        if !(millis(100)..=secs(10)).contains(&self.max_delay) {
            return Err(AlignError::Setting(
                "the largest delay must be 100ms to 10s",
            ));
        }
        if !(TimeDelta::ZERO..=secs(3600)).contains(&self.max_offset) {
            return Err(AlignError::Setting("the largest offset must be 0 to 3600s"));
        }
        Ok(())
    }
}

/// Why a recording cannot be aligned.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum AlignError {
    /// A setting is out of range.
    #[error("{0}")]
    Setting(&'static str),
    /// The method that was asked for must decode the stream.
    #[error("the {0} method must decode the stream, but {1}")]
    Undecodable(Method, Undecodable),
    /// [`Config::crop`] does not lie inside a picture of this size.
    #[error("the crop {0} does not lie inside a picture of {1}")]
    Crop(Region, Resolution),
}

/// Why no frame of a stream was decoded.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Undecodable {
    /// No frame came with its data.
    #[error("its payload is encrypted, not captured or not H.264")]
    NoData,
    /// The decoder refused them all.
    #[error(transparent)]
    Refused(DecodeError),
}
