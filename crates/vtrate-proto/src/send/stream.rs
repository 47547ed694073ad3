//! The numbering of one outgoing RTP stream.

use bytes::Bytes;
use vtrate_rtcp::{NtpTime, SenderInfo};
use vtrate_units::{
    ClockRate, PayloadType, RtpTime, SeqNo, Ssrc, TimeDelta, Timestamp, millis, secs,
};

use super::transport::{Numbers, Role};
use crate::context::Context;
use crate::event::{MediaKind, SendError};
use crate::rtp::{Header, Reliance};

/// A stream that has been silent for this long reports as a receiver again.
const SENDER_TIMEOUT: TimeDelta = secs(5);
/// RFC 6263 section 7: NATs keep a binding for at least this long.
const KEEP_ALIVE: TimeDelta = secs(15);
/// The first keep-alive waits this long for media that would do as well.
const FIRST_KEEP_ALIVE: TimeDelta = millis(200);
/// RFC 6263 section 4.6 names it: static and unassigned, so that no peer has a format for it.
const KEEP_ALIVE_TYPE: PayloadType = PayloadType::from_wire(20);
/// A packet with this end's SSRC is one of its own, sent back, if it is within this many of the latest
/// and its timestamp within this long.
const REFLECTED: (u16, TimeDelta) = (4096, secs(30));

#[derive(Debug)]
pub(crate) struct RtpStream {
    pub(crate) ssrc: Ssrc,
    clock: ClockRate,
    /// The clock of a new format, until its first packet.
    next_clock: Option<ClockRate>,
    /// The RTP time at the origin of the endpoint's clock.
    origin: RtpTime,
    latest_frame: Option<(Timestamp, RtpTime)>,
    next_seq: SeqNo,
    last_sent: Option<Timestamp>,
    /// When the stream's port will have been unused for too long.
    pub(super) keep_alive_due: Timestamp,
    packets: u32,
    octets: u32,
}

impl RtpStream {
    pub(super) fn new(ssrc: Option<Ssrc>, clock: ClockRate, random: &mut fastrand::Rng) -> Self {
        Self {
            ssrc: ssrc.unwrap_or(Ssrc(random.u32(2..))),
            clock,
            next_clock: None,
            origin: random.u32(..).into(),
            latest_frame: None,
            // SRTP loses count of wraps if the first one comes before any packet got through.
            next_seq: random.u16(..0x8000).into(),
            last_sent: None,
            keep_alive_due: Timestamp::MAX,
            packets: 0,
            octets: 0,
        }
    }

    fn time_of(&self, at: Timestamp) -> RtpTime {
        self.origin + self.clock.ticks(at.since_origin())
    }

    /// The RTP time of a new frame. An app that catches up after a stall may stamp several within
    /// one tick of the RTP clock; each then gets the next tick.
    pub(super) fn stamp(&mut self, captured: Timestamp) -> Result<RtpTime, SendError> {
        if (self.latest_frame).is_some_and(|(before, _)| captured < before) {
            return Err(SendError::OutOfOrder(captured));
        }
        let time = self.stamp_event(captured);
        self.latest_frame = Some((captured, time));
        Ok(time)
    }

    /// The RTP time of something that begins `at` and is no frame. Frames may still be captured earlier.
    pub(super) fn stamp_event(&mut self, at: Timestamp) -> RtpTime {
        let time = self.time_of(at);
        // RFC 7160 section 4.2: the old clock counts up to the first packet of the new.
        if let Some(clock) = self.next_clock.take() {
            (self.clock, self.origin) = (clock, time - clock.ticks(at.since_origin()));
        }
        (self.latest_frame).map_or(time, |(_, latest)| time.max(latest + 1))
    }

    /// Timestamps go on from where they are, at another rate.
    pub(super) fn set_clock(&mut self, clock: ClockRate) {
        self.next_clock = Some(clock).filter(|clock| *clock != self.clock);
    }

    pub(super) fn clock(&self) -> ClockRate {
        self.clock
    }

    pub(super) fn next_seq(&self) -> SeqNo {
        self.next_seq
    }

    /// Numbers a packet that leaves now.
    pub(super) fn number(&mut self, now: Timestamp, role: Role, payload: usize) -> Numbers {
        (self.last_sent, self.keep_alive_due) = (Some(now), now + KEEP_ALIVE);
        self.packets = self.packets.wrapping_add(1);
        self.octets = self.octets.wrapping_add(payload as u32);
        self.next_seq = self.next_seq + 1;
        Numbers {
            role,
            ssrc: self.ssrc,
            seq: self.next_seq - 1,
            twcc: None,
            carries: None,
        }
    }

    /// Leaves a number out, so that the peer sees a loss.
    pub(super) fn skip_number(&mut self) {
        self.next_seq = self.next_seq + 1;
    }

    /// The port is new to the path.
    pub(super) fn open_port(&mut self, now: Timestamp) {
        self.keep_alive_due = now + FIRST_KEEP_ALIVE;
    }

    /// An empty packet that takes the next number, and counts for nothing else.
    pub(super) fn keep_alive(&mut self, now: Timestamp, media: MediaKind, cx: &Context) -> Bytes {
        let header = Header {
            marker: false,
            payload_type: KEEP_ALIVE_TYPE,
            seq: self.next_seq.wire(),
            timestamp: self.time_of(now).wire(),
            ssrc: self.ssrc,
            twcc_seq: None,
            reliance: Reliance::Any,
            orientation: None,
        };
        (self.next_seq, self.keep_alive_due) = (self.next_seq + 1, now + KEEP_ALIVE);
        header.write(cx.extension_ids(), cx.mid_of(media), &[], 0)
    }

    /// Whether this stream may have sent a packet with these numbers.
    pub(crate) fn may_have_sent(&self, now: Timestamp, seq: u16, timestamp: u32) -> bool {
        let time = self.time_of(now);
        self.next_seq.wire().wrapping_sub(seq) <= REFLECTED.0
            && self.clock.span(time.nearest(timestamp) - time).abs() <= REFLECTED.1
    }

    /// Goes on as another source (RFC 3550 section 6.4.1).
    pub(super) fn rename(&mut self, ssrc: Ssrc) {
        (self.ssrc, self.packets, self.octets) = (ssrc, 0, 0);
    }

    pub(crate) fn is_sending(&self, now: Timestamp) -> bool {
        self.last_sent.is_some_and(|at| now - at < SENDER_TIMEOUT)
    }

    pub(crate) fn sender_info(&self, now: Timestamp, ntp_time: NtpTime) -> SenderInfo {
        SenderInfo {
            ntp_time,
            rtp_time: self.time_of(now).wire(),
            packets: self.packets,
            octets: self.octets,
        }
    }
}
