//! The congestion circuit breaker of RFC 8083 section 4.3.

use vtrate_units::{SeqNo, Share, TimeDelta, Timestamp, percent, secs};

use crate::rtt::Rtt;

/// A stream may take this many times what TCP would.
const TOLERATED: f64 = 10.0;
/// The RFC judges three of RFC 3550's intervals, and less where reports are frequent. Here it is always
/// three, so that a controller which is slow but works is left to it.
const PERIOD: TimeDelta = secs(5);
const PERIODS: u32 = 3;
/// The RFC takes all loss for congestion. A radio loses packets with empty queues, and repair carries a
/// call through that, so loss without a queue counts only from here on, as behind a policer.
const BEYOND_REPAIR: Share = percent(33.0);

#[derive(Clone, Copy, Debug)]
struct Period {
    since: Timestamp,
    sent: f64,
    lost: f64,
}

#[derive(Debug, Default)]
pub(super) struct Overload {
    /// The stream's next number at the latest report, and the period that is being counted.
    counting: Option<(SeqNo, Period)>,
    /// Periods in a row that were over the bound.
    run: u32,
}

impl Overload {
    /// Returns whether the breaker should trip.
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        loss: Share,
        next: SeqNo,
        rtt: &Rtt,
    ) -> bool {
        let empty = Period {
            since: now,
            sent: 0.0,
            lost: 0.0,
        };
        let (counted, period) = self.counting.get_or_insert((next, empty));
        let sent = (next - std::mem::replace(counted, next)) as f64;
        (period.sent, period.lost) = (period.sent + sent, period.lost + sent * loss.get());
        if now - period.since >= PERIOD {
            self.run = match std::mem::replace(period, empty).is_over(now, rtt) {
                true => self.run + 1,
                false => 0,
            };
        }
        self.run >= PERIODS
    }
}

impl Period {
    /// TCP sends `1 / sqrt(2p/3)` packets in a round trip at a loss of `p`.
    fn is_over(self, now: Timestamp, rtt: &Rtt) -> bool {
        let loss = self.lost / self.sent.max(1.0);
        let per_round_trip = self.sent * (rtt.get().unwrap_or_default() / (now - self.since));
        per_round_trip * (2.0 * loss / 3.0).sqrt() > TOLERATED
            && (rtt.has_queue() || loss >= BEYOND_REPAIR.get())
    }
}
