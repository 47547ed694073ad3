//! The sending half of an endpoint.
//!
//! Each stream owns its frames and its numbering. The transport owns what they share: the rate,
//! the pacer and the record of sent packets. It knows no stream, and the streams not each other.

mod audio;
mod stream;
mod transport;
mod video;

use vtrate_control::MediaKind;
use vtrate_rtcp::WithEcn;
use vtrate_units::{Ssrc, TimeDelta, Timestamp};

use self::audio::AudioSender;
use self::stream::RtpStream;
use self::transport::{Demand, Transport};
use self::video::VideoSender;
use crate::config::Config;
use crate::context::Context;
use crate::event::Transmit;
use crate::frame::FrameBudget;
use crate::stats::{RateStats, RepairStats, SentStats};

/// Decides which stream sends next, and passes the transport's news to the streams.
pub(crate) struct Sender {
    pub(crate) transport: Transport,
    pub(crate) video: Option<VideoSender>,
    pub(crate) audio: Option<AudioSender>,
}

impl Sender {
    pub(crate) fn new(now: Timestamp, config: &Config, random: &mut fastrand::Rng) -> Self {
        let video = VideoSender::new(now, config, random);
        // Drawn in any case, so that a seed gives the same RTCP with and without audio.
        let audio = config.audio.clone().unwrap_or_default();
        let stream = RtpStream::new(audio.ssrc, audio.clock_rate, random);
        Self {
            transport: Transport::new(now, config),
            video: Some(video),
            audio: (config.audio.as_ref()).map(|config| AudioSender::new(stream, config)),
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
        self.video.as_mut()?.cadence.on_capture(now);
        self.decide(now, cx);
        self.video.as_mut()?.frame_budget(now, &self.transport, cx)
    }

    /// Asks the controller, and acts on all that has become due.
    pub(crate) fn update(&mut self, now: Timestamp, cx: &mut Context) {
        self.decide(now, cx);
        if let Some(video) = &mut self.video {
            video.drop_stale_frames(now, cx);
            video.pay_for_repairs(now, &self.transport, cx);
        }
    }

    fn decide(&mut self, now: Timestamp, cx: &mut Context) {
        let demand = match &mut self.video {
            Some(video) => video.demand(now, &self.transport, cx),
            None => Demand::default(),
        };
        self.transport.decide(now, demand, cx);
    }

    pub(crate) fn rate_update_due(&self, now: Timestamp) -> Option<Timestamp> {
        let filming = (self.video.as_ref()).is_some_and(|video| video.cadence.is_running(now));
        (filming || self.transmit_due(now).is_some()).then(|| self.transport.rate.next_update())
    }

    /// Audio does not wait for the pacer.
    pub(crate) fn transmit_due(&self, now: Timestamp) -> Option<Timestamp> {
        match self.audio.as_ref().is_some_and(AudioSender::has_packets) {
            true => Some(now),
            false => self.video.as_ref()?.transmit_due(&self.transport),
        }
    }

    pub(crate) fn poll_transmit(&mut self, now: Timestamp, cx: &Context) -> Option<Transmit> {
        let is_due = self.transmit_due(now)? <= now;
        let Self {
            transport,
            video,
            audio,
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

    fn find_losses(&mut self, now: Timestamp, cx: &Context) {
        self.transport.find_losses(now, cx);
        while let Some(verdict) = self.transport.next_verdict(cx) {
            if let Some(video) = &mut self.video {
                video.on_verdict(now, verdict, &self.transport, cx);
            }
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

    pub(crate) fn stats(&self, now: Timestamp) -> (RateStats, SentStats, RepairStats) {
        let (transport, video) = (&self.transport, self.video.as_ref());
        let rate = RateStats {
            target: transport.rate.decision().target,
            reason: transport.rate.decision().reason,
            peer_limit: transport.rate.peer_limit(),
            queue_delay: video.map_or(TimeDelta::ZERO, |video| video.queue_delay(now)),
        };
        let (mut sent, mut repair) = transport.stats();
        video.inspect(|video| video.add_stats(&mut sent, &mut repair));
        (rate, sent, repair)
    }
}
