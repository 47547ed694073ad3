//! The receiving half of an endpoint.
//!
//! Each stream owns its source, its jitter buffer and its requests. Per-packet feedback belongs to
//! the transport, and covers them all.

mod audio;
mod feedback;
mod packet;
mod playout;
mod source;
mod video;

use bytes::Bytes;
use vtrate_control::MediaKind;
use vtrate_rtcp::{NtpClock, Packet, SenderInfo};
use vtrate_units::{Bitrate, Ecn, Ssrc, Timestamp};

use self::audio::AudioReceiver;
use self::feedback::Feedback;
use self::packet::{Incoming, Refusal};
use self::playout::PlayoutConfig;
use self::source::{Source, SsrcLatch};
use self::video::VideoReceiver;
use crate::config::Config;
use crate::context::Context;
use crate::payload::PayloadFormat;
use crate::stats::ReceivedStats;

/// Sorts packets into their streams, and keeps the streams in step.
pub(crate) struct Receiver {
    pub(crate) feedback: Feedback,
    pub(crate) video: Option<VideoReceiver>,
    pub(crate) audio: Option<AudioReceiver>,
    pub(crate) malformed: u64,
    stray: u64,
    pub(crate) ecn_capable: u64,
    pub(crate) ecn_marked: u64,
}

impl Receiver {
    /// Requests will come from `own`.
    pub(crate) fn new(own: Ssrc, clock: NtpClock, config: &Config) -> Self {
        let playout = PlayoutConfig::audio(config);
        Self {
            feedback: Feedback::new(clock),
            video: Some(VideoReceiver::new(own, config)),
            audio: (config.audio.as_ref()).map(|audio| AudioReceiver::new(audio, playout)),
            malformed: 0,
            stray: 0,
            ecn_capable: 0,
            ecn_marked: 0,
        }
    }

    pub(crate) fn source(&mut self, media: MediaKind) -> Option<&mut Source> {
        match media {
            MediaKind::Audio => self.audio.as_mut()?.latch.source.as_mut(),
            _ => self.video.as_mut()?.latch.source.as_mut(),
        }
    }

    pub(crate) fn video_ssrc(&self) -> Option<Ssrc> {
        Some(self.video.as_ref()?.latch.source.as_ref()?.ssrc)
    }

    /// Takes an RTP packet. `port` is the stream whose own port it came to, if it has one.
    pub(crate) fn on_rtp(
        &mut self,
        now: Timestamp,
        (data, port, ecn): (Bytes, Option<MediaKind>, Ecn),
        format: &mut dyn PayloadFormat,
        cx: &mut Context,
    ) {
        let packet = Incoming::parse(now, ecn, data, cx);
        match packet.and_then(|packet| self.sort(packet, port, format, cx)) {
            Ok(()) => {
                self.ecn_capable += u64::from(ecn != Ecn::NotEct);
                self.ecn_marked += u64::from(ecn == Ecn::Ce);
                self.play_out(now, format, cx);
            }
            Err(Refusal::Malformed) => self.malformed += 1,
            Err(Refusal::Stray) => self.stray += 1,
        }
    }

    fn sort(
        &mut self,
        packet: Incoming,
        port: Option<MediaKind>,
        format: &dyn PayloadFormat,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let (number, may_be) = (packet.header.payload_type, |media| {
            port.is_none_or(|it| it == media)
        });
        match (&mut self.video, &mut self.audio) {
            (Some(video), _) if may_be(MediaKind::Video) && video.takes(number) => {
                video.on_packet(packet, format, &mut self.feedback, cx)
            }
            (_, Some(audio)) if may_be(MediaKind::Audio) && audio.takes(number) => {
                audio.on_packet(packet, &mut self.feedback, cx)
            }
            (Some(video), _) if may_be(MediaKind::Video) => {
                video.skip(packet, &mut self.feedback, cx);
                Err(Refusal::Stray)
            }
            _ => Err(Refusal::Stray),
        }
    }

    pub(crate) fn on_sender_report(
        &mut self,
        now: Timestamp,
        sender: Ssrc,
        info: &SenderInfo,
        port: Option<MediaKind>,
    ) {
        let is_video = port != Some(MediaKind::Audio) && self.video_ssrc() == Some(sender);
        let media = if is_video {
            MediaKind::Video
        } else {
            MediaKind::Audio
        };
        if let Some(source) = self.source(media).filter(|source| source.ssrc == sender) {
            source.on_sender_report(now, info.ntp_time, info.rtp_time);
        }
    }

    /// Hands out the frames whose time has come.
    pub(crate) fn play_out(
        &mut self,
        now: Timestamp,
        format: &mut dyn PayloadFormat,
        cx: &mut Context,
    ) {
        let resumed = cx.events.take_resumed();
        if let Some(video) = self.video.as_mut().filter(|_| resumed) {
            video.buffer.break_chain(now);
        }
        self.keep_in_step(now);
        if let Some(audio) = &mut self.audio {
            audio.buffer.play_out(now, &mut cx.events);
            // A frame that came late has moved the sound.
            self.keep_in_step(now);
        }
        if let Some(video) = &mut self.video {
            video.play_out(now, format, &self.feedback, cx);
        }
    }

    /// Holds the earlier stream back, so that what was captured together plays together.
    fn keep_in_step(&mut self, now: Timestamp) {
        let sync = |latch: &SsrcLatch| latch.source.as_ref().filter(|it| it.is_live(now))?.sync;
        let audio = (self.audio.as_mut()).map(|it| (sync(&it.latch), &mut it.buffer));
        let video = (self.video.as_mut()).map(|it| (sync(&it.latch), &mut it.buffer.playout));
        match (video, audio) {
            (
                Some((Some((video_wall, video_time)), video)),
                Some((Some((audio_wall, audio_time)), audio)),
            ) => {
                // A moment's video time less its audio time.
                let skew = video_time - audio_time + (audio_wall - video_wall);
                video.in_step = Some(audio.heard_transit() - skew);
                audio.playout.in_step = Some(video.own_transit() + skew);
            }
            (video, audio) => {
                video.into_iter().for_each(|(_, it)| it.in_step = None);
                (audio.into_iter()).for_each(|(_, it)| it.playout.in_step = None);
            }
        }
    }

    /// When there is next something to ask the sender for.
    pub(crate) fn requests_due(&self, cx: &Context) -> Option<Timestamp> {
        self.video.as_ref()?.requests_due(&self.feedback, cx)
    }

    /// The requests to send now.
    pub(crate) fn take_requests(&mut self, now: Timestamp, cx: &mut Context) -> Vec<Packet> {
        (self.video.as_mut()).map_or_else(Vec::new, |it| it.take_requests(now, &self.feedback, cx))
    }

    /// The rate at which video arrives.
    pub(crate) fn rate(&self, now: Timestamp) -> Bitrate {
        (self.video.as_ref()).map_or(Bitrate::ZERO, |video| video.rate(now))
    }

    pub(crate) fn stats(&self, cx: &Context) -> ReceivedStats {
        let video = self
            .video
            .as_ref()
            .map(VideoReceiver::stats)
            .unwrap_or_default();
        ReceivedStats {
            frames_dropped: video.frames_dropped + cx.events.discarded,
            audio: self.audio.as_ref().map(|it| it.traffic).unwrap_or_default(),
            malformed: self.malformed,
            stray: self.stray,
            ..video
        }
    }
}
