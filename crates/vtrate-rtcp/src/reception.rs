//! Loss and jitter of one incoming stream (RFC 3550 appendices A.3 and A.8).

use vtrate_units::{ClockRate, SeqNo, Ssrc, TimeDelta, Timestamp, secs, secs_f};

use crate::{Echo, NtpTime, ReportBlock};

/// A larger change in transit time is a jump of the sender's timestamps, not jitter.
const MAX_TRANSIT_CHANGE: TimeDelta = secs(5);

/// Counts what arrives from one source and writes its report blocks.
///
/// The caller unwraps sequence numbers, and starts a new `Reception` when the source restarts.
#[derive(Clone, Debug)]
#[doc(alias("receiver statistics", "jitter"))]
pub struct Reception {
    source: Ssrc,
    clock: ClockRate,
    /// The lowest and the highest sequence number seen.
    span: Option<(SeqNo, SeqNo)>,
    received: u64,
    /// Packets expected and received up to the previous block.
    reported: (u64, u64),
    /// Arrival and RTP timestamp of the previous packet.
    previous: Option<(Timestamp, u32)>,
    jitter_secs: f64,
    last_report: Option<(NtpTime, Timestamp)>,
}

impl Reception {
    /// For a stream whose timestamps tick at `clock`.
    pub fn new(source: Ssrc, clock: ClockRate) -> Self {
        Self {
            source,
            clock,
            span: None,
            received: 0,
            reported: (0, 0),
            previous: None,
            jitter_secs: 0.0,
            last_report: None,
        }
    }

    /// Counts a packet and measures its jitter.
    #[inline]
    pub fn on_packet(&mut self, now: Timestamp, seq: SeqNo, rtp_time: u32) {
        self.count(seq);
        if let Some((arrived, stamped)) = self.previous.replace((now, rtp_time)) {
            let ticks = rtp_time.wrapping_sub(stamped) as i32;
            let change = (now - arrived - self.clock.span(ticks.into())).abs();
            if change < MAX_TRANSIT_CHANGE {
                self.jitter_secs += (change.secs() - self.jitter_secs) / 16.0;
            }
        }
    }

    /// Counts a packet whose timestamp says nothing about the path, such as a repair or padding.
    #[inline]
    pub fn count(&mut self, seq: SeqNo) {
        let (lowest, highest) = self.span.unwrap_or((seq, seq));
        self.span = Some((lowest.min(seq), highest.max(seq)));
        self.received += 1;
    }

    /// Follows a source that has switched to a format with another clock (RFC 7160). The jitter so far
    /// is kept, and reported in ticks of the new one.
    pub fn set_clock(&mut self, clock: ClockRate) {
        (self.clock, self.previous) = (clock, None);
    }

    /// Notes the source's SR, for the next blocks to echo.
    pub fn on_sender_report(&mut self, now: Timestamp, time: NtpTime) {
        self.last_report = Some((time, now));
    }

    /// The smoothed interarrival jitter.
    pub fn jitter(&self) -> TimeDelta {
        secs_f(self.jitter_secs)
    }

    /// Packets expected less packets counted.
    pub fn lost(&self) -> i64 {
        self.expected() as i64 - self.received as i64
    }

    fn expected(&self) -> u64 {
        self.span
            .map_or(0, |(lowest, highest)| (highest - lowest) as u64 + 1)
    }

    /// The block to send now, which starts the next loss interval. `None` before the first packet.
    pub fn report_block(&mut self, now: Timestamp) -> Option<ReportBlock> {
        let (_, highest) = self.span?;
        let expected = self.expected() - self.reported.0;
        let lost = expected.saturating_sub(self.received - self.reported.1);
        self.reported = (self.expected(), self.received);
        let echo = |(time, arrived)| Echo::new(time, arrived, now);
        Some(ReportBlock {
            source: self.source,
            fraction_lost: (lost * 256 / expected.max(1)).min(255) as u8,
            cumulative_lost: self.lost().clamp(i32::MIN.into(), i32::MAX.into()) as i32,
            highest_seq: highest.0 as u32,
            jitter: self.clock.ticks(self.jitter()) as u32,
            echo: self.last_report.map(echo).unwrap_or_default(),
        })
    }
}
