//! Parameter sets that came through signalling.

use vtrate_proto::VideoFrame;

use crate::{Decoded, Decoder};

/// A decoder that gets the parameter sets of the peer's SDP before its first frame, since cameras may
/// send them nowhere else. Any that the stream brings replace them for good.
pub struct Primed {
    decoder: Box<dyn Decoder>,
    /// Empty once they are given.
    parameter_sets: Vec<u8>,
}

impl Primed {
    /// `parameter_sets` are in Annex B form, and may be none.
    pub fn new(decoder: Box<dyn Decoder>, parameter_sets: Vec<u8>) -> Self {
        Self {
            decoder,
            parameter_sets,
        }
    }
}

impl Decoder for Primed {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        if self.parameter_sets.is_empty() {
            return self.decoder.decode(frame);
        }
        let mut frame = frame.clone();
        frame.data = [&std::mem::take(&mut self.parameter_sets)[..], &frame.data]
            .concat()
            .into();
        self.decoder.decode(&frame)
    }
}
