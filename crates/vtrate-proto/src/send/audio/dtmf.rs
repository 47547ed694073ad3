//! Turns key presses into event packets, each at its time (RFC 4733 section 2.5.1).

use std::collections::VecDeque;
use std::ops::RangeInclusive;

use vtrate_units::{PayloadType, RtpTime, TimeDelta, Timestamp, millis, secs};

use crate::config::DtmfConfig;
use crate::dtmf::{DtmfDigit, DtmfError, TelephoneEvent};
use crate::send::stream::RtpStream;

/// Several telephone numbers. When full, further digits are refused.
const MAX_DIGITS: usize = 64;
/// Section 3.1: a shorter tone need not be recognized.
const DURATIONS: RangeInclusive<TimeDelta> = millis(40)..=secs(30);
/// The usual spacing of audio packets, which section 2.5.1.2 calls natural.
const UPDATE_INTERVAL: TimeDelta = millis(20);
/// Between two digits: the default of browsers, and well over the 40 ms of section 3.1.
const PAUSE: TimeDelta = millis(70);
/// Section 2.5.1.4: how often the last packet of a press or of a segment is sent.
const COPIES: u8 = 3;

pub(super) struct EventPacket {
    pub(super) payload_type: PayloadType,
    pub(super) rtp_time: RtpTime,
    pub(super) marker: bool,
    pub(super) event: TelephoneEvent,
}

pub(super) struct DtmfSender {
    pub(super) config: DtmfConfig,
    waiting: VecDeque<(DtmfDigit, TimeDelta)>,
    tone: Option<Tone>,
    /// When the next packet may leave.
    next: Timestamp,
}

/// The press that is being sent.
struct Tone {
    digit: DtmfDigit,
    began: Timestamp,
    duration: TimeDelta,
    rtp_time: RtpTime,
    /// The ticks that earlier segments have covered.
    covered: i64,
    /// How often the last packet of this segment has left.
    copies: u8,
}

impl DtmfSender {
    pub(super) fn new(now: Timestamp, config: DtmfConfig) -> Self {
        Self {
            config,
            waiting: VecDeque::new(),
            tone: None,
            next: now,
        }
    }

    pub(super) fn push(&mut self, digit: DtmfDigit, duration: TimeDelta) -> Result<(), DtmfError> {
        if !DURATIONS.contains(&duration) {
            return Err(DtmfError::Duration(duration));
        }
        if self.waiting.len() == MAX_DIGITS {
            return Err(DtmfError::QueueFull);
        }
        self.waiting.push_back((digit, duration));
        Ok(())
    }

    /// Gives up the press that is being sent. The peer ends it when its updates stop.
    pub(super) fn interrupt(&mut self) {
        if self.tone.take().is_some() {
            self.next += PAUSE;
        }
    }

    pub(super) fn clear(&mut self) {
        self.interrupt();
        self.waiting.clear();
    }

    pub(super) fn is_sounding(&self) -> bool {
        self.tone.is_some()
    }

    pub(super) fn due(&self) -> Option<Timestamp> {
        (self.is_sounding() || !self.waiting.is_empty()).then_some(self.next)
    }

    pub(super) fn poll(&mut self, now: Timestamp, stream: &mut RtpStream) -> Option<EventPacket> {
        self.due().filter(|due| *due <= now)?;
        let marker = self.tone.is_none();
        if marker {
            let (digit, duration) = self.waiting.pop_front()?;
            self.tone = Some(Tone {
                digit,
                began: now,
                duration,
                rtp_time: stream.stamp_event(now),
                covered: 0,
                copies: 0,
            });
        }
        let tone = self.tone.as_mut()?;
        // Each packet covers the time up to the next, so that the first has a duration.
        let heard = (now - tone.began + UPDATE_INTERVAL).min(tone.duration);
        let ticks = self.config.clock_rate.ticks(heard) - tone.covered;
        let is_full = ticks > TelephoneEvent::SEGMENT;
        let packet = EventPacket {
            payload_type: self.config.payload_type.send,
            rtp_time: tone.rtp_time + tone.covered,
            marker,
            event: TelephoneEvent {
                digit: tone.digit,
                has_ended: heard == tone.duration && !is_full,
                duration: ticks.min(TelephoneEvent::SEGMENT) as u16,
            },
        };
        tone.copies += u8::from(is_full || packet.event.has_ended);
        self.next = if is_full { now } else { now + UPDATE_INTERVAL };
        if tone.copies == COPIES && is_full {
            (tone.covered, tone.copies) = (tone.covered + TelephoneEvent::SEGMENT, 0);
        } else if tone.copies == COPIES {
            self.next = self.next.max(tone.began + tone.duration + PAUSE);
            self.tone = None;
        }
        Some(packet)
    }
}
