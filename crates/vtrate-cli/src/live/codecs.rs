//! Video codecs that follow a call's terms.

use tokio::sync::watch;
use vtrate::{EncodedFrame, FrameBudget, VideoConfig, VideoFrame};
use vtrate_media::{Codec, CodecError, Decoded, Decoder, Encoder, Picture, Primed};
use vtrate_units::Timestamp;

#[derive(Clone, Debug)]
struct Setting {
    codec: Codec,
    video: VideoConfig,
    /// Those of the peer's SDP, as Annex B.
    parameter_sets: Vec<u8>,
}

impl Setting {
    fn encoder(&self) -> Result<Box<dyn Encoder>, CodecError> {
        self.codec.encoder(&self.video)
    }

    fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError> {
        let decoder = self.codec.decoder(&self.video)?;
        Ok(Box::new(Primed::new(decoder, self.parameter_sets.clone())))
    }
}

/// Makes an encoder and a decoder that start anew when later terms need others, as when a voice call
/// gains video and only then learns whether the peer mirrors concealment.
#[derive(Debug)]
pub(crate) struct Codecs(watch::Sender<Setting>);

impl Codecs {
    pub(crate) fn new(codec: Codec, video: &VideoConfig) -> Self {
        Self(watch::Sender::new(Setting {
            codec,
            video: video.clone(),
            parameter_sets: Vec::new(),
        }))
    }

    pub(crate) fn follow(&self, video: &VideoConfig, parameter_sets: Vec<u8>) {
        self.0.send_if_modified(|it| {
            let has_new_sets = !parameter_sets.is_empty() && parameter_sets != it.parameter_sets;
            let differs = has_new_sets || video.on_loss != it.video.on_loss;
            (it.video, it.parameter_sets) = (video.clone(), parameter_sets);
            differs
        });
    }

    pub(crate) fn encoder(&self) -> Result<Box<dyn Encoder>, CodecError> {
        Ok(Box::new(Following::new(&self.0, Setting::encoder)?))
    }

    pub(crate) fn decoder(&self) -> Result<Box<dyn Decoder>, CodecError> {
        Ok(Box::new(Following::new(&self.0, Setting::decoder)?))
    }
}

type Make<T> = fn(&Setting) -> Result<T, CodecError>;

struct Following<T> {
    setting: watch::Receiver<Setting>,
    make: Make<T>,
    current: T,
}

impl<T> Following<T> {
    fn new(setting: &watch::Sender<Setting>, make: Make<T>) -> Result<Self, CodecError> {
        let setting = setting.subscribe();
        let current = make(&setting.borrow())?;
        Ok(Self {
            setting,
            make,
            current,
        })
    }

    fn renew(&mut self) -> Result<(), CodecError> {
        if self.setting.has_changed().unwrap_or(false) {
            let setting = self.setting.borrow_and_update().clone();
            self.current = (self.make)(&setting)?;
        }
        Ok(())
    }
}

impl Encoder for Following<Box<dyn Encoder>> {
    fn encode(
        &mut self,
        picture: &Picture,
        captured: Timestamp,
        budget: &FrameBudget,
    ) -> Result<EncodedFrame, CodecError> {
        self.renew()?;
        self.current.encode(picture, captured, budget)
    }
}

impl Decoder for Following<Box<dyn Decoder>> {
    fn decode(&mut self, frame: &VideoFrame) -> Decoded {
        let renewed = self.renew();
        let mut decoded = self.current.decode(frame);
        decoded.error = decoded.error.or(renewed.err());
        decoded
    }
}
