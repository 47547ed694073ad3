//! The competing mode: AIMD holds a share against flows that only yield to loss.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, bytes, millis};

use crate::{Fate, PacketResult};

/// What is kept of the rate after a loss, as in CUBIC (RFC 9438).
const BACK_OFF: f64 = 0.7;
/// The growth of the window per round trip that is fair to Reno with that back-off.
const GROWTH: DataSize = bytes(800);
/// Growth is no slower than with this round trip, or a deep queue would all but stop it.
const LONGEST_ROUND: TimeDelta = millis(500);
/// The shares of the measured capacity to start with, and never to pass.
const FIRST_SHARE: f64 = 0.6;
const MOST_SHARE: f64 = 0.75;

/// Additive increase and multiplicative decrease.
#[derive(Debug)]
pub(super) struct Aimd {
    rate: Bitrate,
    updated: Timestamp,
    last_cut: Timestamp,
}

impl Aimd {
    pub(super) fn new(now: Timestamp, capacity: Bitrate) -> Self {
        Self {
            rate: capacity * FIRST_SHARE,
            updated: now,
            last_cut: now,
        }
    }

    pub(super) fn rate(&self) -> Bitrate {
        self.rate
    }

    pub(super) fn on_feedback(
        &mut self,
        now: Timestamp,
        results: &[PacketResult],
        rtt: TimeDelta,
        capacity: Bitrate,
    ) {
        let rtt = rtt.min(LONGEST_ROUND);
        let rounds = (now - std::mem::replace(&mut self.updated, now)) / rtt;
        self.rate = (self.rate + GROWTH / rtt * rounds.min(1.0)).min(capacity * MOST_SHARE);
        if results
            .iter()
            .any(|result| result.fate == Fate::Lost && result.sent.at > self.last_cut)
        {
            self.rate = self.rate * BACK_OFF;
            self.last_cut = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    const RTT: TimeDelta = millis(100);
    const LINK: Bitrate = mbps(2.0);

    #[test]
    fn it_grows_by_a_fixed_window_each_round_trip_up_to_its_share() {
        let mut aimd = Aimd::new(at(0), LINK);
        assert_eq!(aimd.rate(), kbps(1200.0));
        aimd.on_feedback(at(100), &[], RTT, LINK);
        assert_eq!(aimd.rate(), kbps(1264.0));
        (2..20).for_each(|round| aimd.on_feedback(at(round * 100), &[], RTT, LINK));
        assert_eq!(aimd.rate(), kbps(1500.0));
    }

    #[test]
    fn the_losses_of_one_round_trip_cut_it_once() {
        let mut aimd = Aimd::new(at(0), LINK);
        let mut after_loss_of = |time| {
            aimd.on_feedback(at(100), &[lost(sent(0, time))], RTT, LINK);
            aimd.rate()
        };
        let cut = kbps(1264.0) * 0.7;
        assert_eq!([10, 90, 101].map(&mut after_loss_of), [cut, cut, cut * 0.7]);
    }

    #[test]
    fn a_deep_queue_does_not_stop_its_growth() {
        let mut aimd = Aimd::new(at(0), LINK);
        aimd.on_feedback(at(500), &[], secs(5), LINK);
        assert_eq!(aimd.rate(), kbps(1212.8));
    }
}
