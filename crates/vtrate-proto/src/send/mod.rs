//! The sending half of an endpoint.
//!
//! Each stream owns its frames and its numbering. The transport owns what they share: the rate,
//! the pacer and the record of sent packets. It knows no stream, and the streams not each other.

mod audio;
mod breaker;
mod stream;
mod transport;
mod video;

use vtrate_control::{Fate, LinkHint, MediaKind, Observation, PacketKind};
use vtrate_rtcp::{ReportBlock, WithEcn};
use vtrate_units::{Bitrate, DataSize, Share, Ssrc, TimeDelta, Timestamp, bytes};

use self::audio::AudioSender;
use self::breaker::{Breaker, Situation};
use self::stream::RtpStream;
use self::transport::{Demand, Transport};
use self::video::VideoSender;
use crate::config::{Config, Inclusion, KeepAlive, Negotiated};
use crate::context::Context;
use crate::event::{Event, Transmit};
use crate::frame::FrameBudget;
use crate::parked::Parked;
use crate::stats::{RateStats, RepairStats, SentStats};

const STREAMS: [MediaKind; 2] = [MediaKind::Video, MediaKind::Audio];

/// Decides which stream sends next, and passes the transport's news to the streams.
pub(crate) struct Sender {
    pub(crate) transport: Transport,
    pub(crate) video: Option<VideoSender>,
    pub(crate) audio: Option<AudioSender>,
    pub(crate) parked: Parked<VideoSender, AudioSender>,
    pub(crate) keep_alive: KeepAlive,
}

impl Sender {
    pub(crate) fn new(now: Timestamp, config: &Config, random: &mut fastrand::Rng) -> Self {
        let video = VideoSender::new(now, config, random);
        // Drawn in any case, so that a seed gives the same RTCP with and without audio.
        let audio = config.audio.clone().unwrap_or_default();
        let stream = RtpStream::new(audio.ssrc, audio.clock_rate, random);
        let breaker = Breaker::new(now, MediaKind::Audio, config.circuit_breakers);
        let mut sender = Self {
            transport: Transport::new(now, config),
            video: Some(video),
            audio: (config.audio.as_ref())
                .map(|config| AudioSender::new(now, stream, breaker, config)),
            parked: Parked::NONE,
            keep_alive: config.keep_alive,
        };
        sender.follow(now, &Negotiated::of(config));
        sender.open_ports(now);
        sender
    }

    /// Takes what an offer says of the peer's bandwidth and packet rate.
    pub(crate) fn follow(&mut self, now: Timestamp, terms: &Negotiated) {
        (self.transport.rate).follow(now, terms);
        (self.audio.iter_mut()).for_each(|audio| audio.peer_max_rate = terms.peer_max_audio_rate);
        (self.video.iter_mut()).for_each(|it| it.follow(terms));
    }

    /// Gives the sender the streams of `config`, and no others.
    pub(crate) fn follow_roster(
        &mut self,
        now: Timestamp,
        config: &Config,
        random: &mut fastrand::Rng,
    ) {
        // With no video, the controller has had nothing to learn from, and may have guessed.
        if self.video.is_none() && config.video.inclusion == Inclusion::Included {
            (self.transport.rate).observe(now, &Observation::Hint(LinkHint::RouteChanged));
        }
        self.parked.sort(config, &mut self.video, &mut self.audio);
        if let (None, Some(wanted)) = (&self.audio, &config.audio) {
            let stream = RtpStream::new(wanted.ssrc, wanted.clock_rate, random);
            let breaker = Breaker::new(now, MediaKind::Audio, config.circuit_breakers);
            self.audio = Some(AudioSender::new(now, stream, breaker, wanted));
        }
    }

    fn parts(&mut self, media: MediaKind) -> Option<(&mut RtpStream, &mut Breaker)> {
        match media {
            MediaKind::Audio => (self.audio.as_mut()).map(|it| (&mut it.stream, &mut it.breaker)),
            _ => (self.video.as_mut()).map(|it| (&mut it.streams.media, &mut it.breaker)),
        }
    }

