//! Instant repair: when it can run, and what has become of the one frame that it works on.
//!
//! The viewer acknowledges each packet at once, and shows a frame when it is whole or the next one
//! begins. What is missing by then is concealed and mirrored, which alone makes an unrepaired frame
//! harmless. One frame's losses set the next one's scheme, so it suits frames of many packets.

use vtrate_control::{Fate, PacketId};
use vtrate_retransmit::{Outcome, Timing};
use vtrate_units::{Bitrate, SeqNo, Share, TimeDelta, Timestamp, millis};

use super::queue::Sending;
use crate::bounds::MAX_FRAME_PACKETS;
use crate::context::Context;
use crate::least::Least;
use crate::rtt::Reordering;

/// The quickest acknowledgement of one or two of these shows the path. That is long enough to outlast
/// the queue of a keyframe, and a longer route is noticed within a second.
const PATH_PERIOD: TimeDelta = millis(500);
/// It begins only on a path that takes under this share of a frame interval, and ends at a whole one,
/// so that a path near the bound does not switch to and fro.
const BEGIN_UNDER: f64 = 0.8;
/// Four sendings of each packet of the largest frame. Further ones are left to the transport's timers.
const MAX_SENDINGS: usize = 4 * MAX_FRAME_PACKETS;

/// One transmission of a packet.
#[derive(Debug)]
struct Awaited {
    seq: SeqNo,
    id: PacketId,
    /// When its acknowledgement should be here.
    due: Timestamp,
    outcome: Option<Outcome>,
}

#[derive(Debug)]
pub(super) struct InstantRepair {
    /// The timing in force.
    timing: Timing,
    /// From a packet's leaving until its acknowledgement.
    round_trip: Least,
    /// How much later than due acknowledgements have come.
    lateness: Reordering,
    /// When a link of the call's own rate will have carried all that was sent.
    drained: Timestamp,
    /// Those of the latest frame, and earlier ones whose fate was open when it was granted, in the
    /// order sent. Those before `passed` have an outcome.
    sendings: Vec<Awaited>,
    passed: usize,
    /// Of the previous frame, as at the latest capture.
    pub(super) error_rate: Share,
    pub(super) captures: u64,
}

impl InstantRepair {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            timing: Timing::Buffered,
            round_trip: Least::new(PATH_PERIOD),
            lateness: Reordering::default(),
            drained: now,
            sendings: Vec::new(),
            passed: 0,
            error_rate: Share::ZERO,
            captures: 0,
        }
    }

    pub(super) fn is_running(&self) -> bool {
        self.timing == Timing::Instant
    }

    /// Chooses the timing of a capture. `interval` is `None` unless both ends can run it.
    pub(super) fn on_capture(&mut self, interval: Option<TimeDelta>) -> Timing {
        let share = if self.is_running() { 1.0 } else { BEGIN_UNDER };
        self.timing = match self.round_trip.get().zip(interval) {
            Some((round_trip, interval)) if round_trip < interval * share => Timing::Instant,
            _ => Timing::Buffered,
        };
        if !self.is_running() {
            self.passed = 0;
            self.sendings.clear();
        }
        self.captures += u64::from(self.is_running());
        self.timing
    }

    /// Takes the share of the frame's sendings that were lost, if the fate of any is known.
    pub(super) fn measure_error_rate(&mut self) {
        let outcomes = || self.sendings.iter().filter_map(|sending| sending.outcome);
        let lost = outcomes().filter(|it| *it == Outcome::Lost).count();
        if let known @ 1.. = outcomes().count() {
            self.error_rate = Share::of(lost as u64, known as u64);
        }
    }

    /// The next frame is granted. A sending whose fate is still open will count with that one.
    pub(super) fn on_granted(&mut self) {
        self.passed = 0;
        self.sendings.retain(|sending| sending.outcome.is_none());
    }

    pub(super) fn on_sent(
        &mut self,
        now: Timestamp,
        sending: Sending,
        rate: Bitrate,
        cx: &Context,
    ) {
        let Sending { seq, id, size } = sending;
        // The pacer is faster than the rate, so a frame's last packets may queue behind its first.
        let carrying = (size / rate).min(PATH_PERIOD);
        self.drained = (self.drained.max(now) + carrying).min(now + PATH_PERIOD);
        if self.is_running() && self.sendings.len() < MAX_SENDINGS {
            let round_trip = self.round_trip.get().unwrap_or(cx.rtt.or_guess());
            let held = cx.feedback_interval.unwrap_or_default();
            self.sendings.push(Awaited {
                seq,
                id,
                due: self.drained + round_trip + held + self.lateness.allowance(&cx.rtt),
                outcome: None,
            });
        }
    }

    /// A packet that was sent only once, at `sent`, has been acknowledged.
    pub(super) fn on_round_trip(&mut self, now: Timestamp, sent: Timestamp) {
        self.round_trip.add(now, now - sent);
    }

    pub(super) fn on_fate(&mut self, now: Timestamp, id: PacketId, fate: Fate, cx: &Context) {
        let Ok(at) = self.sendings.binary_search_by_key(&id, |it| it.id) else {
            return;
        };
        let sending = &mut self.sendings[at];
        sending.outcome = match fate {
            Fate::Arrived(_) => Some(Outcome::Arrived),
            Fate::Lost => Some(Outcome::Lost),
            // No report names it, so it will be overdue.
            _ => return,
        };
        match fate {
            Fate::Arrived(_) if now <= sending.due => self.lateness.on_lost(),
            Fate::Arrived(_) => {
                let allowed = self.lateness.allowance(&cx.rtt);
                self.lateness.on_late(now - sending.due + allowed);
            }
            _ => {}
        }
    }

    /// When the next acknowledgement will be overdue.
    pub(super) fn due(&self) -> Option<Timestamp> {
        let mut open = self.sendings[self.passed..].iter();
        let first = open.find(|sending| sending.outcome.is_none());
        first.map(|it| it.due)
    }

    /// The next sending that was not acknowledged in time, and so counts as lost.
    pub(super) fn take_overdue(&mut self, now: Timestamp) -> Option<(SeqNo, PacketId)> {
        self.due().filter(|due| *due <= now)?;
        let open = self.sendings[self.passed..].iter();
        self.passed += open.take_while(|it| it.outcome.is_some()).count() + 1;
        let sending = &mut self.sendings[self.passed - 1];
        sending.outcome = Some(Outcome::Lost);
        Some((sending.seq, sending.id))
    }
}
