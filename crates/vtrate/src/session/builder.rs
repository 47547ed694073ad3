//! Starts a session with more than its settings.

use std::hash::{BuildHasher, RandomState};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use tracing::Instrument;
use vtrate_proto::control::Controller;
use vtrate_proto::payload::PayloadFormat;
use vtrate_proto::{Config, ConfigError, Endpoint, Inclusion, MediaKind, VideoCodec};
use vtrate_units::{TimeDelta, Timestamp};

use super::driver::{Driver, Shared};
use super::wire::Wire;
use super::{Handle, Session};
use crate::srtp::Keys;
use crate::{Error, Route, Transport};

/// A session that has not started yet. See [`Session::builder`].
#[must_use]
pub struct SessionBuilder {
    config: Config,
    keys: Option<Keys>,
    audio_keys: Option<Keys>,
    controller: Option<Box<dyn Controller>>,
    payload_formats: Vec<(VideoCodec, Box<dyn PayloadFormat>)>,
    origin: Option<Instant>,
    routes: Option<Vec<Route>>,
}

impl SessionBuilder {
    pub(super) fn new(config: Config) -> Self {
        Self {
            config,
            keys: None,
            audio_keys: None,
            controller: None,
            payload_formats: Vec::new(),
            origin: None,
            routes: None,
        }
    }

    /// Says where the terms have the call travel, so that later ones can be compared with that.
    pub(crate) fn routes(mut self, routes: Vec<Route>) -> Self {
        self.routes = Some(routes);
        self
    }

    /// Encrypts the call with SRTP, and drops every packet that is not authentic.
    pub fn keys(mut self, keys: Keys) -> Self {
        self.keys = Some(keys);
        self
    }

    /// Gives audio that has ports of its own its own keys too.
    pub fn audio_keys(mut self, keys: Keys) -> Self {
        self.audio_keys = Some(keys);
        self
    }

    /// Replaces the rate controller that the settings name.
    pub fn controller(mut self, controller: Box<dyn Controller>) -> Self {
        self.controller = Some(controller);
        self
    }

    /// Replaces the video payload format that the settings name.
    pub fn payload_format(self, format: Box<dyn PayloadFormat>) -> Self {
        let codec = self.config.video.codec;
        self.payload_format_for(codec, format)
    }

    /// Replaces the payload format of `codec`, whenever the call sends or receives that. A call with
    /// [`VideoCodec::Custom`] does not start without one.
    pub fn payload_format_for(mut self, codec: VideoCodec, format: Box<dyn PayloadFormat>) -> Self {
        self.payload_formats.push((codec, format));
        self
    }

    /// Counts [`Session::now`] from a past instant, such as the origin of a camera's timestamps.
    pub fn origin(mut self, origin: Instant) -> Self {
        self.origin = Some(origin);
        self
    }

    /// Starts the call on a task of its own. The peer need not be there yet.
    ///
    /// The settings' `wall_clock` is set from the system's clock, and their `overhead` and
    /// `keep_alive` from the transport and the keys. A fixed SSRC that has sent with the same key before is refused
    /// with [`Error::KeyReused`].
    ///
    /// # Panics
    /// Outside a tokio runtime with timers.
    pub fn start(mut self, transport: impl Transport) -> Result<Session, Error> {
        let mut wire = Wire::new(
            Box::new(transport),
            &self.config,
            self.keys.as_ref(),
            self.audio_keys.as_ref(),
        );
        wire.routes = self.routes.take();
        let instant = tokio::time::Instant::now();
        let origin = self
            .origin
            .map_or(instant, |origin| instant.min(origin.into()));
        let now = Timestamp::at((instant - origin).into());
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        self.config.wall_clock = TimeDelta::from(since_1970) - now.since_origin();
        (self.config.overhead, self.config.keep_alive) = wire.settings();
        // The standard library keys each hasher from the system's randomness.
        let seed = RandomState::new().hash_one(instant);
        self.config.check()?;
        self.check_payload_formats()?;
        claim_ssrcs(&mut self.config, &mut wire)?;
        let mut endpoint = Endpoint::new(self.config, seed, now)?;
        if let Some(controller) = self.controller {
            endpoint.set_controller(controller);
        }
        for (codec, format) in self.payload_formats {
            endpoint.set_payload_format_for(codec, format);
        }
        let shared = Arc::new(Shared::new(endpoint, wire, origin));
        let driver = Driver::new(Arc::clone(&shared));
        match tracing::Span::current() {
            span if span.is_none() => tokio::spawn(driver.run()),
            span => tokio::spawn(driver.run().instrument(span)),
        };
        Ok(Session(Arc::new(Handle(shared))))
    }

    fn check_payload_formats(&self) -> Result<(), ConfigError> {
        let (video, custom) = (&self.config.video, VideoCodec::Custom);
        let is_used = video.inclusion == Inclusion::Included
            && (video.codec == custom || video.also_receives.iter().any(|it| it.codec == custom));
        match is_used && self.payload_formats.iter().all(|(it, _)| *it != custom) {
            true => Err(ConfigError::NoPayloadFormat),
            false => Ok(()),
        }
    }
}

/// An SSRC that only the SDP names gives way to a random one if it has sent under the key before.
fn claim_ssrcs(config: &mut Config, wire: &mut Wire) -> Result<(), Error> {
    let named = config.negotiated.and_then(|terms| terms.sources);
    let video = &config.video;
    let streams = [
        Some((MediaKind::Video, video.ssrc, named.map(|it| it.video))),
        (video.rtx).map(|_| (MediaKind::Video, video.rtx_ssrc, named.map(|it| it.rtx))),
        Some((MediaKind::Video, None, named.and_then(|it| it.parity))),
        (config.audio.as_ref()).map(|it| (MediaKind::Audio, it.ssrc, named.map(|it| it.audio))),
    ];
    let mut are_free = true;
    for (media, fixed, named) in streams.into_iter().flatten() {
        match (fixed, named) {
            (Some(ssrc), _) => wire.claim(media, ssrc)?,
            (None, Some(ssrc)) => are_free &= wire.claim(media, ssrc).is_ok(),
            (None, None) => {}
        }
    }
    (config.negotiated.iter_mut()).for_each(|terms| terms.sources = named.filter(|_| are_free));
    Ok(())
}

impl std::fmt::Debug for SessionBuilder {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        (f.debug_struct("SessionBuilder")
            .field("config", &self.config))
        .finish_non_exhaustive()
    }
}
