//! The video's formats, and keyframes that are asked for outside RTCP.

use vtrate_proto::payload::PayloadFormat;
use vtrate_proto::{Endpoint, VideoCodec};

use super::Session;

impl Session {
    /// Has a budget ask for a keyframe, because the peer wants one and said so outside RTCP, as by a
    /// SIP INFO (RFC 5168). Keyframes stay at least 500 ms apart.
    #[doc(alias("picture_fast_update", "fast update"))]
    pub fn force_keyframe(&self) {
        self.shared().call(Endpoint::force_keyframe);
    }

    /// Replaces the payload format of `codec`, as before a later offer brings it in.
    pub fn set_payload_format_for(&self, codec: VideoCodec, format: Box<dyn PayloadFormat>) {
        (self.shared()).call(|endpoint, _| endpoint.set_payload_format_for(codec, format));
    }
}
