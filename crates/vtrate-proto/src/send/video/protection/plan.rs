//! The repair planner: how much parity to send, and how often to resend a packet.
//!
//! Both choices weigh rate against the delay that it saves, at one price. Concealment is not
//! planned for: it takes what both have failed to bring in time.

use vtrate_control::Tradeoff;
use vtrate_units::{Share, TimeDelta, millis};

use crate::repair_policy::Code;
use crate::send::transport::Loss;

/// The deadline of a repair: a wait this long is seen as a freeze, and counts double.
const FREEZE: TimeDelta = millis(200);
/// Parity that is on stays on until it costs this much more than resending.
const HYSTERESIS: f64 = 1.25;
/// The picture keeps at least a third of the packets.
const MOST_PARITY: f64 = 2.0;
/// FlexFEC's sums leave the same wait as vtrate's own code with this many times the packets. The best
/// factor was 1.1 to 1.5 at 1 to 20% loss, singly and in runs, with 6 or 20 packets in a frame.
const FLEXFEC_EXCESS: f64 = 1.3;
const MOST_COPIES: u32 = 3;

/// What is known of the path and the stream.
#[derive(Clone, Copy, Debug)]
pub(in crate::send::video) struct Situation {
    pub(in crate::send::video) loss: Loss,
    /// From one attempt to send a packet to the next.
    pub(in crate::send::video) round: TimeDelta,
    pub(in crate::send::video) interval: TimeDelta,
    /// The packets of a usual frame.
    pub(in crate::send::video) packets: f64,
}

/// The mean delay that is worth the whole rate: a tenth of the rate must save a tenth of it.
#[derive(Clone, Copy, Debug)]
pub(in crate::send::video) struct Price(TimeDelta);

impl Price {
    /// It is low because this delay comes as jerks. The table `tradeoff` of
    /// `tests/benches/repair.rs` shows what each setting does.
    pub(in crate::send::video) fn of(tradeoff: Tradeoff) -> Self {
        Self(match tradeoff {
            Tradeoff::Delay => millis(50),
            Tradeoff::Quality => millis(300),
            _ => millis(100),
        })
    }
}

impl Situation {
    /// The parity packets to send for each source packet, given that `current` are sent now.
    pub(super) fn parity(&self, code: Code, price: Price, current: f64) -> f64 {
        if self.loss.share == Share::ZERO {
            return 0.0;
        }
        let (ratio, lateness) = self.best_parity(price);
        let ratio = match code {
            Code::Own => ratio,
            Code::FlexFec(_) => (ratio * FLEXFEC_EXCESS).min(MOST_PARITY),
        };
        let with_parity = ratio / (1.0 + ratio) + lateness / price.0;
        let waits = self.lateness_of_resends() * (1.0 + self.round / FREEZE);
        let with_resends = self.loss.share.get() + waits / price.0;
        let loyalty = if current > 0.0 { HYSTERESIS } else { 1.0 };
        match with_parity < with_resends * loyalty {
            true => ratio,
            false => 0.0,
        }
    }

    /// The packets that the receiver lacks make a random walk: each frame's losses raise it, and its
    /// parity lowers it by `surplus` more than that on average. A frame then waits for
    /// `variance / (2 surplus²)` intervals, and the cube root minimizes that plus the rate.
    fn best_parity(&self, price: Price) -> (f64, TimeDelta) {
        let loss = self.loss.share.get().min(0.9);
        let (mut ratio, mut lateness) = (0.0, TimeDelta::ZERO);
        // Parity is lost too, so its amount depends on itself. Three rounds come within 2%.
        for _ in 0..3 {
            let all = self.packets * (1.0 + ratio);
            let variance = self.variance(all);
            let surplus = (variance * all * (self.interval / price.0)).cbrt();
            ratio = ((loss + surplus / self.packets) / (1.0 - loss)).min(MOST_PARITY);
            lateness = self.interval * (variance / (2.0 * surplus * surplus));
        }
        (ratio, lateness)
    }

