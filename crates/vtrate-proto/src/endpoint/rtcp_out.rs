//! Puts outgoing RTCP datagrams together when they are due.

use std::collections::VecDeque;

use vtrate_rtcp::{Echo, NtpClock, NtpTime, Packet, RoundTrip, Schedule, Sent};
use vtrate_units::{Bitrate, DataSize, Share, Ssrc, TimeDelta, Timestamp, kbps, millis};

use super::Endpoint;
use crate::announce::{Announcement, Message};
use crate::{Config, Feature, LossHandling, MediaKind, PacketKind, Transmit};

/// A sender that is asked for a lower rate dates the drop by its last report, so they are frequent.
const VIDEO_REPORTS: TimeDelta = millis(250);
/// Often enough to bring audio and video in step within the first second.
const AUDIO_REPORTS: TimeDelta = millis(500);
/// The session bandwidth that audio's reports are spaced by.
const AUDIO_BANDWIDTH: Bitrate = kbps(64.0);

/// The bandwidth that the video's RTCP gets its share of. It does not follow the rate all the way
/// down: requests matter most on a slow link, and regular reports stay as rare as before.
fn session_bandwidth(rate: Bitrate, config: &Config) -> Bitrate {
    rate.max(config.limits.max().min(kbps(600.0)))
}

pub(super) struct Reporter {
    video: Schedule,
    audio: Option<Schedule>,
    pub(super) round_trip: RoundTrip,
    cname: String,
    /// The last RRTR: who sent it, its time, and when it came.
    pub(super) reference: Option<(Ssrc, NtpTime, Timestamp)>,
    /// Who last sent a receiver report about this end's video.
    pub(super) listener: Option<Ssrc>,
    /// What the peer was last told.
    pub(super) announced: Option<Announcement>,
    random: fastrand::Rng,
}

impl Reporter {
    pub(super) fn new(
        now: Timestamp,
        clock: NtpClock,
        config: &Config,
        mut random: fastrand::Rng,
    ) -> Self {
        Self {
            video: Schedule::new(now, session_bandwidth(Bitrate::ZERO, config), VIDEO_REPORTS),
            audio: (config.audio.as_ref())
                .map(|_| Schedule::new(now, AUDIO_BANDWIDTH, AUDIO_REPORTS)),
            round_trip: RoundTrip::new(clock),
            // RFC 7022: random, so that it says nothing about the user.
            cname: std::iter::repeat_with(|| random.alphanumeric())
                .take(16)
                .collect(),
            reference: None,
            listener: None,
            announced: None,
            random,
        }
    }
}

impl Endpoint {
    pub(super) fn rtcp_due(&self) -> Timestamp {
        let audio = self.reporter.audio.as_ref().map(Schedule::report_due);
        let timers = [
            self.early_due(),
            self.receiver.feedback.due(&self.cx),
            audio,
        ];
        (timers.into_iter().flatten()).fold(self.reporter.video.report_due(), Ord::min)
    }

    /// When something that should not wait for the regular report may go.
    fn early_due(&self) -> Option<Timestamp> {
        let due = if self.sender.rate.requests.must_notify() || self.has_news() {
            self.now
        } else {
            self.receiver.requests_due(&self.cx)?
        };
        Some(due.max(self.reporter.video.feedback_due()))
    }

    fn has_news(&self) -> bool {
        self.cx.has(Feature::Announce) && self.reporter.announced != Some(self.announcement())
    }

    fn announcement(&self) -> Announcement {
        let video = &self.cx.config.video;
        Announcement {
            signal: self.sender.rate.controller.signal(),
            knows_ccfb: self.cx.has(Feature::Ccfb),
            resends: self.sender.resends(&self.cx),
            rtx: video.rtx.map(|types| types.receive),
            mirror: match video.on_loss {
                LossHandling::Mirror(version) => Some(version),
                LossHandling::Freeze | LossHandling::Conceal => None,
            },
        }
    }

    pub(super) fn poll_rtcp(&mut self, now: Timestamp) -> Option<Transmit> {
        (self.poll_feedback(now))
            .or_else(|| self.poll_video_report(now))
            .or_else(|| self.poll_audio_report(now))
    }

    /// Per-packet feedback has a share of its own, apart from the schedule of RFC 4585.
    fn poll_feedback(&mut self, now: Timestamp) -> Option<Transmit> {
        self.receiver
            .feedback
            .due(&self.cx)
            .filter(|due| *due <= now)?;
        let own = self.sender.video.ssrc;
        let mut out = Vec::with_capacity(128);
        if !self.cx.agreed(Feature::ReducedSize) {
            let blocks = Vec::new();
            Packet::ReceiverReport {
                sender: own,
                blocks,
            }
            .write(&mut out);
            Packet::Cnames(vec![(own, self.reporter.cname.clone())]).write(&mut out);
        }
        let (prefix, peer) = (out.len(), self.receiver.video.ssrc().unwrap_or_default());
        (self.receiver.feedback).write(now, (own, peer), self.cx.config.max_packet, &mut out);
        if out.len() == prefix {
            return None;
        }
        let (transmit, size) = self.finish(now, out, MediaKind::Video, PacketKind::Feedback);
        self.receiver.feedback.on_sent(now, size);
        Some(transmit)
    }

