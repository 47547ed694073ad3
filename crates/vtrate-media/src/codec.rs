//! What a call needs of a video codec, and the codecs on offer.

use std::fmt::Display;

use bytes::Bytes;
use vtrate_h264::{Picture, PictureError};
use vtrate_proto::{
    DecoderFeedback, EncodedFrame, FrameBudget, LossHandling, Presentation, VideoCodec,
    VideoConfig, VideoFrame,
};
use vtrate_units::{TimeDelta, Timestamp, millis};

use crate::builtin;
#[cfg(feature = "openh264")]
use crate::openh264;
use crate::watchdog::Watchdog;

#[cfg(not(feature = "openh264"))]
const NO_OPENH264: &str = "OpenH264 is not in this build: vtrate-media needs its feature openh264";

/// The least time between two long-term references. A confirmation takes up to 250 ms and a round
/// trip, so on a short path the confirmed picture is about half a second old.
pub(crate) const MARK_INTERVAL: TimeDelta = millis(300);

/// The kind of H.264 that an encoder makes for `budget`, whatever codec that asks for.
pub(crate) fn h264_of(budget: &FrameBudget) -> VideoCodec {
    match budget.codec {
        VideoCodec::H264SingleNal => VideoCodec::H264SingleNal,
        _ => VideoCodec::H264,
    }
}

/// Turns pictures into frames that fit their budgets.
pub trait Encoder: Send {
    /// Encodes one capture. The result is a keyframe if the budget asks for one, if it is the
    /// first, if the picture size changed, or if the budget asks for a recovery frame and no
    /// confirmed picture is left to predict it from.
    fn encode(
        &mut self,
        picture: &Picture,
        captured: Timestamp,
        budget: &FrameBudget,
    ) -> Result<EncodedFrame, CodecError>;
}

/// Turns received frames into pictures.
pub trait Decoder: Send {
    /// Decodes the next frame. Bad data is no error: it gives no picture, or a concealed one.
    fn decode(&mut self, frame: &VideoFrame) -> Decoded;
}

impl dyn Decoder + '_ {
    /// All that a call does with a received frame: decodes it, and gives the picture upright if that is to
    /// be shown. `feedback` should pass what it gets to the call's `send_decoder_feedback`.
    pub fn play(
        &mut self,
        frame: &VideoFrame,
        mut feedback: impl FnMut(DecoderFeedback),
    ) -> Option<Picture> {
        let decoded = self.decode(frame);
        if let Some(report) = decoded.report {
            feedback(DecoderFeedback::Report(report));
        }
        if decoded.needs_keyframe {
            feedback(DecoderFeedback::NeedsKeyframe);
        } else if decoded.is_sound {
            feedback(DecoderFeedback::Decoded(frame.rtp_time));
        }
        let shown = (decoded.picture).filter(|_| frame.presentation == Presentation::Show)?;
        Some(crate::upright::upright(
            shown,
            frame.orientation.unwrap_or_default(),
        ))
    }
}

/// What came of one frame.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Decoded {
    /// The picture, to be shown if the frame's `presentation` says so. With B-frames it is the next in
    /// display order, which may be an earlier frame's.
    pub picture: Option<Picture>,
    /// With mirrored concealment: a report to hand to `send_decoder_report`.
    pub report: Option<Bytes>,
    /// The decoder is out of step in a way that the endpoint cannot see: call `request_keyframe`.
    pub needs_keyframe: bool,
    /// Neither the frame nor any that it is predicted from had an error, other than concealment
    /// that the encoder mirrors. This confirms the frame to the peer, so set it only in a decoder
    /// that can go on from a long-term reference after a gap.
    pub is_sound: bool,
    /// What was wrong with the frame. There may still be a picture, with the damage concealed.
    pub error: Option<CodecError>,
}

/// A codec could not start, or could not encode or decode a picture.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct CodecError(String);

impl CodecError {
    /// An error that reads `cause`.
    pub fn new(cause: impl Display) -> Self {
        Self(cause.to_string())
    }
}

