//! The outgoing audio: one packet for each frame, sent at once and never again.

mod delivery;
mod dtmf;
mod overload;
mod share;
mod slow_link;
mod talkspurts;

use bytes::Bytes;
use vtrate_control::{LinkHint, PacketKind};
use vtrate_rtcp::ReportBlock;
use vtrate_units::{Bitrate, PayloadType, RtpTime, TimeDelta, Timestamp, bytes, secs};

use self::dtmf::DtmfSender;
use self::share::{AudioShare, Room};
use self::talkspurts::Talkspurts;
use super::breaker::Breaker;
use super::stream::RtpStream;
use super::transport::{Draft, Role, Transport};
use crate::config::{AudioConfig, Direction};
use crate::context::Context;
use crate::dtmf::{DtmfDigit, DtmfError};
use crate::event::{MediaKind, SendError, Transmit};
use crate::ring::Ring;
use crate::rtp::{self, Reliance};
use crate::stats::AudioReception;

/// The queue fills only if nobody polls.
const MAX_FRAMES: usize = 64;
/// Longer than any codec leaves between its frames of silence.
const IDLE: TimeDelta = secs(1);

pub(crate) struct AudioSender {
    pub(crate) stream: RtpStream,
    direction: Direction,
    pub(super) breaker: Breaker,
    payload_type: PayloadType,
    talkspurts: Talkspurts,
    /// When the app last had a frame to send.
    offered: Option<Timestamp>,
    queue: Ring<Waiting, MAX_FRAMES>,
    dtmf: Option<DtmfSender>,
    share: AudioShare,
    /// The most that the peer takes, headers included.
    pub(super) peer_max_rate: Option<Bitrate>,
    /// What the peer last reported of the stream.
    pub(crate) reported: Option<AudioReception>,
}

struct Waiting {
    rtp_time: RtpTime,
    marker: bool,
    data: Bytes,
}

impl AudioSender {
    pub(super) fn new(
        now: Timestamp,
        stream: RtpStream,
        breaker: Breaker,
        config: &AudioConfig,
    ) -> Self {
        Self {
            stream,
            direction: config.direction,
            payload_type: config.payload_type.send,
            breaker,
            talkspurts: Talkspurts::default(),
            offered: None,
            queue: Ring::new(),
            share: AudioShare::new(config.rate_range.clone()),
            peer_max_rate: None,
            reported: None,
            dtmf: config.dtmf.map(|config| DtmfSender::new(now, config)),
        }
    }

    /// Takes the formats of a later offer.
    pub(crate) fn follow(&mut self, now: Timestamp, config: &AudioConfig) {
        if self.payload_type != config.payload_type.send {
            // The old number may now mean another format.
            (self.payload_type, self.queue) = (config.payload_type.send, Ring::new());
        }
        self.stream.set_clock(config.clock_rate);
        self.share.range = config.rate_range.clone();
        match (&mut self.dtmf, config.dtmf) {
            (Some(dtmf), Some(config)) if dtmf.config == config => {}
            (Some(dtmf), Some(config)) => {
                dtmf.interrupt();
                dtmf.config = config;
            }
            (dtmf, config) => *dtmf = config.map(|config| DtmfSender::new(now, config)),
        }
    }

    /// What waits when a mute or a hold begins never leaves.
    pub(crate) fn set_direction(&mut self, direction: Direction) {
        self.direction = direction;
        if !direction.sends() {
            self.queue = Ring::new();
            self.dtmf.iter_mut().for_each(DtmfSender::clear);
        }
    }

    pub(crate) fn send_dtmf(
        &mut self,
        digit: DtmfDigit,
        duration: TimeDelta,
    ) -> Result<(), DtmfError> {
        let dtmf = self.dtmf.as_mut().ok_or(DtmfError::NotAgreed)?;
        match self.direction.sends() && self.breaker.tripped().is_none() {
            true => dtmf.push(digit, duration),
            false => Err(DtmfError::NotSending),
        }
    }

    pub(super) fn drop_digits_if_stopped(&mut self) {
        if self.breaker.tripped().is_some() {
            self.dtmf.iter_mut().for_each(DtmfSender::clear);
        }
    }

