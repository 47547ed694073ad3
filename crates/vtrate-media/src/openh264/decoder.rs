//! Decodes with OpenH264, and tells when that went wrong.

use vtrate_h264::inspect::HeaderReader;
use vtrate_h264::relabel;
use vtrate_proto::{FrameKind, Integrity, VideoFrame};

use super::order::Order;
use super::raw::RawDecoder;
use crate::{CodecError, Decoded};

pub(crate) struct Decoder {
    raw: RawDecoder,
    headers: HeaderReader,
    order: Order,
    /// Packets were missing since the last fresh start, so the endpoint knows of the damage.
    known_damage: bool,
    /// The library cannot tell: it takes the keyframe before for the one that it missed.
    lacks_keyframe: bool,
}

impl Decoder {
    pub(crate) fn new() -> Result<Self, CodecError> {
        Ok(Self {
            raw: RawDecoder::new()?,
            headers: HeaderReader::default(),
            order: Order::default(),
            known_damage: false,
            lacks_keyframe: false,
        })
    }
}

impl crate::Decoder for Decoder {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        let header = self.headers.read(&frame.data);
        let recovery = header.filter(|header| header.follows_gap && header.predicts_from.is_some());
        // The frame after a keyframe names a long-term reference too.
        self.lacks_keyframe |= recovery.is_some_and(|header| header.frame_num == 1);
        self.lacks_keyframe &= frame.kind != FrameKind::Key;
        self.known_damage &= frame.kind != FrameKind::Key && recovery.is_none();
        self.known_damage |= frame.integrity != Integrity::Whole;
        if frame.data.is_empty() {
            return Decoded::default();
        }
        // An error passes to every picture that is predicted from the one that had it.
        let raw = self.raw.decode(&relabel::for_openh264(&frame.data));
        let has_errors = raw.error.is_some() || self.lacks_keyframe;
        let is_sound = raw.picture.is_some() && !has_errors && frame.integrity == Integrity::Whole;
        self.known_damage &= !is_sound;
        Decoded {
            picture: raw.picture.and_then(|picture| match header {
                Some(header) => self.order.next(&header, picture),
                None => Some(picture),
            }),
            report: None,
            needs_keyframe: has_errors && !self.known_damage,
            is_sound,
            error: raw.error,
        }
    }
}
