//! The loss that the link has whatever the call sends, apart from the loss that the call causes.
//!
//! Redundancy helps against the first and feeds the second. So packets that met a queue are left out,
//! and the rest count only as far as those that were certain of room share their fate.

use std::collections::VecDeque;

use vtrate_units::{DataSize, Share, TimeDelta, Timestamp, millis};

use super::room::{Bottleneck, Room};

const SLOT: TimeDelta = millis(250);
/// 10 s, or about 2,000 packets at 2M: 20 losses at 1%.
const SLOTS: usize = 40;
/// A change of the link shows in the last 2 s.
const RECENT: usize = 8;
/// The controller takes up to 1 s to find that loss is its own doing.
const OVERLOAD: usize = 4;
/// More losses in a row than this are an outage, which no parity could bridge.
const LONGEST_RUN: u32 = 16;
/// If this many runs were to be expected of late and none came, the loss has ended. Chance does that
/// once in 400 times.
const ENDED: f64 = 6.0;

/// What became of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Passage {
    /// With the time on the peer's clock, if the report gave one.
    Arrived(Option<Timestamp>),
    Lost,
    Unreported,
}

/// How a link loses packets.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::send) struct Loss {
    pub(in crate::send) share: Share,
    /// The mean number of packets lost in a row.
    pub(in crate::send) run: f64,
}

impl Loss {
    pub(in crate::send) const NONE: Self = Self {
        share: Share::ZERO,
        run: 1.0,
    };
}

#[derive(Clone, Copy, Debug, Default)]
struct Counts {
    sent: f64,
    lost: f64,
    runs: f64,
    /// Of the packets that had room and followed an arrival: all, and those that were lost.
    with_room: f64,
    lost_with_room: f64,
}

impl<'a> std::iter::Sum<&'a Self> for Counts {
    fn sum<I: Iterator<Item = &'a Self>>(slots: I) -> Self {
        slots.fold(Self::default(), |sum, slot| Self {
            sent: sum.sent + slot.sent,
            lost: sum.lost + slot.lost,
            runs: sum.runs + slot.runs,
            with_room: sum.with_room + slot.with_room,
            lost_with_room: sum.lost_with_room + slot.lost_with_room,
        })
    }
}

#[derive(Debug, Default)]
pub(super) struct LinkLoss {
    bottleneck: Bottleneck,
    /// Newest first. The first is open, since `since`.
    slots: VecDeque<Counts>,
    since: Timestamp,
    /// The run of losses so far, and the room that its first packet had.
    run: Option<(u32, Room)>,
}

impl LinkLoss {
    /// Takes each packet, in the order they were sent.
    pub(super) fn add(&mut self, sent: Timestamp, size: DataSize, passage: Passage) {
        if self.slots.is_empty() || sent - self.since >= SLOT {
            self.open_slot(sent);
        }
        let room = self.bottleneck.room_for(sent, size);
        let Passage::Arrived(at) = passage else {
            match passage {
                Passage::Lost => self.run.get_or_insert((0, room)).0 += 1,
                _ => self.bottleneck.on_passed(size, None),
            }
            return;
        };
        self.bottleneck.on_passed(size, at);
        let ((lost, room), slot) = (self.run.take().unwrap_or((0, room)), &mut self.slots[0]);
        if room != Room::Queued && lost <= LONGEST_RUN {
            slot.sent += f64::from(lost + 1);
            slot.lost += f64::from(lost);
            slot.runs += f64::from(lost > 0);
            slot.with_room += f64::from(room == Room::Certain);
            slot.lost_with_room += f64::from(room == Room::Certain && lost > 0);
        }
    }

    fn open_slot(&mut self, now: Timestamp) {
        self.since = now;
        let (all, recent) = (self.sum(SLOTS), self.sum(RECENT));
        let ended = recent.runs == 0.0 && all.runs * recent.sent > ENDED * all.sent;
        self.slots.truncate(if ended { RECENT } else { SLOTS - 1 });
        self.slots.push_front(Counts::default());
    }