    pub(crate) fn stream(&self, media: MediaKind) -> Option<&RtpStream> {
        match media {
            MediaKind::Audio => self.audio.as_ref().map(|audio| &audio.stream),
            _ => self.video.as_ref().map(|video| &video.streams.media),
        }
    }

    /// The stream whose RTCP speaks for the whole end.
    pub(crate) fn main_media(&self) -> MediaKind {
        match self.video {
            Some(_) => MediaKind::Video,
            None => MediaKind::Audio,
        }
    }

    pub(crate) fn rtcp_ssrc(&self) -> Ssrc {
        (self.stream(self.main_media())).map_or(Ssrc::default(), |stream| stream.ssrc)
    }

    pub(crate) fn frame_budget(&mut self, now: Timestamp, cx: &mut Context) -> Option<FrameBudget> {
        self.video.as_mut()?.on_capture(now)?;
        self.decide(now, cx);
        self.video.as_mut()?.frame_budget(now, &self.transport, cx)
    }

    /// Asks the controller, and acts on all that has become due.
    pub(crate) fn update(&mut self, now: Timestamp, cx: &mut Context) {
        self.decide(now, cx);
        if let Some(video) = &mut self.video {
            video.update(now, &self.transport, cx);
        }
    }

    fn decide(&mut self, now: Timestamp, cx: &mut Context) {
        if (self.video.as_mut()).is_some_and(|video| video.breaker.take_fresh_start()) {
            self.transport.on_hint(now, LinkHint::RouteChanged, cx);
        }
        let demand = match &mut self.video {
            Some(video) => video.demand(now, &self.transport, cx),
            None => Demand::default(),
        };
        self.share_out(now, cx);
        self.transport.decide(now, demand, cx);
    }

    /// Audio takes its share first.
    pub(crate) fn share_out(&mut self, now: Timestamp, cx: &mut Context) {
        let rest = (self.audio.as_mut()).and_then(|it| it.take_share(now, &self.transport, cx));
        self.transport.rate.left_by_audio = rest;
    }

    pub(crate) fn on_hint(&mut self, now: Timestamp, hint: LinkHint, cx: &mut Context) {
        self.transport.on_hint(now, hint, cx);
        (self.audio.iter_mut()).for_each(|audio| audio.on_hint(now, hint, &self.transport, cx));
    }

    pub(crate) fn rate_update_due(&self, now: Timestamp) -> Option<Timestamp> {
        let filming = (self.video.as_ref()).is_some_and(|video| video.cadence.is_running(now));
        (filming || self.transmit_due(now).is_some()).then(|| self.transport.rate.next_update())
    }

    /// Audio does not wait for the pacer.
    pub(crate) fn transmit_due(&self, now: Timestamp) -> Option<Timestamp> {
        let video = || self.video.as_ref()?.transmit_due(&self.transport);
        match self
            .audio
            .as_ref()
            .and_then(|audio| audio.transmit_due(now))
        {
            Some(audio) => Some(video().map_or(audio, |video| video.min(audio))),
            None => video(),
        }
    }

    pub(crate) fn poll_transmit(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        // What was cut before the packets had to shrink is as good as lost.
        let fits = |packet: &Transmit| bytes(packet.data.len()) <= cx.packet_limit().get();
        let packet = std::iter::from_fn(|| self.next_packet(now, cx)).find(fits);
        packet.or_else(|| self.next_keep_alive(now, cx))
    }

    fn next_packet(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        let is_due = self.transmit_due(now)? <= now;
        let Self {
            transport,
            video,
            audio,
            ..
        } = self;
        let transmit = is_due.then(|| {
            let audio = audio
                .as_mut()
                .and_then(|it| it.next_packet(now, transport, cx));
            audio.or_else(|| video.as_mut()?.next_packet(now, transport, cx))
        });
        let waiting = video.as_ref().is_some_and(|it| it.has_packets(transport));
        transport.pacer.set_backlogged(waiting);
        transmit.flatten()
    }

