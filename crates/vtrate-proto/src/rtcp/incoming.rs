//! Hands each part of an incoming RTCP datagram to whoever it concerns.

use vtrate_control::{MediaKind, Observation, ReceiverReport};
use vtrate_rtcp::{Ccfb, Echo, Packet, ReportBlock, TransportCc, WithEcn};
use vtrate_units::{ClockRate, SeqNo, Ssrc, TimeDelta, Timestamp, secs};

use super::outgoing::Reporter;
use crate::announce::Message;
use crate::bounds::TAKEOVER_SILENCE;
use crate::call::Call;
use crate::config::Feature;
use crate::event::Event;
use crate::silence::Sign;

/// A player may send one or two only to open a NAT.
const REGULAR_REPORTS: u8 = 3;
/// For how long the peer may still go by the old terms, while the answer is on its way.
const ANSWER_DELAY: TimeDelta = secs(2);

/// The SSRC whose feedback and announcements count.
#[derive(Clone, Copy, Debug)]
struct Peer {
    ssrc: Ssrc,
    /// `None` after its BYE.
    heard: Option<Timestamp>,
}

/// What the parts of one datagram share.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Envelope {
    pub(crate) now: Timestamp,
    /// Earlier than that, if the host was busy.
    pub(crate) arrived: Timestamp,
    /// The stream whose own port it came to, if it has one.
    pub(crate) port: Option<MediaKind>,
}

/// Knows who the peer is.
#[derive(Debug, Default)]
pub(crate) struct Dispatcher {
    peer: Option<Peer>,
    /// Who last sent a receiver report about this end's main stream.
    listener: Option<Ssrc>,
    /// Datagrams with nothing but an empty RR and its CNAME.
    bare_reports: u8,
    /// When the call last gained or lost its video.
    main_stream_changed: Option<Timestamp>,
}

impl Dispatcher {
    /// The peer's feedback is about to come from another of its streams, which is no restart.
    pub(crate) fn expect_other_ssrc(&mut self, now: Timestamp) {
        (self.peer, self.main_stream_changed) = (None, Some(now));
    }

    pub(crate) fn on_datagram(
        &mut self,
        envelope: Envelope,
        data: &[u8],
        call: &mut Call,
        reporter: &mut Reporter,
    ) {
        let (mut malformed, mut announced, mut is_bare) = (false, false, true);
        let (mut author, mut sign, now) = (None, Sign::Occasional, envelope.now);
        for part in vtrate_rtcp::parse_with_ecn(data) {
            let Ok(part) = part else {
                malformed = true;
                continue;
            };
            announced |= matches!(part.packet, Packet::App { .. });
            is_bare &= matches!(
                part.packet,
                Packet::ReceiverReport { .. } | Packet::Cnames(_)
            );
            (author, sign) = (
                author.or(part.packet.sender()),
                sign.max(sign_of(&part.packet)),
            );
            match &part.packet {
                Packet::Bye(sources) => self.on_bye(now, sources, author, call),
                _ => self.on_packet(envelope, part, call, reporter),
            }
        }
        self.bare_reports = self
            .bare_reports
            .saturating_add(u8::from(is_bare && !malformed));
        if self.bare_reports >= REGULAR_REPORTS {
            sign = Sign::Regular;
        }
        call.on_heard(now, sign);
        call.receiver.malformed += u64::from(malformed);
        call.sender.update(now, &mut call.cx);
        if announced {
            call.play_out(now);
        }
    }

