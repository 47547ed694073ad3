//! What Chromium and vtrate have in common as ends of a call.

use std::time::Instant;

use anyhow::{Context, Result};
use vtrate::units::Resolution;
use vtrate_media::Picture;
use vtrate_sim::Way;

use crate::Relay;

/// A picture of the clip, as the camera handed it over.
#[derive(Clone, Copy, Debug)]
pub struct Capture {
    /// When.
    pub at: Instant,
    /// Its place in the clip.
    pub number: u16,
}

/// A picture, as the decoder handed it over.
#[derive(Clone, Debug)]
pub struct Shown {
    /// When.
    pub at: Instant,
    /// The number drawn in it, if one can be read.
    pub number: Option<u16>,
    /// Its size, which the sender may have reduced.
    pub size: Resolution,
    /// At least its luma, if PSNR is taken from it.
    pub picture: Option<Picture>,
}

/// One end of a WebRTC call. Its descriptions hold all its candidates.
pub trait Peer {
    /// Makes an offer, first or later.
    fn offer(&self) -> Result<String>;
    /// Answers one.
    fn answer(&self, offer: &str) -> Result<String>;
    /// Takes the answer to its own.
    fn accept(&self, answer: &str) -> Result<()>;
    /// Waits for ICE and DTLS. Media flows from then on.
    fn connected(&self) -> Result<()>;
    /// What its camera has taken so far, sent or not.
    fn captures(&self) -> Result<Vec<Capture>>;
    /// What has come out of its decoder so far.
    fn shown(&self) -> Result<Vec<Shown>>;
}

/// Sets up a call. With a relay, what `offerer` sends crosses the forward link.
pub fn connect(offerer: &dyn Peer, answerer: &dyn Peer, relay: Option<&Relay>) -> Result<()> {
    let pass = |way, description: String| match relay {
        Some(relay) => relay.reroute(way, &description),
        None => description,
    };
    let offer = pass(Way::Forward, offerer.offer().context("no offer")?);
    let answer = pass(Way::Return, answerer.answer(&offer).context("no answer")?);
    offerer.accept(&answer).context("the answer was refused")?;
    answerer
        .connected()
        .context("the answerer did not connect")?;
    offerer.connected().context("the offerer did not connect")
}
