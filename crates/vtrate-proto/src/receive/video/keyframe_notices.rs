//! When the app is told that it should ask for a keyframe by other means than RTCP.

use vtrate_units::{TimeDelta, Timestamp, secs};

use crate::context::Context;
use crate::event::{Event, MediaKind};
use crate::receive::source::Source;

/// Beyond two round trips, requests by RTCP get this long: about four tries.
const PATIENCE: TimeDelta = secs(1);
/// The time between notices doubles from the first to the second while they bring no keyframe.
const SPACING: [TimeDelta; 2] = [secs(1), secs(8)];

#[derive(Debug, Default)]
pub(super) struct KeyframeNotices {
    /// Since when a keyframe has been needed, and how long the last notice about that is given.
    need: Option<(Timestamp, Option<TimeDelta>)>,
    told: Option<Timestamp>,
}

impl KeyframeNotices {
    /// No keyframe is needed any more.
    pub(super) fn on_met(&mut self) {
        self.need = None;
    }

    /// A keyframe of `source` is needed, and none is on its way.
    pub(super) fn on_wanted(&mut self, now: Timestamp, source: &Source, cx: &mut Context) {
        let (since, spacing) = self.need.get_or_insert((now, None));
        let can_ask =
            cx.has_keyframe_requests() && !cx.rtcp_budget(MediaKind::Video).silences_receivers();
        let has_asked = can_ask || spacing.is_some();
        // A peer that has stopped sending has not ignored anything.
        if (has_asked && source.advanced <= self.told.unwrap_or(*since).max(*since))
            || (can_ask && now - *since < PATIENCE + cx.rtt.or_guess() * 2.0)
            || (self.told).is_some_and(|at| now - at < spacing.unwrap_or(SPACING[0]))
        {
            return;
        }
        *spacing = Some(spacing.map_or(SPACING[0], |it| (it * 2.0).min(SPACING[1])));
        self.told = Some(now);
        cx.events.push(Event::KeyframeNeeded);
    }
}
