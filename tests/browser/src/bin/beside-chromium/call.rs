//! Calls over their links, and their figures.

use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, anyhow};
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
/// A browser is still busy for a moment after its start.
const SETTLING: Duration = Duration::from_secs(1);

pub(crate) fn limits(max_rate: Bitrate) -> Result<RateLimits> {
    RateLimits::new(MIN_RATE, START_RATE, max_rate).context("cannot use --max-rate")
}

/// A call to make.
#[derive(Clone, Copy)]
pub(crate) struct Job<'a> {
    pub(crate) who: &'a Contender,
    pub(crate) link: &'a Scenario,
    pub(crate) seed: u64,
}

/// What all calls have in common.
pub(crate) struct Stage<'a> {
    pub(crate) clip: &'a Clip,
    pub(crate) limits: RateLimits,
    pub(crate) warm_up: TimeDelta,
    pub(crate) interrupted: &'a AtomicBool,
}

struct Running<'a> {
    sender: Party<'a>,
    viewer: Party<'a>,
    relay: Relay,
    duration: TimeDelta,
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
    /// Makes calls side by side; `None` if that was interrupted. Starting a browser and scoring pictures
    /// take much CPU, and a jitter buffer long remembers a hitch, so neither happens during a call.
    pub(crate) fn call(&self, jobs: &[Job<'_>]) -> Option<Vec<Result<Figures>>> {
        let browsers = Vec::from_iter(jobs.iter().map(|job| self.browser(job.who)));
        thread::sleep(SETTLING);
        let start = |place: usize| match &browsers[place] {
            Ok(browser) => self.start(jobs[place], browser.as_ref()),
            Err(error) => Err(anyhow!("{error:#}")),
        };
        let calls = Vec::from_iter((0..jobs.len()).map(start));
        let is_interrupted = || self.interrupted.load(Ordering::Relaxed);
        let are_over = || calls.iter().flatten().all(|call| call.relay.is_over());
        let load = Load::watch(|| are_over() || is_interrupted());
        let figures = calls.into_iter().map(|call| self.finish(call?, load));
        (!is_interrupted()).then(|| figures.collect())
    }

    /// Each call has a new one, so that none learns from the call before.
    fn browser(&self, who: &Contender) -> Result<Option<Chromium>> {
        let trials = who.tunings.iter().map(|it| it.field_trials());
        let builder = trials.fold(Chromium::builder(), |it, trial| it.field_trial(trial));
        let start = || builder.camera(self.clip.path()).start();
        who.needs_chromium().then(start).transpose()
    }

    fn start<'a>(&self, job: Job<'_>, browser: Option<&'a Chromium>) -> Result<Running<'a>> {
        let sender = self.party(job.who.sender, Direction::SendOnly, browser)?;
        let viewer = self.party(job.who.viewer, Direction::RecvOnly, browser)?;
        let limits = self.limits;
        let simulation = job.link.clone().simulate().seed(job.seed);
        let relay = Relay::start(&simulation.config(move |config| config.limits = limits))?;
        connect(sender.peer(), viewer.peer(), Some(&relay))?;
        Ok(Running {
            sender,
            viewer,
            relay,
            duration: job.link.duration(),
        })
    }

    fn finish(&self, call: Running<'_>, load: Load) -> Result<Figures> {
        let (sender, viewer) = (call.sender, call.viewer);
        let wire = call.relay.finish()?;
        let load = Load {
            relay_p99_ms: wire.lateness.millis(),
            chromium_limited_s: sender.limited_by_cpu()?,
            ..load
        };
        let (captures, shown) = (sender.peer().captures()?, viewer.peer().shown()?);
        let span = self.warm_up..call.duration;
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
