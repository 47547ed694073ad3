//! Decodes with the built-in codec, or with OpenH264 where the profile needs it.

use bytes::Bytes;
use vtrate_h264::{DecodeError, nal_units};
use vtrate_proto::{Integrity, VideoConfig, VideoFrame};

use crate::{Codec, CodecError, Decoded};

/// The type of its NAL unit, and the `profile_idc` that opens it.
const SPS: u8 = 7;
const BASELINE: u8 = 66;

pub(super) struct Decoder {
    codec: vtrate_h264::Decoder,
    mirrors: bool,
    had_keyframe: bool,
    /// Decodes for as long as the peer sends another profile, if OpenH264 is in the build.
    fallback: Option<Box<dyn crate::Decoder>>,
}

impl Decoder {
    pub(super) fn new(mirrors: bool) -> Self {
        let codec = vtrate_h264::Decoder::new();
        Self {
            codec: if mirrors {
                codec.with_mirroring()
            } else {
                codec
            },
            mirrors,
            had_keyframe: false,
            fallback: None,
        }
    }
}

impl crate::Decoder for Decoder {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        let (mut is_foreign, mut is_bad) = (false, false);
        let mut error = None;
        for unit in nal_units(&frame.data) {
            if let Err(cause) = self.codec.push(unit) {
                match cause {
                    DecodeError::Profile(_) => is_foreign = true,
                    // The SPS of another profile may hold more than this codec's parser reads.
                    _ if unit[0] & 31 == SPS && unit.get(1) > Some(&BASELINE) => {
                        (is_foreign, is_bad) = (true, true)
                    }
                    _ => is_bad = true,
                }
                error.get_or_insert_with(|| CodecError::new(cause));
            }
        }
        self.codec.flush();
        let decoded = std::iter::from_fn(|| self.codec.poll()).last();
        if decoded
            .as_ref()
            .is_some_and(|decoded| decoded.is_keyframe())
        {
            (self.had_keyframe, self.fallback) = (true, None);
        } else if is_foreign && self.fallback.is_none() {
            self.fallback = Codec::OpenH264.bare_decoder(&VideoConfig::default()).ok();
        }
        if let Some(fallback) = &mut self.fallback {
            return fallback.decode(frame);
        }
        let Some(decoded) = decoded else {
            return Decoded {
                needs_keyframe: is_bad,
                error,
                ..Decoded::default()
            };
        };
        let report = self.codec.report().map(Bytes::from);
        let hidden_damage = frame.integrity == Integrity::Whole && decoded.lost_macroblocks() > 0;
        let needs_keyframe =
            is_bad || !self.had_keyframe || hidden_damage || decoded.is_failed_recovery();
        Decoded {
            picture: self.had_keyframe.then(|| decoded.to_picture()),
            needs_keyframe,
            is_sound: !needs_keyframe && (self.mirrors || decoded.is_exact()),
            report,
            error,
        }
    }
}
