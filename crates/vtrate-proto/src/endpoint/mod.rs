//! One end of a call.

use std::collections::VecDeque;

use bytes::Bytes;
use vtrate_rtcp::{NtpClock, NtpTime};
use vtrate_units::{DataSize, Ecn, RtpTime, Ssrc, TimeDelta, Timestamp, bytes, secs};

use crate::call::Call;
use crate::config::{
    Config, ConfigError, Direction, KeepAlive, Negotiated, Overhead, RateLimits, VideoCodec,
};
use crate::control::{Controller, LinkHint};
use crate::dtmf::{DtmfDigit, DtmfError};
use crate::event::{Discard, Event, MediaKind, SendError, Transmit};
use crate::frame::{DecoderFeedback, EncodedFrame, FrameBudget};
use crate::payload::PayloadFormat;
use crate::renegotiation;
use crate::rtcp::{Dispatcher, Envelope, Reporter};
use crate::snapshot::snapshot;
use crate::stats::Stats;
use crate::timers;

/// A datagram that is said to have waited for longer counts as this old.
const LONGEST_WAIT: TimeDelta = secs(2);

/// One end of a call, with no socket, clock or thread of its own.
///
/// After any call that takes `now`, empty [`Self::poll_transmit`] and [`Self::poll_event`], then
/// sleep until [`Self::poll_timeout`] or the next datagram or capture. A `now` that lies before an
/// earlier one counts as that one, except as a datagram's time of arrival.
pub struct Endpoint {
    now: Timestamp,
    /// The latest arrival on the video's port, and on the audio's if it has its own.
    arrived: [Timestamp; 2],
    call: Call,
    reporter: Reporter,
    dispatcher: Dispatcher,
    /// For the streams that later offers add.
    random: fastrand::Rng,
    /// Once the call has ended: the goodbyes that have yet to leave.
    farewell: Option<VecDeque<Transmit>>,
}

impl Endpoint {
    /// Starts a call. `seed` draws the SSRCs, first sequence numbers and RTCP timing: give each
    /// end its own.
    pub fn new(mut config: Config, seed: u64, now: Timestamp) -> Result<Self, ConfigError> {
        config.check()?;
        config.adopt_named_ssrcs();
        let cname = Negotiated::of(&config).sources.map(|named| named.cname);
        let mut random = fastrand::Rng::with_seed(seed);
        let clock = NtpClock::new(NtpTime::from_unix(config.wall_clock));
        let mut call = Call::new(now, &config, clock, &mut random);
        call.follow_roster(now, &config, &mut random);
        call.sender.share_out(now, &mut call.cx);
        Ok(Self {
            now,
            arrived: [now; 2],
            reporter: Reporter::new(now, (clock, cname), &call, random),
            call,
            dispatcher: Dispatcher::default(),
            random: fastrand::Rng::with_seed(!seed),
            farewell: None,
        })
    }

    /// Replaces the rate controller.
    pub fn set_controller(&mut self, controller: Box<dyn Controller>) {
        self.call
            .sender
            .transport
            .rate
            .replace(self.now, controller);
    }

    /// Replaces the payload format of the video codec that the call started with.
    pub fn set_payload_format(&mut self, format: Box<dyn PayloadFormat>) {
        self.set_payload_format_for(self.call.formats.first, format);
    }

    /// Replaces the payload format of `codec`, for sending and receiving. [`VideoCodec::Custom`] has
    /// none before this.
    pub fn set_payload_format_for(&mut self, codec: VideoCodec, format: Box<dyn PayloadFormat>) {
        *self.call.formats.of(codec) = format;
    }

    /// Moves the clock on. `None` once the call has ended.
    fn running(&mut self, now: Timestamp) -> Option<Timestamp> {
        self.now = self.now.max(now);
        self.farewell.is_none().then_some(self.now)
    }

    /// Call once per capture. `None` means: skip this one.
    pub fn frame_budget(&mut self, now: Timestamp) -> Option<FrameBudget> {
        let now = self.running(now)?;
        self.call.sender.frame_budget(now, &mut self.call.cx)
    }

