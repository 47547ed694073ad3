//! Hands each part of an incoming RTCP datagram to whoever it concerns.

use vtrate_control::{MediaKind, Observation, ReceiverReport};
use vtrate_rtcp::{Ccfb, Echo, Packet, ReportBlock, TransportCc, WithEcn};
use vtrate_units::{ClockRate, SeqNo, Ssrc, TimeDelta, Timestamp};

use super::outgoing::Reporter;
use crate::announce::Message;
use crate::bounds::TAKEOVER_SILENCE;
use crate::call::Call;
use crate::config::Feature;
use crate::event::Event;

/// The SSRC whose feedback and announcements count.
#[derive(Clone, Copy, Debug)]
struct Peer {
    ssrc: Ssrc,
    /// `None` after its BYE.
    heard: Option<Timestamp>,
}

/// Knows who the peer is.
#[derive(Debug, Default)]
pub(crate) struct Dispatcher {
    peer: Option<Peer>,
    /// Who last sent a receiver report about this end's main stream.
    listener: Option<Ssrc>,
}

impl Dispatcher {
    /// `port` is the stream whose own port the datagram came to, if it has one.
    pub(crate) fn on_datagram(
        &mut self,
        now: Timestamp,
        (data, port): (&[u8], Option<MediaKind>),
        call: &mut Call,
        reporter: &mut Reporter,
    ) {
        let (mut malformed, mut announced) = (false, false);
        for part in vtrate_rtcp::parse_with_ecn(data) {
            match part {
                Ok(part) => {
                    announced |= matches!(part.packet, Packet::App { .. });
                    self.on_packet(now, (part, port), call, reporter);
                }
                Err(_) => malformed = true,
            }
        }
        call.receiver.malformed += u64::from(malformed);
        call.sender.update(now, &mut call.cx);
        if announced {
            call.play_out(now);
        }
    }

    fn on_packet(
        &mut self,
        now: Timestamp,
        (part, port): (WithEcn, Option<MediaKind>),
        call: &mut Call,
        reporter: &mut Reporter,
    ) {
        let own = call.sender.rtcp_ssrc();
        if let Some(video) = &mut call.sender.video {
            video.on_rtcp(now, &part.packet, &call.cx);
        }
        match part.packet {
            Packet::SenderReport {
                sender,
                info,
                blocks,
            } => {
                call.receiver.on_sender_report(now, sender, &info, port);
                (blocks.iter()).for_each(|block| on_block(now, block, call, reporter));
            }
            Packet::ReceiverReport { sender, blocks } => {
                if blocks.iter().any(|block| block.source == own) {
                    self.listener = Some(sender);
                }
                (blocks.iter()).for_each(|block| on_block(now, block, call, reporter));
            }
            Packet::ExtendedReport {
                sender,
                reference_time,
                echoes,
            } => {
                if let Some(time) = reference_time {
                    reporter.on_rrtr(now, sender, time);
                }
                for (_, dlrr) in echoes.into_iter().filter(|(receiver, _)| *receiver == own) {
                    measure_rtt(now, dlrr, call, reporter);
                }
            }
            Packet::Bye(sources) => sources.into_iter().for_each(|ssrc| self.on_bye(ssrc, call)),
            Packet::App {
                sender,
                subtype,
                name,
                data,
            } if call.cx.has(Feature::Announce) => {
                if let Some(message) = Message::read(name, subtype, &data)
                    && sender != own
                    && self.is_peer(now, sender, call)
                {
                    on_message(now, message, call, reporter);
                }
            }
            Packet::Tmmbn { sender, limits } => {
                if let Some(video) = &mut call.receiver.video {
                    video.rate_requests.on_tmmbn(now, sender, &limits);
                }
            }
            Packet::Ccfb(Ccfb { sender, .. }) | Packet::TransportCc(TransportCc { sender, .. })
                if self.is_peer(now, sender, call) =>
            {
                call.sender.on_feedback(now, &part, &mut call.cx);
            }
            _ => {}
        }
    }

