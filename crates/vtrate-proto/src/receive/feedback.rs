//! When per-packet feedback is sent, and in which format.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_rtcp::{ArrivalLog, NtpClock, Repeat, SeqSpace};
use vtrate_units::{DataSize, SeqNo, Ssrc, TimeDelta, Timestamp, bytes, millis};

use super::packet::Incoming;
use crate::announce::{MAX_COVERED, MAX_DECODER_REPORT, Message, Resends};
use crate::bounds::LONGEST_FEEDBACK_WAIT;
use crate::config::Feature;
use crate::context::{Context, FeedbackFormat};
use crate::event::MediaKind;
use crate::ring::Ring;
use crate::rtp::Header;

/// What each packet received earns for feedback. The rest of the 5% pays for overdue reports.
const SHARE: f64 = 0.04;
/// Enough for a few prompt reports in a row.
const MOST_CREDIT: DataSize = bytes(600);
/// A packet that neither ends a frame nor shows a loss is reported after this long.
const USUAL_WAIT: TimeDelta = millis(25);
/// After this long with nothing to report, the sender is waiting to hear that the link is back.
const SILENCE: TimeDelta = millis(250);
/// Each report covers the frames before it too, so the oldest can go.
const MAX_DECODER_REPORTS: usize = 8;
/// A packet that parity covers is named in this many reports, as an arrival is.
const COVERED_REPEATS: u8 = 3;

/// How soon the sender should hear of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Urgency {
    Usual,
    /// It ends a frame, or opens or closes a gap.
    Prompt,
}

#[derive(Debug)]
pub(crate) struct Feedback {
    log: ArrivalLog,
    /// `None` while the peer is not known to read either format.
    format: Option<FeedbackFormat>,
    /// The SSRC of the latest packet recorded. libwebrtc drops TWCC that names none of its own.
    heard: Ssrc,
    /// Since when there is news, and how urgent it is.
    news: Option<(Timestamp, Urgency)>,
    last_sent: Option<Timestamp>,
    credit: DataSize,
    last_size: DataSize,
    decoder_reports: Ring<Bytes, MAX_DECODER_REPORTS>,
    /// Packets that parity covers, and in how many more reports to say so. When full, the oldest goes.
    covered: VecDeque<(SeqNo, u8)>,
}

impl Feedback {
    pub(super) fn new(clock: NtpClock) -> Self {
        Self {
            log: ArrivalLog::new(clock, Repeat::Twice),
            format: None,
            heard: Ssrc::default(),
            news: None,
            last_sent: None,
            credit: MOST_CREDIT,
            last_size: DataSize::ZERO,
            decoder_reports: Ring::new(),
            covered: VecDeque::new(),
        }
    }

    pub(super) fn is_on(&self) -> bool {
        self.format.is_some()
    }

    pub(super) fn is_twcc(&self) -> bool {
        self.format == Some(FeedbackFormat::Twcc)
    }

    pub(super) fn record(
        &mut self,
        packet: &Incoming,
        media: MediaKind,
        urgency: Urgency,
        cx: &Context,
    ) {
        if media == MediaKind::Video || !self.is_twcc() {
            self.choose_format(&packet.header, cx);
        }
        if self.note(packet, urgency) {
            self.heard = packet.header.ssrc;
            let most = MOST_CREDIT.max(self.last_size * 2.0);
            self.credit = (self.credit + packet.size * SHARE).min(most);
        }
    }

    /// Has a packet reported whether or not a stream goes on to [record](Self::record) it.
    pub(super) fn log_arrival(&mut self, packet: &Incoming, cx: &Context) {
        self.choose_format(&packet.header, cx);
        if self.note(packet, Urgency::Usual) && self.heard == Ssrc::default() {
            self.heard = packet.header.ssrc;
        }
    }

    /// Returns whether the format in use can report the packet.
    fn note(&mut self, packet: &Incoming, urgency: Urgency) -> bool {
        let (now, header) = (packet.at, &packet.header);
        match (self.format, header.twcc_seq) {
            (Some(FeedbackFormat::Ccfb), _) => {
                let space = SeqSpace::Stream(header.ssrc);
                self.log.record_with_ecn(now, space, header.seq, packet.ecn)
            }
            (Some(FeedbackFormat::Twcc), Some(seq)) => {
                self.log.record(now, SeqSpace::Transport, seq)
            }
            _ => return false,
        }
        let ends_silence = self.last_sent.is_some_and(|last| now - last > SILENCE);
        self.add_news(
            now,
            if ends_silence {
                Urgency::Prompt
            } else {
                urgency
            },
        );
        true
    }

