//! The delay of a path with empty queues.

use vtrate_units::TimeDelta;

/// The least delay seen. It creeps up, so that it follows a drifting clock or a longer route.
#[derive(Clone, Copy, Debug, Default)]
pub struct MinDelay(Option<TimeDelta>);

impl MinDelay {
    /// `None` before the first sample.
    pub fn get(self) -> Option<TimeDelta> {
        self.0
    }

    /// Rises by at most `creep` towards `sample`, or falls to it. Returns the new minimum.
    pub fn update(&mut self, sample: TimeDelta, creep: TimeDelta) -> TimeDelta {
        let least = self.0.map_or(sample, |least| sample.min(least + creep));
        *self.0.insert(least)
    }

    /// Takes `delay` for the path's own.
    pub fn reset_to(&mut self, delay: TimeDelta) {
        self.0 = Some(delay);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::*;

    #[test]
    fn it_falls_at_once_and_rises_only_by_its_creep() {
        let mut least = MinDelay::default();
        assert_eq!(least.get(), None);
        let path = [50, 80, 80, 20, 21].map(|sample| least.update(millis(sample), millis(2)));
        assert_eq!(path, [50, 52, 54, 20, 21].map(millis));
    }

    #[test]
    fn the_offset_between_two_clocks_may_make_it_negative() {
        let mut least = MinDelay::default();
        least.update(secs(-900), TimeDelta::ZERO);
        assert_eq!(least.update(secs(-899), TimeDelta::ZERO), secs(-900));
        least.reset_to(secs(-899));
        assert_eq!(least.get(), Some(secs(-899)));
    }
}
