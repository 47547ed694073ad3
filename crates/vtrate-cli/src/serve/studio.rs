//! What the command line gives every call: its settings, its link and what it sends.

use std::net::SocketAddr;

use serde_json::json;
use vtrate::control::Controller;
use vtrate::sdp::{AudioCodec, H264Profile, Local};
use vtrate::{Config, Direction, MediaKind};
use vtrate_media::{Codec, Picture, Sound, SoundError, SoundSource, SourceError, Video};
use vtrate_sim::{Conditions, QueueLimit, Simulation};
use vtrate_units::{FrameRate, TimeDelta, secs};

use super::Args;
use super::call::{Call, Kind};
use super::controls::ControllerChoice;
use super::piped::Piped;
use super::recordings::Recordings;
use crate::call::{Ended, Sources};
use crate::live::{self, Codecs, LINGER, Links, Microphone, Pace, Sender, Worker};
use crate::{Usage, output};

/// That of the scenario `demo`: deep enough to show what a controller does about a queue.
const PLAIN_QUEUE: TimeDelta = secs(2);

pub(super) struct Studio {
    pub(super) args: Args,
    pub(super) codec: Codec,
    pub(super) recordings: Recordings,
    simulation: Simulation,
    config: Config,
    video: Video,
    /// Set for a source that cannot be opened anew for each call.
    piped_video: Option<Piped<Picture, SourceError>>,
    piped_audio: Option<Piped<Vec<i16>, SoundError>>,
}

impl Studio {
    /// Checks every input and output.
    pub(super) fn open(mut args: Args) -> anyhow::Result<Self> {
        let video = args.call.video.get_or_insert(Video::Pattern).clone();
        let (flags, name) = (&args.call, args.scenario.as_deref());
        let mut simulation = args.setup.simulation(name, flags)?;
        let scenario = simulation.scenario();
        if !scenario.is_one_plain_stream() || scenario.phone().is_some() {
            let cause = "the server takes a link for one video one way, with no pause, drift or phone; \
                         use `vtrate sim` for this scenario";
            return Err(Usage(cause.into()).into());
        }
        let inputs = (args.setup.inputs(name, scenario))
            .chain(flags.input())
            .chain(args.audio.input());
        output::check(inputs, flags.outputs().chain(&args.audio.audio_out))?;

        let codec = flags.codec(scenario.codec().unwrap_or_default());
        let mut config = simulation.endpoint_config()?;
        args.audio.apply(flags, &mut config)?;
        config.receive_limits = flags.max_rate.map(|_| config.limits);
        if !has_link(&args) {
            let path = Conditions::new().delay(TimeDelta::ZERO);
            let path = path.queue(QueueLimit::Time(PLAIN_QUEUE));
            simulation = (scenario.clone().with(vtrate_sim::Direction::Both, path)).simulate();
        }
        simulation.testbed()?;

        let (mut source, sound) = (video.open()?, args.audio.open()?);
        config.video.frame_rate = source.frame_rate();
        let is_pipe = |path: Option<&std::path::Path>| path.is_some_and(|it| !it.is_file());
        let piped_video = (video == Video::Stdin || is_pipe(video.path())).then(|| {
            Piped::start(source.frame_rate().interval(), move || {
                source.next_picture()
            })
        });
        let piped_audio = sound
            .filter(|_| args.audio.audio == Some(Sound::Stdin) || is_pipe(args.audio.input()))
            .map(|mut sound| Piped::start(SoundSource::FRAME, move || sound.next_frame()));
        Ok(Self {
            recordings: Recordings::new(&args),
            args,
            codec,
            simulation,
            config,
            video,
            piped_video,
            piped_audio,
        })
    }

