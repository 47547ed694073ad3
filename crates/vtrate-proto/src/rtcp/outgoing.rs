//! Puts outgoing RTCP datagrams together when they are due.
//!
//! The main stream is the video, or the audio of a call without it. Its reports also carry the
//! feedback, the requests and the announcement.

use std::collections::VecDeque;

use vtrate_control::{MediaKind, PacketKind};
use vtrate_rtcp::{Echo, NtpClock, NtpTime, Packet, RoundTrip, Sent};
use vtrate_units::{Bitrate, DataSize, Share, Ssrc, TimeDelta, Timestamp, kbps, millis, secs};

use super::timing::{Standing, Timing};
use crate::announce::{Announcement, Message};
use crate::call::Call;
use crate::config::{Feature, Label};
use crate::event::Transmit;

/// A sender that is asked for a lower rate dates the drop by its last report, so they are frequent.
const VIDEO_REPORTS: TimeDelta = millis(250);
/// Often enough to bring audio and video in step within the first second.
const AUDIO_REPORTS: TimeDelta = millis(500);
/// The session bandwidth that audio's reports are spaced by.
const AUDIO_BANDWIDTH: Bitrate = kbps(64.0);
/// Retransmissions have no timing of their own to tell, so their SR is in few of the reports.
const RTX_REPORTS: TimeDelta = secs(2);
/// Each new SSRC costs a keyframe, so a peer that keeps taking ours gets one at most this often.
const RENAME_SPACING: TimeDelta = secs(5);

pub(crate) struct Reporter {
    main: Timing,
    audio: Timing,
    pub(super) round_trip: RoundTrip,
    pub(super) cname: String,
    rtx_reported: Option<Timestamp>,
    /// When an SSRC was last given up, and which, until its BYE has left.
    renamed: Option<Timestamp>,
    retired: Option<(MediaKind, Ssrc)>,
    /// The last RRTR: who sent it, its time, and when it came.
    rrtr: Option<(Ssrc, NtpTime, Timestamp)>,
    /// What the peer was last told.
    announced: Option<Announcement>,
    random: fastrand::Rng,
}

impl Reporter {
    pub(crate) fn new(
        now: Timestamp,
        (clock, cname): (NtpClock, Option<Label>),
        call: &Call,
        mut random: fastrand::Rng,
    ) -> Self {
        // RFC 7022: random, so that it says nothing about the user.
        let drawn = String::from_iter(std::iter::repeat_with(|| random.alphanumeric()).take(16));
        let mut reporter = Self {
            main: Timing::new(now, session_bandwidth(Bitrate::ZERO, call), VIDEO_REPORTS),
            audio: Timing::new(now, AUDIO_BANDWIDTH, AUDIO_REPORTS),
            round_trip: RoundTrip::new(clock),
            cname: cname.map_or(drawn, |named| named.as_str().into()),
            rtx_reported: None,
            renamed: None,
            retired: None,
            rrtr: None,
            announced: None,
            random,
        };
        reporter.follow_budgets(now, call);
        reporter
    }

    pub(crate) fn follow_budgets(&mut self, now: Timestamp, call: &Call) {
        let timings = [
            (call.sender.main_media(), &mut self.main),
            (MediaKind::Audio, &mut self.audio),
        ];
        for (media, timing) in timings {
            let standing = match call.sender.stream(media) {
                Some(stream) if stream.is_sending(now) => Standing::Sender,
                _ => Standing::Receiver,
            };
            let usual = match media {
                MediaKind::Audio => AUDIO_REPORTS,
                _ => VIDEO_REPORTS,
            };
            timing.follow(call.cx.rtcp_budget(media), standing, usual);
        }
    }

