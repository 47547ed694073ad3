//! When RTCP may be sent between two parties (RFC 4585 section 3.5, RFC 3550 section 6.3).

use vtrate_units::{Bitrate, DataSize, Share, TimeDelta, Timestamp, bytes, secs};

/// RTCP gets 5% of the session bandwidth, and each of the two parties half of that.
const OWN_SHARE: f64 = 0.025;
/// Keeps reports coming while the session bandwidth is near zero, as in a pause.
const MAX_INTERVAL: TimeDelta = secs(2);
/// Longer than any call.
const NEVER: TimeDelta = secs(365 * 86_400);
/// An SR with one block and a CNAME, over UDP and IPv4.
const FIRST_SIZE: DataSize = bytes(108);

/// What an RTCP datagram held.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sent {
    /// An SR or RR, with or without feedback.
    Report,
    /// Feedback alone, in a reduced-size packet.
    FeedbackOnly,
}

/// Spaces RTCP so that it keeps to its share of the session bandwidth.
///
/// The share pays for one datagram per slot. Feedback may go before its slot, at once, and the
/// slot after that is then skipped. Reports use a slot only when the last one is old enough
/// (`trr-int`), so a fast session keeps most slots free for feedback.
#[derive(Clone, Debug)]
#[doc(alias("AVPF", "RTCP interval"))]
pub struct Schedule {
    /// What this party may use.
    share: Bitrate,
    longest_slot: TimeDelta,
    report_interval: TimeDelta,
    average_size: DataSize,
    /// When the last slot was used.
    last_slot: Timestamp,
    /// The random factor, 0.5 to 1.5, for the current slot.
    spread: f64,
    early_sent: bool,
    /// Follows from the fields above. It is kept because callers ask for it after every packet.
    next_slot: Timestamp,
    next_report: Timestamp,
}

impl Schedule {
    /// The first report is due at `now`, and later ones on average no closer than `report_interval`.
    pub fn new(now: Timestamp, bandwidth: Bitrate, report_interval: TimeDelta) -> Self {
        Self {
            share: bandwidth * OWN_SHARE,
            longest_slot: MAX_INTERVAL,
            report_interval,
            average_size: FIRST_SIZE,
            last_slot: now,
            spread: 0.0,
            early_sent: false,
            next_slot: now,
            next_report: now,
        }
    }

    /// Sets the session bandwidth, which also moves the slot that is being waited for.
    pub fn set_bandwidth(&mut self, bandwidth: Bitrate) {
        (self.share, self.longest_slot) = (bandwidth * OWN_SHARE, MAX_INTERVAL);
        self.move_slot();
    }

    /// Sets what this party's RTCP may use, in place of a share of the session bandwidth. It is kept
    /// to however rare that makes reports (RFC 3556).
    #[doc(alias("b=RS", "b=RR"))]
    pub fn set_allowance(&mut self, allowance: Bitrate) {
        (self.share, self.longest_slot) = (allowance, NEVER);
        self.move_slot();
    }

    /// Changes the least mean time between regular reports, from the next one on.
    #[doc(alias = "trr-int")]
    pub fn set_report_interval(&mut self, interval: TimeDelta) {
        self.report_interval = interval;
    }

    /// When the next regular report is due.
    pub fn report_due(&self) -> Timestamp {
        self.next_slot.max(self.next_report)
    }

    /// From when on feedback may be sent. A time in the past means at once.
    pub fn feedback_due(&self) -> Timestamp {
        if self.early_sent {
            self.next_slot
        } else {
            self.last_slot
        }
    }

    /// Accounts for a datagram of `size`, IP and UDP headers included. `random` is uniform.
    pub fn on_sent(&mut self, now: Timestamp, sent: Sent, size: DataSize, random: Share) {
        let spread = 0.5 + random.get();
        self.early_sent = now < self.next_slot;
        if !self.early_sent {
            (self.last_slot, self.spread) = (now, spread);
        }
        if sent == Sent::Report {
            self.next_report = now + self.report_interval * spread;
        }
        self.average_size = (self.average_size * 15.0 + size) / 16.0;
        self.move_slot();
    }

    fn move_slot(&mut self) {
        let interval = (self.average_size / self.share).min(self.longest_slot);
        let slots = if self.early_sent { 2.0 } else { 1.0 };
        self.next_slot = self.last_slot + interval * (self.spread * slots);
    }
}