    /// What the page needs to know before it calls.
    pub(super) fn describe(&self) -> serde_json::Value {
        let scenario = self.simulation.scenario();
        let about = Some(scenario.description()).filter(|text| !text.is_empty());
        json!({
            "link": has_link(&self.args).then(|| about.unwrap_or_default()),
            "audio": self.args.audio.audio.is_some(),
            "controller": ControllerChoice::of(&self.args.call, scenario),
            "controllers": ControllerChoice::ALL,
        })
    }

    /// What this end brings to a call whose offer came to `address`.
    pub(super) fn local(&self, kind: Kind, mut address: SocketAddr) -> Local {
        address.set_ip(address.ip().to_canonical());
        address.set_port(0);
        let mut config = self.config.clone();
        if kind == Kind::Echo {
            config.video.frame_rate = FrameRate::DEFAULT;
        }
        let audio = match kind {
            Kind::Whip => Direction::RecvOnly,
            Kind::Whep if self.args.audio.audio.is_some() => Direction::SendOnly,
            Kind::Whep | Kind::Echo => Direction::Inactive,
        };
        // Many encoders and players have only Opus, and give up if their section is declined.
        let mut codecs = [AudioCodec::pcmu(), AudioCodec::pcma(), AudioCodec::opus()];
        if kind == Kind::Whip && self.args.audio.audio_out.is_none() {
            codecs.rotate_right(1);
        }
        Local::new(config, address)
            .with_h264_decoding(&[H264Profile::HIGH])
            .with_orientation()
            .with_audio_codecs(&codecs)
            .with_direction(MediaKind::Video, kind.direction())
            .with_direction(MediaKind::Audio, audio)
    }

    /// A link of the call's own, whose scenario starts now.
    pub(super) fn links(&self) -> Result<Links, vtrate_sim::Error> {
        Ok(Links::new(self.simulation.testbed()?.live()))
    }

    /// The controller that a [`Config`] cannot name.
    pub(super) fn controller(&self, config: &Config) -> Option<Box<dyn Controller>> {
        (self.simulation.replacement_controller(config))
            .or_else(|| self.args.call.peer_controller(config.limits))
    }

    /// Files start anew for each call, and a pipe is joined where it is.
    pub(super) async fn sources(&self, call: &Call, codecs: &Codecs) -> anyhow::Result<Sources> {
        let config = &call.terms.config;
        let fed = || {
            anyhow::Ok(Sender::fed(
                config.video.frame_rate,
                Pace::AsTheyCome,
                codecs.encoder()?,
            ))
        };
        let (camera, echo) = match (call.kind, &self.piped_video) {
            _ if !config.video.direction.sends() => (None, None),
            (Kind::Echo, _) => fed().map(|(camera, queue)| (Some(camera), Some(queue)))?,
            (_, Some(pipe)) => (Some(pipe.feed(fed()?)), None),
            (_, None) => {
                let video = self.video.clone();
                let source = Worker::spawn(move || Ok(video.open()?)).finish().await?;
                (Some(Sender::with_encoder(source, codecs.encoder()?)), None)
            }
        };
        let speaks = (config.audio.as_ref()).is_some_and(|it| it.direction.sends());
        let microphone = match &self.piped_audio {
            _ if !speaks => None,
            Some(pipe) => Some(pipe.feed(Microphone::fed())),
            None => self.args.audio.open()?.map(Microphone::from),
        };
        Ok(Sources {
            camera,
            microphone,
            echo,
        })
    }

    /// Waits for the end of a piped video, or for either pipe to fail.
    pub(super) async fn pipe_ended(&self) -> anyhow::Result<Ended> {
        tokio::select! {
            Some(ended) = async { Some(self.piped_video.as_ref()?.ended().await) } => ended?,
            Some(Err(error)) = async { Some(self.piped_audio.as_ref()?.ended().await) } => Err(error)?,
            never = std::future::pending() => never,
        }
        live::after(Some(LINGER)).await;
        Ok(Ended::EndOfVideo)
    }
}

fn has_link(args: &Args) -> bool {
    args.scenario.is_some() || args.setup.shapes_link()
}
