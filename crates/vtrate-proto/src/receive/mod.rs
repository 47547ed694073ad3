//! The receiving half of an endpoint.
//!
//! Each stream owns its source, its jitter buffer and its requests. Per-packet feedback belongs to
//! the transport, and covers them all.

mod audio;
mod diagnosis;
mod feedback;
mod packet;
mod playout;
mod probation;
mod source;
mod video;

use bytes::Bytes;
use vtrate_control::MediaKind;
use vtrate_rtcp::{NtpClock, Packet, SenderInfo};
use vtrate_units::{Bitrate, Ecn, Ssrc, Timestamp};

use self::audio::AudioReceiver;
use self::diagnosis::{Diagnosis, Expectation, Frames};
use self::feedback::Feedback;
use self::packet::{Incoming, Refusal};
use self::playout::PlayoutConfig;
use self::probation::{Probation, Screened};
use self::source::{Source, SsrcLatch};
use self::video::{Carries, VideoReceiver};
use crate::bounds::TAKEOVER_SILENCE;
use crate::config::Config;
use crate::context::Context;
use crate::parked::Parked;
use crate::payload::Formats;
use crate::silence::Sign;
use crate::stats::ReceivedStats;

/// Sorts packets into their streams, and keeps the streams in step.
pub(crate) struct Receiver {
    pub(crate) feedback: Feedback,
    pub(crate) video: Option<VideoReceiver>,
    pub(crate) audio: Option<AudioReceiver>,
    pub(crate) parked: Parked<VideoReceiver, AudioReceiver>,
    video_probation: Probation,
    audio_probation: Probation,
    pub(crate) diagnosis: Diagnosis,
    pub(crate) malformed: u64,
    stray: u64,
    pub(crate) ecn_capable: u64,
    pub(crate) ecn_marked: u64,
}

impl Receiver {
    /// Requests will come from `own`. Audio comes with [`Self::follow_roster`].
    pub(crate) fn new(now: Timestamp, own: Ssrc, clock: NtpClock, config: &Config) -> Self {
        Self {
            feedback: Feedback::new(clock),
            video: Some(VideoReceiver::new(own, config)),
            audio: None,
            parked: Parked::NONE,
            video_probation: Probation::default(),
            audio_probation: Probation::default(),
            diagnosis: Diagnosis::new(now),
            malformed: 0,
            stray: 0,
            ecn_capable: 0,
            ecn_marked: 0,
        }
    }

