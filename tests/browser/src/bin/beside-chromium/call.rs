//! One call over one link, and its figures.

use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use vtrate::units::{Bitrate, TimeDelta, kbps};
use vtrate::webrtc::IceConfig;
use vtrate::{Direction, RateLimits};
use vtrate_browser::{Chromium, Clip, End, PagePeer, Peer, PeerOptions, Relay, Viewing, connect};
use vtrate_sim::Scenario;

use crate::contender::{Contender, Product};
use crate::load::Load;
use crate::results::Figures;

/// libwebrtc's own, which a page does not set. vtrate gets them too.
const MIN_RATE: Bitrate = kbps(30.0);
const START_RATE: Bitrate = kbps(300.0);

pub(crate) fn limits(max_rate: Bitrate) -> Result<RateLimits> {
    RateLimits::new(MIN_RATE, START_RATE, max_rate).context("cannot use --max-rate")
}

/// What all calls have in common.
pub(crate) struct Stage<'a> {
    pub(crate) clip: &'a Clip,
    pub(crate) limits: RateLimits,
    pub(crate) warm_up: TimeDelta,
    pub(crate) interrupted: &'a AtomicBool,
}

enum Party<'a> {
    Vtrate(Box<End>),
    Chromium(PagePeer<'a>),
}

impl Party<'_> {
    fn peer(&self) -> &dyn Peer {
        match self {
            Self::Vtrate(end) => &**end,
            Self::Chromium(page) => page,
        }
    }

    /// In seconds. This statistic only flags a call, and is in no figure.
    fn limited_by_cpu(&self) -> Result<f64> {
        let Self::Chromium(page) = self else {
            return Ok(0.0);
        };
        let seconds =
            page.stat("outbound-rtp", "video")?["qualityLimitationDurations"]["cpu"].as_f64();
        seconds.context("Chromium does not say whether it lacked CPU")
    }
}

impl Stage<'_> {
    /// Each call has a new browser, so that none learns from the one before.
    pub(crate) fn call(&self, who: &Contender, link: &Scenario, seed: u64) -> Result<Figures> {
        let trials = who.tunings.iter().map(|it| it.field_trials());
        let builder = trials.fold(Chromium::builder(), |it, trial| it.field_trial(trial));
        let start = || builder.camera(self.clip.path()).start();
        let browser = who.needs_chromium().then(start).transpose()?;
        let sender = self.party(who.sender, Direction::SendOnly, browser.as_ref())?;
        let viewer = self.party(who.viewer, Direction::RecvOnly, browser.as_ref())?;

        let limits = self.limits;
        let simulation = link.clone().simulate().seed(seed);
        let relay = Relay::start(&simulation.config(move |config| config.limits = limits))?;
        connect(sender.peer(), viewer.peer(), Some(&relay))?;
        let is_interrupted = || self.interrupted.load(Ordering::Relaxed);
        let load = Load::watch(|| relay.is_over() || is_interrupted());
        ensure!(!is_interrupted(), "it was interrupted");
        let wire = relay.finish()?;

        let load = Load {
            relay_p99_ms: wire.lateness.millis(),
            chromium_limited_s: sender.limited_by_cpu()?,
            ..load
        };
        let (captures, shown) = (sender.peer().captures()?, viewer.peer().shown()?);
        let span = self.warm_up..link.duration();
        let watched = wire.during(span.clone());
        let sizes = shown.iter().filter(|it| watched.contains(&it.at));
        let narrowest = sizes.map(|it| it.size.width).min();
        let seen = Viewing::of(self.clip, &captures, &shown, watched)?;
        let seconds = |time: TimeDelta| (time != TimeDelta::MAX).then(|| time.secs());
        Ok(Figures {
            mean_age_ms: seen.mean_age.millis(),
            p95_age_ms: seen.p95_age.millis(),
            frozen_share: seen.frozen_share.get(),
            psnr_all_db: seen.psnr_all,
            psnr_shown_db: Some(seen.psnr_shown).filter(|it| it.is_finite()),
            pictures_per_s: seen.pictures as f64 / (span.end - span.start).secs(),
            unreadable: seen.unreadable,
            narrowest,
            wire_kbps: wire.outcome.crossing_rate(span).kbps(),
            drain_s: seconds(wire.outcome.drain_time()),
            regain_s: seconds(wire.outcome.regain_time()),
            short_of_cpu: load.is_short_of_cpu(),
            load,
        })
    }

    fn party<'a>(
        &self,
        product: Product,
        video: Direction,
        browser: Option<&'a Chromium>,
    ) -> Result<Party<'a>> {
        let Product::Chromium(codec) = product else {
            let mut config = End::config(self.clip, video);
            (config.limits, config.receive_limits) = (self.limits, Some(self.limits));
            let end = End::new(End::local(config), IceConfig::default(), self.clip)?;
            return Ok(Party::Vtrate(Box::new(end)));
        };
        let options = PeerOptions {
            video,
            codec: Some(codec),
            max_rate: Some(self.limits.max()),
            ..PeerOptions::default()
        };
        let browser = browser.expect("it was started for this contender");
        PagePeer::new(browser, options).map(Party::Chromium)
    }
}