    /// Of the number lost among `packets`, on a Gilbert channel.
    pub(super) fn variance(&self, packets: f64) -> f64 {
        let loss = self.loss.share.get();
        let burstiness = (2.0 * self.loss.run * (1.0 - loss) - 1.0).max(1.0);
        packets * loss * (1.0 - loss) * burstiness
    }

    /// How long the mean frame waits if losses are only resent. Each holds up the frames of a round or
    /// more, and where these spells overlap only the longest counts.
    fn lateness_of_resends(&self) -> TimeDelta {
        let loss = self.loss.share.get().min(0.9);
        let runs_per_round = self.packets * loss / self.loss.run * (self.round / self.interval);
        let overlap = runs_per_round * (1.0 + loss) / (2.0 * (1.0 - loss));
        self.round / (1.0 - loss) * overlap.ln_1p()
    }

    /// How often to send a packet that has held up the picture for `age`. Once another round would
    /// make a freeze of that, copies are added while the chance that they save it is worth their rate.
    pub(super) fn copies(&self, price: Price, age: TimeDelta) -> u32 {
        if age + self.round <= FREEZE {
            return 1;
        }
        let held_up = (age + self.round / 2.0) / self.interval;
        let worth = held_up * self.packets * (self.round / price.0);
        let saves = |copies: &u32| self.loss.share.get().powi(*copies as i32) * worth > 1.0;
        (1..MOST_COPIES).take_while(saves).count() as u32 + 1
    }
}

#[cfg(test)]
mod tests {
    use vtrate_units::{assert_within, percent};

    use super::*;

    /// Seven packets a frame, as at 2M.
    fn link(loss: f64, run: f64, round: i64) -> Situation {
        let share = percent(loss);
        Situation {
            loss: Loss { share, run },
            round: millis(round),
            interval: millis(33),
            packets: 7.0,
        }
    }

    fn parity(situation: Situation) -> f64 {
        situation.parity(Code::Own, Price::of(Tradeoff::Balanced), 0.0)
    }

    #[test]
    fn parity_exceeds_the_loss_and_grows_with_it_and_its_runs() {
        let ratios = [
            (1.0, 1.0),
            (5.0, 1.0),
            (5.0, 3.0),
            (20.0, 1.25),
            (60.0, 2.5),
        ]
        .map(|(loss, run)| (loss / (100.0 - loss), parity(link(loss, run, 200))));
        assert!(
            ratios.is_sorted_by(|less, more| less.1 < more.1),
            "{ratios:?}"
        );
        for (lost_per_arrival, ratio) in ratios {
            assert_within!(ratio, lost_per_arrival + 0.05..=MOST_PARITY);
        }
    }

    #[test]
    fn a_rare_loss_is_resent_unless_the_path_is_long() {
        assert_eq!(parity(link(0.0, 1.0, 400)), 0.0);
        assert_eq!(parity(link(0.2, 1.0, 70)), 0.0);
        assert_within!(parity(link(0.2, 1.0, 300)), 0.02..0.06);
    }

    #[test]
    fn the_choice_does_not_flicker_where_the_two_cost_the_same() {
        let price = Price::of(Tradeoff::Balanced);
        let least_round = |current| {
            (40..300).find(|&it| link(1.0, 1.0, it).parity(Code::Own, price, current) > 0.0)
        };
        assert_within!(least_round(0.0).unwrap() - least_round(0.1).unwrap(), 5..20);
    }

    #[test]
    fn copies_wait_for_the_deadline_and_follow_the_loss() {
        let copies =
            |loss, age| link(loss, 1.0, 100).copies(Price::of(Tradeoff::Balanced), millis(age));
        assert_eq!(copies(30.0, 100), 1);
        assert_eq!(
            [0.0, 0.5, 5.0, 30.0].map(|loss| copies(loss, 200)),
            [1, 1, 2, 3]
        );
    }
}
