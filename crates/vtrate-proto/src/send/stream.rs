//! The numbering of one outgoing RTP stream.

use vtrate_rtcp::{NtpTime, SenderInfo};
use vtrate_units::{ClockRate, RtpTime, SeqNo, Ssrc, TimeDelta, Timestamp, secs};

use super::transport::{Numbers, Role};
use crate::event::SendError;

/// A stream that has been silent for this long reports as a receiver again.
const SENDER_TIMEOUT: TimeDelta = secs(5);

#[derive(Debug)]
pub(crate) struct RtpStream {
    pub(crate) ssrc: Ssrc,
    clock: ClockRate,
    /// The RTP time at the origin of the endpoint's clock.
    origin: RtpTime,
    latest_frame: Option<(Timestamp, RtpTime)>,
    next_seq: SeqNo,
    last_sent: Option<Timestamp>,
    packets: u32,
    octets: u32,
}

impl RtpStream {
    pub(super) fn new(ssrc: Option<Ssrc>, clock: ClockRate, random: &mut fastrand::Rng) -> Self {
        Self {
            ssrc: ssrc.unwrap_or(Ssrc(random.u32(2..))),
            clock,
            origin: random.u32(..).into(),
            latest_frame: None,
            // SRTP loses count of wraps if the first one comes before any packet got through.
            next_seq: random.u16(..0x8000).into(),
            last_sent: None,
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
        let time = match self.latest_frame {
            Some((before, _)) if captured < before => return Err(SendError::OutOfOrder(captured)),
            Some((_, latest)) => self.time_of(captured).max(latest + 1),
            None => self.time_of(captured),
        };
        self.latest_frame = Some((captured, time));
        Ok(time)
    }

    pub(super) fn next_seq(&self) -> SeqNo {
        self.next_seq
    }

    /// Numbers a packet that leaves now.
    pub(super) fn number(&mut self, now: Timestamp, role: Role, payload: usize) -> Numbers {
        self.last_sent = Some(now);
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
