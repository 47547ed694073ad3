//! One end of a call, on tokio.

mod builder;
mod driver;
mod latch;
mod wire;

use std::net::SocketAddr;
use std::sync::Arc;

use bytes::Bytes;
use vtrate_proto::control::{Controller, LinkHint};
use vtrate_proto::{
    Config, DecoderFeedback, Direction, DtmfDigit, DtmfError, EncodedFrame, Endpoint, Event,
    FrameBudget, MediaKind, Negotiated, RateLimits, SendError, Stats,
};
use vtrate_units::{RtpTime, TimeDelta, Timestamp};

pub use self::builder::SessionBuilder;
use self::driver::{Shared, State};
use crate::srtp::Keys;
use crate::{Error, Peer, Route, Transport, TransportStats, UdpTransport};

/// One end of a call. It sends and receives on a tokio task of its own.
///
/// Clones are handles to the same call. Only [`Self::next_event`] and [`Self::close`] wait; the
/// rest return at once and work from any thread, such as an encoder's. Dropping the last handle
/// says goodbye to the peer if the runtime lives long enough; `close` makes sure of it.
#[derive(Clone)]
pub struct Session(Arc<Handle>);

/// What a later offer and its answer have settled.
pub(crate) struct Change<'a> {
    pub(crate) config: &'a Config,
    /// `None` if the app finds the way itself.
    pub(crate) routes: Option<Vec<Route>>,
    /// Those of the exchange before, for a session that was not made from its terms.
    pub(crate) earlier_routes: Option<&'a [Route]>,
    pub(crate) keys: Option<&'a Keys>,
    pub(crate) audio_keys: Option<&'a Keys>,
}

struct Handle(Arc<Shared>);

impl Drop for Handle {
    fn drop(&mut self) {
        self.0.call(Endpoint::close);
    }
}

impl Session {
    /// Starts an unencrypted call over UDP from `local`. The peer need not be there yet.
    ///
    /// # Panics
    /// Outside a tokio runtime with I/O and timers.
    pub fn connect(
        config: Config,
        local: SocketAddr,
        peer: impl Into<Peer>,
    ) -> Result<Self, Error> {
        Self::builder(config).start(UdpTransport::bind(local, peer)?)
    }

    /// Prepares a call with keys, another transport, or parts of the app's own.
    pub fn builder(config: Config) -> SessionBuilder {
        SessionBuilder::new(config)
    }

    /// The time on the call's clock, for stamping captures.
    pub fn now(&self) -> Timestamp {
        self.shared().now()
    }

    /// What the next frame may take. Call it once per capture; `None` means: skip this one.
    pub fn frame_budget(&self) -> Option<FrameBudget> {
        self.shared().call(Endpoint::frame_budget)
    }

    /// Queues a video frame and returns its RTP timestamp. A frame that cannot leave in time is
    /// dropped with an [`Event::FrameDropped`], so this never has to wait.
    pub fn send_video(&self, frame: EncodedFrame) -> Result<RtpTime, SendError> {
        self.shared()
            .call(|endpoint, now| endpoint.send_video(now, frame))
    }

    /// Queues an audio frame whose first sample was taken at `captured`.
    pub fn send_audio(
        &self,
        data: impl Into<Bytes>,
        captured: Timestamp,
    ) -> Result<RtpTime, SendError> {
        let data = data.into();
        self.shared()
            .call(|endpoint, now| endpoint.send_audio(now, data, captured))
    }

    /// Queues a key press; 100 ms is usual. See [`Endpoint::send_dtmf`](crate::Endpoint::send_dtmf).
    #[doc(alias = "telephone-event")]
    pub fn send_dtmf(&self, digit: DtmfDigit, duration: TimeDelta) -> Result<(), DtmfError> {
        (self.shared()).call(|endpoint, now| endpoint.send_dtmf(now, digit, duration))
    }

    /// The next frame to play or other news; `None` once the call has ended. It is cancel safe.
    ///
    /// An app that stops reading loses frames, not memory, and gets a keyframe when it reads again.
    pub async fn next_event(&self) -> Option<Event> {
        self.wait_for(|state| match state.take_event() {
            None if state.ended.is_none() => None,
            event => Some(event),
        })
        .await
    }

    /// Asks the peer for a keyframe, because the decoder cannot go on.
    #[doc(alias("PLI", "FIR"))]
    pub fn request_keyframe(&self) {
        self.shared().call(Endpoint::request_keyframe);
    }

    /// Has a budget ask for a keyframe, because the peer wants one and said so outside RTCP, as by a
    /// SIP INFO (RFC 5168). Keyframes stay at least 500 ms apart.
    #[doc(alias("picture_fast_update", "fast update"))]
    pub fn force_keyframe(&self) {
        self.shared().call(Endpoint::force_keyframe);
    }

