//! vtrate's own H.264 codec in a call.

mod decoder;
mod encoder;
#[cfg(test)]
mod two_processes;

use vtrate_proto::{LossHandling, MirrorVersion, VideoConfig};

use crate::CodecError;

pub(crate) const MIRROR_VERSION: MirrorVersion = MirrorVersion(vtrate_h264::MIRROR_VERSION);

fn mirrors(video: &VideoConfig) -> bool {
    video.on_loss == LossHandling::Mirror(MIRROR_VERSION)
}

pub(crate) fn encoder(video: &VideoConfig) -> Result<Box<dyn crate::Encoder>, CodecError> {
    Ok(Box::new(encoder::Encoder::new(
        video.frame_rate,
        mirrors(video),
    )))
}

pub(crate) fn decoder(video: &VideoConfig) -> Result<Box<dyn crate::Decoder>, CodecError> {
    Ok(Box::new(decoder::Decoder::new(mirrors(video))))
}

#[cfg(test)]
mod tests {
    use bytes::Bytes;
    use vtrate_h264::{Picture, nal_units};
    use vtrate_proto::{FrameBudget, FrameKind, Integrity, LostUnit, VideoFrame};
    use vtrate_units::{FrameRate, Resolution, RtpTime, Timestamp, bytes, kbps, millis};

    use super::*;
    use crate::{Codec, Video, psnr_db};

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
