//! One end of a call.

mod rtcp_in;
mod rtcp_out;

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_rtcp::{NtpClock, NtpTime};
use vtrate_units::{RtpTime, Timestamp};

use self::{rtcp_in::Identity, rtcp_out::Reporter};
use crate::context::Context;
use crate::control::{Controller, Observation};
use crate::payload::{self, PayloadFormat};
use crate::receive::Receiver;
use crate::send::Sender;
use crate::settings::Settings;
use crate::{
    Config, ConfigError, Direction, EncodedFrame, Event, FrameBudget, MediaKind, Negotiated,
    RateLimits, SendError, Stats, Transmit,
};

/// One end of a call, with no socket, clock or thread of its own.
///
/// After any call that takes `now`, empty [`Self::poll_transmit`] and [`Self::poll_event`], then
/// sleep until [`Self::poll_timeout`] or the next datagram or capture. A `now` that lies before an
/// earlier one counts as that one.
pub struct Endpoint {
    now: Timestamp,
    settings: Settings,
    cx: Context,
    format: Box<dyn PayloadFormat>,
    sender: Sender,
    receiver: Receiver,
    reporter: Reporter,
    peer: Identity,
    /// Once the call has ended: the goodbyes that have yet to leave.
    farewell: Option<VecDeque<Transmit>>,
}

impl Endpoint {
    /// Starts a call. `seed` draws the SSRCs, first sequence numbers and RTCP timing: give each
    /// end its own.
    pub fn new(config: Config, seed: u64, now: Timestamp) -> Result<Self, ConfigError> {
        config.check()?;
        let mut random = fastrand::Rng::with_seed(seed);
        let clock = NtpClock::new(NtpTime::from_unix(config.wall_clock));
        let sender = Sender::new(now, &config, &mut random);
        Ok(Self {
            now,
            settings: Settings::new(&config),
            format: payload::built_in(config.video.codec),
            receiver: Receiver::new(sender.video.ssrc, clock, &config),
            sender,
            reporter: Reporter::new(now, clock, &config, random),
            peer: Identity::default(),
            farewell: None,
            cx: Context {
                config,
                peer: None,
                rtt: Default::default(),
                events: Default::default(),
            },
        })
    }

    /// Replaces the rate controller.
    pub fn set_controller(&mut self, controller: Box<dyn Controller>) {
        self.sender
            .rate
            .replace(self.now, controller, self.cx.config.limits);
    }

    /// Replaces the video payload format.
    pub fn set_payload_format(&mut self, format: Box<dyn PayloadFormat>) {
        self.format = format;
    }

    /// Moves the clock on. `None` once the call has ended.
    fn running(&mut self, now: Timestamp) -> Option<Timestamp> {
        self.now = self.now.max(now);
        self.farewell.is_none().then_some(self.now)
    }

    /// Call once per capture. `None` means: skip this one.
    pub fn frame_budget(&mut self, now: Timestamp) -> Option<FrameBudget> {
        let now = self.running(now)?;
        self.sender.frame_budget(now, &mut self.cx)
    }

    /// Queues a video frame and returns its RTP timestamp. A frame that cannot leave in time is
    /// no error: it gives [`Event::FrameDropped`], and a later budget asks for a keyframe.
    pub fn send_video(
        &mut self,
        now: Timestamp,
        frame: EncodedFrame,
    ) -> Result<RtpTime, SendError> {
        let now = self.running(now).ok_or(SendError::Closed)?;
        (self.sender).send_video(now, frame, &mut *self.format, &mut self.cx)
    }

    /// Queues an audio frame whose first sample was taken at `captured`.
    pub fn send_audio(
        &mut self,
        now: Timestamp,
        data: Bytes,
        captured: Timestamp,
    ) -> Result<RtpTime, SendError> {
        self.running(now).ok_or(SendError::Closed)?;
        self.sender.send_audio(data, captured, &self.cx)
    }

    /// Asks the peer for a keyframe, because the decoder cannot go on.
    pub fn request_keyframe(&mut self, now: Timestamp) {
        if let Some(now) = self.running(now) {
            self.receiver.request_keyframe(now);
        }
    }

    /// Sends a mirroring decoder's report, of 1 to 256 bytes, to the peer's encoder. Nothing is
    /// sent to a peer that does not mirror.
    pub fn send_decoder_report(&mut self, now: Timestamp, report: Bytes) {
        if let Some(now) = self.running(now).filter(|_| self.cx.mirrors()) {
            self.receiver.feedback.add_decoder_report(now, report);
        }
    }

    /// Changes the rates that this end sends at, as far as the negotiation allows.
    pub fn set_limits(&mut self, now: Timestamp, limits: RateLimits) {
        if let Some(now) = self.running(now) {
            self.settings.set_limits(limits);
            self.apply_limits(now);
        }
    }