    pub(crate) fn send(
        &mut self,
        now: Timestamp,
        data: Bytes,
        captured: Timestamp,
        cx: &Context,
    ) -> Result<RtpTime, SendError> {
        let (size, limit) = (bytes(data.len()), cx.max_packet - bytes(rtp::HEADER));
        if size > limit {
            return Err(SendError::TooLarge { size, limit });
        }
        let rtp_time = self.stream.stamp(captured)?;
        if self.direction.sends() {
            self.offered = Some(now);
            // A frame stands by itself, so one serves as the probe of a stopped stream.
            let may_leave = self.breaker.tripped().is_none() || self.breaker.take_probe(now);
            if may_leave && !self.dtmf.as_ref().is_some_and(DtmfSender::is_sounding) {
                let marker = self.talkspurts.begins(captured);
                self.queue.push(Waiting {
                    rtp_time,
                    marker,
                    data,
                });
            }
        }
        Ok(rtp_time)
    }

    fn room(&self, now: Timestamp, transport: &Transport, cx: &Context) -> Room {
        let header = rtp::HEADER + rtp::extension_length(0, cx.mid_of(MediaKind::Audio));
        let (used, rtcp) = transport.other_traffic(now);
        Room {
            most: (transport.rate.limits().max()).min(self.peer_max_rate.unwrap_or(Bitrate::MAX)),
            headers: cx.overhead.cost(header, 0) / self.talkspurts.frame_length(),
            rtcp,
            used,
        }
    }

    /// Tells the app of a new rate. Returns the most for video, if the audio has a say in that.
    pub(super) fn take_share(
        &mut self,
        now: Timestamp,
        transport: &Transport,
        cx: &mut Context,
    ) -> Option<Bitrate> {
        // With no audio there are no reports on it, which alone could lift the limit.
        let room = self.room(now, transport, cx);
        (self.share.update(now, room, &mut cx.events)).filter(|_| self.is_active(now))
    }

    pub(crate) fn rate_hint(&self) -> Option<Bitrate> {
        self.share.hint
    }

    pub(super) fn on_hint(
        &mut self,
        now: Timestamp,
        hint: LinkHint,
        transport: &Transport,
        cx: &Context,
    ) {
        self.share.on_hint(now, hint, self.room(now, transport, cx));
    }

    pub(super) fn on_video_block(&mut self, block: &ReportBlock) {
        self.share.delivery.video_loss = Some(block.loss());
    }

    pub(super) fn on_block(
        &mut self,
        now: Timestamp,
        block: &ReportBlock,
        transport: &Transport,
        cx: &Context,
    ) {
        self.share
            .on_block(now, block, self.room(now, transport, cx));
        self.reported = Some(AudioReception {
            // Duplicates can make the count negative.
            lost: block.cumulative_lost.max(0) as u64,
            recent_loss: block.loss(),
            jitter: self.stream.clock().span(block.jitter.into()),
        });
    }

    /// Whether the app has frames for it, which it sends unless a breaker has tripped.
    pub(super) fn is_active(&self, now: Timestamp) -> bool {
        self.offered.is_some_and(|at| now - at < IDLE)
    }

    pub(super) fn transmit_due(&self, now: Timestamp) -> Option<Timestamp> {
        match self.queue.is_empty() {
            true => self.dtmf.as_ref()?.due(),
            false => Some(now),
        }
    }

    pub(super) fn next_packet(
        &mut self,
        now: Timestamp,
        transport: &mut Transport,
        cx: &Context,
    ) -> Option<Transmit> {
        let (frame, event);
        let (payload_type, rtp_time, marker, payload) = match self.queue.pop() {
            Some(waiting) => {
                frame = waiting.data;
                (
                    self.payload_type,
                    waiting.rtp_time,
                    waiting.marker,
                    &frame[..],
                )
            }
            None => {
                let packet = self.dtmf.as_mut()?.poll(now, &mut self.stream)?;
                event = packet.event.write();
                (
                    packet.payload_type,
                    packet.rtp_time,
                    packet.marker,
                    &event[..],
                )
            }
        };
        let draft = Draft {
            kind: PacketKind::Media,
            numbers: self.stream.number(now, Role::Audio, payload.len()),
            payload_type,
            rtp_time,
            reliance: Reliance::Any,
            orientation: None,
            marker,
            payload: [payload, &[], &[]],
        };
        let (seq, before) = (draft.numbers.seq, transport.total_sent());
        let transmit = transport.send(now, draft, cx);
        self.share
            .delivery
            .on_sent(now, seq, (before, transport.total_sent()));
        Some(transmit)
    }
}
