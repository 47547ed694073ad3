//! What the payload types of the peer's video stand for.

use vtrate_units::{PayloadType, SeqNo, TimeDelta, Timestamp, secs};

use crate::config::{VideoCodec, VideoConfig, VideoFormat};

/// RFC 3264 section 8.3.2: how long the peer may go on with a format that an offer has removed.
const GRACE: TimeDelta = secs(60);
/// When more are removed in that time, the oldest go.
const MAX_RETIRED: usize = 32;

/// What a packet of the video carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(in crate::receive) enum Carries {
    Media(VideoCodec),
    Rtx(VideoCodec),
    Parity,
}

#[derive(Debug)]
pub(in crate::receive) struct Types {
    /// The call's own format is the first.
    agreed: Vec<VideoFormat>,
    /// Those of earlier offers, newest first, with the end of their time.
    retired: Vec<(VideoFormat, Timestamp)>,
    /// The codec of the newest packets with the lowest of them, and the codec before it.
    latest: (VideoCodec, SeqNo),
    earlier: VideoCodec,
}

impl Types {
    pub(super) fn new(config: &VideoConfig) -> Self {
        Self {
            agreed: Vec::from_iter(config.received()),
            retired: Vec::new(),
            latest: (config.codec, SeqNo(i64::MIN)),
            earlier: config.codec,
        }
    }

    pub(super) fn renegotiate(&mut self, now: Timestamp, config: &VideoConfig) {
        let before = std::mem::replace(&mut self.agreed, Vec::from_iter(config.received()));
        let removed = before.into_iter().filter(|it| !self.agreed.contains(it));
        (self.retired).splice(..0, removed.map(|format| (format, now + GRACE)));
        self.retired.truncate(MAX_RETIRED);
    }

    pub(super) fn agreed(&self, number: PayloadType) -> Option<Carries> {
        self.agreed.iter().find_map(|it| meaning(it, number))
    }

    pub(in crate::receive) fn retired(
        &self,
        now: Timestamp,
        number: PayloadType,
    ) -> Option<Carries> {
        let mut current = self.retired.iter().filter(|(_, until)| now < *until);
        current.find_map(|(format, _)| meaning(format, number))
    }

    /// Packet `seq` has come with `codec`, and `highest` is the highest so far.
    pub(super) fn on_media(&mut self, codec: VideoCodec, seq: SeqNo, highest: SeqNo) {
        if codec == self.latest.0 {
            self.latest.1 = self.latest.1.min(seq);
        } else if seq >= highest {
            (self.earlier, self.latest) = (self.latest.0, (codec, seq));
        }
    }

    /// The codec of a packet that parity has rebuilt, which is that of the packet before it.
    pub(super) fn codec_at(&self, seq: SeqNo) -> VideoCodec {
        match seq < self.latest.1 {
            true => self.earlier,
            false => self.latest.0,
        }
    }

    /// For a stream that begins anew.
    pub(super) fn restart(&mut self, codec: VideoCodec) {
        (self.earlier, self.latest) = (codec, (codec, SeqNo(i64::MIN)));
    }
}

fn meaning(format: &VideoFormat, number: PayloadType) -> Option<Carries> {
    match format.payload_type == number {
        true => Some(Carries::Media(format.codec)),
        false => (format.rtx == Some(number)).then_some(Carries::Rtx(format.codec)),
    }
}
