//! Audio's share of the rate, which it takes before the video gets any.

use std::ops::RangeInclusive;

use vtrate_control::{LinkHint, RateLimits};
use vtrate_rtcp::ReportBlock;
use vtrate_units::{Bitrate, TimeDelta, Timestamp, kbps, secs};

use super::delivery::Delivery;
use super::slow_link::SlowLink;
use crate::event::Event;
use crate::outbox::Outbox;

/// From the least that Opus does to its fullband speech (RFC 7587 section 3.1.1).
const USUAL_RANGE: RangeInclusive<Bitrate> = kbps(6.0)..=kbps(32.0);
/// A smaller move is not worth telling an encoder.
const NOTABLE_CHANGE: f64 = 0.1;
/// A rise short of the highest rate waits this long after the last change.
const RISE_SPACING: TimeDelta = secs(2);

/// What the call leaves to the audio, and takes beside it.
#[derive(Clone, Copy, Debug)]
pub(super) struct Room {
    /// The most for audio with its headers, by the app's and the peer's limits.
    pub(super) most: Bitrate,
    pub(super) headers: Bitrate,
    pub(super) rtcp: Bitrate,
    /// What audio takes now with its headers, whether or not the app follows the hint.
    pub(super) used: Bitrate,
}

#[derive(Debug, Default)]
pub(super) struct AudioShare {
    /// The payload rates of the app's encoder, if it has named them.
    pub(super) range: Option<RangeInclusive<Bitrate>>,
    pub(super) delivery: Delivery,
    link: SlowLink,
    /// What the app was last told, and when.
    pub(super) hint: Option<Bitrate>,
    told_at: Timestamp,
}

impl AudioShare {
    pub(super) fn new(range: Option<RangeInclusive<Bitrate>>) -> Self {
        Self {
            range,
            ..Self::default()
        }
    }

    /// The payload rates that the encoder and the limits allow.
    fn bounds(&self, room: Room) -> (Bitrate, Bitrate) {
        let (least, most) = self.range.clone().unwrap_or(USUAL_RANGE).into_inner();
        (least, (room.most - room.headers).clamp(least, most))
    }

    /// All that must fit the link before there is any video.
    fn wanted(&self, room: Room) -> Bitrate {
        (self.bounds(room).1 + room.headers).max(room.used) + room.rtcp
    }

    pub(super) fn on_block(&mut self, now: Timestamp, block: &ReportBlock, room: Room) {
        if let Some(reading) = self.delivery.on_block(now, block) {
            self.link.on_reading(now, &reading, self.wanted(room));
        }
    }

    pub(super) fn on_hint(&mut self, now: Timestamp, hint: LinkHint, room: Room) {
        match hint {
            LinkHint::Rate(link) => self.link.on_hint(now, link, self.wanted(room)),
            LinkHint::RouteChanged => (self.delivery, self.link) = Default::default(),
            _ => {}
        }
    }

    /// Tells the app of a new hint. Returns the most for video, if the app has named its range.
    pub(super) fn update(
        &mut self,
        now: Timestamp,
        room: Room,
        events: &mut Outbox,
    ) -> Option<Bitrate> {
        let ((least, most), wanted) = (self.bounds(room), self.wanted(room));
        let allowed = self.link.allowed(wanted);
        let share = allowed.map_or(most, |it| {
            (it - room.headers - room.rtcp).clamp(least, most)
        });
        let is_news = |told: Bitrate| {
            let is_notable = share.max(told) - share.min(told) > told * NOTABLE_CHANGE
                && (share < told || now - self.told_at >= RISE_SPACING);
            share != told && (is_notable || share == most || !(least..=most).contains(&told))
        };
        if self.hint.is_none_or(is_news) {
            tracing::debug!(%share, "the audio's rate has changed");
            (self.hint, self.told_at) = (Some(share), now);
            events.push(Event::AudioRate(share));
        }
        self.range.as_ref()?;
        let rest = allowed.map_or(Bitrate::MAX, |allowed| allowed - wanted);
        Some(match rest < RateLimits::LOWEST {
            true => Bitrate::ZERO,
            false => rest + room.rtcp,
        })
    }
}
