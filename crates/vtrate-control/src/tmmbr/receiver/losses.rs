//! Loss that the rate causes, as behind a policer or a short queue, where no delay gives warning.

use std::collections::VecDeque;

use vtrate_units::{Bitrate, DataSize, SeqNo, TimeDelta, Timestamp, millis};

use super::ceiling::Ceiling;
use super::{Arrival, Moment, Undo};
use crate::loss_test::{LossTest, Sending, Verdict};
use crate::{Fate, PacketId, PacketResult, SentPacket};

/// A missing packet may only be late for this long. Few paths reorder by more.
const REORDERING: TimeDelta = millis(65);
/// What is lost in a silence of this long counts as one packet. It is an outage, whatever the rate.
const OUTAGE: TimeDelta = millis(200);
/// Any other gap counts as at most this many, since it may be a jump in the numbers.
const LONGEST_GAP: i64 = 12;
/// The test counts a run of losses once, as a fade. A longer run than this is more likely an
/// overflow, and counts again.
const FADE: u32 = 3;
/// The packets of a frame interval at 100 Mbit/s. When more wait, the oldest are forgotten.
const MAX_PACKETS: usize = 512;
/// The mean loss is that of at least and at most this many packets.
const PACKETS: [f64; 2] = [20.0, 300.0];
/// No picture gets through where more than this is lost, so the request is halved whoever's loss it
/// is. The test can be misled, as by a short queue that is served in turns.
const MOST_LOSS: f64 = 0.5;
/// That takes this many packets, of which a link that loses a third seldom loses half.
const SURE: f64 = 80.0;
/// A trial asks for this share of what got through: clearly less, so that the loss must end.
const TRIAL: f64 = 0.75;
/// If it does, this share follows.
const AFTER_TRIAL: f64 = 0.9;
/// Loss remains after all once this many packets, and this share of them, are lost under that rate.
const REMAINING: (usize, f64) = (7, 0.11);
/// A request shows at the sender about a frame after it arrives.
const ENCODER: TimeDelta = millis(50);

/// A sequence number that is not yet judged.
#[derive(Clone, Copy, Debug)]
struct Slot {
    seq: SeqNo,
    at: Timestamp,
    /// `None` while it is missing.
    size: Option<DataSize>,
}

/// A lower request that loss called for, while it may still prove needless.
#[derive(Clone, Copy, Debug)]
struct Cut {
    undo: Undo,
    through: Bitrate,
    stage: Stage,
}

#[derive(Clone, Copy, Debug)]
enum Stage {
    /// With the rate that follows if the loss ends.
    Trial { after: Bitrate },
    /// With the packets since then.
    Watched { lost: usize, all: usize },
}

/// Puts the gaps to the loss test, which tries a lower rate before it blames the rate.
#[derive(Debug, Default)]
pub(super) struct Losses {
    /// The number that should come next, and when the one before it came.
    next: Option<(SeqNo, Timestamp)>,
    open: VecDeque<Slot>,
    /// Resends and parity since the last numbered packet, which got through too.
    unnumbered: DataSize,
    results: Vec<PacketResult>,
    run: u32,
    test: Option<LossTest>,
    cut: Option<Cut>,
    packets: f64,
    mean: f64,
    latest: Option<Timestamp>,
}

impl Losses {
    pub(super) fn on_packet(&mut self, Arrival { at, size, seq, .. }: Arrival) {
        let Some(seq) = seq else {
            self.unnumbered += size;
            return;
        };
        let size = Some(size + std::mem::take(&mut self.unnumbered));
        let (next, since) = *self.next.get_or_insert((seq, at));
        if seq >= next {
            let most = if at - since > OUTAGE { 1 } else { LONGEST_GAP };
            for back in (0..=(seq - next).min(most)).rev() {
                let (seq, size) = (seq - back, size.filter(|_| back == 0));
                self.open.push_back(Slot { seq, at, size });
            }
            self.open
                .drain(..self.open.len().saturating_sub(MAX_PACKETS));
            self.next = Some((seq + 1, at));
        } else if let Ok(index) = self.open.binary_search_by_key(&seq, |slot| slot.seq) {
            self.open[index].size = size;
        }
    }

    /// What was sent, where `arrived` came.
    pub(super) fn before_loss(&self, arrived: Bitrate) -> Bitrate {
        arrived / (1.0 - self.mean.min(MOST_LOSS))
    }

