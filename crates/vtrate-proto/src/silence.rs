//! How long the peer may say nothing before it counts as gone.

use vtrate_units::{TimeDelta, Timestamp, millis, secs};

use crate::event::Event;
use crate::outbox::Outbox;

/// RFC 8083 section 4.1: this many intervals between reports,
const INTERVALS: f64 = 3.0;
/// each taken to be at least this long.
const LEAST_INTERVAL: TimeDelta = secs(5);
/// RFC 3550 spreads those up to this. A peer with longer gaps keeps a pace of its own: ffmpeg reports
/// by the bytes that it gets, every 15 s at 150 kbit/s.
const LONGEST_USUAL_GAP: TimeDelta = millis(7500);

/// When something that the peer says regularly is overdue.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Expected {
    /// When it last came, or the wait began anew.
    since: Timestamp,
    /// The last two gaps. One long gap alone is an outage.
    gaps: [TimeDelta; 2],
    has_come: bool,
}

impl Expected {
    pub(crate) fn new(now: Timestamp) -> Self {
        Self {
            since: now,
            gaps: [TimeDelta::MAX; 2],
            has_come: false,
        }
    }

    pub(crate) fn on_heard(&mut self, now: Timestamp) {
        self.gaps = [self.gaps[1], now - self.since];
        (self.since, self.has_come) = (now, true);
    }

    /// It is known to be said regularly, though it has yet to come.
    pub(crate) fn insist(&mut self, now: Timestamp) {
        if !std::mem::replace(&mut self.has_come, true) {
            (self.since, self.gaps) = (now, [TimeDelta::ZERO; 2]);
        }
    }

    /// Starts the wait anew.
    pub(crate) fn excuse(&mut self, now: Timestamp) {
        self.since = now;
    }

    /// Nothing is expected of a peer that has never said it. `agreed` is the signalled `trr-int`.
    pub(crate) fn is_overdue(&self, now: Timestamp, agreed: Option<TimeDelta>) -> bool {
        let own_pace = Some(self.gaps[0].min(self.gaps[1])).filter(|gap| *gap > LONGEST_USUAL_GAP);
        let interval = (own_pace.max(agreed).unwrap_or_default()).max(LEAST_INTERVAL);
        self.has_come && now - self.since >= interval * INTERVALS
    }
}

/// What a datagram shows of the peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Sign {
    /// That it is there. Some peers send nothing but a request now and then.
    Occasional,
    /// That it goes on sending for as long as it is there, or that it has left.
    Regular,
}

/// Whether the peer is still there.
#[derive(Debug)]
pub(crate) struct Presence {
    expected: Expected,
    heard: Option<Timestamp>,
    strongest: Sign,
    /// Whether the app has been told that it is silent.
    told: bool,
}

impl Presence {
    pub(crate) fn new(now: Timestamp) -> Self {
        Self {
            expected: Expected::new(now),
            heard: None,
            strongest: Sign::Occasional,
            told: false,
        }
    }

    /// Returns whether that ends a silence.
    pub(crate) fn on_heard(&mut self, now: Timestamp, sign: Sign, events: &mut Outbox) -> bool {
        self.expected.on_heard(now);
        (self.heard, self.strongest) = (Some(now), self.strongest.max(sign));
        let has_returned = std::mem::take(&mut self.told);
        if has_returned {
            events.push(Event::PeerReturned);
        }
        has_returned
    }

    pub(crate) fn excuse(&mut self, now: Timestamp) {
        self.expected.excuse(now);
    }

    /// Returns whether the peer is overdue, and tells the app the first time.
    pub(crate) fn check(
        &mut self,
        now: Timestamp,
        agreed: Option<TimeDelta>,
        events: &mut Outbox,
    ) -> bool {
        let is_silent = self.strongest == Sign::Regular && self.expected.is_overdue(now, agreed);
        if is_silent && !std::mem::replace(&mut self.told, true) {
            tracing::debug!("the peer has fallen silent");
            events.push(Event::PeerSilent);
        }
        is_silent
    }

    pub(crate) fn silent_for(&self, now: Timestamp) -> Option<TimeDelta> {
        self.heard.map(|heard| now - heard)
    }
}