    /// The peer uses `ssrc`, which a stream of `media` has at this end too (RFC 3550 section 8.2).
    pub(crate) fn on_collision(
        &mut self,
        now: Timestamp,
        (media, ssrc): (MediaKind, Ssrc),
        call: &mut Call,
    ) {
        if self.renamed.is_some_and(|at| now - at < RENAME_SPACING) {
            return;
        }
        tracing::debug!(%ssrc, "the peer uses an SSRC of this end");
        (self.renamed, self.retired) = (Some(now), Some((media, ssrc)));
        let new = Ssrc(self.random.u32(2..));
        call.sender.rename(media, (ssrc, new), &mut call.cx);
        let own = call.sender.rtcp_ssrc();
        (call.receiver.video.iter_mut()).for_each(|video| video.rate_requests.rename(own));
        self.announce_again();
    }

    pub(super) fn on_rrtr(&mut self, now: Timestamp, sender: Ssrc, time: NtpTime) {
        self.rrtr = Some((sender, time, now));
    }

    pub(crate) fn announce_again(&mut self) {
        self.announced = None;
    }

    pub(crate) fn main_report_due(&self) -> Option<Timestamp> {
        self.main.report_due()
    }

    pub(crate) fn audio_report_due(&self, call: &Call) -> Option<Timestamp> {
        let beside_video = call.sender.audio.is_some() && call.sender.video.is_some();
        self.audio.report_due().filter(|_| beside_video)
    }

    /// Per-packet feedback has a share of its own, unless signalling has named one for all RTCP.
    pub(crate) fn feedback_due(&self, call: &Call) -> Option<Timestamp> {
        let due = call.receiver.feedback.due(&call.cx)?;
        match self.main.has_allowance() {
            true => self.main.feedback_due(due),
            false => Some(due),
        }
    }

    /// When something that should not wait for the regular report may go.
    pub(crate) fn early_due(&self, now: Timestamp, call: &Call) -> Option<Timestamp> {
        if self.retired.is_some() {
            return Some(now);
        }
        let owes_tmmbn = (call.sender.video.as_ref()).is_some_and(|it| it.peer_limits.owes_tmmbn());
        let due = if owes_tmmbn || self.has_news(call) {
            now
        } else {
            call.receiver.requests_due(&call.cx)?
        };
        self.main.feedback_due(due)
    }

    fn has_news(&self, call: &Call) -> bool {
        call.cx.has(Feature::Announce) && self.announced != Some(announcement(call))
    }

    pub(crate) fn poll(&mut self, now: Timestamp, call: &mut Call) -> Option<Transmit> {
        if let Some((media, ssrc)) = self.retired.take()
            && let Some(goodbye) = self.goodbye(now, (media, vec![ssrc]), call)
        {
            return Some(goodbye);
        }
        // Where they share an allowance, feedback would otherwise take every slot.
        if self.main.has_allowance()
            && let Some(report) = self.poll_main_report(now, call)
        {
            return Some(report);
        }
        (self.poll_feedback(now, call))
            .or_else(|| self.poll_main_report(now, call))
            .or_else(|| self.poll_audio_report(now, call))
    }

    fn poll_feedback(&mut self, now: Timestamp, call: &mut Call) -> Option<Transmit> {
        self.feedback_due(call).filter(|due| *due <= now)?;
        let sender = call.sender.rtcp_ssrc();
        let mut out = Vec::with_capacity(128);
        if !call.cx.agreed(Feature::ReducedSize) {
            let blocks = Vec::new();
            Packet::ReceiverReport { sender, blocks }.write(&mut out);
            self.write_cname(sender, &mut out);
        }
        let (prefix, peer) = (out.len(), call.receiver.video_ssrc());
        (call.receiver.feedback).write(now, (sender, peer), call.cx.max_packet, &mut out);
        if out.len() == prefix {
            return None;
        }
        let (transmit, size) = finish(
            now,
            out,
            call.sender.main_media(),
            PacketKind::Feedback,
            call,
        );
        call.receiver.feedback.on_sent(now, size);
        if self.main.has_allowance() {
            (self.main).on_sent(now, Sent::FeedbackOnly, size, Share::new(self.random.f64()));
        }
        Some(transmit)
    }