    /// Sends a mirroring decoder's report to the peer's encoder.
    pub fn send_decoder_report(&self, report: Bytes) {
        self.shared()
            .call(|endpoint, now| endpoint.send_decoder_report(now, report));
    }

    /// Passes on whatever the decoder has to say.
    pub fn send_decoder_feedback(&self, feedback: DecoderFeedback) {
        self.shared()
            .call(|endpoint, now| endpoint.send_decoder_feedback(now, feedback));
    }

    /// Changes the rates that this end sends at, as far as the negotiation allows.
    pub fn set_limits(&self, limits: RateLimits) {
        self.shared()
            .call(|endpoint, now| endpoint.set_limits(now, limits));
    }

    /// Replaces the rate controller. The new one goes on from its own start rate.
    pub fn set_controller(&self, controller: Box<dyn Controller>) {
        self.shared()
            .call(|endpoint, _| endpoint.set_controller(controller));
    }

    /// Changes the rates that this end asks the peer for.
    pub fn set_receive_limits(&self, limits: RateLimits) {
        self.shared()
            .call(|endpoint, now| endpoint.set_receive_limits(now, limits));
    }

    /// Changes which ways a stream flows, as far as the negotiation allows: `RecvOnly` mutes,
    /// `Inactive` holds, `SendRecv` resumes.
    #[doc(alias("mute", "hold"))]
    pub fn set_direction(&self, media: MediaKind, direction: Direction) {
        self.shared()
            .call(|endpoint, now| endpoint.set_direction(now, media, direction));
    }

    pub(crate) fn renegotiate(&self, change: Change<'_>) -> Result<(), Error> {
        (self.shared()).rewire(|wire, now, upper| wire.renegotiate(now, change, upper))
    }

    /// Follows only the directions and limits of a later offer and its answer. What the app has set
    /// stays in force beside it. [`Terms::try_apply`](crate::sdp::Terms::try_apply) follows all of it.
    pub fn set_negotiated(&self, negotiated: Negotiated) {
        self.shared()
            .call(|endpoint, now| endpoint.set_negotiated(now, negotiated));
    }

    /// Passes on what the modem or the operating system says of the link. See
    /// [`Endpoint::hint_link`].
    #[doc(alias("handover", "ANBR"))]
    pub fn hint_link(&self, hint: LinkHint) {
        self.shared()
            .call(|endpoint, now| endpoint.hint_link(now, hint));
    }

    /// Moves the call to other sockets, as from Wi-Fi to a modem, and releases the old ones. Keys,
    /// SSRCs and counts go on, and the controller starts afresh. The peer must
    /// [latch](Peer::with_latching), or be told of the new address.
    #[doc(alias("handover", "rebind", "migrate"))]
    pub fn set_transport(&self, transport: impl Transport) -> Result<(), Error> {
        self.shared().rewire(|wire, now, upper| {
            wire.set_transport(now, Box::new(transport), upper);
            Ok(())
        })
    }

    /// Moves the call to another address of the peer, from the same sockets. If audio has ports of its
    /// own, each stream is moved by itself. The controller starts afresh. After an error nothing has changed.
    pub fn set_peer(&self, media: MediaKind, peer: impl Into<Peer>) -> Result<(), Error> {
        let peer = peer.into();
        (self.shared()).rewire(|wire, now, upper| wire.set_peer(now, (media, peer), upper))
    }

    /// A snapshot of the call.
    pub fn stats(&self) -> Stats {
        self.shared().lock().endpoint.stats()
    }

    /// What the transport and SRTP have refused.
    pub fn transport_stats(&self) -> TransportStats {
        self.shared().lock().transport_stats.clone()
    }

    /// Says goodbye to the peer and releases the transport. If the transport had failed and so
    /// ended the call, the first `close` returns that error.
    pub async fn close(&self) -> Result<(), Error> {
        self.shared().call(Endpoint::close);
        let outcome = |state: &mut State| Some(std::mem::replace(state.ended.as_mut()?, Ok(())));
        Ok(self.wait_for(outcome).await?)
    }

    fn shared(&self) -> &Shared {
        &self.0.0
    }

    async fn wait_for<T>(&self, check: impl Fn(&mut State) -> Option<T>) -> T {
        loop {
            // Made before the check, so that news between the two is not missed.
            let news = self.shared().news.notified();
            if let Some(found) = check(&mut self.shared().lock()) {
                return found;
            }
            news.await;
        }
    }
}

impl std::fmt::Debug for Session {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Session").finish_non_exhaustive()
    }
}
