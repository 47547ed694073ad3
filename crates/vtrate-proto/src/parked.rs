//! The streams that a later offer has left out. They are set aside, so that their counts and their
//! numbering go on if they come back: SRTP must never see a number twice.

use crate::config::{Config, Inclusion};

/// The video and the audio of one direction, while they are not in the call.
pub(crate) struct Parked<V, A> {
    pub(crate) video: Option<Box<V>>,
    pub(crate) audio: Option<Box<A>>,
}

impl<V, A> Parked<V, A> {
    pub(crate) const NONE: Self = Self {
        video: None,
        audio: None,
    };

    /// Takes the running streams that `config` lacks, and gives back those that it has.
    pub(crate) fn sort(&mut self, config: &Config, video: &mut Option<V>, audio: &mut Option<A>) {
        let own_video = video.take().or(self.video.take().map(|it| *it));
        match config.video.inclusion {
            Inclusion::Included => *video = own_video,
            Inclusion::LeftOut => self.video = own_video.map(Box::new),
        }
        let own_audio = audio.take().or(self.audio.take().map(|it| *it));
        match config.audio {
            Some(_) => *audio = own_audio,
            None => self.audio = own_audio.map(Box::new),
        }
    }
}