    fn apply_limits(&mut self, now: Timestamp) {
        let limits = self.settings.limits();
        self.cx.config.limits = limits;
        (self.sender.rate.controller).observe(now, &Observation::Limits(limits));
        self.sender.update(now, &mut self.cx);
    }

    /// Changes the rates that this end asks for.
    pub fn set_receive_limits(&mut self, now: Timestamp, limits: RateLimits) {
        if let Some(now) = self.running(now) {
            self.cx.config.receive_limits = Some(limits);
            self.receiver.set_limits(limits);
            self.receiver.request_rate(now, &mut self.cx);
        }
    }

    /// Changes which ways a stream flows, as far as the negotiation allows: `RecvOnly` mutes,
    /// `Inactive` holds, `SendRecv` resumes. While this end receives no video, it asks the peer to
    /// pause.
    pub fn set_direction(&mut self, now: Timestamp, media: MediaKind, direction: Direction) {
        if let Some(now) = self.running(now) {
            self.settings.set_direction(media, direction);
            self.apply_direction(now, media);
        }
    }

    /// Follows a later offer and its answer. What the app has set stays in force beside it.
    pub fn set_negotiated(&mut self, now: Timestamp, negotiated: Negotiated) {
        let Some(now) = self.running(now) else {
            return;
        };
        let limits = self.settings.limits();
        self.settings.negotiated = negotiated;
        if self.settings.limits() != limits {
            self.apply_limits(now);
        }
        self.apply_direction(now, MediaKind::Video);
        self.apply_direction(now, MediaKind::Audio);
    }

    fn apply_direction(&mut self, now: Timestamp, media: MediaKind) {
        let direction = self.settings.direction(media);
        if media == MediaKind::Audio {
            return (self.cx.config.audio.iter_mut()).for_each(|audio| audio.direction = direction);
        }
        let before = std::mem::replace(&mut self.cx.config.video.direction, direction);
        if before.receives() != direction.receives() {
            self.receiver.stop_video(now, &mut self.cx);
            self.receiver.request_rate(now, &mut self.cx);
        }
        self.sender.update(now, &mut self.cx);
    }

    /// Ends the call: the BYE is the last that `poll_transmit` gives.
    pub fn close(&mut self, now: Timestamp) {
        if let Some(now) = self.running(now) {
            self.farewell = Some(self.goodbyes(now));
        }
    }

    /// Takes an RTP or RTCP packet from a port that all streams share.
    pub fn handle_datagram(&mut self, now: Timestamp, data: Bytes) {
        self.receive(now, None, data);
    }

    /// Takes an RTP or RTCP packet from a port of one stream.
    pub fn handle_datagram_for(&mut self, now: Timestamp, media: MediaKind, data: Bytes) {
        self.receive(now, Some(media), data);
    }

    fn receive(&mut self, now: Timestamp, port: Option<MediaKind>, data: Bytes) {
        let Some(now) = self.running(now) else {
            return;
        };
        if vtrate_rtcp::is_rtcp(&data) {
            return self.on_rtcp(now, port, &data);
        }
        let before = self.receiver.video.ssrc();
        (self.receiver).on_rtp(now, (data, port), &mut *self.format, &mut self.cx);
        if let Some(replaced) = before.filter(|_| before != self.receiver.video.ssrc()) {
            self.on_peer_gone(now, replaced);
        }
    }

    /// Does what is due.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        if let Some(now) = self.running(now) {
            self.sender.handle_timeout(now, &mut self.cx);
            (self.receiver).advance(now, &mut *self.format, &mut self.cx);
        }
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self, now: Timestamp) -> Option<Transmit> {
        match self.running(now) {
            Some(now) => (self.poll_rtcp(now)).or_else(|| self.sender.poll_transmit(now, &self.cx)),
            None => self.farewell.as_mut()?.pop_front(),
        }
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.cx.events.pop()
    }

    /// When to call `handle_timeout`. `None` once the call has ended.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        if let Some(farewell) = &self.farewell {
            return farewell.front().map(|_| self.now);
        }
        let timers = [
            self.sender.poll_timeout(self.now, &self.cx),
            self.receiver.due(),
        ];
        let earliest = timers.into_iter().flatten().fold(self.rtcp_due(), Ord::min);
        Some(earliest.max(self.now))
    }

    /// A snapshot of the call.
    pub fn stats(&self) -> Stats {
        Stats {
            rate: self.sender.rate_stats(self.now),
            sent: self.sender.stats.clone(),
            repair: self.sender.repair_stats(),
            received: self.receiver.stats(&self.cx),
            rtt: self.cx.rtt.get(),
        }
    }
}

impl std::fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let ssrc = &self.sender.video.ssrc;
        f.debug_struct("Endpoint")
            .field("ssrc", ssrc)
            .finish_non_exhaustive()
    }
}
