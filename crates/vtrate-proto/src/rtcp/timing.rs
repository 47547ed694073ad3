//! When one stream's RTCP may leave, under the budget that signalling gave it.

use vtrate_rtcp::{Schedule, Sent};
use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, bytes};

use crate::config::RtcpBudget;

/// The schedule goes by the mean size of late, so an account holds it to an allowance. That may be
/// overdrawn by a report and a request.
const CREDIT: DataSize = bytes(256);

/// Whether a stream counts among the senders or the receivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    Sender,
    Receiver,
}

#[derive(Debug)]
pub(super) struct Timing {
    schedule: Schedule,
    session: Bitrate,
    /// What this end may use, if the budget says.
    allowance: Option<Bitrate>,
    /// When that has paid for all that was sent, but for the credit.
    paid_at: Timestamp,
}

impl Timing {
    pub(super) fn new(now: Timestamp, session: Bitrate, usual_interval: TimeDelta) -> Self {
        Self {
            schedule: Schedule::new(now, session, usual_interval),
            session,
            allowance: None,
            paid_at: now,
        }
    }

    pub(super) fn set_session_bandwidth(&mut self, session: Bitrate) {
        self.session = session;
        self.apply();
    }

    /// `usual` is the time between reports, unless the budget asks for more.
    pub(super) fn follow(&mut self, budget: RtcpBudget, standing: Standing, usual: TimeDelta) {
        let agreed = budget.report_interval.unwrap_or_default();
        (self.schedule).set_report_interval(agreed.max(usual));
        let before = self.allowance;
        self.allowance =
            (budget.allowances(self.session)).map(|[sender, receiver]| match standing {
                Standing::Sender => sender,
                Standing::Receiver => receiver,
            });
        // A debt in time was run up at the old rate.
        if before.is_some_and(|before| self.allowance.is_none_or(|new| new > before * 2.0)) {
            self.paid_at = Timestamp::ZERO;
        }
        self.apply();
    }

    fn apply(&mut self) {
        match self.allowance {
            Some(allowance) => self.schedule.set_allowance(allowance),
            None => self.schedule.set_bandwidth(self.session),
        }
    }

    /// Whether the budget names a bandwidth, which then has to cover per-packet feedback too.
    pub(super) fn has_allowance(&self) -> bool {
        self.allowance.is_some()
    }

    pub(super) fn is_on(&self) -> bool {
        self.allowance != Some(Bitrate::ZERO)
    }

    pub(super) fn report_due(&self) -> Option<Timestamp> {
        self.is_on()
            .then(|| self.schedule.report_due().max(self.paid_at))
    }

    /// When feedback that is `wanted` from some time on may leave.
    pub(super) fn feedback_due(&self, wanted: Timestamp) -> Option<Timestamp> {
        self.is_on()
            .then(|| wanted.max(self.schedule.feedback_due()).max(self.paid_at))
    }

    pub(super) fn on_sent(&mut self, now: Timestamp, sent: Sent, size: DataSize, random: Share) {
        self.schedule.on_sent(now, sent, size, random);
        if let Some(allowance) = self.allowance {
            self.paid_at = self.paid_at.max(now - CREDIT / allowance) + size / allowance;
        }
    }
}
