//! What a rate controller is asked.

use vtrate_units::{Bitrate, DataSize, TimeDelta, Timestamp};

use crate::decision::Decision;
use crate::observation::Observation;

/// Chooses the rate to send at. Apps can plug their own into an endpoint.
#[doc(alias("BWE", "congestion controller", "bandwidth estimator"))]
pub trait Controller: Send {
    /// Takes note of something that happened at `now`.
    fn observe(&mut self, now: Timestamp, observation: &Observation<'_>);

    /// Says how to send from `now` on. It is called after incoming RTCP, before each frame budget,
    /// and at least every 25 ms while the app is capturing.
    fn decide(&mut self, now: Timestamp, sender: &SenderState) -> Decision;

    /// What this controller steers by. A vtrate peer is told, and sends rate requests only when
    /// they are wanted.
    fn signal(&self) -> Signal {
        Signal::PacketFeedback
    }
}

/// What a controller steers by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Signal {
    /// Per-packet feedback; a peer that sends none should send rate requests instead.
    #[doc(alias("TWCC", "CCFB"))]
    PacketFeedback,
    /// The peer's rate requests. The sender drains the queue after a drop.
    #[doc(alias("TMMBR", "REMB"))]
    Requests,
}

/// The sender at the moment of a decision.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct SenderState {
    /// What waits in the pacer.
    pub queued: DataSize,
    /// How long the oldest of it has waited.
    pub queue_delay: TimeDelta,
    /// What has left and awaits per-packet feedback. With a peer that sends none, this is all that
    /// was sent in the last ten seconds.
    pub in_flight: DataSize,
    /// When the oldest of that left.
    pub oldest_in_flight: Option<Timestamp>,
    /// The smoothed round-trip time.
    pub rtt: Option<TimeDelta>,
    /// The time between captures.
    pub frame_interval: TimeDelta,
    /// The part of the target that audio takes.
    pub audio_rate: Bitrate,
}

impl SenderState {
    /// A sender that captures every `frame_interval`, with no audio and nothing queued. Besides
    /// that, the built-in controllers read only `rtt` and `audio_rate`.
    pub fn new(frame_interval: TimeDelta) -> Self {
        Self {
            frame_interval,
            ..Self::default()
        }
    }
}
