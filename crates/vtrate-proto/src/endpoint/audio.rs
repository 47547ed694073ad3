//! The methods that concern only the audio.

use vtrate_units::{TimeDelta, Timestamp};

use super::Endpoint;
use crate::config::Config;
use crate::dtmf::{DtmfDigit, DtmfError};
use crate::stats::AudioStats;

impl Endpoint {
    /// Queues a key press of 40 ms to 30 s; 100 ms is usual. Up to 64 wait their turn, with 70 ms
    /// between them. Audio frames are dropped while a digit sounds, and a mute or hold drops the
    /// digits that are left.
    #[doc(alias = "telephone-event")]
    pub fn send_dtmf(
        &mut self,
        now: Timestamp,
        digit: DtmfDigit,
        duration: TimeDelta,
    ) -> Result<(), DtmfError> {
        self.running(now).ok_or(DtmfError::Closed)?;
        let audio = self.call.sender.audio.as_mut();
        audio
            .ok_or(DtmfError::NotAgreed)?
            .send_dtmf(digit, duration)
    }

    pub(super) fn audio_stats(&self) -> AudioStats {
        let (sender, receiver) = (&self.call.sender, &self.call.receiver);
        let sending = sender.audio.as_ref().or(sender.parked.audio.as_deref());
        let receiving = receiver.audio.as_ref().or(receiver.parked.audio.as_deref());
        AudioStats {
            rate: sender.audio.as_ref().and_then(|audio| audio.rate_hint()),
            sent: sending.and_then(|audio| audio.reported),
            ..receiving.map(|audio| audio.stats()).unwrap_or_default()
        }
    }

    /// Gives the running audio the formats of `config`. Its SSRC and sequence numbers go on.
    pub(super) fn renegotiate_audio(&mut self, now: Timestamp, config: &Config) {
        if let Some(config) = &config.audio {
            (self.call.sender.audio.iter_mut()).for_each(|audio| audio.follow(now, config));
            (self.call.receiver.audio.iter_mut()).for_each(|audio| audio.follow(config));
        }
    }
}
