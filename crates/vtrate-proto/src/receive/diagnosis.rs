//! Why no picture comes.

use vtrate_units::{PayloadType, TimeDelta, Timestamp, secs};

use crate::event::{Discard, Event, NoPicture};
use crate::outbox::Outbox;

/// Longer than repairs are waited for, so that it takes more than a loss.
const PATIENCE: TimeDelta = secs(2);
/// The packets that trail the last picture say nothing of why no more came. A decoder that has had a
/// keyframe and not complained for as long is content.
const SETTLING: TimeDelta = secs(1);
/// Fewer refused datagrams than this are noise, such as a port scan.
const SIGN_OF_A_MISTAKE: u64 = 5;

/// About a quarter of encrypted payloads cannot be H.264. A vendor's own units are rarer than one in this
/// many frames.
const FRAMES_PER_NONSENSE: u64 = 5;

/// What the video's receiver has counted so far.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Frames {
    pub(super) shown: u64,
    pub(super) dropped: u64,
    pub(super) keyframes: u64,
    /// Packets that could not be read.
    pub(super) malformed: u64,
}

#[derive(Clone, Copy, Debug, Default)]
struct Refused {
    other_address: u64,
    wrong_key: u64,
    unknown_type: u64,
}

/// Whether the app waits for pictures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Expectation {
    Pictures,
    /// The peer has said goodbye, which explains a lack of packets.
    PeerLeft,
    /// This end takes no video.
    Nothing,
}

/// The decoder has asked for a keyframe.
#[derive(Clone, Copy, Debug)]
struct Complaint {
    keyframes_before: u64,
    answered: Option<Timestamp>,
}

#[derive(Debug)]
pub(crate) struct Diagnosis {
    started: Timestamp,
    last_picture: Option<Timestamp>,
    /// Since the pictures stopped.
    refused: Refused,
    unknown_type: PayloadType,
    /// The counts when they stopped, and the frames shown by the last check.
    baseline: Frames,
    shown: u64,
    complaint: Option<Complaint>,
    told: Option<NoPicture>,
}

impl Diagnosis {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            started: now,
            last_picture: None,
            refused: Refused::default(),
            unknown_type: PayloadType::from_wire(0),
            baseline: Frames::default(),
            shown: 0,
            complaint: None,
            told: None,
        }
    }

    pub(crate) fn on_discarded(&mut self, why: Discard) {
        match why {
            Discard::OtherAddress => self.refused.other_address += 1,
            Discard::WrongKey => self.refused.wrong_key += 1,
        }
    }

    pub(super) fn on_unknown_type(&mut self, number: PayloadType) {
        self.refused.unknown_type += 1;
        self.unknown_type = number;
    }

    pub(crate) fn on_complaint(&mut self, events: &Outbox) {
        self.complaint = Some(Complaint {
            keyframes_before: events.keyframes,
            answered: None,
        });
    }

    pub(crate) fn on_decoded(&mut self, now: Timestamp) {
        (self.complaint, self.last_picture) = (None, Some(now));
    }

    /// Call a few times a second.
    pub(super) fn check(
        &mut self,
        now: Timestamp,
        frames: Frames,
        expectation: Expectation,
        events: &mut Outbox,
    ) {
        self.complaint.take_if(|it| {
            frames.keyframes > it.keyframes_before
                && now - *it.answered.get_or_insert(now) >= SETTLING
        });
        if self.has_new_picture(frames) || expectation == Expectation::Nothing {
            self.last_picture = Some(now);
        }
        self.shown = frames.shown;
        if self.last_picture.is_some_and(|at| now - at <= SETTLING) {
            (self.baseline, self.refused) = (frames, Refused::default());
        }
        let cause =
            (self.cause(now, frames, expectation)).filter(|_| now - self.started >= PATIENCE);
        if std::mem::replace(&mut self.told, cause) != cause
            && let Some(cause) = cause
        {
            tracing::debug!("no picture: {cause}");
            events.push(Event::NoPicture(cause));
        }
    }

    fn has_new_picture(&self, frames: Frames) -> bool {
        frames.shown > self.shown && self.complaint.is_none()
    }

    /// It rests on all that has come since the last picture, so it outlasts the packets that show it.
    pub(super) fn cause(
        &self,
        now: Timestamp,
        frames: Frames,
        expectation: Expectation,
    ) -> Option<NoPicture> {
        if expectation == Expectation::Nothing
            || self.has_new_picture(frames)
            || self.last_picture.is_some_and(|at| now - at < PATIENCE)
        {
            return None;
        }
        let since = |count: fn(&Frames) -> u64| count(&frames) - count(&self.baseline);
        let (refused, unknown) = (self.refused, self.unknown_type);
        let (malformed, dropped) = (since(|it| it.malformed), since(|it| it.dropped));
        let mistakes = [
            (refused.other_address, NoPicture::OtherAddress),
            (refused.wrong_key, NoPicture::WrongKey),
            (refused.unknown_type, NoPicture::UnknownPayloadType(unknown)),
            (malformed, NoPicture::Unreadable),
        ];
        let likeliest = mistakes.into_iter().max_by_key(|(count, _)| *count);
        let frames = since(|it| it.shown) + dropped;
        // What has passed all the checks outweighs what has not, unless much of it is nonsense.
        if frames > 0 && malformed >= SIGN_OF_A_MISTAKE.max(frames / FRAMES_PER_NONSENSE) {
            Some(NoPicture::Unreadable)
        } else if self.complaint.is_some() && frames > dropped {
            Some(NoPicture::DecoderError)
        } else if dropped > 0 {
            Some(NoPicture::NoKeyframe)
        } else if let Some((SIGN_OF_A_MISTAKE.., mistake)) = likeliest {
            Some(mistake)
        } else {
            (expectation == Expectation::Pictures).then_some(NoPicture::NoPackets)
        }
    }
}
