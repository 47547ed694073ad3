//! Congestion control feedback (RFC 8888 section 3.1).

use rtc_rtcp::transport_feedbacks::cc_feedback_report::{
    CcFeedbackMetricBlock, CcFeedbackReport, CcFeedbackReportBlock, Ecn,
};
use vtrate_units::Ssrc;

use crate::CompactNtp;

/// The most packets that one stream's block may cover.
const MAX_PACKETS: usize = 16_384;

/// An RFC 8888 report. ECN marks are neither read nor set.
#[derive(Clone, Debug, PartialEq, Eq)]
#[doc(alias = "RFC 8888")]
pub struct Ccfb {
    /// Who reports.
    pub sender: Ssrc,
    /// The instant that the offsets count back from.
    pub report_time: CompactNtp,
    /// One run of packets per stream.
    pub streams: Vec<CcfbStream>,
}

/// Consecutive packets of one stream.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CcfbStream {
    /// The stream.
    pub ssrc: Ssrc,
    /// The first packet's sequence number.
    pub begin: u16,
    /// How long before the report each packet arrived, in 1/1024 s; `None` if it did not.
    pub offsets: Vec<Option<u16>>,
}

impl Ccfb {
    /// The offset of a packet that arrived too long ago to say. The one value above means unknown.
    pub(crate) const OVER_RANGE: u16 = 0x1ffe;
    /// An offset's unit is this many bits above that of [`CompactNtp`].
    pub(crate) const OFFSET_SHIFT: u32 = 6;

    pub(super) fn from_wire(report: CcFeedbackReport) -> Self {
        let offset =
            |metric: &CcFeedbackMetricBlock| metric.received.then_some(metric.arrival_time_offset);
        let stream = |block: &CcFeedbackReportBlock| CcfbStream {
            ssrc: Ssrc(block.media_ssrc),
            begin: block.begin_sequence,
            offsets: block
                .metric_blocks
                .iter()
                .take(MAX_PACKETS)
                .map(offset)
                .collect(),
        };
        Self {
            sender: Ssrc(report.sender_ssrc),
            report_time: CompactNtp(report.report_timestamp),
            streams: report.report_blocks.iter().map(stream).collect(),
        }
    }

    pub(super) fn to_wire(&self) -> CcFeedbackReport {
        let metric = |offset: &Option<u16>| CcFeedbackMetricBlock {
            received: offset.is_some(),
            ecn: Ecn::NotEct,
            arrival_time_offset: offset.unwrap_or(0).min(Self::OVER_RANGE + 1),
        };
        let block = |stream: &CcfbStream| CcFeedbackReportBlock {
            media_ssrc: stream.ssrc.0,
            begin_sequence: stream.begin,
            metric_blocks: stream
                .offsets
                .iter()
                .take(MAX_PACKETS)
                .map(metric)
                .collect(),
        };
        CcFeedbackReport {
            sender_ssrc: self.sender.0,
            report_blocks: self.streams.iter().map(block).collect(),
            report_timestamp: self.report_time.0,
        }
    }
}