impl From<PictureError> for CodecError {
    fn from(error: PictureError) -> Self {
        Self::new(error)
    }
}

/// The H.264 codecs. Each gives the same output for the same input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Codec {
    /// Cisco's OpenH264. The picture freezes while a packet stays lost. Without the feature `openh264`
    /// it only gives an error.
    OpenH264,
    /// vtrate's own, which mirrors concealment with a peer that does too.
    #[default]
    Builtin,
    /// vtrate's own, with concealment in the decoder alone.
    BuiltinUnmirrored,
}

impl Codec {
    /// What to set [`VideoConfig::on_loss`] to.
    pub fn loss_handling(self) -> LossHandling {
        match self {
            Self::OpenH264 => LossHandling::Freeze,
            Self::Builtin => LossHandling::Mirror(builtin::MIRROR_VERSION),
            Self::BuiltinUnmirrored => LossHandling::Conceal,
        }
    }

    /// An encoder for the stream that `video` describes.
    pub fn encoder(self, video: &VideoConfig) -> Result<Box<dyn Encoder>, CodecError> {
        match self {
            #[cfg(feature = "openh264")]
            Self::OpenH264 => Ok(Box::new(openh264::Encoder::new(video))),
            #[cfg(not(feature = "openh264"))]
            Self::OpenH264 => Err(CodecError::new(NO_OPENH264)),
            Self::Builtin | Self::BuiltinUnmirrored => builtin::encoder(video),
        }
    }

    /// A decoder for the stream that `video` describes. If it stops giving pictures, it asks for a
    /// keyframe.
    pub fn decoder(self, video: &VideoConfig) -> Result<Box<dyn Decoder>, CodecError> {
        Ok(Box::new(Watchdog::new(self.bare_decoder(video)?)))
    }

    pub(crate) fn bare_decoder(self, video: &VideoConfig) -> Result<Box<dyn Decoder>, CodecError> {
        match self {
            #[cfg(feature = "openh264")]
            Self::OpenH264 => Ok(Box::new(openh264::Decoder::new()?)),
            #[cfg(not(feature = "openh264"))]
            Self::OpenH264 => Err(CodecError::new(NO_OPENH264)),
            Self::Builtin | Self::BuiltinUnmirrored => builtin::decoder(video),
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate_proto::FrameKind;
    use vtrate_units::RtpTime;

    use super::*;

    impl Decoder for Decoded {
        fn decode(&mut self, _: &VideoFrame) -> Decoded {
            self.clone()
        }
    }

    fn play(mut result: Decoded, presentation: Presentation) -> (bool, Vec<DecoderFeedback>) {
        let mut frame = VideoFrame::new(Bytes::new(), FrameKind::Delta, RtpTime(0));
        frame.presentation = presentation;
        let (decoder, mut told): (&mut dyn Decoder, _) = (&mut result, Vec::new());
        (decoder.play(&frame, |it| told.push(it)).is_some(), told)
    }

    #[test]
    fn the_peer_hears_of_every_frame_and_only_a_due_one_is_shown() {
        let picture = crate::Video::Pattern
            .open()
            .unwrap()
            .next_picture()
            .unwrap();
        let good = Decoded {
            picture,
            ..Decoded::default()
        };
        assert_eq!(play(good.clone(), Presentation::Show), (true, vec![]));

        let sound = Decoded {
            is_sound: true,
            ..good.clone()
        };
        let told = vec![DecoderFeedback::Decoded(RtpTime(0))];
        assert_eq!(play(sound, Presentation::DecodeOnly), (false, told));

        let report = Bytes::from("slices");
        let damaged = Decoded {
            report: Some(report.clone()),
            needs_keyframe: true,
            ..good
        };
        let told = vec![
            DecoderFeedback::Report(report),
            DecoderFeedback::NeedsKeyframe,
        ];
        assert_eq!(play(damaged, Presentation::DecodeOnly), (false, told));
    }
}
