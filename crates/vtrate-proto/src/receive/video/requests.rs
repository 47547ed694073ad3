//! What is asked of the peer about its picture: resends and keyframes.

use vtrate_rtcp::Packet;
use vtrate_units::{Ssrc, Timestamp};

use super::jitter_buffer::JitterBuffer;
use super::keyframe_notices::KeyframeNotices;
use super::keyframe_requests::KeyframeRequests;
use super::prospect::Prospect;
use crate::config::KeyframeFallback;
use crate::context::Context;
use crate::receive::source::Source;

#[derive(Debug)]
pub(super) struct Requests {
    keyframes: KeyframeRequests,
    notices: KeyframeNotices,
    /// How often a keyframe or a recovery frame was asked for.
    pub(super) keyframes_asked: u64,
}

impl Requests {
    pub(super) fn new(fallback: KeyframeFallback) -> Self {
        Self {
            keyframes: KeyframeRequests::new(fallback),
            notices: KeyframeNotices::default(),
            keyframes_asked: 0,
        }
    }

    pub(super) fn set_fallback(&mut self, fallback: KeyframeFallback) {
        self.keyframes.fallback = fallback;
    }

    /// For a stream that begins anew.
    pub(super) fn restart(&mut self) {
        self.keyframes = KeyframeRequests::new(self.keyframes.fallback);
        self.notices.on_met();
    }

    pub(super) fn due(
        &self,
        buffer: &JitterBuffer,
        prospect: impl FnOnce() -> Prospect,
        cx: &Context,
    ) -> Option<Timestamp> {
        let nack = buffer.nack_due().filter(|_| prospect().needs_nacks());
        let keyframe = (buffer.wants_keyframe()).and_then(|it| self.keyframes.due(it, cx));
        nack.into_iter().chain(keyframe).min()
    }

    /// The requests from `sender` about `source` to send now.
    pub(super) fn take(
        &mut self,
        now: Timestamp,
        (sender, source): (Ssrc, &Source),
        (buffer, prospect): (&mut JitterBuffer, Prospect),
        cx: &Context,
    ) -> impl Iterator<Item = Packet> + use<> {
        let lost = prospect.needs_nacks().then(|| buffer.take_nacks(now, cx));
        let media = source.ssrc;
        let nack = (lost.filter(|lost| !lost.is_empty())).map(|lost| Packet::Nack {
            sender,
            media,
            lost,
        });
        let keyframe = buffer.wants_keyframe().and_then(|wanted| {
            (self.keyframes).poll(now, wanted, (sender, source), &mut buffer.references, cx)
        });
        self.keyframes_asked += u64::from(keyframe.is_some());
        nack.into_iter().chain(keyframe)
    }

    /// Tells the app if RTCP brings no keyframe. `source` is `None` while no video is expected.
    pub(super) fn notify(
        &mut self,
        now: Timestamp,
        source: Option<&Source>,
        buffer: &JitterBuffer,
        cx: &mut Context,
    ) {
        match source.filter(|_| buffer.is_spoiled()) {
            None => self.notices.on_met(),
            Some(source) if buffer.wants_keyframe().is_some_and(|from| from <= now) => {
                self.notices.on_wanted(now, source, cx)
            }
            Some(_) => {}
        }
    }
}
