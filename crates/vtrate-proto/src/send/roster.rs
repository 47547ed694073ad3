//! Which streams the sender has. One that a later offer leaves out is set aside, so that its counts
//! and its numbering go on if it comes back: SRTP must never see a number twice.

use vtrate_control::{LinkHint, Observation};
use vtrate_units::Timestamp;

use super::Sender;
use super::audio::AudioSender;
use super::breaker::Breaker;
use super::stream::RtpStream;
use super::video::VideoSender;
use crate::config::{Config, Inclusion};
use crate::event::MediaKind;

/// The streams that are not in the call now. They take frames, and send none.
#[derive(Default)]
pub(crate) struct Parked {
    pub(crate) video: Option<Box<VideoSender>>,
    pub(crate) audio: Option<Box<AudioSender>>,
}

impl Sender {
    /// Sets aside the streams that `config` lacks, and takes up those that it has.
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
        let video = self.video.take().or(self.parked.video.take().map(|it| *it));
        match config.video.inclusion {
            Inclusion::Included => self.video = video,
            Inclusion::LeftOut => self.parked.video = video.map(Box::new),
        }
        let audio = self.audio.take().or(self.parked.audio.take().map(|it| *it));
        match &config.audio {
            Some(wanted) => {
                self.audio = audio.or_else(|| {
                    let stream = RtpStream::new(wanted.ssrc, wanted.clock_rate, random);
                    let breaker = Breaker::new(now, MediaKind::Audio, config.circuit_breakers);
                    Some(AudioSender::new(now, stream, breaker, wanted))
                });
            }
            None => self.parked.audio = audio.map(Box::new),
        }
    }
}