    /// Whether `ssrc` is the peer. Another takes its place only once it has left or fallen silent.
    fn is_peer(&mut self, now: Timestamp, ssrc: Ssrc, call: &mut Call) -> bool {
        if let Some(known) = self.peer.filter(|known| known.ssrc != ssrc) {
            if known
                .heard
                .is_some_and(|heard| now - heard < TAKEOVER_SILENCE)
            {
                return false;
            }
            self.on_replaced(now, known.ssrc, call);
        }
        let heard = Some(now);
        self.peer = Some(Peer { ssrc, heard });
        true
    }

    /// Forgets all that a peer which has been replaced said about itself and asked for.
    pub(crate) fn on_replaced(&mut self, now: Timestamp, ssrc: Ssrc, call: &mut Call) {
        tracing::debug!(%ssrc, "the peer has restarted");
        call.sender.lift_limits_of(ssrc);
        if self.peer.take_if(|known| known.ssrc == ssrc).is_some() {
            call.cx.peer = None;
            call.sender.transport.on_peer_restarted(now);
        }
    }

    fn on_bye(&mut self, ssrc: Ssrc, call: &mut Call) {
        let receiver = &mut call.receiver;
        let [audio_left, mut left] = [MediaKind::Audio, MediaKind::Video].map(|media| {
            let source = receiver.source(media).filter(|it| it.ssrc == ssrc);
            source.is_some_and(|source| source.on_bye())
        });
        if let Some(known) = self.peer.as_mut().filter(|known| known.ssrc == ssrc) {
            left |= known.heard.take().is_some();
        }
        // With no other sign of the peer, its audio or its reports stand for it.
        if receiver.video_ssrc().is_none() && self.peer.is_none() {
            left |= audio_left || self.listener.take_if(|it| *it == ssrc).is_some();
        }
        if left {
            tracing::debug!(%ssrc, "the peer has said goodbye");
            call.sender.lift_limits_of(ssrc);
            call.cx.events.push(Event::PeerLeft);
        }
    }
}

fn on_message(now: Timestamp, message: Message, call: &mut Call, reporter: &mut Reporter) {
    match message {
        Message::Announcement(announcement) => {
            if call.cx.peer.replace(announcement).is_none() {
                // It may have started after this end's last announcement.
                reporter.announce_again();
            }
        }
        about_video => {
            if let Some(video) = &mut call.sender.video {
                video.on_message(now, about_video, &call.cx);
            }
        }
    }
}

fn on_block(now: Timestamp, block: &ReportBlock, call: &mut Call, reporter: &Reporter) {
    let is_about = |media| (call.sender.stream(media)).is_some_and(|it| it.ssrc == block.source);
    if is_about(MediaKind::Audio) {
        measure_rtt(now, block.echo, call, reporter);
    } else if is_about(MediaKind::Video) {
        let jitter = ClockRate::VIDEO.span(block.jitter.into());
        let mut report = ReceiverReport::new(block.loss(), jitter);
        report.rtt = measure_rtt(now, block.echo, call, reporter);
        report.sender_report_sent = reporter.round_trip.sent_at(block.echo);
        report.highest_seq = Some(SeqNo(block.highest_seq.into()));
        (call.sender.transport.rate).observe(now, &Observation::Report(report));
    }
}

/// From a report block's LSR and DLSR, or an XR's LRR and DLRR.
fn measure_rtt(
    now: Timestamp,
    times: Echo,
    call: &mut Call,
    reporter: &Reporter,
) -> Option<TimeDelta> {
    (reporter.round_trip.sent_at(times)).filter(|sent| call.cx.rtt.is_of_route(*sent))?;
    let sample = reporter.round_trip.sample(now, times)?;
    call.cx.rtt.update(now, sample);
    Some(sample)
}
