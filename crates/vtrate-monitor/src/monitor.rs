//! The monitor: packets in, frames and intervals out.

use vtrate_units::{ClockRate, TimeDelta};

use crate::framer::{Draft, Framer};
use crate::intervals::Cutter;
use crate::intra::Detector;
use crate::pace::Jitter;
use crate::quality::Quality;
use crate::sequencer::{Ordered, Sequencer};
use crate::{Config, ConfigError, Event, Packet, Summary};

/// Rates one RTP video stream.
///
/// Call [`push`](Self::push) with each packet as it arrives, [`summary`](Self::summary) at any
/// time, and [`finish`](Self::finish) when the stream has ended. The events that a call returns
/// are kept only until the next call, so they can be ignored.
#[derive(Debug)]
pub struct Monitor {
    clock: ClockRate,
    jitter: Jitter,
    sequencer: Sequencer,
    framing: Framing,
}

/// The stages that see packets in sending order.
#[derive(Debug)]
struct Framing {
    latest: Option<Packet>,
    framer: Framer,
    cutter: Cutter,
    judging: Judging,
}

/// The stages that see frames of known size.
#[derive(Debug)]
struct Judging {
    detector: Detector,
    quality: Quality,
    events: Vec<Event>,
}

impl Monitor {
    /// A monitor with these settings.
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        config.check().map(|()| Self::checked(config))
    }

    pub(crate) fn checked(config: &Config) -> Self {
        Self {
            clock: config.clock_rate,
            jitter: Jitter::default(),
            sequencer: Sequencer::new(config.reorder_window, config.clock_rate),
            framing: Framing {
                latest: None,
                framer: Framer::new(config),
                cutter: Cutter::new(config),
                judging: Judging {
                    detector: Detector::new(config.intra),
                    quality: Quality::new(config.weights),
                    events: Vec::new(),
                },
            },
        }
    }

    /// Takes a packet of the stream, and returns the frames and intervals that it completed.
    pub fn push(&mut self, packet: Packet) -> &[Event] {
        if !packet.payload.is_zero() {
            self.jitter.observe(self.clock, &packet);
        }
        self.step(|sequencer, framing| sequencer.push(packet, &mut |next| framing.push(next)))
    }

    /// Takes a packet from a retransmission stream or one rebuilt from parity, under its original
    /// sequence number. It mends its frame if it is in time, and still counts as lost on the way.
    pub fn push_repair(&mut self, packet: Packet) -> &[Event] {
        self.step(|sequencer, framing| sequencer.repair(packet, &mut |next| framing.push(next)))
    }

    /// Stops waiting for the packets before `sequence`, for a receiver that has played past them.
    pub fn give_up_before(&mut self, sequence: u16) -> &[Event] {
        self.step(|sequencer, framing| {
            sequencer.give_up_before(sequence, &mut |next| framing.push(next))
        })
    }

    /// Says that the stream heals by itself `after` its last loss, as with mirrored concealment or a
    /// gradual refresh. With `None`, the default, only a clean intra frame ends a loss.
    pub fn set_healing(&mut self, after: Option<TimeDelta>) {
        self.framing.judging.quality.healing = after;
    }

    /// A sequence number that is still awaited and could carry `timestamp`. It stands in for the
    /// original number of a retransmission that is encrypted.
    pub fn awaited(&self, timestamp: u32) -> Option<u16> {
        self.sequencer
            .gap_for(timestamp, self.framing.latest.as_ref())
    }

    /// The oldest packet that is still awaited, if `parity` was sent after it. All but its number is
    /// a guess from its neighbours.
    #[cfg(feature = "capture")]
    pub(crate) fn awaited_before(&self, parity: &Packet) -> Option<Packet> {
        (self.sequencer).gap_before(parity, self.framing.latest.as_ref())
    }

    /// Gives up on open gaps, and returns the remaining frames and the last interval.
    pub fn finish(&mut self) -> &[Event] {
        self.step(|sequencer, framing| {
            sequencer.finish(&mut |next| framing.push(next));
            framing.finish();
        })
    }

    /// The stream so far.
    pub fn summary(&self) -> Summary {
        Summary {
            jitter: self.jitter.mean(),
            ..self
                .framing
                .judging
                .quality
                .summarize(self.sequencer.counts())
        }
    }

    fn step(&mut self, run: impl FnOnce(&mut Sequencer, &mut Framing)) -> &[Event] {
        self.framing.judging.events.clear();
        run(&mut self.sequencer, &mut self.framing);
        &self.framing.judging.events
    }
}

impl Default for Monitor {
    fn default() -> Self {
        Self::checked(&Config::default())
    }
}

impl Framing {
    fn push(&mut self, ordered: Ordered) {
        self.latest = Some(ordered.packet);
        let mut judge = |draft| self.judging.push(draft);
        self.framer
            .push(ordered, &mut |draft| self.cutter.push(draft, &mut judge));
    }

    fn finish(&mut self) {
        let mut judge = |draft| self.judging.push(draft);
        self.framer
            .finish(&mut |draft| self.cutter.push(draft, &mut judge));
        self.cutter.flush(&mut judge);
        self.judging.finish();
    }
}

impl Judging {
    fn push(&mut self, draft: Draft) {
        if let Some(judged) = self.detector.push(draft) {
            self.quality.push(judged, &mut self.events);
        }
    }

    fn finish(&mut self) {
        while let Some(judged) = self.detector.judge_next() {
            self.quality.push(judged, &mut self.events);
        }
        self.quality.close_interval(&mut self.events);
    }
}