    fn poll_video_report(&mut self, now: Timestamp) -> Option<Transmit> {
        let regular = self.reporter.video.report_due() <= now;
        if !regular && self.early_due()? > now {
            return None;
        }
        let mut requests = self.receiver.take_requests(now, &mut self.cx);
        requests.extend(self.sender.rate.requests.take_notification());
        // The sender reads a TMMBR together with the report block in front of it.
        let has_tmmbr = requests.iter().any(|it| matches!(it, Packet::Tmmbr { .. }));
        let sent = if regular || has_tmmbr || self.has_news() {
            Sent::Report
        } else if requests.is_empty() {
            return None;
        } else if self.cx.agreed(Feature::ReducedSize) {
            Sent::FeedbackOnly
        } else {
            Sent::Report
        };
        let mut out = Vec::with_capacity(192);
        if sent == Sent::Report {
            self.write_report(now, MediaKind::Video, &mut out);
            self.write_extras(now, &mut out);
        }
        requests.iter().for_each(|packet| packet.write(&mut out));

        let (transmit, size) = self.finish(now, out, MediaKind::Video, PacketKind::Report);
        let random = Share::new(self.reporter.random.f64());
        self.reporter.video.on_sent(now, sent, size, random);
        let bandwidth = self.sender.rate.target().max(self.receiver.rate(now));
        (self.reporter.video).set_bandwidth(session_bandwidth(bandwidth, &self.cx.config));
        Some(transmit)
    }

    fn poll_audio_report(&mut self, now: Timestamp) -> Option<Transmit> {
        self.reporter
            .audio
            .as_ref()
            .filter(|it| it.report_due() <= now)?;
        let mut out = Vec::with_capacity(96);
        self.write_report(now, MediaKind::Audio, &mut out);
        let (transmit, size) = self.finish(now, out, MediaKind::Audio, PacketKind::Report);
        let random = Share::new(self.reporter.random.f64());
        (self.reporter.audio.as_mut()?).on_sent(now, Sent::Report, size, random);
        Some(transmit)
    }

    /// An SR or RR, and the CNAME that ties the call's streams together.
    fn write_report(&mut self, now: Timestamp, media: MediaKind, out: &mut Vec<u8>) {
        let (stream, incoming) = match media {
            MediaKind::Audio => (&self.sender.audio, &mut self.receiver.audio),
            _ => (&self.sender.video, &mut self.receiver.video),
        };
        let source = incoming.source.as_mut().filter(|source| !source.has_left());
        let block = source.and_then(|source| source.reception.report_block(now));
        let (sender, blocks) = (stream.ssrc, block.into_iter().collect());
        if stream.is_sending(now) {
            let info = stream.sender_info(now, self.reporter.round_trip.stamp(now));
            Packet::SenderReport {
                sender,
                info,
                blocks,
            }
            .write(out);
        } else {
            Packet::ReceiverReport { sender, blocks }.write(out);
        }
        Packet::Cnames(vec![(sender, self.reporter.cname.clone())]).write(out);
    }

    /// The times of RFC 3611, and the announcement.
    fn write_extras(&mut self, now: Timestamp, out: &mut Vec<u8>) {
        let sender = self.sender.video.ssrc;
        if self.cx.has(Feature::ReceiverRtt) {
            let only_receives = !self.sender.video.is_sending(now);
            let reference_time = only_receives.then(|| self.reporter.round_trip.stamp(now));
            let echo = |(peer, time, arrived)| (peer, Echo::new(time, arrived, now));
            let echoes = Vec::from_iter(self.reporter.reference.take().map(echo));
            if reference_time.is_some() || !echoes.is_empty() {
                Packet::ExtendedReport {
                    sender,
                    reference_time,
                    echoes,
                }
                .write(out);
            }
        }
        if self.cx.has(Feature::Announce) {
            let announcement = self.announcement();
            Message::Announcement(announcement)
                .packet(sender)
                .write(out);
            self.reporter.announced = Some(announcement);
        }
    }

    pub(super) fn goodbyes(&mut self, now: Timestamp) -> VecDeque<Transmit> {
        let mut video = vec![self.sender.video.ssrc];
        video.extend((self.sender.rtx.is_sending(now)).then_some(self.sender.rtx.ssrc));
        let audio = (self.cx.config.audio.as_ref())
            .map(|_| (MediaKind::Audio, vec![self.sender.audio.ssrc]));
        let goodbye = |(media, sources)| {
            let mut out = Vec::new();
            self.write_report(now, media, &mut out);
            Packet::Bye(sources).write(&mut out);
            self.finish(now, out, media, PacketKind::Report).0
        };
        audio
            .into_iter()
            .chain([(MediaKind::Video, video)])
            .map(goodbye)
            .collect()
    }

    /// Books a datagram, and returns it with its size on the link.
    fn finish(
        &mut self,
        now: Timestamp,
        out: Vec<u8>,
        media: MediaKind,
        kind: PacketKind,
    ) -> (Transmit, DataSize) {
        let overhead = self.cx.config.overhead;
        self.sender.on_rtcp_sent(now, overhead.cost(out.len(), 0));
        let size = overhead.cost(0, out.len());
        match kind {
            PacketKind::Feedback => self.sender.stats.feedback.add(size),
            _ => self.sender.stats.reports.add(size),
        }
        let data = out.into();
        (Transmit { data, media, kind }, size)
    }
}