    /// Queues a video frame and returns its RTP timestamp. A frame that cannot leave in time is
    /// no error: it gives [`Event::FrameDropped`], and a later budget asks for a keyframe or a
    /// recovery frame.
    pub fn send_video(
        &mut self,
        now: Timestamp,
        frame: EncodedFrame,
    ) -> Result<RtpTime, SendError> {
        let now = self.running(now).ok_or(SendError::Closed)?;
        let Call {
            sender,
            formats,
            cx,
            ..
        } = &mut self.call;
        let video = sender.video.as_mut().or(sender.parked.video.as_deref_mut());
        let video = video.ok_or(SendError::NoVideo)?;
        video.send(now, frame, formats, &sender.transport, cx)
    }

    /// Queues an audio frame whose first sample was taken at `captured`.
    pub fn send_audio(
        &mut self,
        now: Timestamp,
        data: Bytes,
        captured: Timestamp,
    ) -> Result<RtpTime, SendError> {
        let now = self.running(now).ok_or(SendError::Closed)?;
        let sender = &mut self.call.sender;
        let audio = sender.audio.as_mut().or(sender.parked.audio.as_deref_mut());
        let audio = audio.ok_or(SendError::NoAudio)?;
        audio.send(now, data, captured, &self.call.cx)
    }

    /// Queues a key press of 40 ms to 30 s; 100 ms is usual. Up to 64 wait their turn, with 70 ms
    /// between them. Audio frames are dropped while a digit sounds, and a mute or hold drops the
    /// digits that are left.
    #[doc(alias = "telephone-event")]
    pub fn send_dtmf(
        &mut self,
        now: Timestamp,
        digit: DtmfDigit,
        duration: TimeDelta,
    ) -> Result<(), DtmfError> {
        self.running(now).ok_or(DtmfError::Closed)?;
        let audio = self.call.sender.audio.as_mut();
        audio
            .ok_or(DtmfError::NotAgreed)?
            .send_dtmf(digit, duration)
    }

    /// Has a budget ask for a keyframe, because the peer wants one and said so outside RTCP, as by a
    /// SIP INFO (RFC 5168). Keyframes stay at least 500 ms apart.
    #[doc(alias("picture_fast_update", "fast update"))]
    pub fn force_keyframe(&mut self, now: Timestamp) {
        if self.running(now).is_some() {
            (self.call.sender.video.iter_mut()).for_each(|video| video.keyframes.force());
        }
    }

    /// Asks the peer for a keyframe, because the decoder cannot go on.
    #[doc(alias("PLI", "FIR"))]
    pub fn request_keyframe(&mut self, now: Timestamp) {
        if let Some(now) = self.running(now)
            && let Some(video) = &mut self.call.receiver.video
        {
            video.request_keyframe(now);
            (self.call.receiver.diagnosis).on_complaint(&self.call.cx.events);
        }
    }

    /// Sends a mirroring decoder's report, of 1 to 256 bytes, to the peer's encoder. Nothing is
    /// sent to a peer that does not mirror.
    pub fn send_decoder_report(&mut self, now: Timestamp, report: Bytes) {
        if let Some(now) = self.running(now)
            && (self.call.receiver.video.as_ref()).is_some_and(|video| video.mirrors(&self.call.cx))
        {
            self.call.receiver.feedback.add_decoder_report(now, report);
        }
    }

    /// Passes on whatever the decoder has to say.
    pub fn send_decoder_feedback(&mut self, now: Timestamp, feedback: DecoderFeedback) {
        match feedback {
            DecoderFeedback::NeedsKeyframe => self.request_keyframe(now),
            DecoderFeedback::Report(report) => self.send_decoder_report(now, report),
            DecoderFeedback::Decoded(frame) => {
                self.call.receiver.diagnosis.on_decoded(self.now.max(now));
                (self.call.receiver.video.iter_mut()).for_each(|video| video.on_decoded(frame))
            }
        }
    }

    /// Changes the rates that this end sends at, as far as the negotiation allows.
    pub fn set_limits(&mut self, now: Timestamp, limits: RateLimits) {
        if let Some(now) = self.running(now) {
            self.call.settings.set_limits(limits);
            self.call.apply_limits(now);
        }
    }

    /// Changes the rates that this end asks for.
    pub fn set_receive_limits(&mut self, now: Timestamp, limits: RateLimits) {
        let (now, receiver) = (self.running(now), &mut self.call.receiver);
        let video = (receiver.video.as_mut()).or(receiver.parked.video.as_deref_mut());
        if let Some((now, video)) = now.zip(video) {
            video.set_limits(now, limits, &receiver.feedback, &self.call.cx);
        }
    }

