//! Notices a decoder that has stopped giving pictures without saying why.

use vtrate_proto::{Integrity, VideoFrame};

use crate::{CodecError, Decoded, Decoder};

/// H.264 lets a decoder hold back 16 pictures to put them in order, and no more.
const MOST_HELD: u32 = 16;

/// Asks for a keyframe once more whole frames have gone in than `decoder` can be holding back.
pub(crate) struct Watchdog {
    decoder: Box<dyn Decoder>,
    /// Whole frames since the last picture or request.
    swallowed: u32,
}

impl Watchdog {
    pub(crate) fn new(decoder: Box<dyn Decoder>) -> Self {
        let swallowed = 0;
        Self { decoder, swallowed }
    }
}

impl Decoder for Watchdog {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        let mut decoded = self.decoder.decode(frame);
        self.swallowed += u32::from(frame.integrity == Integrity::Whole);
        if decoded.picture.is_some() || decoded.needs_keyframe {
            self.swallowed = 0;
        } else if self.swallowed > MOST_HELD {
            (self.swallowed, decoded.needs_keyframe) = (0, true);
            let silence = || CodecError::new("the decoder takes frames and gives no picture");
            decoded.error.get_or_insert_with(silence);
        }
        decoded
    }
}

#[cfg(test)]
mod tests {
    use vtrate_proto::{FrameKind, VideoConfig};
    use vtrate_units::RtpTime;

    use super::*;
    use crate::Codec;

    #[test]
    fn frames_that_give_neither_picture_nor_error_end_in_a_request() {
        let mut decoder = Codec::Builtin.decoder(&VideoConfig::default()).unwrap();
        let filler = VideoFrame::new(vec![0, 0, 1, 12, 0x80], FrameKind::Delta, RtpTime(0));
        let results = (1..=40).map(|count| (count, decoder.decode(&filler)));
        let asked: Vec<_> = results.filter(|(_, it)| it.needs_keyframe).collect();
        assert_eq!(Vec::from_iter(asked.iter().map(|it| it.0)), [17, 34]);
        let error = asked[0].1.error.as_ref().unwrap();
        assert!(error.to_string().contains("no picture"));
    }
}
