//! A scenario together with what runs on it.

use std::fmt;
use std::sync::Arc;

use vtrate_media::{Codec, Decoder, HintFollower, Video};
use vtrate_proto::control::{Controller, ControllerKind, FixedRate};
use vtrate_proto::{
    AudioConfig, Config, Feature, LossHandling, Overhead, Parity, RateLimits, Repair, RepairTiming,
    VideoConfig,
};
use vtrate_units::{Bitrate, TimeDelta, millis};

use super::Run;
use super::devices::Camera;
use super::model::Model;
use crate::outcome::summary::Labels;
use crate::random::Random;
use crate::scenario::{Counting, Plan};
use crate::{Error, Outcome, Scenario, Testbed};

type Adjust = Arc<dyn Fn(&mut Config) + Send + Sync>;
type MakeController = Arc<dyn Fn(&Config) -> Box<dyn Controller> + Send + Sync>;

/// A scenario together with a seed, the endpoints' settings and the video.
#[derive(Clone)]
pub struct Simulation {
    scenario: Scenario,
    seed: u64,
    adjustments: Vec<Adjust>,
    controller: Option<(String, MakeController)>,
    video: Option<Video>,
    codec: Option<Codec>,
    sample_interval: TimeDelta,
}

impl Scenario {
    /// Prepares a run with seed 1, default endpoints and the model encoder.
    pub fn simulate(self) -> Simulation {
        Simulation {
            codec: self.codec(),
            scenario: self,
            seed: 1,
            adjustments: Vec::new(),
            controller: None,
            video: None,
            sample_interval: millis(100),
        }
    }
}

impl From<Scenario> for Simulation {
    fn from(scenario: Scenario) -> Self {
        scenario.simulate()
    }
}

impl Simulation {
    /// Sets what every random choice follows from.
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// Changes the settings of every endpoint, after the scenario has set its own.
    pub fn config(mut self, adjust: impl Fn(&mut Config) + Send + Sync + 'static) -> Self {
        self.adjustments.push(Arc::new(adjust));
        self
    }

    /// Chooses a built-in rate controller. A scenario with a fixed rate keeps it.
    pub fn controller(self, kind: ControllerKind) -> Self {
        Self {
            controller: None,
            ..self
        }
        .config(move |config| config.controller = kind)
    }

    /// Gives each endpoint a controller from `make`. A scenario with a fixed rate keeps it.
    pub fn custom_controller(
        self,
        name: impl Into<String>,
        make: impl Fn(&Config) -> Box<dyn Controller> + Send + Sync + 'static,
    ) -> Self {
        Self {
            controller: Some((name.into(), Arc::new(make))),
            ..self
        }
    }

    /// Chooses a third party's port of libwebrtc's controller, to compare with. No circuit breaker
    /// stops it, since that would not be its own doing.
    #[cfg(feature = "peers")]
    pub fn goog_cc(self) -> Self {
        self.custom_controller("goog-cc", |config| {
            let goog = crate::peers::GoogCc::new(config.limits);
            let has = |feature| config.features.has(feature);
            match has(Feature::Ccfb) || has(Feature::TransportCc) {
                true => Box::new(goog),
                false => Box::new(goog.on_reports_alone()),
            }
        })
        .config(|config| config.circuit_breakers = vtrate_proto::CircuitBreakers::Off)
    }

    /// Chooses how lost packets are repaired.
    pub fn repair(self, repair: Repair) -> Self {
        self.config(move |config| config.repair = repair)
    }

    /// Encodes and decodes real pictures in place of the model encoder's filler.
    pub fn video(self, video: Video) -> Self {
        Self {
            video: Some(video),
            ..self
        }
    }

    /// Chooses the codec. With the model encoder, this only sets how the viewer handles loss.
    pub fn codec(self, codec: Codec) -> Self {
        Self {
            codec: Some(codec),
            ..self
        }
    }

    /// Sets the length of a [`Sample`](crate::Sample), at least 1 ms. A run keeps at most 50,000
    /// samples, and takes a multiple of `interval` if it must.
    pub fn sample_every(self, interval: TimeDelta) -> Self {
        Self {
            sample_interval: interval.max(millis(1)),
            ..self
        }
    }

    /// The scenario.
    pub fn scenario(&self) -> &Scenario {
        &self.scenario
    }

    /// Runs the whole scenario.
    pub fn run(&self) -> Result<Outcome, Error> {
        self.start()?.finish(&mut ())
    }

    /// Starts a run that can be watched, and interfered with, as it goes.
    pub fn start(&self) -> Result<Run, Error> {
        Run::new(self.clone())
    }

    /// The links and instruments alone, for a caller that runs the endpoints itself.
    pub fn testbed(&self) -> Result<Testbed, Error> {
        self.prepare().map(|(_, testbed, _)| testbed)
    }

