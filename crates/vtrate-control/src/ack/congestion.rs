//! The ceilings that a queue, loss and ECN marks set where packet spacing promises too much.

mod aimd;

use vtrate_units::{Bitrate, Share, TimeDelta, Timestamp, millis, secs};

use super::ceiling::{BACK_OFF, Ceiling};
use super::pacing::EVEN;
use super::path::Path;
use super::report::Report;
use super::{Bound, USED};
use crate::loss_test::{LossTest, Sending, Verdict};
use crate::throughput::decay;
use crate::{Fate, Reason};

/// A service under this share of the usual rate is a link that fell, which the capacity follows.
const FELL: f64 = 0.8;
/// How long a ceiling takes to show in what is sent: a few frames.
const REACTION: TimeDelta = millis(150);
/// Loss behind a longer queue is its overflow, which the undershoot answers.
pub(super) const FULL_QUEUE: TimeDelta = millis(50);
/// One verdict on loss leaves at least this share of the usual rate, since it may have met a fade.
const LEAST_CUT: f64 = 0.25;
/// Loss is in doubt unless it comes again within this time, by which a ceiling in doubt is wide open.
const RECURS: TimeDelta = secs(5);
/// Feedback this late means a stall or an outage of several frames, whose losses are not the rate's.
const INTERRUPTED: TimeDelta = millis(150);
/// No picture gets through where most packets are lost, so the rate is cut whoever's loss it is.
const HOPELESS: f64 = 0.5;
/// That is averaged over some twenty reports, so that the overflow after a drop does not count.
const LOSS_MEMORY: TimeDelta = millis(700);

#[derive(Debug)]
pub(super) struct Congestion {
    /// For a queue that grows with the rate.
    on_rate: Option<Ceiling>,
    /// For a policer, or a queue so short that the bursts matter. It limits the rate too.
    on_pacing: Option<Ceiling>,
    /// What `on_pacing` goes back to if loss turns out to be the link's own.
    confirmed: Option<Ceiling>,
    loss: LossTest,
    /// The share of L4S packets that were marked. It starts at one, as in DCTCP.
    marked: f64,
    /// The share of all packets that were lost of late.
    lost: f64,
}

impl Congestion {
    pub(super) fn new(now: Timestamp) -> Self {
        Self {
            on_rate: None,
            on_pacing: None,
            confirmed: None,
            loss: LossTest::new(now),
            marked: 1.0,
            lost: 0.0,
        }
    }

    pub(super) fn most_rate(&self, now: Timestamp) -> Bound {
        self.on_rate.map_or(Bound::NONE, |it| it.bound(now))
    }

    pub(super) fn most_pacing(&self, now: Timestamp) -> Bound {
        let bound = self.on_pacing.map_or(Bound::NONE, |it| it.bound(now));
        // The endpoint sends no parity for loss that the call causes, and some of this it does not.
        match bound.reason {
            Reason::Loss if self.loss.is_lossy() => Bound::new(bound.rate, Reason::Probing),
            _ => bound,
        }
    }

    /// The call is sending at `target`, in bursts at `pacing`.
    pub(super) fn on_report(
        &mut self,
        report: &Report<'_>,
        path: &Path,
        target: Bitrate,
        pacing: Bitrate,
    ) {
        self.answer_queue(report, path);
        self.answer_loss(report, path, pacing);
        self.answer_collapse(report, path);
        self.answer_as_tcp(report, path, target);
        self.answer_l4s(report, path, pacing);
    }

    fn answer_queue(&mut self, report: &Report<'_>, Path { link, queue, .. }: &Path) {
        let (service, usual) = (link.service(), link.usual());
        if queue.is_foreign() {
            self.on_rate.take_if(|it| it.reason != Reason::Competing);
        } else if queue.is_building()
            && link.is_calm()
            && (service > usual * FELL || link.is_shared())
            && self
                .on_rate
                .is_none_or(|it| report.sent > it.hit + REACTION)
        {
            let passed = service.min(usual / BACK_OFF) * USED;
            self.on_rate = Some(Ceiling::new(
                report.now,
                passed,
                usual * BACK_OFF,
                Reason::Probing,
            ));
        }
    }

    fn answer_loss(&mut self, report: &Report<'_>, path: &Path, pacing: Bitrate) {
        let (now, usual) = (report.now, path.link.usual());
        let overflows = report.queue > FULL_QUEUE;
        if report.overdue > INTERRUPTED {
            self.loss.ignore_before(report.sent);
        }
        let sending = match self.most_pacing(now).rate > pacing * EVEN {
            true => Sending::InBursts,
            false => Sending::AtCeiling,
        };
        if overflows && path.queue.is_standing(now) {
            self.on_pacing = None;
        }
        let results = if overflows { &[] } else { report.results };
        match self.loss.on_feedback(now, results, sending) {
            Some(Verdict::TooFast(passed)) => self.cut(now, passed, usual, pacing),
            Some(Verdict::LinksOwn) => self.on_pacing = self.confirmed,
            Some(Verdict::Helped) => self.confirmed = self.on_pacing,
            None => {}
        }
        match &mut self.on_pacing {
            Some(ceiling) if self.loss.is_trying() => ceiling.hit = now,
            Some(ceiling) if ceiling.reason == Reason::Undershoot => ceiling.reason = Reason::Loss,
            _ => {}
        }
    }

    fn cut(&mut self, now: Timestamp, passed: Bitrate, usual: Bitrate, pacing: Bitrate) {
        let passed = passed.max(usual * LEAST_CUT) * EVEN;
        let mut ceiling = Ceiling::new(now, passed, pacing.min(usual * EVEN), Reason::Loss);
        if self.on_pacing.is_none_or(|it| now - it.hit > RECURS) {
            ceiling = ceiling.in_doubt();
            // The endpoint sends no parity for loss that the call causes, which this may not be.
            if self.confirmed.is_none() && passed > usual * FELL {
                ceiling.reason = Reason::Undershoot;
            }
        }
        self.on_pacing = Some(ceiling);
    }

    /// The loss test can be misled, as by a short queue that is served in turns. This cannot.
    fn answer_collapse(&mut self, report: &Report<'_>, path: &Path) {
        let lost = report.results.iter().filter(|it| it.fate == Fate::Lost);
        let lost = Share::of(lost.count() as u64, report.results.len() as u64).get();
        let kept = decay(report.elapsed.min(INTERRUPTED), LOSS_MEMORY);
        self.lost += (lost - self.lost) * (1.0 - kept);
        if self.lost > HOPELESS && !self.loss.is_trying() {
            let passed = path.link.carried().min(path.link.usual()) * (1.0 - self.lost);
            self.confirmed = Some(Ceiling::new(report.now, passed, passed, Reason::Loss));
            (self.on_pacing, self.loss, self.lost) =
                (self.confirmed, LossTest::new(report.now), 0.0);
        }
    }
}

#[cfg(test)]
mod tests;