    /// Changes which ways a stream flows, as far as the negotiation allows: `RecvOnly` mutes,
    /// `Inactive` holds, `SendRecv` resumes. While this end receives no video, it asks the peer to
    /// pause.
    #[doc(alias("mute", "hold"))]
    pub fn set_direction(&mut self, now: Timestamp, media: MediaKind, direction: Direction) {
        if let Some(now) = self.running(now) {
            self.call.settings.set_direction(media, direction);
            self.call.apply_direction(now, media);
        }
    }

    /// Follows a later offer and its answer: which streams the call has, their formats and
    /// directions, the features and the limits. The other settings count only when a call starts.
    ///
    /// SSRCs, sequence numbers and counts go on, and what the app has set stays in force. After an
    /// error nothing has changed.
    #[doc(alias("re-INVITE", "UPDATE"))]
    pub fn renegotiate(&mut self, now: Timestamp, config: &Config) -> Result<(), ConfigError> {
        config.check()?;
        if let Some(now) = self.running(now) {
            let rtcp = (&mut self.reporter, &mut self.dispatcher);
            renegotiation::follow(now, config, &mut self.call, rtcp, &mut self.random);
        }
        Ok(())
    }

    /// Follows only the directions and limits of a later offer and its answer. What the app has set
    /// stays in force beside it.
    pub fn set_negotiated(&mut self, now: Timestamp, negotiated: Negotiated) {
        if let Some(now) = self.running(now) {
            renegotiation::follow_terms(now, negotiated, &mut self.call, &mut self.reporter);
        }
    }

    /// Passes on what the modem or the operating system says of the link. The controller decides
    /// anew at once. After [`LinkHint::RouteChanged`], the round-trip time, the link's own loss and
    /// reordering, its largest packet and whether it passes ECN are all learned again, and stopped
    /// media gets another try.
    #[doc(alias("handover", "ANBR"))]
    pub fn hint_link(&mut self, now: Timestamp, hint: LinkHint) {
        let Some(now) = self.running(now) else {
            return;
        };
        if hint == LinkHint::RouteChanged {
            self.call.try_again(now);
            self.call.sender.open_ports(now);
            (self.call.cx).set_packet_limit(self.call.cx.packet_limit().restored());
        }
        let Call { sender, cx, .. } = &mut self.call;
        sender.on_hint(now, hint, cx);
        sender.update(now, cx);
    }

    /// Says that the call now uses another socket or another address of the peer, for which these
    /// settings hold. It counts as [`LinkHint::RouteChanged`].
    #[doc(alias("handover", "migrate"))]
    pub fn handle_move(&mut self, now: Timestamp, overhead: Overhead, keep_alive: KeepAlive) {
        (self.call.cx.overhead, self.call.sender.keep_alive) = (overhead, keep_alive);
        self.reporter.announce_again();
        self.hint_link(now, LinkHint::RouteChanged);
    }

    /// Ends the call: the BYE is the last that `poll_transmit` gives.
    pub fn close(&mut self, now: Timestamp) {
        if let Some(now) = self.running(now) {
            self.farewell = Some(self.reporter.goodbyes(now, &mut self.call));
        }
    }

    /// Takes an RTP or RTCP packet from a port that all streams share.
    /// `now` should be its time of arrival, which may lie up to 2 s back.
    pub fn handle_datagram(&mut self, now: Timestamp, data: Bytes) {
        self.handle_datagram_with_ecn(now, None, Ecn::NotEct, data);
    }

    /// Takes an RTP or RTCP packet from a port of one stream.
    pub fn handle_datagram_for(&mut self, now: Timestamp, media: MediaKind, data: Bytes) {
        self.handle_datagram_with_ecn(now, Some(media), Ecn::NotEct, data);
    }

    /// Takes a packet with the ECN codepoint of its IP header. `port` names the stream, unless all
    /// share the port. The other two ways report every packet as Not-ECT, so the peer does without ECN.
    pub fn handle_datagram_with_ecn(
        &mut self,
        now: Timestamp,
        port: Option<MediaKind>,
        ecn: Ecn,
        data: Bytes,
    ) {
        let stamped = now;
        let Some(now) = self.running(now) else {
            return;
        };
        let latest = &mut self.arrived[usize::from(port == Some(MediaKind::Audio))];
        *latest = stamped.max(*latest).max(now - LONGEST_WAIT);
        let (arrived, call) = (*latest, &mut self.call);
        if vtrate_rtcp::is_rtcp(&data) {
            let envelope = Envelope { now, arrived, port };
            return (self.dispatcher).on_datagram(envelope, &data, call, &mut self.reporter);
        }
        if let Some(taken) = collision(now, &data, port, call) {
            self.reporter.on_collision(now, taken, call);
        }
        let before = call.receiver.video_ssrc();
        let datagram = (data, port, ecn);
        let sign =
            (call.receiver).on_rtp((now, arrived), datagram, &mut call.formats, &mut call.cx);
        call.on_heard(now, sign);
        if let Some(replaced) = before.filter(|_| before != call.receiver.video_ssrc()) {
            self.dispatcher.on_replaced(now, replaced, call);
        }
    }