    fn poll_main_report(&mut self, now: Timestamp, call: &mut Call) -> Option<Transmit> {
        let regular = self.main.report_due()? <= now;
        if !regular && self.early_due(now, call)? > now {
            return None;
        }
        let mut requests = call.receiver.take_requests(now, &mut call.cx);
        requests.extend((call.sender.video.as_mut()).and_then(|it| it.peer_limits.take_tmmbn()));
        // The sender reads a TMMBR together with the report block in front of it.
        let has_tmmbr = requests.iter().any(|it| matches!(it, Packet::Tmmbr { .. }));
        let sent = if regular || has_tmmbr || self.has_news(call) {
            Sent::Report
        } else if requests.is_empty() {
            return None;
        } else if call.cx.agreed(Feature::ReducedSize) {
            Sent::FeedbackOnly
        } else {
            Sent::Report
        };
        let (media, mut out) = (call.sender.main_media(), Vec::with_capacity(192));
        if sent == Sent::Report {
            self.write_report(now, media, call, &mut out);
            self.write_extras(now, call, &mut out);
            if requests.is_empty() {
                self.write_rtx_report(now, call, &mut out);
            }
        }
        requests.iter().for_each(|packet| packet.write(&mut out));

        let (transmit, size) = finish(now, out, media, PacketKind::Report, call);
        (self.main).on_sent(now, sent, size, Share::new(self.random.f64()));
        let rate = (call.sender.transport.rate.decision().target).max(call.receiver.rate(now));
        (self.main).set_session_bandwidth(session_bandwidth(rate, call));
        Some(transmit)
    }

    fn poll_audio_report(&mut self, now: Timestamp, call: &mut Call) -> Option<Transmit> {
        self.audio_report_due(call).filter(|due| *due <= now)?;
        let mut out = Vec::with_capacity(96);
        self.write_report(now, MediaKind::Audio, call, &mut out);
        let (transmit, size) = finish(now, out, MediaKind::Audio, PacketKind::Report, call);
        (self.audio).on_sent(now, Sent::Report, size, Share::new(self.random.f64()));
        Some(transmit)
    }

    /// An SR or RR, and the CNAME that ties the call's streams together.
    fn write_report(
        &mut self,
        now: Timestamp,
        media: MediaKind,
        call: &mut Call,
        out: &mut Vec<u8>,
    ) {
        let source = call.receiver.source(media);
        let blocks = Vec::from_iter(source.and_then(|it| it.report_block(now)));
        let stream = call.sender.stream(media);
        let sender = stream.map_or(call.sender.rtcp_ssrc(), |stream| stream.ssrc);
        match stream.filter(|stream| stream.is_sending(now)) {
            Some(stream) => {
                let info = stream.sender_info(now, self.round_trip.stamp(now));
                Packet::SenderReport {
                    sender,
                    info,
                    blocks,
                }
                .write(out);
            }
            None => Packet::ReceiverReport { sender, blocks }.write(out),
        }
        self.write_cname(sender, out);
    }

    /// RFC 4588 section 5.3 ties retransmissions to their stream by its CNAME. Without signalling
    /// they go only to vtrate, which needs neither that nor their SR.
    fn write_rtx_report(&mut self, now: Timestamp, call: &Call, out: &mut Vec<u8>) {
        let is_due =
            call.cx.is_negotiated() && self.rtx_reported.is_none_or(|at| now - at >= RTX_REPORTS);
        let rtx = call.sender.video.as_ref().map(|video| &video.streams.rtx);
        let Some(rtx) = rtx.filter(|rtx| is_due && rtx.is_sending(now)) else {
            return;
        };
        let (before, sender, blocks) = (out.len(), rtx.ssrc, Vec::new());
        let info = rtx.sender_info(now, self.round_trip.stamp(now));
        Packet::SenderReport {
            sender,
            info,
            blocks,
        }
        .write(out);
        self.write_cname(sender, out);
        match out.len() <= call.cx.max_packet.bytes() {
            true => self.rtx_reported = Some(now),
            false => out.truncate(before),
        }
    }

    fn write_cname(&self, sender: Ssrc, out: &mut Vec<u8>) {
        Packet::Cnames(vec![(sender, self.cname.clone())]).write(out);
    }

