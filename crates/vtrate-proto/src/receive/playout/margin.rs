//! The lateness that recurs, and so is worth waiting for.
//!
//! Time is cut into slots, and each slot has one vote. A spike or a stall spoils two or three of
//! them however many frames it holds up, and so moves nothing.

use std::collections::VecDeque;

use vtrate_units::{TimeDelta, Timestamp, millis};

use super::Smoothness;

/// Long enough for a percentile at 30 frames a second.
const SLOT: TimeDelta = millis(500);
/// A slot also ends after this many frames.
const MAX_FRAMES: usize = 128;
/// The usual lateness is the median of this many slots, which outvote an episode of 2 s.
const VOTERS: usize = 9;
/// Stalls are remembered for this many slots.
const SLOTS: usize = 16;
/// A rise holds the picture for as long, so a large one is spread over slots and makes no freeze.
const MOST_RISE: TimeDelta = millis(100);

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    usual: TimeDelta,
    /// The most that a frame came later than the one before it.
    stall: TimeDelta,
}

#[derive(Debug)]
pub(super) struct Margin {
    smoothness: Smoothness,
    /// Of the open slot: when it began, each frame's lateness, and the longest stall.
    since: Option<Timestamp>,
    lateness: Vec<TimeDelta>,
    stall: TimeDelta,
    last_transit: Option<TimeDelta>,
    /// Newest first.
    slots: VecDeque<Slot>,
    margin: TimeDelta,
}

impl Margin {
    pub(super) fn new(smoothness: Smoothness) -> Self {
        Self {
            smoothness,
            since: None,
            lateness: Vec::new(),
            stall: TimeDelta::ZERO,
            last_transit: None,
            slots: VecDeque::new(),
            margin: TimeDelta::ZERO,
        }
    }

    pub(super) fn get(&self) -> TimeDelta {
        self.margin
    }

    /// Takes a frame that was ready at `now`, while the quickest frames took `floor`.
    pub(super) fn add(&mut self, now: Timestamp, transit: TimeDelta, floor: TimeDelta) {
        if now - *self.since.get_or_insert(now) >= SLOT || self.lateness.len() == MAX_FRAMES {
            self.close_slot();
            self.since = Some(now);
        }
        self.lateness.push((transit - floor).max(TimeDelta::ZERO));
        let before = self.last_transit.replace(transit).unwrap_or(transit);
        self.stall = self.stall.max(transit - before);
    }

    fn close_slot(&mut self) {
        let rank = (self.lateness.len() - 1) as f64 * self.smoothness.punctual.get();
        let usual = *self.lateness.select_nth_unstable(rank.round() as usize).1;
        let stall = std::mem::take(&mut self.stall);
        self.lateness.clear();
        self.slots.truncate(SLOTS - 1);
        self.slots.push_front(Slot { usual, stall });
        let bridged = self.recurring_stall() - self.smoothness.longest_stall;
        let wanted = (self.usual() * self.smoothness.spare.0).max(bridged);
        self.margin = wanted.min(self.margin + MOST_RISE);
    }

    fn usual(&self) -> TimeDelta {
        let (mut votes, count) = ([TimeDelta::ZERO; VOTERS], self.slots.len().min(VOTERS));
        (votes.iter_mut().zip(&self.slots)).for_each(|(vote, slot)| *vote = slot.usual);
        *votes[..count].select_nth_unstable((count - 1) / 2).1
    }

    /// A falling link stalls frame after frame, so of two slots in a row only the worse counts.
    fn recurring_stall(&self) -> TimeDelta {
        let stall = |index: usize| self.slots.get(index).map_or(TimeDelta::ZERO, |it| it.stall);
        let mut peaks: [TimeDelta; SLOTS] = std::array::from_fn(|index| {
            let (own, newer) = (stall(index), stall(index.wrapping_sub(1)));
            let is_peak = own > newer && own >= stall(index + 1);
            if is_peak { own } else { TimeDelta::ZERO }
        });
        *peaks
            .select_nth_unstable(SLOTS - self.smoothness.recurring)
            .1
    }
}

#[cfg(test)]
mod tests {
    use vtrate_control::Tradeoff;

    use super::*;

    /// The margins over 20 s at 40 frames a second, of which frame `n` is `late(n)` ms late.
    fn margins(late: impl Fn(i64) -> i64) -> Vec<TimeDelta> {
        let mut margin = Margin::new(Smoothness::video(Tradeoff::Balanced));
        let frame = |n| {
            margin.add(
                Timestamp::at(millis(25 * n)),
                millis(late(n)),
                TimeDelta::ZERO,
            );
            margin.get()
        };
        (0..800).map(frame).collect()
    }

    #[test]
    fn an_episode_of_two_seconds_moves_nothing() {
        let all = margins(|n| if (200..280).contains(&n) { 500 } else { 0 });
        assert_eq!(all.iter().max(), Some(&TimeDelta::ZERO));
    }

    #[test]
    fn lateness_is_waited_for_if_over_three_frames_in_ten_have_it() {
        let with = |in_ten| margins(|n| if n % 10 < in_ten { 60 } else { 0 })[799];
        assert_eq!([2, 4].map(with), [TimeDelta::ZERO, millis(60)]);
    }

    #[test]
    fn the_fourth_stall_raises_the_margin_in_steps_that_are_no_freeze() {
        let mut all = margins(|n| if n % 60 == 30 && n < 400 { 380 } else { 0 });
        assert_eq!((all[219], all[220]), (TimeDelta::ZERO, MOST_RISE));
        all.dedup();
        assert_eq!(all, [0, 100, 200, 250, 0].map(millis));
    }
}
