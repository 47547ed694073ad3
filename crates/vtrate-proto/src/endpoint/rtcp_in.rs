//! Hands each part of an incoming RTCP datagram to whoever it concerns.

use vtrate_rtcp::{Ccfb, Echo, Packet, ReportBlock, TransportCc};
use vtrate_units::{ClockRate, Ssrc, TimeDelta, Timestamp};

use super::Endpoint;
use crate::announce::Message;
use crate::control::{Observation, ReceiverReport};
use crate::receive::TAKEOVER_SILENCE;
use crate::{Event, Feature, MediaKind};

/// The SSRC whose feedback and announcements count, and when it was last heard.
#[derive(Debug, Default)]
pub(super) struct Identity(Option<(Ssrc, Option<Timestamp>)>);

impl Endpoint {
    pub(super) fn on_rtcp(&mut self, now: Timestamp, port: Option<MediaKind>, data: &[u8]) {
        let (mut malformed, mut announced) = (false, false);
        for packet in vtrate_rtcp::parse(data) {
            match packet {
                Ok(packet) => {
                    announced |= matches!(packet, Packet::App { .. });
                    self.on_rtcp_packet(now, port, packet);
                }
                Err(_) => malformed = true,
            }
        }
        self.receiver.stats.malformed += u64::from(malformed);
        self.sender.update(now, &mut self.cx);
        if announced {
            (self.receiver).advance(now, &mut *self.format, &mut self.cx);
        }
    }

    fn on_rtcp_packet(&mut self, now: Timestamp, port: Option<MediaKind>, packet: Packet) {
        let own = self.sender.video.ssrc;
        if let Some(sender) = packet.sender() {
            self.sender.rate.requests.on_heard(now, sender);
        }
        match packet {
            Packet::SenderReport {
                sender,
                info,
                blocks,
            } => {
                let video = self
                    .receiver
                    .video
                    .named(sender)
                    .filter(|_| port != Some(MediaKind::Audio));
                if let Some(source) = video.or(self.receiver.audio.named(sender)) {
                    source.on_sender_report(now, info.ntp_time, info.rtp_time);
                }
                blocks.iter().for_each(|block| self.on_block(now, block));
            }
            Packet::ReceiverReport { sender, blocks } => {
                if blocks.iter().any(|block| block.source == own) {
                    self.reporter.listener = Some(sender);
                }
                blocks.iter().for_each(|block| self.on_block(now, block));
            }
            Packet::ExtendedReport {
                sender,
                reference_time,
                echoes,
            } => {
                if let Some(time) = reference_time {
                    self.reporter.reference = Some((sender, time, now));
                }
                for (_, echo) in echoes.into_iter().filter(|(receiver, _)| *receiver == own) {
                    self.on_echo(now, echo);
                }
            }
            Packet::Bye(sources) => sources.into_iter().for_each(|ssrc| self.on_bye(ssrc)),
            Packet::App {
                sender,
                subtype,
                name,
                data,
            } if self.cx.has(Feature::Announce) => {
                if let Some(message) = Message::read(name, subtype, &data)
                    && sender != own
                    && self.is_peer(now, sender)
                {
                    self.on_message(message);
                }
            }
            Packet::Nack { media, lost, .. } if media == own => {
                self.sender.on_nack(now, &lost, &self.cx);
            }
            Packet::Pli { media, .. } if media == own => {
                self.sender.on_keyframe_request(now, None, &self.cx);
            }
            Packet::Fir { requests, .. } => {
                if let Some((_, number)) = requests.iter().find(|(stream, _)| *stream == own) {
                    self.sender
                        .on_keyframe_request(now, Some(*number), &self.cx);
                }
            }
            Packet::Tmmbr { sender, limits } => {
                self.sender.rate.requests.on_request(now, sender, &limits);
            }
            Packet::Tmmbn { sender, limits } => self.receiver.on_tmmbn(now, sender, &limits),
            Packet::Remb { rate, streams, .. } if streams.contains(&own) => {
                self.sender.rate.on_remb(now, rate);
            }
            Packet::Ccfb(Ccfb { sender, .. }) | Packet::TransportCc(TransportCc { sender, .. })
                if self.is_peer(now, sender) =>
            {
                self.sender.on_feedback(now, &packet, &mut self.cx);
            }
            _ => {}
        }
    }

    fn on_message(&mut self, message: Message) {
        match message {
            Message::Announcement(announcement) => {
                if self.cx.peer.replace(announcement).is_none() {
                    // It may have started after this end's last announcement.
                    self.reporter.announced = None;
                }
            }
            Message::DecoderReport(report) if self.cx.mirrors() => {
                self.sender.on_decoder_report(report)
            }
            Message::DecoderReport(_) => {}
        }
    }

    /// Whether `ssrc` is the peer. Another takes its place only once it has left or fallen silent.
    fn is_peer(&mut self, now: Timestamp, ssrc: Ssrc) -> bool {
        if let Some((known, heard)) = self.peer.0.filter(|(known, _)| *known != ssrc) {
            if heard.is_some_and(|heard| now - heard < TAKEOVER_SILENCE) {
                return false;
            }
            self.on_peer_gone(now, known);
        }
        self.peer.0 = Some((ssrc, Some(now)));
        true
    }

    /// Forgets all that a peer which has been replaced said about itself and asked for.
    pub(super) fn on_peer_gone(&mut self, now: Timestamp, ssrc: Ssrc) {
        tracing::debug!(%ssrc, "the peer has restarted");
        self.sender.rate.forget(ssrc);
        if self.peer.0.take_if(|(known, _)| *known == ssrc).is_some() {
            self.cx.peer = None;
            self.sender.on_peer_restarted(now);
        }
    }

    fn on_bye(&mut self, ssrc: Ssrc) {
        self.sender.rate.requests.on_bye(ssrc);
        let audio_left = self
            .receiver
            .audio
            .named(ssrc)
            .is_some_and(|it| it.on_bye());
        let mut left = self
            .receiver
            .video
            .named(ssrc)
            .is_some_and(|it| it.on_bye());
        if let Some((_, heard)) = self.peer.0.as_mut().filter(|(known, _)| *known == ssrc) {
            left |= heard.take().is_some();
        }
        // With no other sign of the peer, its audio or its reports stand for it.
        if self.receiver.video.source.is_none() && self.peer.0.is_none() {
            left |= audio_left || self.reporter.listener.take_if(|it| *it == ssrc).is_some();
        }
        if left {
            tracing::debug!(%ssrc, "the peer has said goodbye");
            self.sender.rate.forget(ssrc);
            self.cx.events.push(Event::PeerLeft);
        }
    }

    fn on_block(&mut self, now: Timestamp, block: &ReportBlock) {
        if block.source == self.sender.audio.ssrc {
            self.on_echo(now, block.echo);
        } else if block.source == self.sender.video.ssrc {
            let jitter = ClockRate::VIDEO.span(block.jitter.into());
            let mut report = ReceiverReport::new(block.loss(), jitter);
            report.rtt = self.on_echo(now, block.echo);
            report.sender_report_sent = self.reporter.round_trip.sent_at(block.echo);
            (self.sender.rate.controller).observe(now, &Observation::Report(report));
        }
    }

    fn on_echo(&mut self, now: Timestamp, echo: Echo) -> Option<TimeDelta> {
        let sample = self.reporter.round_trip.sample(now, echo)?;
        self.cx.rtt.update(sample);
        Some(sample)
    }
}