    fn choose_format(&mut self, header: &Header, cx: &Context) {
        let negotiated = cx.is_negotiated() && cx.has(Feature::Ccfb);
        let numbered = header.twcc_seq.is_some() && cx.has(Feature::TransportCc);
        let format = if cx.both_know_ccfb() {
            Some(FeedbackFormat::Ccfb)
        } else if numbered || self.is_twcc() {
            Some(FeedbackFormat::Twcc)
        } else {
            negotiated.then_some(FeedbackFormat::Ccfb)
        };
        if std::mem::replace(&mut self.format, format) == Some(FeedbackFormat::Twcc)
            && format != Some(FeedbackFormat::Twcc)
        {
            self.log.forget(SeqSpace::Transport);
        }
        // Other stacks take a packet that is reported twice for two packets.
        let stranger = (self.is_twcc() && cx.peer.is_none()) || cx.is_strangers_bundle();
        self.log.set_repeat(if stranger {
            Repeat::Never
        } else {
            Repeat::Twice
        });
    }

    fn add_news(&mut self, now: Timestamp, urgency: Urgency) {
        let (_, most) = self.news.get_or_insert((now, urgency));
        *most = urgency.max(*most);
    }

    pub(super) fn forget_stream(&mut self, ssrc: Ssrc) {
        self.log.forget(SeqSpace::Stream(ssrc));
    }

    /// For a peer that has restarted, or has agreed on other features.
    pub(crate) fn forget_twcc(&mut self) {
        self.log.forget(SeqSpace::Transport);
        self.format = None;
    }

    pub(crate) fn add_decoder_report(&mut self, now: Timestamp, report: Bytes) {
        if !(1..=MAX_DECODER_REPORT).contains(&report.len()) {
            return tracing::warn!(
                length = report.len(),
                "a decoder report needs 1 to 256 bytes"
            );
        }
        self.decoder_reports.push(report);
        self.add_news(now, Urgency::Usual);
    }

    /// Tells the sender that a lost packet needs no resend.
    pub(super) fn add_covered(&mut self, now: Timestamp, seq: SeqNo) {
        if self.covered.len() == MAX_COVERED {
            self.covered.pop_front();
        }
        self.covered.push_back((seq, COVERED_REPEATS));
        self.add_news(now, Urgency::Usual);
    }

    pub(crate) fn due(&self, cx: &Context) -> Option<Timestamp> {
        let (since, urgency) = self.news?;
        let is_awaited = (cx.peer).is_some_and(|peer| peer.resends == Resends::UntilNextFrame);
        Some(match (cx.feedback_interval, urgency) {
            (Some(interval), _) => self
                .last_sent
                .map_or(since, |last| since.max(last + interval)),
            // The peer's repairs must fit into the frame's own interval.
            _ if is_awaited => since,
            _ if self.credit < self.last_size => since + LONGEST_FEEDBACK_WAIT,
            (None, Urgency::Usual) => since + USUAL_WAIT,
            (None, Urgency::Prompt) => since,
        })
    }

    /// Appends what there is to say, as far as it fits in a packet of `limit`.
    pub(crate) fn write(
        &mut self,
        now: Timestamp,
        (own, video): (Ssrc, Option<Ssrc>),
        limit: DataSize,
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        while let Some(report) = self.decoder_reports.oldest() {
            let before = out.len();
            Message::DecoderReport(report.clone())
                .packet(own)
                .write(out);
            if bytes(out.len()) > limit && before > start {
                out.truncate(before);
                break;
            }
            self.decoder_reports.pop();
        }
        self.write_covered(own, limit, out);
        let peer = video.unwrap_or(self.heard);
        let report = (self.log).report_with_ecn(now, own, peer, limit - bytes(out.len()));
        report.iter().for_each(|report| report.write(out));
        let more = self.log.unreported() > 0 || !self.decoder_reports.is_empty();
        self.news =
            (more && out.len() > start).then_some((now - LONGEST_FEEDBACK_WAIT, Urgency::Prompt));
    }

    fn write_covered(&mut self, own: Ssrc, limit: DataSize, out: &mut Vec<u8>) {
        if self.covered.is_empty() {
            return;
        }
        let before = out.len();
        let packets = self.covered.iter().map(|(seq, _)| seq.wire());
        Message::Covered(packets.collect()).packet(own).write(out);
        if bytes(out.len()) > limit {
            return out.truncate(before);
        }
        self.covered.iter_mut().for_each(|(_, left)| *left -= 1);
        self.covered.retain(|(_, left)| *left > 0);
    }

    pub(crate) fn on_sent(&mut self, now: Timestamp, size: DataSize) {
        (self.credit, self.last_size) = (self.credit - size, size);
        if self.news.is_none() {
            self.last_sent = Some(now);
        }
    }
}
