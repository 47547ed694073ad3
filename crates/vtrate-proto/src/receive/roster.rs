//! Which streams the receiver has. One that a later offer leaves out is set aside with its counts
//! and the app's limits.

use super::Receiver;
use super::audio::AudioReceiver;
use super::playout::PlayoutConfig;
use super::video::VideoReceiver;
use crate::config::{Config, Inclusion};

/// The streams that are not in the call now.
#[derive(Default)]
pub(crate) struct Parked {
    pub(crate) video: Option<Box<VideoReceiver>>,
    pub(crate) audio: Option<Box<AudioReceiver>>,
}

impl Receiver {
    /// Sets aside the streams that `config` lacks, and takes up those that it has.
    pub(crate) fn follow_roster(&mut self, config: &Config) {
        let video = self.video.take().or(self.parked.video.take().map(|it| *it));
        match config.video.inclusion {
            Inclusion::Included => self.video = video,
            Inclusion::LeftOut => self.parked.video = video.map(Box::new),
        }
        let audio = self.audio.take().or(self.parked.audio.take().map(|it| *it));
        match &config.audio {
            Some(wanted) => {
                let playout = PlayoutConfig::audio(config);
                self.audio = audio.or_else(|| Some(AudioReceiver::new(wanted, playout)));
            }
            None => self.parked.audio = audio.map(Box::new),
        }
    }
}
