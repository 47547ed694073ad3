//! The codec that is sent, and which frames were made for the one before it.

use vtrate_units::Timestamp;

use crate::config::VideoCodec;
use crate::frame::EncodedFrame;

/// More budgets than this with no frame were passed over by the encoder.
const MOST_OWED: u32 = 16;

/// The budgets whose frames may still be in the encoder.
#[derive(Clone, Copy, Debug, Default)]
struct Owed {
    count: u32,
    latest: Timestamp,
}

#[derive(Clone, Copy, Debug)]
struct Change {
    at: Timestamp,
    /// Of earlier codecs.
    owed: Owed,
    /// When a budget first named the new one.
    told: Option<Timestamp>,
}

#[derive(Debug)]
pub(super) struct SentCodec {
    codec: VideoCodec,
    owed: Owed,
    change: Option<Change>,
}

impl SentCodec {
    pub(super) fn new(codec: VideoCodec) -> Self {
        Self {
            codec,
            owed: Owed::default(),
            change: None,
        }
    }

    pub(super) fn get(&self) -> VideoCodec {
        self.codec
    }

    /// Returns whether `codec` is new.
    pub(super) fn set(&mut self, now: Timestamp, codec: VideoCodec) -> bool {
        if std::mem::replace(&mut self.codec, codec) == codec {
            return false;
        }
        let mut owed = std::mem::take(&mut self.owed);
        if let Some(earlier) = self.change {
            owed.count = (owed.count + earlier.owed.count).min(MOST_OWED);
            owed.latest = owed.latest.max(earlier.owed.latest);
        }
        let (at, told) = (now, None);
        self.change = Some(Change { at, owed, told });
        true
    }

    pub(super) fn on_budget(&mut self, now: Timestamp) {
        self.owed.count = (self.owed.count + 1).min(MOST_OWED);
        self.owed.latest = now;
        (self.change.iter_mut()).for_each(|change| _ = change.told.get_or_insert(now));
    }

    /// Takes the encoder's next frame, and returns whether it was made for an earlier codec.
    pub(super) fn is_outdated(&mut self, frame: &EncodedFrame) -> bool {
        if let Some(change) = &mut self.change {
            let is_outdated = match frame.codec {
                Some(codec) if codec == self.codec => false,
                Some(codec) if !codec.shares_bitstream_with(self.codec) => true,
                _ => change.follows(frame.captured),
            };
            if is_outdated {
                change.owed.count = change.owed.count.saturating_sub(1);
                return true;
            }
            change.owed.count = 0;
        }
        self.owed.count = self.owed.count.saturating_sub(1);
        false
    }
}

impl Change {
    /// Whether a capture was encoded before the change. An app may stamp a capture a little before or
    /// after it asks for the budget, so the nearer budget counts.
    fn follows(self, captured: Timestamp) -> bool {
        match self.told {
            None => self.owed.count > 0 || captured < self.at,
            Some(told) => self.owed.count > 0 && captured - self.owed.latest <= told - captured,
        }
    }
}
