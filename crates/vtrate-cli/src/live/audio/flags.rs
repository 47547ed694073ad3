//! The flags for sound, and the settings that they ask for.

use std::path::Path;

use vtrate::sdp::{AudioCodec, Local};
use vtrate::{AudioConfig, AudioFormat, Config, Direction, DtmfConfig};
use vtrate_media::{G711, Sound, SoundError, SoundSource, Video};
use vtrate_units::PayloadType;

use crate::Usage;
use crate::flags::CallFlags;
use crate::output::Output;

/// The number that most phones give to DTMF, and one for when the video has that.
const DTMF_TYPES: [u8; 2] = [101, 110];

#[derive(Debug, clap::Args)]
pub(crate) struct AudioFlags {
    /// Sound to send as G.711: `tone` (440 Hz), a WAV file (looped), or `-` for WAV on stdin
    #[arg(long, value_name = "SRC")]
    pub(crate) audio: Option<Sound>,
    /// Write what the listener hears, in 16 bits at 8 kHz with silence for losses; `-` for a pipe to ffplay
    #[arg(long, value_name = "FILE.wav")]
    pub(crate) audio_out: Option<Output>,
}

impl AudioFlags {
    pub(crate) fn are_given(&self) -> bool {
        self.audio.is_some() || self.audio_out.is_some()
    }

    /// Adds G.711 and DTMF to `config`, whose video has its payload types by now. Without `--audio`
    /// the end only receives.
    pub(crate) fn apply(&self, call: &CallFlags, config: &mut Config) -> Result<(), Usage> {
        if (&self.audio, &call.video) == (&Some(Sound::Stdin), &Some(Video::Stdin)) {
            return Err(Usage("--audio and --video cannot both read stdin".into()));
        }
        let video = [Some(config.video.payload_type), config.video.rtx];
        let is_free = |number: &PayloadType| video.iter().flatten().all(|it| it.send != *number);
        if let Some(law) = G711::ALL.iter().find(|law| !is_free(&law.payload_type())) {
            let (number, name) = (law.payload_type(), law.name());
            return Err(Usage(format!(
                "payload type {number} is that of {name} audio"
            )));
        }
        let dtmf = DTMF_TYPES
            .map(PayloadType::from_wire)
            .into_iter()
            .find(is_free);
        let mut audio = AudioConfig::default();
        (audio.payload_type, audio.clock_rate) =
            (G711::Pcmu.payload_type().into(), G711::CLOCK_RATE);
        audio.also_receives = vec![AudioFormat::new(
            G711::Pcma.payload_type(),
            G711::CLOCK_RATE,
        )];
        audio.dtmf = dtmf.map(|number| DtmfConfig::new(number.into(), G711::CLOCK_RATE));
        audio.rate_range = Some(G711::RATE..=G711::RATE);
        if self.audio.is_none() {
            audio.direction = Direction::RecvOnly;
        }
        config.audio = Some(audio);
        Ok(())
    }

    /// Lets an end's SDP name both laws.
    pub(crate) fn with_codecs(local: Local) -> Local {
        local.with_audio_codecs(&[AudioCodec::pcmu(), AudioCodec::pcma()])
    }

    /// The file behind `--audio`.
    pub(crate) fn input(&self) -> Option<&Path> {
        self.audio.as_ref()?.path()
    }

    pub(crate) fn open(&self) -> Result<Option<SoundSource>, SoundError> {
        self.audio.as_ref().map(Sound::open).transpose()
    }
}