    fn on_packet(
        &mut self,
        envelope: Envelope,
        part: WithEcn,
        call: &mut Call,
        reporter: &mut Reporter,
    ) {
        let Envelope { now, arrived, port } = envelope;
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
                call.receiver.on_sender_report(arrived, sender, &info, port);
                (blocks.iter()).for_each(|block| on_block(envelope, block, call, reporter));
            }
            Packet::ReceiverReport { sender, blocks } => {
                if blocks.iter().any(|block| block.source == own) {
                    self.listener = Some(sender);
                }
                (blocks.iter()).for_each(|block| on_block(envelope, block, call, reporter));
            }
            Packet::ExtendedReport {
                sender,
                reference_time,
                echoes,
            } => {
                if let Some(time) = reference_time {
                    reporter.on_rrtr(arrived, sender, time);
                }
                for (_, dlrr) in echoes.into_iter().filter(|(receiver, _)| *receiver == own) {
                    measure_rtt(envelope, dlrr, call, reporter);
                }
            }
            // With this end's own CNAME, it is a packet that was sent back.
            Packet::Cnames(names) => {
                for (ssrc, cname) in names {
                    if let Some((media, _)) = call.sender.owner(ssrc, port)
                        && cname != reporter.cname
                    {
                        reporter.on_collision(now, (media, ssrc), call);
                    }
                }
            }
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
        let is_settled = (self.main_stream_changed).is_none_or(|at| now - at >= ANSWER_DELAY);
        if let Some(known) = self.peer.filter(|known| known.ssrc != ssrc && is_settled) {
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

    /// A peer that retires one SSRC and goes on under another has not left.
    fn on_bye(&mut self, now: Timestamp, sources: &[Ssrc], author: Option<Ssrc>, call: &mut Call) {
        let mut left = false;
        for &ssrc in sources {
            call.sender
                .video
                .iter_mut()
                .for_each(|video| video.peer_limits.on_bye(ssrc));
            left |= self.ends_the_peer(ssrc, call);
        }
        let goes_on = author.is_some_and(|it| !sources.contains(&it));
        if left && !goes_on && !call.receiver.video_goes_on(now) {
            tracing::debug!("the peer has said goodbye");
            call.cx.events.push(Event::PeerLeft);
        }
    }

    /// Takes the BYE of `ssrc`, and returns whether that stood for the peer.
    fn ends_the_peer(&mut self, ssrc: Ssrc, call: &mut Call) -> bool {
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
            call.sender.lift_limits_of(ssrc);
        }
        left
    }
}

/// An RR with no block may be no more than the wrapping of a request.
fn sign_of(packet: &Packet) -> Sign {
    match packet {
        Packet::ReceiverReport { blocks, .. } if !blocks.is_empty() => Sign::Regular,
        Packet::SenderReport { .. }
        | Packet::ExtendedReport { .. }
        | Packet::App { .. }
        | Packet::Ccfb(_)
        | Packet::TransportCc(_)
        | Packet::Bye(_) => Sign::Regular,
        _ => Sign::Occasional,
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

fn on_block(envelope: Envelope, block: &ReportBlock, call: &mut Call, reporter: &Reporter) {
    let now = envelope.now;
    let is_about = |media| (call.sender.stream(media)).is_some_and(|it| it.ssrc == block.source);
    if is_about(MediaKind::Audio) {
        measure_rtt(envelope, block.echo, call, reporter);
        (call.sender).on_block(now, (MediaKind::Audio, block), &mut call.cx);
    } else if is_about(MediaKind::Video) {
        let jitter = ClockRate::VIDEO.span(block.jitter.into());
        let mut report = ReceiverReport::new(block.loss(), jitter);
        report.rtt = measure_rtt(envelope, block.echo, call, reporter);
        report.sender_report_sent = reporter.round_trip.sent_at(block.echo);
        report.highest_seq = Some(SeqNo(block.highest_seq.into()));
        (call.sender.transport.rate).observe(now, &Observation::Report(report));
        (call.sender).on_block(now, (MediaKind::Video, block), &mut call.cx);
    }
}

/// From a report block's LSR and DLSR, or an XR's LRR and DLRR.
fn measure_rtt(
    Envelope { now, arrived, .. }: Envelope,
    times: Echo,
    call: &mut Call,
    reporter: &Reporter,
) -> Option<TimeDelta> {
    (reporter.round_trip.sent_at(times)).filter(|sent| call.cx.rtt.is_of_route(*sent))?;
    let sample = reporter.round_trip.sample(arrived, times)?;
    call.cx.rtt.update(now, sample).then_some(sample)
}