    /// When the latest loss showed.
    pub(super) fn latest(&self) -> Option<Timestamp> {
        self.latest
    }

    pub(super) fn is_trying(&self) -> bool {
        (self.cut).is_some_and(|cut| matches!(cut.stage, Stage::Trial { .. }))
    }

    /// The loss so far came from a queue, which has had its answer.
    pub(super) fn excuse(&mut self, now: Timestamp) {
        self.cut = None;
        if let Some(test) = &mut self.test {
            test.ignore_before(now);
        }
    }

    /// The request that the loss calls for, if any.
    pub(super) fn answer(&mut self, moment: &Moment, ceiling: &mut Ceiling) -> Option<Bitrate> {
        let Moment { now, request, .. } = *moment;
        self.settle(now);
        if self.mean > MOST_LOSS && self.packets >= SURE {
            let rate = (request / 2.0).max(moment.limits.min().min(request));
            ceiling.fall(now, rate, rate);
            (self.test, self.cut, self.packets, self.mean) = Default::default();
            return Some(rate);
        }
        let sending = match ceiling.is_near(request) {
            true => Sending::AtCeiling,
            false => Sending::InBursts,
        };
        let test = self.test.get_or_insert_with(|| LossTest::new(now));
        // The test goes by arrival here, and a cut shows there a round trip after it is asked for.
        match test.on_feedback(now + moment.rtt + ENCODER, &self.results, sending) {
            Some(Verdict::TooFast(through)) => Some(self.begin_cut(moment, through, ceiling)),
            Some(Verdict::LinksOwn) => Some(self.cut.take()?.undo.apply(ceiling)),
            _ if test.is_trying() => None,
            _ => self.follow_cut(moment, ceiling),
        }
    }

    fn begin_cut(&mut self, moment: &Moment, through: Bitrate, ceiling: &mut Ceiling) -> Bitrate {
        let request = moment.request;
        let through = through.clamp(request / 2.0, request);
        let least = moment.limits.min().clamp(request / 2.0, request);
        let after = (through * AFTER_TRIAL).max(least);
        let undo = self.cut.map_or(Undo::of(moment, ceiling), |cut| cut.undo);
        let stage = Stage::Trial { after };
        self.cut = Some(Cut {
            undo,
            through,
            stage,
        });
        ceiling.fall(moment.now, after, through);
        (through * TRIAL).max(least)
    }

    /// A short trial may pass by chance, so the loss is watched until the rate is back at what got through.
    fn follow_cut(&mut self, moment: &Moment, ceiling: &mut Ceiling) -> Option<Bitrate> {
        let cut = self.cut.as_mut()?;
        match &mut cut.stage {
            Stage::Trial { after } => {
                let after = *after;
                cut.stage = Stage::Watched { lost: 0, all: 0 };
                ceiling.hold(moment.now);
                return Some(after);
            }
            Stage::Watched { lost, all } if moment.request < cut.through => {
                *lost += self
                    .results
                    .iter()
                    .filter(|it| it.fate == Fate::Lost)
                    .count();
                *all += self.results.len();
                if *lost >= REMAINING.0 && *lost as f64 >= *all as f64 * REMAINING.1 {
                    return Some(self.cut.take()?.undo.apply(ceiling).max(moment.request));
                }
            }
            Stage::Watched { .. } => self.cut = None,
        }
        None
    }

    /// Turns the packets whose fate is known into results.
    fn settle(&mut self, now: Timestamp) {
        self.results.clear();
        let is_known = |slot: &mut Slot| slot.size.is_some() || now - slot.at > REORDERING;
        while let Some(Slot { at, size, .. }) = self.open.pop_front_if(is_known) {
            self.packets = (self.packets + 1.0).clamp(PACKETS[0], PACKETS[1]);
            self.mean += (f64::from(size.is_none()) - self.mean) / self.packets;
            let packet = SentPacket::new(PacketId(0), at, size.unwrap_or_default());
            self.run = if size.is_some() { 0 } else { self.run + 1 };
            if size.is_some() || self.run > FADE {
                self.run = self.run.min(1);
                self.results
                    .push(PacketResult::new(packet, Fate::Arrived(at)));
            }
            if size.is_none() {
                self.latest = Some(at);
                self.results.push(PacketResult::new(packet, Fate::Lost));
            }
        }
    }
}