    /// The settings of every endpoint. A real video's own frame rate is not in them.
    pub fn endpoint_config(&self) -> Result<Config, Error> {
        let call = self.scenario.call_plan();
        let mut config = Config::default();
        config.limits = match call.fixed_rate {
            Bitrate::ZERO => RateLimits::new(call.min_rate, call.start_rate, call.max_rate)?,
            rate => RateLimits::new(call.min_rate.min(rate), rate, rate)?,
        };
        config.ecn = call.ecn.mode();
        config.max_packet = call.packet_size;
        config.audio = (!call.audio.is_zero()).then(AudioConfig::default);
        config.feedback_interval = call.immediate_feedback.then_some(TimeDelta::ZERO);
        config.video.frame_rate = call.frame_rate;
        config.video.slice_size = Some(call.slice_size).filter(|size| !size.is_zero());
        config.video.on_loss = self
            .codec_in_use()
            .map_or(LossHandling::Freeze, Codec::loss_handling);
        if call.count == Counting::Payload {
            config.overhead = Overhead::PayloadOnly;
        }
        if !call.keyframe_requests && config.video.on_loss == LossHandling::Conceal {
            config.features = config.features.without(Feature::Pli).without(Feature::Fir);
        }
        if let Some(phone) = self.scenario.phone() {
            phone.negotiate(&mut config);
        }
        self.adjustments
            .iter()
            .for_each(|adjust| adjust(&mut config));
        config.check()?;
        Ok(config)
    }

    /// The controller to give an endpoint in place of the one that `config` names, if any.
    pub fn replacement_controller(&self, config: &Config) -> Option<Box<dyn Controller>> {
        match self.scenario.call_plan().fixed_rate {
            Bitrate::ZERO => self.controller.as_ref().map(|(_, make)| make(config)),
            rate => Some(Box::new(FixedRate::new(rate))),
        }
    }

    /// The links take their randomness first, so that they are the same whatever runs on them.
    pub(super) fn prepare(&self) -> Result<(Plan, Testbed, Random), Error> {
        let mut random = Random::new(self.seed).fork();
        let mut plan = self.scenario.plan(&mut random)?;
        plan.call.max_rate = self.endpoint_config()?.limits.max();
        let testbed = Testbed::new(&plan, self.labels()?, self.sample_interval, &mut random);
        Ok((plan, testbed, random))
    }

    pub(super) fn reads_stdin(&self) -> bool {
        self.video == Some(Video::Stdin)
    }

    /// Opens the video, and notes its frame rate in `video`.
    pub(super) fn camera(&self, video: &mut VideoConfig, random: Random) -> Result<Camera, Error> {
        let Some(source) = self.video.as_ref().map(Video::open).transpose()? else {
            return Ok(Camera::Model(Model::new(video, random)));
        };
        video.frame_rate = self.scenario.frame_rate().unwrap_or(source.frame_rate());
        let encoder = self.codec.unwrap_or_default().encoder(video)?;
        Ok(match self.scenario.call_plan().follow_hints {
            true => Camera::Following(source, HintFollower::new(encoder, video.frame_rate)),
            false => Camera::Real(source, encoder),
        })
    }

    pub(super) fn decoder(&self, video: &VideoConfig) -> Result<Option<Box<dyn Decoder>>, Error> {
        let decoder = self
            .video
            .as_ref()
            .map(|_| self.codec.unwrap_or_default().decoder(video));
        Ok(decoder.transpose()?)
    }

    fn codec_in_use(&self) -> Option<Codec> {
        self.codec.or(self.video.as_ref().map(|_| Codec::default()))
    }

    fn labels(&self) -> Result<Labels, Error> {
        let config = self.endpoint_config()?;
        let controller = match (&self.controller, config.controller) {
            _ if self.scenario.has_fixed_rate() => "fixed",
            (Some((name, _)), _) => name,
            (None, ControllerKind::Ack) => "ack",
            (None, ControllerKind::Tmmbr) => "tmmbr",
            (None, ControllerKind::NoUndershoot) => "no-undershoot",
            (None, _) => "other",
        };
        Ok(Labels {
            scenario: self.scenario.name().to_owned(),
            seed: self.seed,
            controller: controller.to_owned(),
            repair_mode: match config.repair {
                Repair::Adaptive => "adaptive",
                Repair::Adaptive012 => "adaptive-012",
                Repair::Nack => "nack",
                Repair::None => "none",
                _ => "other",
            },
            no_fec: config.parity == Parity::Off,
            instant_repair: config.repair_timing == RepairTiming::Instant,
            encoder: match self.video.as_ref().and(self.codec_in_use()) {
                None => "model",
                Some(Codec::OpenH264) => "openh264",
                Some(Codec::Builtin) => "builtin",
                Some(Codec::BuiltinUnmirrored) => "builtin-unmirrored",
                Some(_) => "other",
            },
        })
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "Simulation({:?}, seed {})",
            self.scenario.name(),
            self.seed
        )
    }
}
