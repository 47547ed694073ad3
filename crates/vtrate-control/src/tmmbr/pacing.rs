//! How fast the packets of a frame leave.

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, millis, percent, secs};

use crate::ReceiverReport;

/// The usual multiple of the request. The receiver reads the link's rate from the spacing, up to this.
const BURSTS: f64 = 2.0;
/// The multiple after an overflow, which still lets the receiver see room for a step.
const EVEN: f64 = 1.25;
/// Bursts return over this long: a few of the receiver's tries at a higher rate.
const RETURN: TimeDelta = secs(20);
/// A drop is an overflow if a report had more loss than this
const LOSSY: Share = percent(2.0);
/// this recently, which is two reports,
const RECENT: TimeDelta = millis(500);
/// with less queue than a frame's burst and the receiver's bar for one.
const SHORT: TimeDelta = millis(40);
/// A receiver that finds the loss to be the link's own is back at its request within this.
const TRIAL: TimeDelta = secs(2);

/// Bursts overflow a short queue or a policer at any rate, so they end when the peer cuts the rate
/// for loss.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Pacing {
    /// When a report last showed loss with no queue.
    lossy: Option<Timestamp>,
    /// The latest overflow, and the request before it.
    overflow: Option<(Timestamp, Bitrate)>,
}

impl Pacing {
    pub(super) fn on_report(&mut self, now: Timestamp, report: &ReceiverReport, queue: TimeDelta) {
        if queue >= SHORT {
            self.lossy = None;
        } else if report.loss > LOSSY {
            self.lossy = Some(now);
        }
    }

    /// Whether a lower request at `now` answers loss with no queue behind it.
    pub(super) fn is_overflow(&self, now: Timestamp) -> bool {
        self.lossy.is_some_and(|at| now - at < RECENT)
    }

    pub(super) fn on_request(&mut self, now: Timestamp, from: Bitrate, to: Bitrate) {
        let on_trial = self.overflow.filter(|(at, _)| now - *at < TRIAL);
        if to < from && self.is_overflow(now) {
            self.overflow = Some((now, on_trial.map_or(from, |(_, before)| before.max(from))));
        } else if on_trial.is_some_and(|(_, before)| to >= before) {
            self.overflow = None;
        }
    }

    pub(super) fn factor(&self, now: Timestamp) -> f64 {
        let returned =
            (self.overflow).map_or(1.0, |(at, _)| ((now - at) / RETURN).powi(2).min(1.0));
        EVEN + (BURSTS - EVEN) * returned
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// After a drop from 2M at 1 s, behind a report with 10% loss and this much queue.
    fn dropped(queue: i64) -> Pacing {
        let (mut pacing, report) = (
            Pacing::default(),
            ReceiverReport::new(percent(10.0), millis(0)),
        );
        pacing.on_report(at(1000), &report, millis(queue));
        pacing.on_request(at(1000), mbps(2.0), mbps(1.0));
        pacing
    }

    #[test]
    fn bursts_end_after_loss_with_no_queue_and_return_slowly() {
        let factors = [1000, 11_000, 21_000].map(|time| dropped(0).factor(at(time)));
        assert_eq!(factors, [1.25, 1.4375, 2.0]);
        assert_eq!(dropped(300).factor(at(1000)), 2.0);
    }

    #[test]
    fn they_are_back_at_once_if_the_peer_takes_its_cut_back() {
        let after = |rate| {
            let mut pacing = dropped(0);
            pacing.on_request(at(1000), mbps(1.0), mbps(rate));
            pacing.factor(at(1000))
        };
        assert_eq!([1.5, 2.0].map(after), [1.25, 2.0]);
    }
}
