//! The peer's limit on video alone, as a limit on all streams, which is what a controller knows.

use vtrate_units::{Bitrate, TimeDelta, Timestamp, kbps, secs};

use crate::config::Negotiated;

/// The audio's measured rate wobbles by less than this.
const WOBBLE: Bitrate = kbps(2.0);
/// Longer than most pauses in speech, so that a controller need not climb again with each talkspurt.
const HOLD: TimeDelta = secs(10);

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct VideoCap {
    /// The lower of the bandwidth that the peer names and the rate of its level.
    pub(super) video: Option<Bitrate>,
    /// The first of those, which alone says something about the link.
    named: Option<Bitrate>,
    /// The audio's recent peak, and when it was last that high.
    audio: (Bitrate, Timestamp),
}

impl VideoCap {
    pub(super) fn follow(&mut self, terms: &Negotiated) {
        self.named = terms.peer_max_video_rate;
        self.video = self.named.into_iter().chain(terms.peer_decoder.rate).min();
    }

    pub(super) fn follow_audio(&mut self, now: Timestamp, rate: Bitrate) {
        let (peak, seen) = self.audio;
        if rate > peak + WOBBLE || now - seen > HOLD {
            self.audio = (rate, now);
        } else if rate + WOBBLE >= peak {
            self.audio = (peak, now);
        }
    }

    pub(super) fn with_audio(self) -> Option<Bitrate> {
        self.video.map(|video| video + self.audio.0)
    }

    pub(super) fn named_with_audio(self) -> Option<Bitrate> {
        self.named.map(|video| video + self.audio.0)
    }
}
