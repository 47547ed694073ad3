//! What the peer's reports show of the queue: how long a drop went unnoticed, and what is left of it.
//!
//! The time unnoticed is the age of a packet that met the queue, plus the time that this queue took
//! to build. That packet is the one with the block's highest sequence number, or else the sender
//! report that it names. With neither, [`ReportTimes`] gives a bound.

use std::collections::VecDeque;

use vtrate_undershoot::{Delays, RateDrop, ReportTimes};
use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp, millis, secs};

use super::{DETECTION, USED};
use crate::ReceiverReport;
use crate::send_log::Progress;

/// Stands in for the round trip until one is measured.
const USUAL_RTT: TimeDelta = millis(100);
/// The base round trip is the least of this long: longer than an undershoot, and so short that a
/// queue which another flow holds does not count as the drop's.
const BASE_SPAN: TimeDelta = secs(4);
/// It is the least of at least and at most so many reports.
const SAMPLES: [usize; 2] = [8, 64];
/// A sender report that waited this long met the queue, and not only the burst of a frame.
const QUEUED: TimeDelta = millis(15);
/// A queue that took longer than this to build is drained as if it had taken this long. The law
/// would drain it as slowly as it grew.
const LONGEST: TimeDelta = millis(800);

#[derive(Clone, Debug, Default)]
pub(super) struct RoundTrips {
    samples: VecDeque<(Timestamp, TimeDelta)>,
    times: ReportTimes,
    latest: Option<(Timestamp, ReceiverReport, Option<Progress>)>,
}

impl RoundTrips {
    pub(super) fn on_report(
        &mut self,
        now: Timestamp,
        report: &ReceiverReport,
        progress: Option<Progress>,
    ) {
        self.times.on_report(now, report.sender_report_sent);
        self.latest = Some((now, *report, progress));
        self.samples.extend(report.rtt.map(|rtt| (now, rtt)));
        while self.samples.len() > SAMPLES[1]
            || self.samples.len() > SAMPLES[0] && now - self.samples[0].0 > BASE_SPAN
        {
            self.samples.pop_front();
        }
    }

    /// The round trip with empty queues.
    pub(super) fn base(&self) -> Option<TimeDelta> {
        self.samples.iter().map(|(_, rtt)| *rtt).min()
    }

    /// The report that came at `now`, if one did.
    fn fresh(&self, now: Timestamp) -> Option<(ReceiverReport, Option<Progress>)> {
        let (_, report, progress) = self.latest.filter(|(at, ..)| *at == now)?;
        Some((report, progress))
    }

    /// What is queued on a link that the peer asks `request` of, if a report has just shown it: all
    /// that it had not seen, less what the link has carried in the round trip since.
    pub(super) fn backlog(&self, now: Timestamp, request: Bitrate) -> Option<DataSize> {
        Some(self.fresh(now)?.1?.outstanding - request / USED * self.base()?)
    }

    /// For how long the oldest packet that the peer has not seen is overdue, if a report has just come.
    pub(super) fn overdue(&self, now: Timestamp) -> Option<TimeDelta> {
        Some(now - self.fresh(now)?.1?.next_sent? - self.base()?)
    }

    /// The drop that a request for `to` tells a sender of `from` about.
    pub(super) fn drop(
        &self,
        now: Timestamp,
        from: Bitrate,
        to: Bitrate,
        encoder: TimeDelta,
    ) -> RateDrop {
        let link = to / USED;
        let Some((age, waited)) = self.witness(now, link) else {
            let rtt = self.base().unwrap_or(USUAL_RTT);
            let delays = Delays {
                rtt,
                detection: DETECTION,
                encoder,
            };
            let times = self
                .fresh(now)
                .map_or(ReportTimes::default(), |_| self.times);
            let unnoticed_for = times.unnoticed_for(delays).clamp(rtt.min(LONGEST), LONGEST);
            return RateDrop {
                from,
                to,
                unnoticed_for,
            };
        };
        // The queue grew by `from - link` from the drop on, and the witness found `waited` of it.
        let backlog = link * waited + (from - link) * age;
        let unnoticed_for = (backlog / (from - link)).min(LONGEST);
        RateDrop {
            from: from.max(to + backlog / unnoticed_for),
            to,
            unnoticed_for,
        }
    }

    /// A packet that left after the drop: how long ago it left, and how long it waited.
    fn witness(&self, now: Timestamp, link: Bitrate) -> Option<(TimeDelta, TimeDelta)> {
        let ((report, progress), base) = (self.fresh(now)?, self.base()?);
        let Some(progress) = progress else {
            let waited = Some(report.rtt? - base).filter(|waited| *waited > QUEUED)?;
            return Some((now - report.sender_report_sent?, waited));
        };
        // The newest packet may have arrived long before the report was written, but the next had not.
        let (age, on_the_wire) = (now - progress.sent, progress.size / link);
        let next = self
            .overdue(now)
            .map_or(TimeDelta::ZERO, |it| it + on_the_wire);
        Some((
            age,
            (age - base - on_the_wire).min(next).max(TimeDelta::ZERO),
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    /// At 10 s on a round trip of 100 ms, 2M are sent and a link of 1M asks for its share. The report
    /// names a sender report of `sr` and a packet of `newest`, each with its age and its wait.
    fn unnoticed(sr: Option<(i64, i64)>, newest: Option<i64>) -> RateDrop {
        let (mut round_trips, now) = (RoundTrips::default(), at(10_000));
        let mut report = ReceiverReport::new(percent(0.0), TimeDelta::ZERO);
        report.rtt = Some(millis(100));
        round_trips.on_report(at(7000), &report, None);
        report.rtt = sr.map(|(_, waited)| millis(100 + waited));
        report.sender_report_sent = sr.map(|(age, _)| now - millis(age));
        let progress = newest.map(|age| Progress {
            sent: now - millis(age),
            size: bytes(1000),
            next_sent: Some(now - millis(age - 4)),
            passed: DataSize::ZERO,
            outstanding: mbps(2.0) * millis(age),
        });
        round_trips.on_report(now, &report, progress);
        round_trips.drop(now, mbps(2.0), kbps(960.0), millis(60))
    }

    #[test]
    fn the_wait_of_the_newest_packet_dates_the_drop() {
        // It was 8 ms on the wire and waited 70, which 1M too much take as long to build.
        assert_eq!(unnoticed(None, Some(178)).unnoticed_for, millis(248));
    }

    #[test]
    fn a_sender_report_dates_it_if_it_met_the_queue_and_bounds_it_if_not() {
        let times = [Some((250, 40)), Some((400, 0)), Some((5000, 0)), None]
            .map(|sr| unnoticed(sr, None).unnoticed_for);
        assert_eq!(times, [290, 400, 800, 310].map(millis));
    }

    #[test]
    fn a_queue_that_took_long_to_build_keeps_its_backlog_and_gets_a_deeper_undershoot() {
        let drop = unnoticed(None, Some(1108));
        assert_eq!(
            (drop.unnoticed_for, drop.backlog()),
            (LONGEST, mbps(1.0) * millis(2108))
        );
    }
}