    /// Says that a datagram came and was not passed on, so that [`Event::NoPicture`] can name that.
    pub fn handle_discarded(&mut self, why: Discard) {
        self.call.receiver.diagnosis.on_discarded(why);
    }

    /// Says that the system would not send a datagram from [`Self::poll_transmit`] for its size.
    /// Packets shrink, and the video starts again from a keyframe or a recovery frame.
    #[doc(alias("EMSGSIZE", "MTU"))]
    pub fn handle_too_large(&mut self, now: Timestamp, refused: &Transmit) {
        let size = (self.call.cx.packet_limit()).below(bytes(refused.data.len()));
        self.handle_max_packet(now, size);
    }

    /// The same where the largest packet that passes is known, before encryption, as from ICMP.
    /// The limit holds until the route changes, and never goes under 200 bytes.
    #[doc(alias = "MTU")]
    pub fn handle_max_packet(&mut self, now: Timestamp, size: DataSize) {
        if self.running(now).is_some() {
            self.call.sender.shrink_packets(size, &mut self.call.cx);
        }
    }

    /// Says that the socket had no room for a datagram from [`Self::poll_transmit`]: the send would
    /// block, or gave `ENOBUFS`. The datagram counts as lost, and the controller decides anew at once.
    /// Other errors say nothing about the link's rate.
    #[doc(alias("ENOBUFS", "EWOULDBLOCK"))]
    pub fn handle_refused(&mut self, now: Timestamp, refused: &Transmit) {
        if let Some(now) = self.running(now) {
            let Call { sender, cx, .. } = &mut self.call;
            sender.transport.on_refused(now, refused, cx);
            sender.update(now, cx);
        }
    }

    /// Does what is due.
    pub fn handle_timeout(&mut self, now: Timestamp) {
        if let Some(now) = self.running(now) {
            timers::expire(now, &mut self.call, &mut self.reporter);
        }
    }

    /// The next datagram to send.
    pub fn poll_transmit(&mut self, now: Timestamp) -> Option<Transmit> {
        let Some(now) = self.running(now) else {
            return self.farewell.as_mut()?.pop_front();
        };
        let call = &mut self.call;
        (self.reporter.poll(now, call)).or_else(|| call.sender.poll_transmit(now, &call.cx))
    }

    /// The next event.
    pub fn poll_event(&mut self) -> Option<Event> {
        self.call.cx.events.pop()
    }

    /// When to call `handle_timeout`. `None` once the call has ended.
    pub fn poll_timeout(&self) -> Option<Timestamp> {
        if let Some(farewell) = &self.farewell {
            return farewell.front().map(|_| self.now);
        }
        Some(timers::earliest(self.now, &self.call, &self.reporter).max(self.now))
    }

    /// A snapshot of the call.
    pub fn stats(&self) -> Stats {
        snapshot(self.now, &self.call)
    }
}

/// The SSRC of this end that an RTP packet has, unless it is this end's own packet sent back.
fn collision(
    now: Timestamp,
    data: &[u8],
    port: Option<MediaKind>,
    call: &mut Call,
) -> Option<(MediaKind, Ssrc)> {
    let [0x80..0xc0, _, s0, s1, t0, t1, t2, t3, a, b, c, d, ..] = *data else {
        return None;
    };
    let (media, own) = (call.sender).owner(Ssrc(u32::from_be_bytes([a, b, c, d])), port)?;
    let (seq, time) = (
        u16::from_be_bytes([s0, s1]),
        u32::from_be_bytes([t0, t1, t2, t3]),
    );
    (!own.may_have_sent(now, seq, time)).then_some((media, own.ssrc))
}

impl std::fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Endpoint")
            .field("ssrc", &self.call.sender.rtcp_ssrc())
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests;
