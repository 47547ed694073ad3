//! Makes one event of all the packets of a key press (RFC 4733 section 2.5.2).

use std::collections::VecDeque;

use vtrate_units::{ClockRate, SeqNo, TimeDelta, Timestamp, millis};

use crate::dtmf::{DtmfDigit, TelephoneEvent};
use crate::event::Event;
use crate::outbox::Outbox;
use crate::receive::packet::Incoming;

/// Presses whose late packets are still recognized: over a second of the fastest dialling. When full,
/// the oldest goes. No more are read from one packet.
const MAX_PRESSES: usize = 16;
/// A press whose end packets were all lost is over after this long: six updates at the recommended
/// 50 ms, where section 2.5.2.2 allows three, since cutting it short gains nothing here.
const SILENCE: TimeDelta = millis(300);
/// A segment begins this near the end of the one before. Two presses are at least 40 ms apart.
const SEAM: TimeDelta = millis(30);

#[derive(Debug)]
struct Press {
    digit: DtmfDigit,
    clock: ClockRate,
    rtp_time: u32,
    /// In ticks from that: where its latest segment begins, and how far it is known to last.
    segment: i64,
    length: i64,
    /// The packet that told of its end.
    ended: Option<SeqNo>,
    /// When its latest packet came. `None` once the app has been told.
    open_since: Option<Timestamp>,
}

/// One event of a packet.
#[derive(Clone, Copy)]
struct Update {
    event: TelephoneEvent,
    seq: SeqNo,
    rtp_time: u32,
    marker: bool,
}

#[derive(Debug, Default)]
pub(super) struct DtmfReceiver {
    presses: VecDeque<Press>,
}

impl DtmfReceiver {
    pub(super) fn on_packet(
        &mut self,
        packet: &Incoming,
        (seq, clock): (SeqNo, ClockRate),
        events: &mut Outbox,
    ) {
        let mut rtp_time = packet.header.timestamp;
        // Section 2.5.1.5: events in one packet follow each other with no gap.
        let payloads = packet.payload.as_chunks().0.iter().take(MAX_PRESSES);
        for event in payloads.map_while(|payload| TelephoneEvent::read(*payload)) {
            let update = Update {
                event,
                seq,
                rtp_time,
                marker: packet.header.marker,
            };
            self.on_update(packet.at, update, clock, events);
            rtp_time = rtp_time.wrapping_add(event.duration.into());
        }
    }

    fn on_update(&mut self, now: Timestamp, update: Update, clock: ClockRate, events: &mut Outbox) {
        if let Some(press) = self.presses.iter_mut().rfind(|press| press.owns(update)) {
            return press.extend(now, update, events);
        }
        self.presses.iter_mut().for_each(|press| press.tell(events));
        if self.presses.len() == MAX_PRESSES {
            self.presses.pop_front();
        }
        let mut press = Press {
            digit: update.event.digit,
            clock,
            rtp_time: update.rtp_time,
            segment: 0,
            length: 0,
            ended: None,
            open_since: Some(now),
        };
        press.extend(now, update, events);
        self.presses.push_back(press);
    }

    /// When the press that goes on counts as over.
    pub(super) fn due(&self) -> Option<Timestamp> {
        Some(self.presses.back()?.open_since? + SILENCE)
    }

    pub(super) fn expire(&mut self, now: Timestamp, events: &mut Outbox) {
        if self.due().is_some_and(|due| due <= now) {
            self.presses.iter_mut().for_each(|press| press.tell(events));
        }
    }

    /// Another source has taken over.
    pub(super) fn restart(&mut self, events: &mut Outbox) {
        (self.presses.drain(..)).for_each(|mut press| press.tell(events));
    }
}

impl Press {
    fn offset_of(&self, update: Update) -> i64 {
        (update.rtp_time.wrapping_sub(self.rtp_time) as i32).into()
    }

    fn owns(&self, update: Update) -> bool {
        let (offset, seam) = (self.offset_of(update), self.clock.ticks(SEAM));
        // The timestamps of some senders stand still while they have no audio.
        let begins_anew = update.marker
            && !update.event.has_ended
            && self.ended.is_some_and(|ended| update.seq > ended);
        if update.event.digit != self.digit || offset < 0 || begins_anew {
            return false;
        }
        // Any number of packets may be lost before a later segment, whole segments too.
        let step = offset - self.segment;
        let follows = offset <= self.length + seam
            || (step + seam).rem_euclid(TelephoneEvent::SEGMENT) <= 2 * seam && step > seam;
        step <= 0 || follows && !update.marker && self.ended.is_none()
    }

    fn extend(&mut self, now: Timestamp, update: Update, events: &mut Outbox) {
        let offset = self.offset_of(update);
        self.segment = self.segment.max(offset);
        self.length = self.length.max(offset + i64::from(update.event.duration));
        self.open_since = self.open_since.map(|_| now);
        if update.event.has_ended {
            self.ended.get_or_insert(update.seq);
            self.tell(events);
        }
    }

    fn tell(&mut self, events: &mut Outbox) {
        if self.open_since.take().is_some() {
            let (digit, duration) = (self.digit, self.clock.span(self.length));
            events.push(Event::Dtmf { digit, duration });
        }
    }
}