    fn sum(&self, slots: usize) -> Counts {
        self.slots.iter().take(slots).sum()
    }

    /// A packet that counted as lost has arrived after all.
    pub(super) fn on_late(&mut self) {
        if let Some(slot) = self.slots.iter_mut().find(|slot| slot.lost > 0.0) {
            slot.lost -= 1.0;
            slot.runs = slot.runs.min(slot.lost);
            slot.lost_with_room = (slot.lost_with_room - 1.0).max(0.0);
        }
    }

    /// The call has been found to send too fast, so the latest losses were its own doing.
    pub(super) fn on_overload(&mut self) {
        (self.slots.iter_mut().take(OVERLOAD)).for_each(|slot| *slot = Counts::default());
    }

    pub(super) fn get(&self) -> Loss {
        let (all, recent) = (self.sum(SLOTS), self.sum(RECENT));
        if all.lost_with_room == 0.0 || all.runs == 0.0 {
            return Loss::NONE;
        }
        // Chance treats packets with and without room alike. Where those without fare much worse, the
        // difference is the call's doing. One standard deviation is given to chance.
        let expected = all.runs * all.with_room / (all.sent - all.lost).max(1.0);
        let own = ((all.lost_with_room + all.lost_with_room.sqrt()) / expected).min(1.0);
        let lasting = all.lost / all.sent;
        let run = all.lost / all.runs;
        // The recent share counts once it is two standard deviations higher.
        let risen = (recent.lost - 2.0 * (recent.lost * run).sqrt()) / recent.sent.max(1.0);
        Loss {
            share: Share::new(lasting.max(risen) * own),
            run,
        }
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::{assert_within, bytes, percent};

    use super::*;

    /// Ten seconds of frames in seven packets. `fate` gets a packet's number, and gives its
    /// time in a queue in milliseconds unless it is lost.
    fn after(mut fate: impl FnMut(i64) -> Option<i64>) -> LinkLoss {
        let mut loss = LinkLoss::default();
        for packet in 0..2100 {
            let sent = Timestamp::at(millis(packet / 7 * 33 + packet % 7 * 3));
            let arrival = |queued| Passage::Arrived(Some(sent + millis(50 + queued)));
            loss.add(
                sent,
                bytes(1200),
                fate(packet).map_or(Passage::Lost, arrival),
            );
        }
        loss
    }

    #[test]
    fn chance_losses_give_their_share_and_their_runs() {
        let singly = after(|packet| (packet % 20 > 0).then_some(0)).get();
        assert_within!(singly.share, percent(4.5)..percent(5.5));
        assert_within!(singly.run, 1.0..1.01);
        let in_threes = after(|packet| (packet % 60 > 2).then_some(0)).get();
        assert_within!(in_threes.share, percent(4.5)..percent(5.5));
        assert_within!(in_threes.run, 2.99..3.01);
    }

    #[test]
    fn losses_at_the_end_of_bursts_are_a_policer_s() {
        assert_eq!(
            after(|packet| (packet % 7 < 5).then_some(0)).get(),
            Loss::NONE
        );
    }

    #[test]
    fn losses_behind_a_queue_are_congestion() {
        let fate = |packet| match packet {
            ..700 => Some(0),
            _ => (packet < 800 || packet % 20 > 0).then_some(25),
        };
        assert_eq!(after(fate).get(), Loss::NONE);
    }

    #[test]
    fn an_outage_is_no_loss_rate() {
        let outage = after(|packet| (!(700..800).contains(&packet)).then_some(0));
        assert_eq!(outage.get(), Loss::NONE);
    }

    #[test]
    fn a_loss_is_taken_back_if_the_packet_was_only_late_or_the_call_too_fast() {
        for take_back in [LinkLoss::on_late, LinkLoss::on_overload] {
            let mut loss = after(|packet| (packet != 2030).then_some(0));
            assert_within!(loss.get().share, percent(0.04)..percent(0.06));
            take_back(&mut loss);
            assert_eq!(loss.get(), Loss::NONE);
        }
    }
}
