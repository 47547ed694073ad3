//! The room that signalling gives to RTCP.

use vtrate_units::{Bitrate, TimeDelta};

/// RFC 3550 section 6.2: the parts of the session bandwidth for senders' and receivers' RTCP.
const USUAL_SHARES: [f64; 2] = [0.0125, 0.0375];

/// What one stream's RTCP may use. The default leaves it to RFC 3550's 5% of the session's rate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct RtcpBudget {
    /// The bandwidth for the reports of all that send (RFC 3556).
    #[doc(alias = "b=RS")]
    pub senders: Option<Bitrate>,
    /// The bandwidth for those of the others. With both at zero, no RTCP is sent.
    #[doc(alias = "b=RR")]
    pub receivers: Option<Bitrate>,
    /// The least mean time between regular reports (RFC 4585 section 4.2).
    #[doc(alias = "trr-int")]
    pub report_interval: Option<TimeDelta>,
}

impl RtcpBudget {
    /// What a sender and a receiver may each use in a session of two at `session`, if the budget
    /// names any bandwidth. Two parties share the sum evenly (RFC 3550 section 6.3.1), except that
    /// one that only receives never takes more than the receivers' part.
    pub(crate) fn allowances(self, session: Bitrate) -> Option<[Bitrate; 2]> {
        self.senders.or(self.receivers)?;
        let senders = self.senders.unwrap_or(session * USUAL_SHARES[0]);
        let receivers = self.receivers.unwrap_or(session * USUAL_SHARES[1]);
        let half = (senders + receivers) / 2.0;
        Some([half, half.min(receivers)])
    }

    /// Whether a receiver may send no RTCP at all.
    pub(crate) fn silences_receivers(self) -> bool {
        self.receivers == Some(Bitrate::ZERO)
    }
}
