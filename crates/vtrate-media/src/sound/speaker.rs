//! What a listener hears, as a recording that keeps time.

use std::io::{self, Write};

use vtrate_units::{RtpTime, TimeDelta, Timestamp, millis};

use super::g711::G711;
use super::wav_writer::WavWriter;

/// How far the recording may be from the clock. It is over the 400 ms that a jitter buffer moves by
/// default, so that this alone cuts no sound.
const SLACK: TimeDelta = millis(500);

/// Records frames where their timestamps put them, from the first on, with silence for what is lost or
/// was never sent. Timestamps that disagree with the clock are overruled, so the recording is as long
/// as the call, whatever the peer sends.
#[derive(Debug)]
pub struct Speaker<W> {
    output: WavWriter<W>,
    began: Option<Timestamp>,
    /// In samples.
    written: i64,
    /// The timestamp that would lie at the start of the recording.
    origin: RtpTime,
}

impl<W: Write> Speaker<W> {
    /// A speaker that records to `output`.
    pub fn new(output: WavWriter<W>) -> Self {
        Self {
            output,
            began: None,
            written: 0,
            origin: RtpTime(0),
        }
    }

    /// Plays a frame of 8 kHz that left the jitter buffer at `playout`.
    pub fn play(&mut self, playout: Timestamp, time: RtpTime, samples: &[i16]) -> io::Result<()> {
        if self.began.is_none() {
            (self.began, self.origin) = (Some(playout), time);
        }
        let (due, slack) = (self.place_of(playout), G711::CLOCK_RATE.ticks(SLACK));
        if self.written > due + slack {
            return Ok(());
        }
        // Some senders stamp by a clock of their own, a few ticks off each time.
        let (stamped, wobble) = (
            time.0.saturating_sub(self.origin.0),
            samples.len() as i64 / 2,
        );
        let earliest = (due - slack).max(self.written - wobble);
        let place = match (earliest..=due + slack).contains(&stamped) {
            true => stamped,
            false => due.max(self.written),
        };
        self.origin = RtpTime(time.0.saturating_sub(place));
        if place > self.written + wobble {
            self.be_silent_until(place)?;
        }
        self.written += samples.len() as i64;
        self.output.write(samples)
    }

    /// No frame is to come from before `now`. Call it at least at the end.
    pub fn advance(&mut self, now: Timestamp) -> io::Result<()> {
        self.be_silent_until(self.place_of(now))
    }

    fn place_of(&self, at: Timestamp) -> i64 {
        G711::CLOCK_RATE.ticks(at - self.began.unwrap_or(at))
    }

    fn be_silent_until(&mut self, place: i64) -> io::Result<()> {
        const SILENCE: &[i16] = &[0; 4096];
        while self.written < place {
            let length = (place - self.written).min(SILENCE.len() as i64);
            self.output.write(&SILENCE[..length as usize])?;
            self.written += length;
        }
        Ok(())
    }
}
