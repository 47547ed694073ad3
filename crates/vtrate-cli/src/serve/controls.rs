//! What the page changes while a call runs.

use std::fmt::Display;
use std::ops::RangeInclusive;

use hyper::StatusCode;
use serde::{Deserialize, Serialize};
use vtrate::control::{self, Controller, ControllerKind, FixedRate};
use vtrate::{Config, RateLimits};
use vtrate_sim::Scenario;
use vtrate_units::{Bitrate, Share, TimeDelta, kbps, mbps, secs};

use super::call::Call;
use super::reply::Refusal;
use crate::flags::{CallFlags, ControllerName};

/// With the longest delay, these bound what a link holds.
const RATES: RangeInclusive<Bitrate> = kbps(10.0)..=mbps(100.0);
const DELAYS: RangeInclusive<TimeDelta> = TimeDelta::ZERO..=secs(2);

/// The controllers that differ towards a browser, which sends no TMMBR.
#[derive(Clone, Copy, Debug, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum ControllerChoice {
    Ack,
    /// What `tmmbr` and `no-undershoot` fall back on: loss and round trip from receiver reports.
    Reports,
    /// Holds the rate that the call has reached.
    Fixed,
    #[cfg(feature = "peers")]
    GoogCc,
}

impl ControllerChoice {
    pub(super) const ALL: &[Self] = &[
        Self::Ack,
        #[cfg(feature = "peers")]
        Self::GoogCc,
        Self::Reports,
        Self::Fixed,
    ];

    /// The one that a call starts with.
    pub(super) fn of(flags: &CallFlags, scenario: &Scenario) -> Self {
        match flags.controller {
            _ if scenario.has_fixed_rate() => Self::Fixed,
            Some(ControllerName::Tmmbr | ControllerName::NoUndershoot) => Self::Reports,
            #[cfg(feature = "peers")]
            Some(ControllerName::GoogCc) => Self::GoogCc,
            _ => Self::Ack,
        }
    }

    /// One that goes on from the rate that a running call has `reached`.
    pub(super) fn build(self, config: &Config, reached: Option<Bitrate>) -> Box<dyn Controller> {
        let (mut config, limits) = (config.clone(), config.limits);
        let start = limits.clamp(reached.unwrap_or(limits.start()));
        config.limits = RateLimits::new(limits.min(), start, limits.max()).unwrap_or(limits);
        config.controller = match self {
            Self::Ack => ControllerKind::Ack,
            Self::Reports => ControllerKind::Tmmbr,
            // Before the call there is no rate to hold, and the start rate is only a floor.
            Self::Fixed => {
                return Box::new(FixedRate::new(reached.map_or(limits.max(), |_| start)));
            }
            #[cfg(feature = "peers")]
            Self::GoogCc => return Box::new(vtrate_sim::peers::GoogCc::new(config.limits)),
        };
        control::built_in(&config)
    }
}

/// What is left out stays as it is. Values read as on the command line, such as `"500k"`.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Controls {
    rate: Option<Bitrate>,
    delay: Option<TimeDelta>,
    loss: Option<Share>,
    controller: Option<ControllerChoice>,
}

impl Controls {
    pub(super) fn read(json: &str) -> Result<Self, Refusal> {
        let controls: Self = serde_json::from_str(json)
            .map_err(|error| Refusal::new(StatusCode::BAD_REQUEST, error))?;
        within("rate", controls.rate, RATES)?;
        within("delay", controls.delay, DELAYS)?;
        Ok(controls)
    }

    pub(super) fn apply(self, call: &Call) {
        call.links.change(|link, now| {
            self.rate.inspect(|rate| link.set_rate(now, *rate));
            self.delay.inspect(|delay| link.set_delay(now, *delay));
            self.loss.inspect(|loss| link.set_loss(now, *loss));
        });
        let Some(choice) = self.controller else {
            return;
        };
        call.controller.set(Some(choice));
        if let Some(session) = &*call.session.borrow() {
            let reached = session.stats().rate.target;
            session.set_controller(choice.build(&call.terms.config, Some(reached)));
        }
    }
}

fn within<T: PartialOrd + Display>(
    name: &str,
    value: Option<T>,
    range: RangeInclusive<T>,
) -> Result<(), Refusal> {
    if value.is_none_or(|value| range.contains(&value)) {
        return Ok(());
    }
    let cause = format!("{name} must be from {} to {}", range.start(), range.end());
    Err(Refusal::new(StatusCode::UNPROCESSABLE_ENTITY, cause))
}
