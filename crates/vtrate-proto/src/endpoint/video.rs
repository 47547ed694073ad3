//! The video's formats, and keyframes that are asked for outside RTCP.

use vtrate_units::Timestamp;

use super::Endpoint;
use crate::call::Call;
use crate::config::{Config, VideoCodec};
use crate::payload::PayloadFormat;

impl Endpoint {
    /// Replaces the payload format of the video codec that the call started with.
    pub fn set_payload_format(&mut self, format: Box<dyn PayloadFormat>) {
        self.set_payload_format_for(self.call.formats.first, format);
    }

    /// Replaces the payload format of `codec`, for sending and receiving. [`VideoCodec::Custom`] has
    /// none before this.
    pub fn set_payload_format_for(&mut self, codec: VideoCodec, format: Box<dyn PayloadFormat>) {
        *self.call.formats.of(codec) = format;
    }

    /// Has a budget ask for a keyframe, because the peer wants one and said so outside RTCP, as by a
    /// SIP INFO (RFC 5168). Keyframes stay at least 500 ms apart.
    #[doc(alias("picture_fast_update", "fast update"))]
    pub fn force_keyframe(&mut self, now: Timestamp) {
        if self.running(now).is_some() {
            (self.call.sender.video.iter_mut()).for_each(|video| video.keyframes.force());
        }
    }

    /// Gives the video the formats of `config`. The context must have its other extensions already.
    pub(super) fn renegotiate_video(&mut self, now: Timestamp, config: &Config) {
        let Call {
            sender,
            receiver,
            cx,
            ..
        } = &mut self.call;
        cx.orientation_id = config.video.orientation_id;
        (sender.video.iter_mut()).for_each(|video| video.renegotiate(now, config, cx));
        (receiver.video.iter_mut()).for_each(|video| video.renegotiate(now, config));
    }
}