    /// The RRTR and DLRR of RFC 3611, the announcement, and what the decoder has.
    fn write_extras(&mut self, now: Timestamp, call: &Call, out: &mut Vec<u8>) {
        let sender = call.sender.rtcp_ssrc();
        if call.cx.has(Feature::ReceiverRtt) {
            let stream = call.sender.stream(call.sender.main_media());
            let only_receives = !stream.is_some_and(|stream| stream.is_sending(now));
            let reference_time = only_receives.then(|| self.round_trip.stamp(now));
            let dlrr = |(peer, time, arrived)| (peer, Echo::new(time, arrived, now));
            let echoes = Vec::from_iter(self.rrtr.take().map(dlrr));
            if reference_time.is_some() || !echoes.is_empty() {
                Packet::ExtendedReport {
                    sender,
                    reference_time,
                    echoes,
                }
                .write(out);
            }
        }
        if call.cx.has(Feature::Announce) {
            let announcement = *self.announced.insert(announcement(call));
            Message::Announcement(announcement)
                .packet(sender)
                .write(out);
        }
        let video = call.receiver.video.as_ref();
        if let Some(frame) = video.and_then(|video| video.confirmation(&call.cx)) {
            Message::Decoded(frame.wire()).packet(sender).write(out);
        }
    }

    pub(crate) fn goodbyes(&mut self, now: Timestamp, call: &mut Call) -> VecDeque<Transmit> {
        let Call { sender, .. } = &*call;
        let audio = (sender.audio.as_ref()).map(|it| (MediaKind::Audio, vec![it.stream.ssrc]));
        let video = (sender.video.as_ref()).map(|it| (MediaKind::Video, it.streams.ssrcs(now)));
        let streams = audio.into_iter().chain(video);
        (streams.filter_map(|it| self.goodbye(now, it, call))).collect()
    }

    fn goodbye(
        &mut self,
        now: Timestamp,
        (media, sources): (MediaKind, Vec<Ssrc>),
        call: &mut Call,
    ) -> Option<Transmit> {
        let is_main = media == call.sender.main_media();
        if !(if is_main { &self.main } else { &self.audio }).is_on() {
            return None;
        }
        let mut out = Vec::new();
        self.write_report(now, media, call, &mut out);
        Packet::Bye(sources).write(&mut out);
        Some(finish(now, out, media, PacketKind::Report, call).0)
    }
}

/// The bandwidth that the main stream's RTCP gets its share of. It does not follow the rate all the
/// way down: requests matter most on a slow link, and regular reports stay as rare as before.
fn session_bandwidth(rate: Bitrate, call: &Call) -> Bitrate {
    match call.sender.main_media() {
        MediaKind::Audio => AUDIO_BANDWIDTH,
        _ => rate.max(call.sender.transport.rate.limits().max().min(kbps(600.0))),
    }
}

fn announcement(call: &Call) -> Announcement {
    let video = call.sender.video.as_ref();
    Announcement {
        signal: call.sender.transport.rate.signal(),
        knows_ccfb: call.cx.has(Feature::Ccfb),
        resends: video.map(|video| video.resends()).unwrap_or_default(),
        rtx: (call.receiver.video.as_ref()).and_then(|video| video.rtx_payload_type),
        mirror: video.and_then(|video| video.policy().mirror_version()),
        knows_recovery: true,
        knows_instant: true,
        max_rate: Some(call.sender.transport.rate.limits().max()),
        parity: (call.receiver.video.as_ref()).and_then(|video| video.parity.payload_type),
    }
}

/// Books a datagram, and returns it with its size on the link.
fn finish(
    now: Timestamp,
    out: Vec<u8>,
    media: MediaKind,
    kind: PacketKind,
    call: &mut Call,
) -> (Transmit, DataSize) {
    let data = out.into();
    let transmit = Transmit {
        data,
        media,
        kind,
        ecn: vtrate_units::Ecn::NotEct,
    };
    let size = call.sender.transport.on_rtcp_sent(now, &transmit, &call.cx);
    (transmit, size)
}
