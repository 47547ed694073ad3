//! Round-trip time from LSR and DLSR (RFC 3550 section 6.4.1, RFC 3611 section 4.5).

use std::collections::VecDeque;

use vtrate_units::{TimeDelta, Timestamp, millis};

use crate::{CompactNtp, Echo, NtpClock, NtpTime};

/// Reports remembered: at ten a second, more than the deepest queue holds. The oldest goes first.
const REMEMBERED: usize = 256;
/// The smallest sample, so that a caller can divide by it.
const MIN_RTT: TimeDelta = millis(1);
/// How far below zero a peer's coarse clock can push a sample. Further below, the DLSR is wrong.
const CLOCK_SLACK: TimeDelta = millis(20);

/// Stamps outgoing SRs and RRTRs, and turns the LSR and DLSR that come back into round-trip times.
///
/// Only an LSR that was really sent counts, so a stale or made-up one gives no sample.
#[derive(Clone, Debug)]
#[doc(alias = "RTT")]
pub struct RoundTrip {
    clock: NtpClock,
    sent: VecDeque<(CompactNtp, Timestamp)>,
}

impl RoundTrip {
    /// Stamps with the time on `clock`.
    pub fn new(clock: NtpClock) -> Self {
        Self {
            clock,
            sent: VecDeque::new(),
        }
    }

    /// The time to put in an SR or RRTR that is sent at `now`.
    pub fn stamp(&mut self, now: Timestamp) -> NtpTime {
        let time = self.clock.at(now);
        if self.sent.back().is_none_or(|(_, last)| *last != now) {
            if self.sent.len() == REMEMBERED {
                self.sent.pop_front();
            }
            self.sent.push_back((time.compact(), now));
        }
        time
    }

    /// When the report that `echo` names was sent.
    pub fn sent_at(&self, echo: Echo) -> Option<Timestamp> {
        let named = self.sent.iter().rfind(|(time, _)| *time == echo.last);
        named.filter(|_| echo.last.0 != 0).map(|(_, at)| *at)
    }

    /// The round-trip time that an echo shows when it arrives at `now`.
    pub fn sample(&self, now: Timestamp, echo: Echo) -> Option<TimeDelta> {
        let rtt = now - self.sent_at(echo)? - echo.delay.span();
        (rtt >= -CLOCK_SLACK).then(|| rtt.max(MIN_RTT))
    }
}
