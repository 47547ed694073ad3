//! Every timer of an endpoint: its name, when it is due, and what happens then.
//!
//! A deadline is worked out from the state that it concerns, so none can be left set by mistake.

use vtrate_units::Timestamp;

use crate::call::Call;
use crate::rtcp::Reporter;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Timer {
    /// The next RTP packet may leave.
    Pacer,
    /// The rate controller is asked again.
    RateUpdate,
    /// An overtaken packet has had its allowance for reordering.
    LossDetection,
    /// The last packets sent should long have been acknowledged.
    TailLoss,
    /// The budget covers the next resend.
    RepairBudget,
    /// A video frame plays, or is given up.
    VideoPlayout,
    /// An audio frame plays.
    AudioPlayout,
    /// TWCC or RFC 8888 feedback leaves.
    PacketFeedback,
    /// A NACK, PLI, FIR, TMMBR, TMMBN, REMB or announcement leaves ahead of the regular report.
    EarlyRtcp,
    /// The regular report of the main stream leaves.
    MainReport,
    /// That of audio beside video leaves.
    AudioReport,
    /// A port that has sent nothing for too long sends an empty packet.
    KeepAlive,
    /// The circuit breakers and the picture are checked.
    Watchdog,
}

impl Timer {
    /// `None` while it is not running. Inlined, so that each use keeps only its own row.
    #[inline(always)]
    fn deadline(self, now: Timestamp, call: &Call, reporter: &Reporter) -> Option<Timestamp> {
        let Call {
            sender,
            receiver,
            cx,
            ..
        } = call;
        match self {
            Self::Pacer => sender.transmit_due(now),
            Self::RateUpdate => sender.rate_update_due(now),
            Self::LossDetection => sender.transport.loss_due(),
            Self::TailLoss => sender.tail_loss_due(cx),
            Self::RepairBudget => sender.video.as_ref()?.repair_due(),
            Self::VideoPlayout => receiver.video.as_ref()?.playout_due(),
            Self::AudioPlayout => receiver.audio.as_ref()?.playout_due(),
            Self::PacketFeedback => reporter.feedback_due(call),
            Self::EarlyRtcp => reporter.early_due(now, call),
            Self::MainReport => reporter.main_report_due(),
            Self::AudioReport => reporter.audio_report_due(call),
            Self::KeepAlive => sender.keep_alive_due(cx).map(|(due, _)| due),
            Self::Watchdog => Some(call.check_due()),
        }
    }
}

/// When the next timer is due. That may be in the past.
pub(crate) fn earliest(now: Timestamp, call: &Call, reporter: &Reporter) -> Timestamp {
    // This runs after every packet. A loop over the timers would jump through a table for each.
    let deadlines = [
        Timer::Pacer.deadline(now, call, reporter),
        Timer::RateUpdate.deadline(now, call, reporter),
        Timer::LossDetection.deadline(now, call, reporter),
        Timer::TailLoss.deadline(now, call, reporter),
        Timer::RepairBudget.deadline(now, call, reporter),
        Timer::VideoPlayout.deadline(now, call, reporter),
        Timer::AudioPlayout.deadline(now, call, reporter),
        Timer::PacketFeedback.deadline(now, call, reporter),
        Timer::EarlyRtcp.deadline(now, call, reporter),
        Timer::MainReport.deadline(now, call, reporter),
        Timer::AudioReport.deadline(now, call, reporter),
        Timer::KeepAlive.deadline(now, call, reporter),
        Timer::Watchdog.deadline(now, call, reporter),
    ];
    (deadlines.into_iter().flatten()).fold(Timestamp::MAX, Timestamp::min)
}

/// Does what is due, except for sending: the pacer's and the RTCP timers act when the app polls.
pub(crate) fn expire(now: Timestamp, call: &mut Call, reporter: &mut Reporter) {
    let is_due = |deadline: Option<Timestamp>| deadline.is_some_and(|due| due <= now);
    if call.check(now) {
        reporter.follow_budgets(now, call);
    }
    if is_due(Timer::LossDetection.deadline(now, call, reporter))
        || is_due(Timer::TailLoss.deadline(now, call, reporter))
    {
        call.sender.on_loss_timer(now, &mut call.cx);
    }
    if is_due(Timer::RateUpdate.deadline(now, call, reporter))
        || is_due(Timer::RepairBudget.deadline(now, call, reporter))
    {
        call.sender.update(now, &mut call.cx);
    }
    // The two playout times move with each other and with the round trip, so they are always checked.
    call.play_out(now);
}
