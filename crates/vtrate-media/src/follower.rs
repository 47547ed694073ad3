//! Follows a call's format hint.

use vtrate_h264::Picture;
use vtrate_proto::{EncodedFrame, FormatHint, FrameBudget};
use vtrate_units::{FrameRate, TimeDelta, Timestamp, secs};

use crate::{CodecError, Encoder};

/// A call's start rate says nothing about its link, and each new size costs a keyframe. By this
/// time the rate has found the link and the hint has caught up with it.
const SETTLING: TimeDelta = secs(5);

/// Shrinks pictures and thins out captures as the budgets' [`FormatHint`] says.
/// The camera's own size is kept for the first five seconds, as far as the peer can decode it.
pub struct HintFollower {
    encoder: Box<dyn Encoder>,
    camera: FrameRate,
    hint: FormatHint,
    first_capture: Option<Timestamp>,
    captures_to_drop: u32,
}

impl HintFollower {
    /// Wraps the encoder of a camera that runs at `camera`.
    pub fn new(encoder: Box<dyn Encoder>, camera: FrameRate) -> Self {
        Self {
            encoder,
            camera,
            hint: FormatHint::UNLIMITED,
            first_capture: None,
            captures_to_drop: 0,
        }
    }

    /// Call once per capture. On `false`, drop it and ask for no budget.
    pub fn takes_capture(&mut self) -> bool {
        let one_in = self.camera.per_second() / self.hint.frame_rate(self.camera).per_second();
        let left = self.captures_to_drop.checked_sub(1);
        self.captures_to_drop = left.unwrap_or(one_in.round() as u32 - 1);
        left.is_none()
    }
}

impl Encoder for HintFollower {
    fn encode(
        &mut self,
        picture: &Picture,
        captured: Timestamp,
        budget: &FrameBudget,
    ) -> Result<EncodedFrame, CodecError> {
        self.hint = budget.hint;
        let settled = captured - *self.first_capture.get_or_insert(captured) >= SETTLING;
        let hint = if settled {
            self.hint
        } else {
            self.hint.decodable()
        };
        let picture = crate::scale(picture, hint.resolution(picture.size()))?;
        self.encoder.encode(&picture, captured, budget)
    }
}

#[cfg(test)]
mod tests {
    use std::num::NonZeroU32;

    use vtrate_proto::{Config, Endpoint, FrameKind, Negotiated};
    use vtrate_units::Resolution;

    use super::*;
    use crate::Codec;

    /// From table A-1 of H.264: `level_idc`, and macroblocks in a picture and in a second.
    const LEVELS: [(u8, u32, u32); 7] = [
        (10, 99, 1_485),
        (11, 396, 3_000),
        (12, 396, 6_000),
        (13, 396, 11_880),
        (21, 792, 19_800),
        (30, 1_620, 40_500),
        (31, 3_600, 108_000),
    ];

    #[test]
    fn the_first_frame_keeps_to_the_peers_level_and_so_does_the_first_after_a_new_one() {
        let codecs = [
            Codec::Builtin,
            #[cfg(feature = "openh264")]
            Codec::OpenH264,
        ];
        let picture = Picture::new(Resolution::new(1280, 720)).unwrap();
        for codec in codecs {
            let mut config = Config::default();
            config.video.frame_rate = FrameRate::new(60, 1).unwrap();
            let camera = config.video.frame_rate;
            let mut encoder = HintFollower::new(codec.encoder(&config.video).unwrap(), camera);
            for (level, per_picture, per_second) in LEVELS.into_iter().rev() {
                let mut terms = Negotiated::of(&config);
                terms.peer_decoder.h264_level = Some(level);
                terms.peer_decoder.macroblocks = NonZeroU32::new(per_picture);
                terms.peer_decoder.macroblocks_per_second = NonZeroU32::new(per_second);
                config.negotiated = Some(terms);
                let mut endpoint = Endpoint::new(config.clone(), 1, Timestamp::ZERO).unwrap();
                let mut budget = endpoint.frame_budget(Timestamp::ZERO).unwrap();
                budget.kind = FrameKind::Delta;
                let frame = encoder.encode(&picture, Timestamp::ZERO, &budget).unwrap();
                let mut units = vtrate_h264::nal_units(&frame.data);
                let written = units.find(|unit| unit[0] & 31 == 7).unwrap()[3];
                assert!(
                    (level - 1..=level).contains(&written),
                    "{codec:?}: {written} for {level}"
                );
            }
        }
    }
}
