//! vtrate's own H.264 codec in a call.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_h264::{DecodeError, Picture, nal_units};
use vtrate_proto::{
    EncodedFrame, FrameBudget, FrameKind, Integrity, LossHandling, MirrorVersion, VideoConfig,
    VideoFrame,
};
use vtrate_units::{Resolution, Timestamp};

use crate::{Codec, CodecError, Decoded};

pub(crate) const MIRROR_VERSION: MirrorVersion = MirrorVersion(vtrate_h264::MIRROR_VERSION);

/// As many frames as the codec can replay.
const REMEMBERED_FRAMES: usize = 128;

fn mirrors(video: &VideoConfig) -> bool {
    video.on_loss == LossHandling::Mirror(MIRROR_VERSION)
}

pub(crate) fn encoder(video: &VideoConfig) -> Result<Box<dyn crate::Encoder>, CodecError> {
    let codec = vtrate_h264::Encoder::new(video.frame_rate);
    Ok(Box::new(Encoder {
        codec: if mirrors(video) {
            codec.with_mirroring()
        } else {
            codec
        },
        sent: VecDeque::new(),
    }))
}

pub(crate) fn decoder(video: &VideoConfig) -> Result<Box<dyn crate::Decoder>, CodecError> {
    let codec = vtrate_h264::Decoder::new();
    Ok(Box::new(Decoder {
        codec: if mirrors(video) {
            codec.with_mirroring()
        } else {
            codec
        },
        mirrors: mirrors(video),
        had_keyframe: false,
        fallback: None,
    }))
}

struct Encoder {
    codec: vtrate_h264::Encoder,
    /// The endpoint knows a frame by its capture time, and the codec by its number.
    sent: VecDeque<(Timestamp, u64)>,
}

impl Encoder {
    fn mirror(&mut self, budget: &FrameBudget) {
        for loss in &budget.losses {
            if let Some(&(_, number)) = self.sent.iter().rfind(|sent| sent.0 == loss.captured) {
                self.codec.mirror_loss(number, loss.index);
            }
        }
        for report in &budget.reports {
            // One that cannot be read counts as lost, and the next makes up for it.
            let _ = self.codec.mirror_report(report);
        }
    }
}

impl crate::Encoder for Encoder {
    fn encode(
        &mut self,
        picture: &Picture,
        captured: Timestamp,
        budget: &FrameBudget,
    ) -> Result<EncodedFrame, CodecError> {
        let mut size = budget.size;
        if budget.kind == FrameKind::Key {
            self.codec.request_keyframe();
        } else {
            self.mirror(budget);
            if self.codec.keyframe_is_due() {
                // The two intervals that a planned keyframe gets. The endpoint recovers the excess.
                size += budget.size;
            }
        }
        // Scaled and not padded, because the viewer's window scales it back.
        let [width, height] =
            [picture.size().width, picture.size().height].map(|side| side.next_multiple_of(2));
        let picture = crate::scale(picture, Resolution::new(width, height))?;
        self.codec.set_max_slice(budget.max_slice);
        let frame = self.codec.encode(&picture, size);
        if self.sent.len() == REMEMBERED_FRAMES {
            self.sent.pop_front();
        }
        self.sent.push_back((captured, frame.number));
        let kind = if frame.is_keyframe {
            FrameKind::Key
        } else {
            FrameKind::Delta
        };
        Ok(EncodedFrame::new(frame.data, kind, captured))
    }
}

struct Decoder {
    codec: vtrate_h264::Decoder,
    mirrors: bool,
    had_keyframe: bool,
    /// Decodes for as long as the peer sends another profile, if OpenH264 is in the build.
    fallback: Option<Box<dyn crate::Decoder>>,
}

