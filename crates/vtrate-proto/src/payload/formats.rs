//! The payload format of each codec that a call may send or receive.

use bytes::Bytes;

use super::{Packing, Payload, PayloadError, PayloadFormat, PayloadInfo, built_in};
use crate::config::VideoCodec;

/// One format serves both directions, and lasts for the whole call.
pub(crate) struct Formats {
    /// The codec that the call started with.
    pub(crate) first: VideoCodec,
    made: Vec<(VideoCodec, Box<dyn PayloadFormat>)>,
}

impl Formats {
    pub(crate) fn new(first: VideoCodec) -> Self {
        let made = vec![(first, built_in(first))];
        Self { first, made }
    }

    pub(crate) fn of(&mut self, codec: VideoCodec) -> &mut Box<dyn PayloadFormat> {
        let known = self.made.iter().position(|(it, _)| *it == codec);
        let index = known.unwrap_or_else(|| {
            self.made.push((codec, built_in(codec)));
            self.made.len() - 1
        });
        &mut self.made[index].1
    }
}

/// Stands in for the app's own format until it gives one.
pub(super) struct Missing;

fn missing() -> PayloadError {
    PayloadError::new("the video codec is `Custom`: give its format to `set_payload_format_for`")
}

impl PayloadFormat for Missing {
    fn packetize(
        &mut self,
        _: &Bytes,
        _: Packing,
        _: &mut Vec<Payload>,
    ) -> Result<(), PayloadError> {
        Err(missing())
    }

    fn inspect(&self, _: &[u8]) -> Result<PayloadInfo, PayloadError> {
        Err(missing())
    }

    fn depacketize(&mut self, _: &[Option<Bytes>]) -> Bytes {
        Bytes::new()
    }
}