    /// When the next stream needs a keep-alive, and which.
    pub(crate) fn keep_alive_due(&self, cx: &Context) -> Option<(Timestamp, MediaKind)> {
        let needs = |media: &MediaKind| {
            self.keep_alive == KeepAlive::Rtp || cx.rtcp_budget(*media).silences_receivers()
        };
        let due = |media| Some((self.stream(media)?.keep_alive_due, media));
        (STREAMS.into_iter().filter(needs).filter_map(due)).min_by_key(|(due, _)| *due)
    }

    fn next_keep_alive(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        let (_, media) = self.keep_alive_due(cx).filter(|(due, _)| *due <= now)?;
        let data = self.parts(media)?.0.keep_alive(now, media, cx);
        Some(Transmit::new(data, media, PacketKind::Padding))
    }

    /// The path has seen nothing of this end's ports.
    pub(crate) fn open_ports(&mut self, now: Timestamp) {
        for media in STREAMS {
            (self.parts(media).into_iter()).for_each(|(stream, _)| stream.open_port(now));
        }
    }

    /// Shows a report block about `media` to its circuit breakers.
    pub(crate) fn on_block(
        &mut self,
        now: Timestamp,
        (media, block): (MediaKind, &ReportBlock),
        cx: &mut Context,
    ) {
        match (&mut self.audio, media) {
            (Some(audio), MediaKind::Audio) => audio.on_block(now, block, &self.transport, cx),
            (Some(audio), _) => audio.on_video_block(block),
            (None, _) => {}
        }
        // Audio goes on while the video is stopped, which is relief enough.
        let congestion = (media == self.main_media())
            .then(|| Share::new(block.loss().get() - self.transport.link_loss().share.get()));
        if let Some((stream, breaker)) = self.parts(media) {
            breaker.on_report(now, block, stream.next_seq(), cx);
            if let Some(loss) = congestion {
                breaker.on_loss(now, loss, stream.next_seq(), cx);
            }
        }
    }

    pub(crate) fn check_breakers(
        &mut self,
        now: Timestamp,
        peer_is_silent: bool,
        cx: &mut Context,
    ) {
        let situation = |is_active| match (is_active, peer_is_silent) {
            (false, _) => Situation::NotSending,
            (true, false) => Situation::Sending,
            (true, true) => Situation::PeerSilent,
        };
        if let Some(video) = &mut self.video {
            let has_room = self.transport.rate.most_for_video() > Bitrate::ZERO;
            let is_active = has_room && video.is_active(now, &self.transport);
            video.breaker.check(now, situation(is_active), cx);
        }
        if let Some(audio) = &mut self.audio {
            let is_active = audio.is_active(now);
            audio.breaker.check(now, situation(is_active), cx);
            audio.drop_digits_if_stopped();
        }
        // In a voice call with a silent peer, nothing else asks.
        self.share_out(now, cx);
    }

    pub(crate) fn reset_breakers(&mut self, now: Timestamp, cx: &mut Context) {
        for media in STREAMS {
            (self.parts(media).into_iter()).for_each(|(_, breaker)| breaker.reset(now, cx));
        }
    }

    /// The path carries no packets over `size`.
    pub(crate) fn shrink_packets(&mut self, size: DataSize, cx: &mut Context) {
        let limit = cx.packet_limit().lowered_to(size);
        if limit.get() < cx.packet_limit().get() {
            tracing::debug!(size = %limit.get(), "packets have to be smaller");
            cx.set_packet_limit(limit);
            cx.events.push(Event::MaxPacket(limit.get()));
            self.video.iter_mut().for_each(|video| video.start_over(cx));
        }
    }

