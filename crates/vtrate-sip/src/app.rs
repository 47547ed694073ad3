//! What the user agent and the program around it say to each other.

use std::net::IpAddr;

use tokio::sync::{Notify, watch};

use crate::Error;

/// The media's side of a call. Errors are one line for people, and change nothing.
pub trait App {
    /// Makes an offer for a peer that reaches this end at `local`. Either [`Self::accept`] or
    /// [`Self::withdraw`] follows.
    fn offer(&mut self, local: IpAddr) -> Result<String, String>;
    /// Takes the answer to the offer.
    fn accept(&mut self, answer: &str) -> Result<(), String>;
    /// The offer was not taken. It may be asked for again.
    fn withdraw(&mut self);
    /// Answers the peer's offer.
    fn answer(&mut self, local: IpAddr, offer: &str) -> Result<String, String>;
    /// Whether it wants something that takes a new offer.
    fn has_changes(&self) -> bool;
    /// Hears news.
    fn notice(&mut self, notice: Notice);
}

/// News from the user agent. Texts are the peer's own, cut short, and may hold control characters.
#[derive(Debug)]
pub enum Notice {
    /// The registration, if there is one, stands.
    Ready,
    /// The peer's phone rings.
    Ringing,
    /// There is a call with this peer. Its first offer may still wait for the answer.
    Connected(String),
    /// A caller was turned away.
    TurnedAway {
        /// Who it says it is.
        caller: String,
        /// Why.
        cause: String,
    },
    /// The peer's later offer was of no use, and the call is as it was.
    OfferDeclined(String),
    /// The peer refused this end's changes, and the call is as it was.
    ChangesRefused(Error),
    /// A registration could not be renewed. It is tried again.
    RegistrationLost(Error),
    /// The peer asks for a keyframe (RFC 5168).
    KeyframeWanted,
    /// The peer sent a key press by INFO.
    Digit(char),
}

/// What the program can ask for while [`Agent::run`](crate::Agent::run) runs.
#[derive(Debug, Default)]
pub struct Controls {
    pub(crate) changed: Notify,
    pub(crate) keyframe: Notify,
    hung_up: watch::Sender<bool>,
}

impl Controls {
    /// [`App::has_changes`] may have become true.
    pub fn look_for_changes(&self) {
        self.changed.notify_one();
    }

    /// Asks the peer for a keyframe, at most once a second.
    pub fn request_keyframe(&self) {
        self.keyframe.notify_one();
    }

    /// Ends the call, the dialling or the wait for a caller.
    pub fn hang_up(&self) {
        self.hung_up.send_replace(true);
    }

    pub(crate) fn has_hung_up(&self) -> bool {
        *self.hung_up.borrow()
    }

    pub(crate) async fn hung_up(&self) {
        let _ = self.hung_up.subscribe().wait_for(|it| *it).await;
    }
}