    /// Gives the receiver the streams of `config`, and no others.
    pub(crate) fn follow_roster(&mut self, config: &Config) {
        self.parked.sort(config, &mut self.video, &mut self.audio);
        if let (None, Some(wanted)) = (&self.audio, &config.audio) {
            self.audio = Some(AudioReceiver::new(wanted, PlayoutConfig::audio(config)));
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

    /// Whether the peer's video goes on, if need be under an SSRC that has yet to take over.
    pub(crate) fn video_goes_on(&self, now: Timestamp) -> bool {
        let source = self.video.as_ref().and_then(|it| it.latch.source.as_ref());
        source.is_some_and(|it| !it.has_left() && now - it.advanced < TAKEOVER_SILENCE)
            || self.video_probation.has_successor()
    }

    /// Takes an RTP packet, which may have `arrived` some time before `now`. `port` is the stream whose
    /// own port it came to, if it has one.
    pub(crate) fn on_rtp(
        &mut self,
        (now, arrived): (Timestamp, Timestamp),
        (data, port, ecn): (Bytes, Option<MediaKind>, Ecn),
        formats: &mut Formats,
        cx: &mut Context,
    ) -> Sign {
        let (mut is_used, packet) = (false, Incoming::parse(arrived, ecn, data, cx));
        let packet = packet.and_then(|packet| self.acknowledge_bundled(packet, cx));
        match packet.map(|packet| self.screen(packet, port)) {
            Ok(Screened::Passed(packet)) => is_used = self.take(packet, port, formats, cx),
            Ok(Screened::Held) => self.count(Refusal::Stray),
            Ok(Screened::Succession(packets)) => {
                (packets.into_iter()).for_each(|it| is_used |= self.take(it, port, formats, cx));
            }
            Err(refusal) => self.count(refusal),
        }
        if !is_used {
            return Sign::Occasional;
        }
        self.play_out(now, formats, cx);
        Sign::Regular
    }

    /// A browser's estimator takes every packet for lost that is not acknowledged, and it probes with
    /// some that no stream has a use for: old resends, and padding on SSRC 0.
    fn acknowledge_bundled(&mut self, packet: Incoming, cx: &Context) -> Result<Incoming, Refusal> {
        if !cx.is_strangers_bundle() {
            return Ok(packet);
        }
        self.feedback.log_arrival(&packet, cx);
        match packet.header.ssrc == Ssrc(0) && packet.payload.is_empty() {
            true => Err(Refusal::Stray),
            false => Ok(packet),
        }
    }

    /// What a packet carries of the video. A number that the video has given up may now be the audio's.
    fn video_in(&self, packet: &Incoming, port: Option<MediaKind>) -> Option<Carries> {
        let is_open =
            |it: &&VideoReceiver| it.direction.receives() && port != Some(MediaKind::Audio);
        let (video, number) = (
            self.video.as_ref().filter(is_open)?,
            packet.header.payload_type,
        );
        let is_audio = || port.is_none() && self.audio.as_ref().is_some_and(|it| it.takes(number));
        (video.carried_on(number)).or_else(|| {
            video
                .types
                .retired(packet.at, number)
                .filter(|_| !is_audio())
        })
    }

    /// Only the media itself can begin a stream. Its resends and parity follow whichever is latched.
    fn screen(&mut self, packet: Incoming, port: Option<MediaKind>) -> Screened {
        let number = packet.header.payload_type;
        let may_be = |media| port.is_none_or(|it| it == media);
        let carries = self.video_in(&packet, port);
        match (self.video.as_mut().zip(carries), &mut self.audio) {
            (Some((video, Carries::Media(_))), _) => {
                self.video_probation.screen(packet, &mut video.latch)
            }
            (Some(_), _) => Screened::Passed(packet),
            (_, Some(audio)) if may_be(MediaKind::Audio) && audio.takes(number) => {
                self.audio_probation.screen(packet, &mut audio.latch)
            }
            _ => {
                // One with no payload is a keep-alive.
                if may_be(MediaKind::Video) && !packet.payload.is_empty() {
                    self.diagnosis.on_unknown_type(number);
                }
                Screened::Passed(packet)
            }
        }
    }

    /// Returns whether a stream took the packet.
    fn take(
        &mut self,
        packet: Incoming,
        port: Option<MediaKind>,
        formats: &mut Formats,
        cx: &mut Context,
    ) -> bool {
        let ecn = packet.ecn;
        if let Err(refusal) = self.sort(packet, port, formats, cx) {
            self.count(refusal);
            return false;
        }
        self.ecn_capable += u64::from(ecn != Ecn::NotEct);
        self.ecn_marked += u64::from(ecn == Ecn::Ce);
        true
    }

    fn count(&mut self, refusal: Refusal) {
        match refusal {
            Refusal::Malformed => self.malformed += 1,
            Refusal::Stray => self.stray += 1,
        }
    }

    /// Call a few times a second.
    pub(crate) fn check(&mut self, now: Timestamp, cx: &mut Context) {
        self.video_probation.expire(now);
        self.audio_probation.expire(now);
        let (frames, expectation) = self.picture(cx);
        (self.diagnosis).check(now, frames, expectation, &mut cx.events);
    }

    fn picture(&self, cx: &Context) -> (Frames, Expectation) {
        let Some(video) = &self.video else {
            return (Frames::default(), Expectation::Nothing);
        };
        let frames = Frames {
            shown: video.stats.frames_shown,
            dropped: video.stats.frames_dropped,
            keyframes: cx.events.keyframes,
            malformed: self.malformed,
        };
        let expectation = match &video.latch.source {
            _ if !video.direction.receives() => Expectation::Nothing,
            Some(source) if source.has_left() => Expectation::PeerLeft,
            _ => Expectation::Pictures,
        };
        (frames, expectation)
    }

    fn sort(
        &mut self,
        mut packet: Incoming,
        port: Option<MediaKind>,
        formats: &mut Formats,
        cx: &mut Context,
    ) -> Result<(), Refusal> {
        let (number, may_be) = (packet.header.payload_type, |media| {
            port.is_none_or(|it| it == media)
        });
        if let Some((carries, video)) = self.video_in(&packet, port).zip(self.video.as_mut()) {
            return video.on_packet((packet, carries), formats, &mut self.feedback, cx);
        }
        match (&mut self.video, &mut self.audio) {
            (_, Some(audio)) if may_be(MediaKind::Audio) && audio.takes(number) => {
                audio.on_packet(packet, &mut self.feedback, cx)
            }
            (video, audio) => {
                if let Some(audio) = audio.as_mut().filter(|it| it.direction.receives())
                    && may_be(MediaKind::Audio)
                {
                    audio.skip(&packet);
                }
                if let Some(video) = video.as_mut().filter(|_| may_be(MediaKind::Video)) {
                    packet.header.marker = false;
                    video.skip(packet, &mut self.feedback, cx);
                }
                Err(Refusal::Stray)
            }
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
    pub(crate) fn play_out(&mut self, now: Timestamp, formats: &mut Formats, cx: &mut Context) {
        let resumed = cx.events.take_resumed();
        if let Some(video) = self.video.as_mut().filter(|_| resumed) {
            video.buffer.break_chain(now);
        }
        self.keep_in_step(now);
        if let Some(audio) = &mut self.audio {
            audio.play_out(now, &mut cx.events);
            // A frame that came late has moved the sound.
            self.keep_in_step(now);
        }
        if let Some(video) = &mut self.video {
            video.play_out(now, formats, &self.feedback, cx);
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

    pub(crate) fn stats(&self, now: Timestamp, cx: &Context) -> ReceivedStats {
        let (frames, expectation) = self.picture(cx);
        let video = self.video.as_ref().or(self.parked.video.as_deref());
        let video = video.map(VideoReceiver::stats).unwrap_or_default();
        let audio = self.audio.as_ref().or(self.parked.audio.as_deref());
        ReceivedStats {
            frames_dropped: video.frames_dropped + cx.events.discarded,
            audio: audio.map(|it| it.traffic).unwrap_or_default(),
            malformed: self.malformed,
            stray: self.stray,
            no_picture: self.diagnosis.cause(now, frames, expectation),
            ..video
        }
    }
}
