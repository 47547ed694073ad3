//! The flags that set how the queue is drained after a TMMBR.

use std::num::NonZeroU8;
use std::str::FromStr;

use anyhow::{bail, ensure};
use vtrate_proto::control::{EarlyExits, UndershootConfig};
use vtrate_units::{TimeDelta, millis};

/// Jitter must stay low for this long: from one of vtrate's reports to the next.
const CALM: TimeDelta = millis(250);

#[derive(Debug, clap::Args)]
pub(crate) struct UndershootFlags {
    /// What ends the undershoot after a TMMBR early: rtt=D, jitter=D, send-queue=D, or none [default: rtt=10ms]
    #[arg(long, value_name = "SIGN,...", value_delimiter = ',')]
    undershoot_exit: Vec<Exit>,
    /// In how many steps the rate returns from that undershoot, 1 to 255 [default: 1]
    #[arg(long, value_name = "N")]
    undershoot_steps: Option<NonZeroU8>,
}

/// A sign that the queue is gone, with its limit.
#[derive(Clone, Copy, Debug)]
enum Exit {
    None,
    Rtt(TimeDelta),
    Jitter(TimeDelta),
    SendQueue(TimeDelta),
}

impl FromStr for Exit {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        let (sign, limit): (fn(_) -> _, _) = match text.split_once('=') {
            None if text == "none" => return Ok(Self::None),
            Some(("rtt", limit)) => (Self::Rtt, limit),
            Some(("jitter", limit)) => (Self::Jitter, limit),
            Some(("send-queue", limit)) => (Self::SendQueue, limit),
            _ => bail!(
                "expected `none`, or `rtt`, `jitter` or `send-queue` with a limit, as in `rtt=10ms`"
            ),
        };
        let limit: TimeDelta = limit.parse()?;
        ensure!(limit >= TimeDelta::ZERO, "the limit cannot be negative");
        Ok(sign(limit))
    }
}

impl UndershootFlags {
    /// Overrides the settings that a flag was given for.
    pub(crate) fn apply(&self, config: &mut UndershootConfig) {
        let add = |exits: EarlyExits, exit: &Exit| match *exit {
            Exit::None => exits,
            Exit::Rtt(limit) => exits.on_rtt(limit),
            Exit::Jitter(limit) => exits.on_jitter(limit, CALM),
            Exit::SendQueue(limit) => exits.on_send_queue(limit),
        };
        if !self.undershoot_exit.is_empty() {
            config.exits = self.undershoot_exit.iter().fold(EarlyExits::default(), add);
        }
        config.steps = self.undershoot_steps.unwrap_or(config.steps);
    }
}