impl crate::Decoder for Decoder {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        let (mut is_foreign, mut is_bad) = (false, false);
        for unit in nal_units(&frame.data) {
            match self.codec.push(unit) {
                Ok(()) => {}
                Err(DecodeError::Profile(_)) => is_foreign = true,
                Err(_) => is_bad = true,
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
            self.fallback = Codec::OpenH264.decoder(&VideoConfig::default()).ok();
        }
        if let Some(fallback) = &mut self.fallback {
            return fallback.decode(frame);
        }
        let Some(decoded) = decoded else {
            return Decoded {
                needs_keyframe: is_bad,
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
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate_proto::LostUnit;
    use vtrate_units::{FrameRate, RtpTime, bytes, kbps, millis};

    use super::*;
    use crate::{Video, psnr_db};

    /// Sends twelve frames, of which the fourth loses its second slice. `tell` prepares each next
    /// budget. Gives the last picture's PSNR.
    fn after_a_loss(
        codec: Codec,
        tell: impl Fn(&mut FrameBudget, Option<LostUnit>, Option<Bytes>),
    ) -> f64 {
        let mut video = VideoConfig::default();
        video.on_loss = codec.loss_handling();
        let (mut encoder, mut decoder) = (encoder(&video).unwrap(), decoder(&video).unwrap());
        let mut source = Video::Pattern.open().unwrap();
        let (mut loss, mut report, mut psnr) = (None, None, 0.0);
        for index in 0..12 {
            let mut budget = FrameBudget::steady(kbps(900.0), FrameRate::DEFAULT);
            budget.max_slice = bytes(1100);
            tell(&mut budget, loss.take(), report.take());
            let (picture, captured) = (
                source.next_picture().unwrap().unwrap(),
                Timestamp::at(millis(33 * index)),
            );
            let sent = encoder.encode(&picture, captured, &budget).unwrap();
            assert_eq!(sent.kind == FrameKind::Key, index == 0);
            let mut units: Vec<_> = nal_units(&sent.data)
                .map(|unit| [&[0, 0, 1], unit].concat())
                .collect();
            if index == 3 {
                units.remove(1);
                loss = Some(LostUnit::new(captured, 1));
            }
            let mut frame = VideoFrame::new(units.concat(), sent.kind, RtpTime(3000 * index));
            frame.integrity = if index == 3 {
                Integrity::Damaged
            } else {
                Integrity::Whole
            };
            let decoded = decoder.decode(&frame);
            assert!(!decoded.needs_keyframe);
            (report, psnr) = (decoded.report, psnr_db(&picture, &decoded.picture.unwrap()));
        }
        psnr
    }

    #[test]
    fn lost_units_and_reports_each_repair_the_picture_alike() {
        let untold = after_a_loss(Codec::BuiltinUnmirrored, |budget, loss, report| {
            assert_eq!(report, None);
            budget.losses.extend(loss);
        });
        let by_loss = after_a_loss(Codec::Builtin, |budget, loss, _| budget.losses.extend(loss));
        let by_report = after_a_loss(Codec::Builtin, |budget, _, report| {
            budget.reports.extend(report)
        });
        assert_eq!(by_loss, by_report);
        assert!(by_report > untold + 0.3, "{by_report} {untold}");
    }

    #[test]
    fn a_decoder_that_joins_late_asks_for_a_keyframe() {
        let video = VideoConfig::default();
        let (mut encoder, picture) = (
            encoder(&video).unwrap(),
            Picture::new(Resolution::new(33, 17)).unwrap(),
        );
        let budget = FrameBudget::steady(kbps(100.0), FrameRate::DEFAULT);
        let [key, delta] = [0, 1].map(|index| {
            let sent = encoder
                .encode(&picture, Timestamp::at(millis(index)), &budget)
                .unwrap();
            VideoFrame::new(sent.data, sent.kind, RtpTime(index))
        });
        let mut decoder = decoder(&video).unwrap();
        let early = decoder.decode(&delta);
        assert!(early.needs_keyframe && early.picture.is_none());
        let later = decoder.decode(&key);
        assert!(!later.needs_keyframe);
        assert_eq!(later.picture.unwrap().size(), Resolution::new(34, 18));
    }

    #[cfg(feature = "openh264")]
    #[test]
    fn another_profile_goes_to_openh264_until_baseline_returns() {
        use ::openh264::encoder::{Encoder, EncoderConfig, Profile};
        use ::openh264::formats::YUVBuffer;

        let picture = Video::Pattern
            .open()
            .unwrap()
            .next_picture()
            .unwrap()
            .unwrap();
        let size = picture.size();
        let yuv = YUVBuffer::from_vec(
            picture.as_i420().to_vec(),
            size.width as usize,
            size.height as usize,
        );
        let mut video = VideoConfig::default();
        video.on_loss = Codec::Builtin.loss_handling();
        let mut decoder = decoder(&video).unwrap();
        for profile in [Profile::Baseline, Profile::High, Profile::Baseline] {
            let config = EncoderConfig::new().profile(profile);
            let mut peer =
                Encoder::with_api_config(::openh264::OpenH264API::from_source(), config).unwrap();
            let data = peer.encode(&yuv).unwrap().to_vec();
            let is_baseline = matches!(profile, Profile::Baseline);
            assert_eq!(
                vtrate_h264::Decoder::new().decode(&data).is_ok(),
                is_baseline
            );
            let decoded = decoder.decode(&VideoFrame::new(data, FrameKind::Key, RtpTime(0)));
            assert!(psnr_db(&picture, &decoded.picture.unwrap()) > 24.0);
            assert_eq!(decoded.report.is_some(), is_baseline);
        }
    }
}