    /// This end's stream with `ssrc`, among those on the port of `port`, and what it belongs to.
    pub(crate) fn owner(
        &mut self,
        ssrc: Ssrc,
        port: Option<MediaKind>,
    ) -> Option<(MediaKind, &mut RtpStream)> {
        let video = (self.video.iter_mut()).flat_map(|video| video.streams.all());
        let audio = (self.audio.iter_mut()).map(|audio| (MediaKind::Audio, &mut audio.stream));
        (video.map(|stream| (MediaKind::Video, stream)).chain(audio))
            .find(|(media, stream)| stream.ssrc == ssrc && port.is_none_or(|port| port == *media))
    }

    /// Gives the stream of `media` that has `from` the SSRC `to`.
    pub(crate) fn rename(&mut self, media: MediaKind, (from, to): (Ssrc, Ssrc), cx: &mut Context) {
        (self.owner(from, Some(media)).into_iter()).for_each(|(_, stream)| stream.rename(to));
        if let Some(video) = self.video.as_mut().filter(|it| it.streams.media.ssrc == to) {
            video.on_renamed(cx);
        }
        cx.events.push(Event::SsrcChanged { from, to });
    }

    /// Takes an RFC 8888 or TWCC report.
    pub(crate) fn on_feedback(&mut self, now: Timestamp, report: &WithEcn, cx: &mut Context) {
        if self.transport.read_feedback(now, report, cx) {
            self.find_losses(now, cx);
            self.transport.tell_controller(now);
        }
    }

    pub(crate) fn on_loss_timer(&mut self, now: Timestamp, cx: &mut Context) {
        self.find_losses(now, cx);
        if let Some(video) = &mut self.video {
            video.pay_for_repairs(now, &self.transport, cx);
        }
    }

    fn find_losses(&mut self, now: Timestamp, cx: &mut Context) {
        self.transport.find_losses(now, cx);
        while let Some(verdict) = self.transport.next_verdict(cx) {
            if let Some(video) = &mut self.video {
                if matches!(verdict.fate, Fate::Arrived(_)) {
                    video.breaker.on_acknowledged(now, cx);
                }
                video.on_verdict(now, verdict, &self.transport, cx);
            }
        }
        if let Some(dropped) = self.transport.take_black_hole(cx) {
            self.shrink_packets(cx.packet_limit().below(dropped), cx);
        }
        if self.tail_loss_due(cx).is_some_and(|due| due <= now)
            && let Some(video) = &mut self.video
        {
            video.on_tail_loss(&mut self.transport, cx);
        }
    }

    pub(crate) fn tail_loss_due(&self, cx: &Context) -> Option<Timestamp> {
        (self.video.as_ref()).filter(|video| video.watches_tail(&self.transport, cx))?;
        self.transport.tail_loss_due(cx)
    }

    /// For a peer that has left or restarted.
    pub(crate) fn lift_limits_of(&mut self, peer: Ssrc) {
        if let Some(video) = &mut self.video {
            video.peer_limits.forget(peer);
        }
    }

    pub(crate) fn stats(
        &self,
        now: Timestamp,
        cx: &Context,
    ) -> (RateStats, SentStats, RepairStats) {
        let (transport, video) = (&self.transport, self.video.as_ref());
        let rate = RateStats {
            target: transport.rate.decision().target,
            reason: transport.rate.decision().reason,
            peer_limit: transport.rate.peer_limit(),
            queue_delay: video.map_or(TimeDelta::ZERO, |video| video.queue_delay(now)),
            feedback: transport.feedback(),
        };
        let (mut sent, mut repair) = transport.stats();
        (video.or(self.parked.video.as_deref()))
            .inspect(|video| video.add_stats(&mut sent, &mut repair));
        sent.audio_stopped = self.audio.as_ref().and_then(|it| it.breaker.tripped());
        sent.max_packet = cx.packet_limit().get();
        (rate, sent, repair)
    }
}
